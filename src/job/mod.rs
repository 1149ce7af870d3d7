//! Starting a command so that nothing escapes it.

mod tracker;

use std::process::{ChildStderr, ChildStdin, ChildStdout, Command};
use std::time::Duration;

use self::tracker::JobTracker;
use crate::error::OsResult;
use crate::sys::keeper::Keeper;
use crate::{Deadline, Exit, Result, Target, Waiter};

/// A command and all that it starts. As a [`Target`] it ends when the last of them has, daemons
/// too, and gives the command's own status. That takes no rights, no scanning and no wake-ups.
///
/// ```
/// use after::{Deadline, Event, Job, Waiter};
/// use std::{process::Command, time::Duration};
///
/// let job = Job::spawn(Command::new("sh").args(["-c", "setsid sleep 0.1 & exit 3"]))?;
/// let mut waiter = Waiter::new()?;
/// waiter.add("link", job.with_deadline(Duration::from_secs(60), Duration::from_secs(5)))?;
///
/// let Event::Ended("link", exit) = waiter.wait(Deadline::NEVER)? else { unreachable!() };
/// assert_eq!(exit.status()?.code(), Some(3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// [`Waiter::stop`] stops one job. Dropping a job, like dropping a [`Child`](std::process::Child),
/// leaves its processes running.
///
/// # The keeper
///
/// The command's parent is a small subreaper, which `ps` shows as `after-keeper`. The host gets no
/// thread, handler, SIGCHLD or zombie from it, and does not become a subreaper itself.
///
/// - The keeper shares the host's memory, and keeps the rights that the host had. So start jobs
///   after dropping rights, not before. Valgrind and qemu-user cannot run such a process.
/// - While it starts the command, it uses the calling thread's allocator state. That rules out an
///   allocator with a cache for each processor, such as Google's TCMalloc.
/// - If it is killed, the job gives [`Event::Failed`](crate::Event::Failed), never an end. It ends with the host.
/// - What a job asks another program to start, as through systemd or Docker, is not its descendant.
#[derive(Debug)]
#[must_use]
pub struct Job {
    /// The command's input, if that is a pipe. Take it before the job goes to a waiter, which closes it.
    pub stdin: Option<ChildStdin>,
    /// The command's output, likewise.
    pub stdout: Option<ChildStdout>,
    /// The command's errors, likewise.
    pub stderr: Option<ChildStderr>,
    tracker: JobTracker,
}

impl Job {
    /// Starts the command as [`Command::spawn`] would, with all its settings.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os), with the error that `Command::spawn` gives as its cause.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let (keeper, started) = Keeper::spawn(command).context("start a job")?;
        let [stdin, stdout, stderr] = started.streams;
        Ok(Self {
            stdin: stdin.map(Into::into),
            stdout: stdout.map(Into::into),
            stderr: stderr.map(Into::into),
            tracker: JobTracker::new(keeper, started.pid),
        })
    }

    /// The command's PID.
    pub fn id(&self) -> u32 {
        self.tracker.pid
    }

    /// Has the waiter [stop](Waiter::stop) the job, with that grace, if it still runs at the
    /// deadline. [`Exit::timed_out`] then says so.
    pub fn with_deadline(mut self, deadline: impl Into<Deadline>, grace: Duration) -> Self {
        (self.tracker.deadline, self.tracker.grace) = (deadline.into(), grace);
        self
    }

    /// Blocks until the last of its processes has ended.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::wait`] and [`Event::Failed`](crate::Event::Failed).
    pub fn wait(self) -> Result<Exit> {
        let mut waiter = Waiter::new()?;
        waiter.add((), self)?;
        loop {
            if let Some(exit) = waiter.wait(Deadline::NEVER)?.into_exit()? {
                return Ok(exit);
            }
        }
    }
}

impl From<Job> for Target {
    fn from(job: Job) -> Self {
        Self::tracked_by(job.tracker)
    }
}
