//! Starting a command so that nothing escapes it.

pub(crate) mod keeper;
mod output;
pub(crate) mod quick;
mod tracker;

use std::panic::AssertUnwindSafe;
use std::process::{ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus};
use std::time::Duration;

use self::keeper::message::{Leftovers, Orders};
use self::keeper::start::{self, Started};
use self::output::Drain;
use self::quick::QuickCommand;
use self::tracker::JobTracker;
use crate::error::OsResult;
use crate::sys::spawn::MemoryProgram;
use crate::{Deadline, Error, Exit, Result, Target, Waiter};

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
/// Dropping a job, like dropping a [`Child`](std::process::Child), leaves its processes running, and never blocks.
/// [`JobOptions`] changes that, and has a start that is quick from a large host.
///
/// # Ctrl-C
///
/// By default the command is in the host's process group, so the terminal sends INT to it as it does to the
/// host, but not to a daemon. For one orderly stop of everything, give each command a process group of its own.
/// Then handle INT and call [`Waiter::stop_all`], or let the host die and use [`JobOptions::stop_on_drop`].
///
/// # Stops
///
/// A deadline and [`Leftovers::Stop`] hold whatever the host is doing. If it is waiting for the job when a stop falls
/// due, the stop follows [the full rules](Waiter::stop). Otherwise the keeper makes a *plain stop* 100 ms later, as it
/// does after a drop or the host's death: TERM once for the command and for each orphan as that comes to it, and
/// KILL at the end of the grace. That can cut a log's reader off, and repeats a TERM that a dead parent had passed on.
///
/// # The keeper
///
/// The command's parent is a subreaper of some kB, which `ps` shows as `after-keeper`. It is the host's own child, so
/// the job's time and memory count as the host's. The library reaps it, after a drop at the next start or end of a
/// job. The host may ignore SIGCHLD or reap all its children, and still gets each job's true status.
///
/// - The library carries the keeper's program and runs it from a memfd. The first start tries whether that works. It
///   does not under bear or proot, without `/proc`, under some policies, or on other processors than x86-64 and aarch64.
///   Then, and with [`JobOptions::fork_keeper`], the keeper is a fork that keeps a copy of the host's memory, and every
///   start costs a fork.
/// - In a `pre_exec` closure, `getppid` gives the keeper. So `PR_SET_PDEATHSIG` takes effect when the host dies, but
///   also when the job is dropped. `pthread_self` is right there with glibc 2.34 or musl 1.2.3, unless the host is
///   linked statically: it is then the keeper's thread, so pass 0 to the `sched_` calls instead.
/// - If the keeper is killed, the job gives [`Event::Failed`](crate::Event::Failed), never an end.
/// - What a job asks another program to start, as through systemd or Docker, is not its descendant.
#[derive(Debug)]
#[must_use]
pub struct Job {
    /// The command's input, if that is a pipe. Take it before the job goes to a waiter, which closes it.
    pub stdin: Option<ChildStdin>,
    /// The command's output, if that is a pipe. Unless it is taken, a waiter and [`wait`](Self::wait) read and discard it.
    pub stdout: Option<ChildStdout>,
    /// The command's errors, likewise.
    pub stderr: Option<ChildStderr>,
    pid: u32,
    tracker: JobTracker,
    /// The waiter that drives a job which is used alone.
    own_waiter: AssertUnwindSafe<Option<Box<Waiter<()>>>>,
}

/// What [`Job::wait_with_output`] gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct JobOutput {
    /// The command's status.
    pub status: ExitStatus,
    /// All that the job has written to [`Job::stdout`].
    pub stdout: Vec<u8>,
    /// All that it has written to [`Job::stderr`].
    pub stderr: Vec<u8>,
    /// The job's end, which tells whether it has timed out.
    pub exit: Exit,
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
    forks: bool,
}

impl JobOptions {
    /// What becomes of the job's other processes when its command has ended.
    pub fn leftovers(self, leftovers: Leftovers) -> Self {
        Self { leftovers, ..self }
    }

