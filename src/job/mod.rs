//! Starting a command so that nothing escapes it.

pub(crate) mod keeper;
mod link;
pub(crate) mod options;
mod output;
pub(crate) mod quick;
pub(crate) mod stdio;
mod tracker;
mod waiting;

use std::process::{ChildStderr, ChildStdin, ChildStdout, ExitStatus};
use std::time::Duration;

use self::keeper::message::Stopper;
use self::link::Link;
use self::output::Reading;
use self::tracker::JobTracker;
use crate::{Deadline, Error, Exit, Result, Signal, Target};

/// A command and all that it starts. It is used like std's [`Child`](std::process::Child), but ends when the last of its
/// processes has, daemons too, and gives the command's own status. That takes no rights, no scanning and no wake-ups.
///
/// ```
/// use after::{QuickCommand, QuickStdio};
/// use std::time::Duration;
///
/// let line = "(sleep 0.1; echo late) & exit 3";
/// let job = QuickCommand::program("sh").args(["-c", line]).stdout(QuickStdio::piped()).spawn()?;
///
/// let output = job.with_deadline(Duration::from_secs(60), Duration::from_secs(5)).wait_with_output()?;
/// assert_eq!(output.status.code(), Some(3));
/// assert_eq!(output.stdout, b"late\n");
/// # Ok::<(), after::Error>(())
/// ```
///
/// | To | Use |
/// |---|---|
/// | get the output | [`wait_with_output`](Self::wait_with_output), or in tokio `wait_with_output_async` |
/// | send the command HUP or USR1 | [`signal`](Self::signal) |
/// | end all of the job | [`stop`](Self::stop), [`kill`](Self::kill), [`with_deadline`](Self::with_deadline) |
/// | wait for many jobs | [`Waiter::add`](crate::Waiter::add), since a job is a [`Target`] |
///
/// Start a job with [`QuickCommand::spawn`](crate::QuickCommand::spawn). It does not fork the host, so it is as quick from a large host as from a
/// small one. [`Job::spawn`] is needed only for what a [`QuickCommand`](crate::QuickCommand) lacks and a [`Command`](std::process::Command) has: `pre_exec`, another
/// user or group, or `arg0`.
///
/// Dropping a job, like dropping a [`Child`](std::process::Child), leaves its processes running, and never blocks.
/// [`JobOptions::stop_on_drop`](crate::JobOptions::stop_on_drop) changes that.
///
/// # Ctrl-C
///
/// By default the command is in the host's process group, so the terminal sends INT to it as it does to the
/// host, but not to a daemon. For one orderly stop of everything, give each command a process group of its own.
/// Then handle INT and call [`Waiter::stop_all`](crate::Waiter::stop_all), or let the host die and use [`JobOptions::stop_on_drop`](crate::JobOptions::stop_on_drop).
///
/// # Stops
///
/// [`stop`](Self::stop), a [deadline](Self::with_deadline), [`Leftovers::Stop`](crate::Leftovers::Stop) and
/// [`stop_on_drop`](crate::JobOptions::stop_on_drop) all stop the job by [the same rules](crate::Waiter::stop): TERM once for
/// each process, from the top down, and KILL after the grace. The job's [keeper](#the-keeper) makes that stop. So it goes
/// the same way whether the host waits, reads, polls, drops the job or dies.
///
/// - Prefer those four. [`Waiter::stop`](crate::Waiter::stop) and `stop_all` see the pipes between several jobs too, but go
///   on only while the host is in a call of that waiter. If that is dropped, the keeper goes on, without what the waiter knew.
/// - Without `stop_on_drop`, a drop or the host's death ends the deadline and `Leftovers::Stop`, unless their stop has begun.
/// - In a stop that goes on after a drop or the host's death, the keeper has the job's output pipes open, and discards what
///   nobody else reads. A pipe that the host closes while it has the job causes SIGPIPE, as with a `Child`.
/// - The host's death closes its pipes about a millisecond before the keeper acts. So the command sees the end of a piped input,
///   and a job that prints all the time can meet SIGPIPE. The output is safe from that in [`wait`](Self::wait),
///   `wait_with_output`, `wait_with_output_async` and a waiter.
/// - A process that the host may not signal, as after `sudo`, is waited for. `stop`, [`wait_timeout`](Self::wait_timeout) and
///   a waiter give the refusal as an error, and can be called again; the other waits go on.
///
/// What the keeper's stop lacks beside that of `after-init`:
///
/// - It does not see another user's pipes without `CAP_SYS_PTRACE`, which Docker does not give to root. Nor does a waiter.
/// - It knows a tool only under its own name, so `busybox sleep` is not `sleep`.
/// - It follows 16,384 processes at a time. Without `/proc` it knows no pipes, and reaches a process only as an orphan, which
///   can take some seconds.
///
/// # The keeper
///
/// The command's parent is a subreaper of less than 100 kB, which `ps` shows as `after-keeper`. It is the host's own child, so
/// the job's time and memory count as the host's. The library reaps it, after a drop at the next start or end of a
/// job. The host may ignore SIGCHLD or reap all its children, and still gets each job's true status.
///
/// - The library carries the keeper's program and runs it from a memfd. The first start tries whether that works. It
///   does not under bear or proot, without `/proc`, under some policies, or on other processors than x86-64 and aarch64.
///   Then, and with [`JobOptions::fork_keeper`](crate::JobOptions::fork_keeper), the keeper is a fork that keeps a copy of the host's memory, and every
///   start costs a fork.
/// - In a `pre_exec` closure, `getppid` gives the keeper. So `PR_SET_PDEATHSIG` takes effect when the host dies, but
///   also when the job is dropped. `pthread_self` is right there with glibc 2.34 or musl 1.2.3, unless the host is
///   linked statically: it is then the keeper's thread, so pass 0 to the `sched_` calls instead.
/// - If the keeper is killed, the job gives [`Event::Failed`](crate::Event::Failed), never an end.
/// - After `unshare(CLONE_NEWPID)` the first job's keeper is PID 1 of the new namespace, which ends with it.
/// - What a job asks another program to start, as through systemd or Docker, is not its descendant.
#[derive(Debug)]
#[must_use]
pub struct Job {
    /// It comes first, so that it is dropped while the pipes are still open.
    link: Link,
    /// The command's input, if that is a pipe. Take it before the job goes to a waiter, which closes it.
    pub stdin: Option<ChildStdin>,
    /// The command's output, if that is a pipe. Unless it is taken, a waiter and [`wait`](Self::wait) read and discard it,
    /// and `wait_async` does so if there is much of it.
    pub stdout: Option<ChildStdout>,
    /// The command's errors, likewise.
    pub stderr: Option<ChildStderr>,
    pid: u32,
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

impl Job {
    /// The command's PID, in the host's PID namespace.
    pub fn id(&self) -> u32 {
        self.pid
    }

