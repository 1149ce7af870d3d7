//! Starting a command so that nothing escapes it.

mod keeper;
pub(crate) mod quick;
pub(crate) mod tracker;

use std::panic::AssertUnwindSafe;
use std::process::{ChildStderr, ChildStdin, ChildStdout, Command};
use std::time::Duration;

use self::keeper::message::Orders;
use self::keeper::start::{self, Started};
use self::quick::QuickCommand;
use self::tracker::{JobTracker, Leftovers};
use crate::error::OsResult;
use crate::{Deadline, Exit, Result, Target, Waiter};

const STARTING: &str = "start a job";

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
/// Dropping a job, like dropping a [`Child`](std::process::Child), leaves its processes running.
/// [`JobOptions`] changes that, and has a start that is quick from a large host.
///
/// # Ctrl-C
///
/// By default the command is in the host's process group, so the terminal sends INT to it as it does to the
/// host, but not to a daemon. For one orderly stop of everything, give each command a process group of its own.
/// Then handle INT and call [`Waiter::stop_all`], or let the host die and use [`JobOptions::stop_on_drop`].
///
/// # The keeper
///
/// The command's parent is a subreaper of some kB, which `ps` shows as `after-keeper`. The library carries that
/// program and runs it from memory. It is not the host's child, so the host gets no thread, signal handler or zombie.
///
/// - Where a policy forbids a program in memory, and on other processors than x86-64 and aarch64, the keeper
///   is a fork that keeps a copy of the host's memory, and every start costs a fork.
/// - A host that adopts orphans, or whose PID 1 does not reap them, has the keeper as its child. Dropping the
///   job then reaps that, after any stop.
/// - If the keeper is killed, the job gives [`Event::Failed`](crate::Event::Failed), never an end.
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
    pid: u32,
    tracker: JobTracker,
    /// The waiter that drives a job which is used alone.
    own_waiter: AssertUnwindSafe<Option<Box<Waiter<()>>>>,
}

/// How to start a [`Job`].
///
/// ```
/// use after::{Job, Leftovers};
/// use std::{process::Command, time::Duration};
///
/// let grace = Duration::from_secs(5);
/// let options = Job::options().leftovers(Leftovers::Stop(grace)).stop_on_drop(grace);
/// let job = options.spawn(Command::new("sh").args(["-c", "sleep 1000 &"]))?;
/// assert!(job.wait()?.status()?.success());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct JobOptions {
    leftovers: Leftovers,
    grace_on_drop: Option<Duration>,
}

impl JobOptions {
    /// What becomes of the job's other processes when its command has ended.
    pub fn leftovers(self, leftovers: Leftovers) -> Self {
        Self { leftovers, ..self }
    }

    /// Has the keeper [stop](Waiter::stop) the job, with that grace, when the job is dropped or the host
    /// dies, even by KILL. Without `/proc` that reaches only the command.
    pub fn stop_on_drop(self, grace: Duration) -> Self {
        Self { grace_on_drop: Some(grace), ..self }
    }

    /// Like [`Job::spawn`].
    ///
    /// # Errors
    ///
    /// As for `Job::spawn`.
    pub fn spawn(self, command: &mut Command) -> Result<Job> {
        Ok(self.job(start::by_fork(command, self.orders()).context(STARTING)?))
    }

    /// Starts a job without a fork, so that the cost does not grow with the host's memory.
    ///
    /// # Errors
    ///
    /// As for [`Job::spawn`].
    pub fn spawn_quick(self, command: QuickCommand) -> Result<Job> {
        match start::by_program(&command, self.orders()).context(STARTING)? {
            Some(started) => Ok(self.job(started)),
            None => self.spawn(&mut command.into_command().context(STARTING)?),
        }
    }

    fn orders(self) -> Orders {
        Orders { grace: self.grace_on_drop, reports_command: self.leftovers != Leftovers::Wait, ..Orders::default() }
    }

    fn job(self, Started { keeper, pid, child }: Started) -> Job {
        let (tracker, own_waiter) = (JobTracker::new(keeper, pid, self.leftovers), AssertUnwindSafe(None));
        Job { stdin: child.stdin, stdout: child.stdout, stderr: child.stderr, pid, tracker, own_waiter }
    }
}

impl Job {
    /// Starts the command as [`Command::spawn`] would, with all its settings. That takes a fork, whose cost
    /// grows with the host's memory. The command gets an empty `pre_exec` closure, and can be used again.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os), with the error that `Command::spawn` gives as its cause.
    ///
    /// # Panics
    ///
    /// As `Command::spawn` does when it forks: if the `exec` fails just as another thread reaps all children.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        Self::options().spawn(command)
    }

    /// The options with which [`spawn`](Self::spawn) starts a job, to change.
    pub fn options() -> JobOptions {
        JobOptions::default()
    }

    /// The command's PID.
    pub fn id(&self) -> u32 {
        self.pid
    }

    /// Has the waiter [stop](Waiter::stop) the job, with that grace, if it still runs at the
    /// deadline. [`Exit::timed_out`] then says so.
    pub fn with_deadline(mut self, deadline: impl Into<Deadline>, grace: Duration) -> Self {
        self.tracker.state().deadline = (deadline.into(), grace);
        *self.own_waiter = None;
        self
    }

    /// Begins to [stop](Waiter::stop) the job. The later steps happen within the calls that wait.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::stop`].
    pub fn stop(&mut self, grace: Duration) -> Result<()> {
        self.tracker.state().note_stop(grace);
        self.waiter()?.stop_all(grace)
    }

    /// Blocks until the job has ended. The pipes that were not taken are closed first.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::wait`] and [`Event::Failed`](crate::Event::Failed).
    pub fn wait(mut self) -> Result<Exit> {
        (self.stdin, self.stdout, self.stderr) = (None, None, None);
        loop {
            if let Some(exit) = self.waiter()?.wait(Deadline::NEVER)?.into_exit()? {
                return Ok(exit);
            }
        }
    }

    /// The job's end, or `None` while it runs. It does not block, and gives the end as often as it is asked.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn try_wait(&mut self) -> Result<Option<Exit>> {
        self.waiter()?.wait(Deadline::PAST)?.into_exit()
    }

    /// Resolves when the job has ended. Its input is closed first, unless that was taken. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O enabled.
    #[cfg(feature = "tokio")]
    pub async fn wait_async(&mut self) -> Result<Exit> {
        use crate::waiter::async_waiter::{next_event, readiness_of};
        self.stdin = None;
        let waiter = self.waiter()?;
        let readiness = readiness_of(waiter)?;
        loop {
            if let Some(exit) = next_event(waiter, &readiness).await?.into_exit()? {
                return Ok(exit);
            }
        }
    }

    fn waiter(&mut self) -> Result<&mut Waiter<()>> {
        let waiter = match &mut *self.own_waiter {
            Some(waiter) => waiter,
            none => none.insert(Box::new(Waiter::new()?)),
        };
        if waiter.is_empty() {
            waiter.add((), Target::tracked_by(self.tracker.clone()))?;
        }
        Ok(waiter)
    }
}

impl From<Job> for Target {
    fn from(job: Job) -> Self {
        Self::tracked_by(job.tracker)
    }
}
