//! A command that can be started without a fork.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use crate::path::find_program_in;

/// A command for [`JobOptions::spawn_quick`](crate::JobOptions::spawn_quick). It has only the settings that need
/// no fork. Each that is `None` is the host's own.
///
/// ```
/// let (reader, writer) = std::io::pipe()?;
/// let mut command = after::QuickCommand::new(["echo", "hello"]);
/// command.stdout = Some(writer.into());
///
/// let job = after::Job::options().spawn_quick(command)?;
/// assert_eq!(std::io::read_to_string(reader)?, "hello\n");
/// assert!(job.wait()?.status()?.success());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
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
}

impl QuickCommand {
    /// A program and its arguments.
    pub fn new(words: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        let words = words.into_iter().map(|word| word.as_ref().into()).collect();
        Self { words, environment: None, directory: None, stdin: None, stdout: None, stderr: None, own_group: false }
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
        if let Some(stdout) = &self.stdout {
            command.stdout(stdout.try_clone()?);
        }
        if let Some(stderr) = &self.stderr {
            command.stderr(stderr.try_clone()?);
        }
        Ok(command)
    }

    pub(super) fn into_command(self) -> io::Result<Command> {
        let (program, arguments) = self.words.split_first().ok_or(io::ErrorKind::InvalidInput)?;
        let mut command = self.with_settings(Command::new(program))?;
        command.args(arguments);
        if self.own_group {
            command.process_group(0);
        }
        if let Some(stdin) = self.stdin {
            command.stdin(stdin);
        }
        Ok(command)
    }
}