    /// Has the job [stopped](Self#stops), with that grace, if it still runs at the deadline.
    /// [`Exit::timed_out`] then says so.
    pub fn with_deadline(mut self, deadline: impl Into<Deadline>, grace: Duration) -> Self {
        self.link.set_deadline(deadline.into(), grace);
        self
    }

    /// Sends a signal to the command alone, unless that has ended. It cannot reach another process that has got the
    /// command's PID. If the command is a shell line, use `exec` there.
    ///
    /// ```
    /// use after::{QuickCommand, Signal};
    /// use std::os::unix::process::ExitStatusExt;
    ///
    /// let mut job = QuickCommand::program("sleep").arg("60").spawn()?;
    /// job.signal(Signal::USR1)?;
    /// assert_eq!(job.wait()?.status()?.signal(), Some(Signal::USR1.number()));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] without the right to signal it, and [`Error::Unsupported`] if the keeper was killed.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        self.link.signal_command(signal)
    }

    /// Begins to [stop](Self#stops) the job, and returns when the first signals are out. The stop goes on whatever the host
    /// does next, so that may read the output to its end and then wait. A second call can shorten the grace.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] if a process may not be signalled; the stop goes on. [`Error::Unsupported`] if the keeper was
    /// killed. It needs no free descriptor.
    pub fn stop(&mut self, grace: Duration) -> Result<()> {
        self.link.begin_stop(grace, Stopper::Keeper)?;
        self.link.exit()?;
        self.link.check_refusal()
    }

    /// Sends KILL to all of the job, and does not wait. A job that has ended is no error.
    ///
    /// # Errors
    ///
    /// As for [`stop`](Self::stop).
    pub fn kill(&mut self) -> Result<()> {
        self.stop(Duration::ZERO)
    }

    /// Blocks until the job has ended. Its input is closed first, and its output is read and discarded, unless they were taken.
    ///
    /// # Errors
    ///
    /// [`Error::Unsupported`] if the keeper was killed. It needs no free descriptor.
    pub fn wait(mut self) -> Result<Exit> {
        self.finish(Reading::Discard)
    }

    /// Like [`wait`](Self::wait), and keeps the output. It ends with the job, also if a process that is
    /// [left running](crate::Leftovers::Leave) holds a pipe open.
    ///
    /// # Errors
    ///
    /// As for `wait`, and [`Error::Unsupported`] if an earlier `wait_async` has discarded the output.
    pub fn wait_with_output(mut self) -> Result<JobOutput> {
        let exit = self.finish(Reading::Keep)?;
        self.into_output(exit)
    }