    /// Has the keeper [stop](Job#stops) the job, with that grace, when the job is dropped or the host dies, even by KILL.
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
        Ok(self.job(start::by_fork(command, self.orders(), self.program()).context(STARTING)?))
    }

    /// Starts a job without a fork, so that the cost does not grow with the host's memory.
    ///
    /// # Errors
    ///
    /// As for [`Job::spawn`].
    pub fn spawn_quick(self, command: QuickCommand) -> Result<Job> {
        let started = self.program().map(|program| start::by_program(&command, self.orders(), &program));
        match started.transpose().context(STARTING)?.flatten() {
            Some(started) => Ok(self.job(started)),
            None => self.spawn(&mut command.into_command().context(STARTING)?),
        }
    }

    fn program(self) -> Option<MemoryProgram> {
        (!self.forks).then(start::program).flatten()
    }

    fn orders(self) -> Orders {
        Orders { host: std::process::id(), on_drop: self.grace_on_drop, leftovers: self.leftovers, ..Orders::default() }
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
    /// [`Error::Os`], with the error that `Command::spawn` gives as its cause.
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

    /// Has the job [stopped](Self#stops), with that grace, if it still runs at the deadline.
    /// [`Exit::timed_out`] then says so.
    pub fn with_deadline(mut self, deadline: impl Into<Deadline>, grace: Duration) -> Self {
        self.tracker.state().set_deadline(deadline.into(), grace);
        self.own_waiter.iter_mut().for_each(|waiter| waiter.wake_trackers());
        self
    }

    /// Begins to [stop](Waiter::stop) the job. The later steps happen within the calls that wait, and KILL
    /// comes also without one.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::stop`].
    pub fn stop(&mut self, grace: Duration) -> Result<()> {
        self.waiter()?.stop_all(grace)
    }

    /// Sends KILL to all of the job, and does not wait. A job that has ended is no error.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::stop`].
    pub fn kill(&mut self) -> Result<()> {
        self.stop(Duration::ZERO)
    }

    /// Blocks until the job has ended. Its input is closed first, and its output is read and discarded, unless they were taken.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::wait`] and [`Event::Failed`](crate::Event::Failed).
    pub fn wait(mut self) -> Result<Exit> {
        self.finish(None)
    }

    /// Like [`wait`](Self::wait), and keeps the output. It ends with the job, also if a process that is
    /// [left running](Leftovers::Leave) holds a pipe open.
    ///
    /// ```
    /// use std::{os::fd::OwnedFd, time::Duration};
    ///
    /// // A `Command` only needs `Stdio::piped()`.
    /// let (reader, writer) = std::io::pipe()?;
    /// let mut command = after::QuickCommand::new(["sh", "-c", "echo hello; sleep 60"]);
    /// command.stdout = Some(writer.into());
    /// let mut job = after::Job::options().spawn_quick(command)?;
    /// job.stdout = Some(OwnedFd::from(reader).into());
    ///
    /// let output = job.with_deadline(Duration::from_secs(5), Duration::ZERO).wait_with_output()?;
    /// assert!(output.exit.timed_out() && output.stdout == b"hello\n");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// As for `wait`.
    pub fn wait_with_output(mut self) -> Result<JobOutput> {
        let exit = self.finish(Some(Default::default()))?;
        let drain = &mut self.tracker.state().drain;
        drain.read()?;
        let [stdout, stderr] = drain.kept.take().unwrap_or_default();
        let status = exit.status().map_err(|why| Error::Unsupported { reason: why.to_string() })?;
        Ok(JobOutput { status, stdout, stderr, exit })
    }

    /// Blocks until the job has ended, or gives `None` if it still runs after `timeout`. The pipes stay as they are.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<Exit>> {
        self.waiter()?.wait(Deadline::after(timeout))?.into_exit()
    }

    /// The job's end, or `None` while it runs. It does not block, and gives the end as often as it is asked.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn try_wait(&mut self) -> Result<Option<Exit>> {
        self.wait_timeout(Duration::ZERO)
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

    fn finish(&mut self, kept: Option<[Vec<u8>; 2]>) -> Result<Exit> {
        self.give_up_pipes(kept);
        loop {
            if let Some(exit) = self.wait_timeout(Duration::MAX)? {
                return Ok(exit);
            }
        }
    }

    fn give_up_pipes(&mut self, kept: Option<[Vec<u8>; 2]>) {
        let pipes = [self.stdout.take().map(Into::into), self.stderr.take().map(Into::into)];
        (self.stdin, self.tracker.state().drain) = (None, Drain { pipes, kept, ..Drain::default() });
        self.own_waiter.iter_mut().for_each(|waiter| waiter.wake_trackers());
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
    fn from(mut job: Job) -> Self {
        job.give_up_pipes(None);
        Self::tracked_by(job.tracker)
    }
}
