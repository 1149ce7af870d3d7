//! A command that can be started without a fork.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::stdio::{QuickStdio, Unset};
use crate::path::find_program_in;

/// A command that starts as a [`Job`](crate::Job) without a fork. It has those settings of a [`Command`] that need none,
/// under the same names.
///
/// ```
/// use after::{QuickCommand, QuickStdio};
///
/// let job = QuickCommand::program("sh")
///     .args(["-c", "echo $GREETING from $PWD"])
///     .env("GREETING", "hello")
///     .current_dir("/usr")
///     .stdout(QuickStdio::piped())
///     .spawn()?;
///
/// let output = job.wait_with_output()?;
/// assert!(output.status.success());
/// assert_eq!(output.stdout, b"hello from /usr\n");
/// # Ok::<(), after::Error>(())
/// ```
///
/// The fields can also be set directly. One that is `None` is the host's own, unless a method has asked for a pipe or
/// for `/dev/null`.
#[derive(Debug)]
#[non_exhaustive]
pub struct QuickCommand {
    /// The program, which is looked for on the job's `PATH`, and its arguments.
    pub words: Vec<OsString>,
    /// The whole environment, as names and values.
    pub environment: Option<Vec<(OsString, OsString)>>,
    /// The working directory.
    pub directory: Option<PathBuf>,
    /// Standard input.
    pub stdin: Option<OwnedFd>,
    /// Standard output.
    pub stdout: Option<OwnedFd>,
    /// Standard error.
    pub stderr: Option<OwnedFd>,
    /// Whether the command leads a process group of its own, out of reach of Ctrl-C.
    pub own_group: bool,
    /// The existing process group that the command joins.
    pub(super) joined_group: Option<i32>,
    /// What each of the three streams is while its field is `None`.
    pub(super) unset: [Unset; 3],
}

impl QuickCommand {
    /// A program, as yet without arguments. This is what [`Command::new`] is.
    pub fn program(program: impl AsRef<OsStr>) -> Self {
        Self::new([program])
    }

    /// A list of words: a program and its arguments.
    ///
    /// <div class="warning">
    ///
    /// For a path, use [`program`](Self::program). A `&Path` is a list of its parts, so `new(Path::new("test/run.sh"))`
    /// compiles, and runs `test run.sh`.
    ///
    /// </div>
    pub fn new(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        let words = words.into_iter().map(|word| word.as_ref().into()).collect();
        Self {
            words,
            environment: None,
            directory: None,
            stdin: None,
            stdout: None,
            stderr: None,
            own_group: false,
            joined_group: None,
            unset: [Unset::Inherit; 3],
        }
    }

    /// Adds an argument.
    pub fn arg(&mut self, argument: impl AsRef<OsStr>) -> &mut Self {
        self.args([argument])
    }

    /// Adds arguments.
    pub fn args(&mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> &mut Self {
        self.words.extend(arguments.into_iter().map(|argument| argument.as_ref().into()));
        self
    }

    /// Sets a variable. The others are the host's, as they are at the first call that changes the environment.
    pub fn env(&mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> &mut Self {
        self.env_remove(&name).variables().push((name.as_ref().into(), value.as_ref().into()));
        self
    }

    /// Sets variables.
    pub fn envs(&mut self, variables: impl IntoIterator<Item = (impl AsRef<OsStr>, impl AsRef<OsStr>)>) -> &mut Self {
        for (name, value) in variables {
            self.env(name, value);
        }
        self
    }

    /// Takes a variable out.
    pub fn env_remove(&mut self, name: impl AsRef<OsStr>) -> &mut Self {
        self.variables().retain(|(other, _)| other != name.as_ref());
        self
    }

    /// Takes all variables out, also those that were set before.
    pub fn env_clear(&mut self) -> &mut Self {
        self.environment = Some(Vec::new());
        self
    }

    /// Sets the working directory.
    pub fn current_dir(&mut self, directory: impl AsRef<Path>) -> &mut Self {
        self.directory = Some(directory.as_ref().into());
        self
    }

    /// Sets standard input. A pipe arrives in [`Job::stdin`](crate::Job::stdin).
    pub fn stdin(&mut self, stream: impl Into<QuickStdio>) -> &mut Self {
        QuickStdio { file: self.stdin, unset: self.unset[0] } = stream.into();
        self
    }

    /// Sets standard output. A pipe arrives in [`Job::stdout`](crate::Job::stdout).
    pub fn stdout(&mut self, stream: impl Into<QuickStdio>) -> &mut Self {
        QuickStdio { file: self.stdout, unset: self.unset[1] } = stream.into();
        self
    }

    /// Sets standard error. A pipe arrives in [`Job::stderr`](crate::Job::stderr).
    pub fn stderr(&mut self, stream: impl Into<QuickStdio>) -> &mut Self {
        QuickStdio { file: self.stderr, unset: self.unset[2] } = stream.into();
        self
    }

    /// With 0 the command leads a process group of its own. Any other number is a group to join, which takes a fork.
    pub fn process_group(&mut self, group: i32) -> &mut Self {
        self.own_group = group == 0;
        self.joined_group = (group != 0).then_some(group);
        self
    }

    fn variables(&mut self) -> &mut Vec<(OsString, OsString)> {
        self.environment.get_or_insert_with(|| std::env::vars_os().collect())
    }

    pub(super) fn find_program(&self) -> Option<PathBuf> {
        let search_path = match &self.environment {
            Some(variables) => variables.iter().rfind(|(name, _)| name == "PATH").map(|(_, value)| value.clone()),
            None => std::env::var_os("PATH"),
        };
        find_program_in(self.words.first()?, search_path.as_deref(), self.directory.as_deref().unwrap_or("".as_ref()))
    }

    /// Gives a `Command` all of the settings but the words, the input and the group.
    pub(super) fn with_settings(&self, mut command: Command) -> io::Result<Command> {
        if let Some(variables) = &self.environment {
            command.env_clear().envs(variables.iter().cloned());
        }
        if let Some(directory) = &self.directory {
            command.current_dir(directory);
        }
        command.stdout(self.unset[1].unless(&self.stdout)?);
        command.stderr(self.unset[2].unless(&self.stderr)?);
        Ok(command)
    }

    pub(super) fn to_command(&self) -> io::Result<Command> {
        let (program, arguments) = self.words.split_first().ok_or(io::ErrorKind::InvalidInput)?;
        let mut command = self.with_settings(Command::new(program))?;
        command.args(arguments);
        command.stdin(self.unset[0].unless(&self.stdin)?);
        if self.own_group {
            command.process_group(0);
        } else if let Some(group) = self.joined_group {
            command.process_group(group);
        }
        Ok(command)
    }
}