    /// Like [`wait_with_output`](Self::wait_with_output), in tokio. Dropping the future drops the job. It needs no free
    /// descriptor.
    ///
    /// ```
    /// use after::{QuickCommand, QuickStdio};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> after::Result<()> {
    /// let job = QuickCommand::program("echo").arg("hello").stdout(QuickStdio::piped()).spawn()?;
    /// assert_eq!(job.wait_with_output_async().await?.stdout, b"hello\n");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// As for [`wait_async`](Self::wait_async) and `wait_with_output`.
    ///
    /// # Panics
    ///
    /// As for `wait_async`.
    #[cfg(feature = "tokio")]
    pub async fn wait_with_output_async(mut self) -> Result<JobOutput> {
        self.give_up_pipes(Reading::Keep);
        let exit = self.wait_async().await?;
        self.into_output(exit)
    }

    fn into_output(mut self, exit: Exit) -> Result<JobOutput> {
        let drain = &mut self.link.drain;
        drain.read()?;
        if drain.outputs.iter().flatten().any(|output| output.has_lost_some) {
            let reason = format!("an earlier wait has discarded the output of job {}", self.pid);
            return Err(Error::Unsupported { reason });
        }
        let [stdout, stderr] = std::mem::take(&mut drain.outputs).map(|output| output.map_or(Vec::new(), |it| it.kept));
        let status = exit.status().map_err(|why| Error::Unsupported { reason: why.to_string() })?;
        Ok(JobOutput { status, stdout, stderr, exit })
    }

    /// Blocks until the job has ended, or gives `None` if it still runs after `timeout`. The pipes stay as they are.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait), and [`Error::Refused`] if a stop may not signal one of the job's processes.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Result<Option<Exit>> {
        waiting::wait(&mut self.link, Deadline::after(timeout))
    }

    /// The job's end, or `None` while it runs. It does not block, and gives the end as often as it is asked.
    ///
    /// # Errors
    ///
    /// As for [`wait_timeout`](Self::wait_timeout).
    pub fn try_wait(&mut self) -> Result<Option<Exit>> {
        self.wait_timeout(Duration::ZERO)
    }

    /// Resolves when the job has ended. Its input is closed first, unless that was taken. If it is cancelled, the job runs
    /// on, and can be waited for again.
    ///
    /// An output that fits in a pipe of the default size, 64 kB, can be read afterwards. A pipe that was not taken and
    /// gets twice that is read and discarded from then on, so that the job does not block, and its field becomes `None`.
    /// That is so from 32 kB on if the user has reached `fs.pipe-user-pages-soft`. To keep a larger output, take the pipe
    /// and read it meanwhile, or use [`wait_with_output_async`](Self::wait_with_output_async).
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait), and [`Error::Os`] if tokio's reactor refuses the job or shuts down.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O enabled.
    #[cfg(feature = "tokio")]
    pub async fn wait_async(&mut self) -> Result<Exit> {
        self.give_up_pipes(Reading::Leave);
        let wait = AsyncWait(self);
        waiting::wait_async(&mut wait.0.link).await
    }

    fn finish(&mut self, reading: Reading) -> Result<Exit> {
        self.give_up_pipes(reading);
        loop {
            match self.wait_timeout(Duration::MAX) {
                Ok(Some(exit)) => return Ok(exit),
                // A process that may not be signalled can still be waited for.
                Ok(None) | Err(Error::Refused { .. }) => {}
                Err(error) => return Err(error),
            }
        }
    }

    fn give_up_pipes(&mut self, reading: Reading) {
        self.stdin = None;
        self.link.take_outputs([self.stdout.take().map(Into::into), self.stderr.take().map(Into::into)], reading);
    }
}

/// At its end, also by a cancellation, the job gets back the pipes that nothing was read from.
#[cfg(feature = "tokio")]
struct AsyncWait<'a>(&'a mut Job);

#[cfg(feature = "tokio")]
impl Drop for AsyncWait<'_> {
    fn drop(&mut self) {
        let left = |output: &mut Option<output::Output>| output.take_if(|it| it.reading == Reading::Leave);
        let [stdout, stderr] = self.0.link.drain.outputs.each_mut().map(left);
        if let Some(stdout) = stdout {
            self.0.stdout = Some(stdout.pipe.into());
        }
        if let Some(stderr) = stderr {
            self.0.stderr = Some(stderr.pipe.into());
        }
    }
}

impl From<Job> for Target {
    fn from(mut job: Job) -> Self {
        job.give_up_pipes(Reading::Discard);
        Self::tracked_by(JobTracker::new(job.link))
    }
}
