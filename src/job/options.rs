//! Starting a job.

use std::os::fd::AsFd;
use std::process::Command;
use std::time::Duration;

use super::Job;
use super::keeper::message::{Leftovers, Orders};
use super::keeper::start::{self, Started};
use super::link::Link;
use super::quick::QuickCommand;
use crate::Result;
use crate::error::OsResult;
use crate::sys::spawn::MemoryProgram;

const STARTING: &str = "start a job";

/// How to start a [`Job`].
///
/// ```
/// use after::{Job, Leftovers, QuickCommand};
/// use std::time::Duration;
///
/// let grace = Duration::from_secs(5);
/// let options = Job::options().leftovers(Leftovers::Stop(grace)).stop_on_drop(grace);
/// let job = QuickCommand::program("sh").args(["-c", "sleep 1000 &"]).spawn_with(options)?;
/// assert!(job.wait()?.status()?.success());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct JobOptions {
    leftovers: Leftovers,
    grace_on_drop: Option<Duration>,
    forks: bool,
}

impl JobOptions {
    /// What becomes of the job's other processes when its command has ended.
    pub fn leftovers(self, leftovers: Leftovers) -> Self {
        Self { leftovers, ..self }
    }

    /// Has the keeper [stop](Job#stops) the job, with that grace, when the job is dropped or the host dies, even by KILL.
    /// Its output stays open meanwhile, so that it can print while it cleans up.
    pub fn stop_on_drop(self, grace: Duration) -> Self {
        Self { grace_on_drop: Some(grace), ..self }
    }

    /// Has the [keeper](Job#the-keeper) be a fork of the host, so that no memfd is made or run. That suits a seccomp
    /// filter that kills on `memfd_create`, and a monitor such as Falco that flags programs without a file.
    pub fn fork_keeper(self) -> Self {
        Self { forks: true, ..self }
    }

    /// Like [`Job::spawn`].
    ///
    /// # Errors
    ///
    /// As for `Job::spawn`.
    pub fn spawn(self, command: &mut Command) -> Result<Job> {
        Ok(job(start::by_fork(command, self.orders(), self.program()).context(STARTING)?))
    }

    /// Like [`QuickCommand::spawn_with`], and closes the host's copies of the command's files.
    ///
    /// # Errors
    ///
    /// As for [`Job::spawn`].
    pub fn spawn_quick(self, command: QuickCommand) -> Result<Job> {
        command.spawn_with(self)
    }

    fn program(self) -> Option<MemoryProgram> {
        if self.forks { None } else { start::program() }
    }

    fn orders(self) -> Orders {
        Orders { host: std::process::id(), on_drop: self.grace_on_drop, leftovers: self.leftovers, ..Orders::default() }
    }
}

fn job(Started { keeper, pid, child }: Started) -> Job {
    let streams = [
        child.stdin.as_ref().map(AsFd::as_fd),
        child.stdout.as_ref().map(AsFd::as_fd),
        child.stderr.as_ref().map(AsFd::as_fd),
    ];
    let link = Link::new(keeper, pid, streams);
    Job { link, stdin: child.stdin, stdout: child.stdout, stderr: child.stderr, pid }
}

impl QuickCommand {
    /// Starts the command as a job. That takes no fork, so the cost does not grow with the host's memory. Like a
    /// [`Command`], it can be started again, and keeps the files that it was given open until it is dropped.
    ///
    /// # Errors
    ///
    /// As for [`Job::spawn`].
    pub fn spawn(&self) -> Result<Job> {
        self.spawn_with(Job::options())
    }

    /// Like [`spawn`](Self::spawn), with these options.
    ///
    /// # Errors
    ///
    /// As for [`Job::spawn`].
    pub fn spawn_with(&self, options: JobOptions) -> Result<Job> {
        if let Some(program) = options.program()
            && let Some(started) = start::by_program(self, options.orders(), &program).context(STARTING)?
        {
            return Ok(job(started));
        }
        options.spawn(&mut self.to_command().context(STARTING)?)
    }
}

impl Job {
    /// Starts the command as [`Command::spawn`] would, with all its settings. That takes a fork, whose cost
    /// grows with the host's memory. The command gets a `pre_exec` closure that serves this start alone, and can be used again.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os), with the error that `Command::spawn` gives as its cause and source. A script without a `#!` line is
    /// no error: `sh` runs it, as under `execvp`.
    ///
    /// # Panics
    ///
    /// As `Command::spawn` does when it forks: if the start fails just as another thread reaps all children. A missing
    /// program or folder, and a file that is not executable, are errors even then, unless `LD_PRELOAD` is set or a
    /// `pre_exec` closure changes `PATH`.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        Self::options().spawn(command)
    }

    /// The options with which [`spawn`](Self::spawn) starts a job, to change.
    pub fn options() -> JobOptions {
        JobOptions::default()
    }
}
