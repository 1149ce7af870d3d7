//! An end, and what the kernel still tells of its status.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::sync::OnceLock;
use std::time::Duration;

use super::command_line;
use super::info::ProcessInfo;
use super::programs::Kind;
use crate::sys::{pidfd, proc};
use crate::{Process, Signal};

/// The end of a target.
///
/// ```
/// let mut child = std::process::Command::new("sh").args(["-c", "exit 3"]).spawn()?;
/// let exit = after::Process::open(child.id())?.wait()?;
/// assert_eq!(exit.pid(), Some(child.id()));
/// assert_eq!(exit.status()?.code(), Some(3));
/// # child.wait()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Exit {
    pid: Option<u32>,
    /// The process to ask the kernel about, or why this target has no status.
    source: Result<Process, Unknown>,
    status: OnceLock<ExitStatus>,
    timed_out: bool,
    /// A job's processor time, and its peak memory if that is known.
    usage: Option<(Duration, Option<u64>)>,
}

/// Why an exit status is not known, or may not be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unknown {
    /// Nothing keeps the status once the parent has collected it.
    #[error(
        "it is lost once the parent reaps the process; keeping it takes a pidfd on Linux 6.15, or the proc connector (outside containers: root, or from 6.6 often any user)"
    )]
    Reaped,
    /// The zombie holds the status, but `/proc` does not show it to this user.
    #[error("it is hidden from this user until the parent reaps the process")]
    Hidden,
    /// The target is a cgroup.
    #[error("a cgroup has none")]
    Cgroup,
    /// The target is a lock.
    #[error("a lock has none")]
    Lock,
}

impl Exit {
    pub(crate) fn of(process: Process) -> Self {
        Self { pid: Some(process.pid()), source: Ok(process), status: OnceLock::new(), timed_out: false, usage: None }
    }

    pub(crate) fn of_job(pid: u32, wait_status: i32, timed_out: bool, usage: (Duration, Option<u64>)) -> Self {
        let status = ExitStatus::from_raw(wait_status).into();
        Self { pid: Some(pid), source: Err(Unknown::Reaped), status, timed_out, usage: Some(usage) }
    }

    pub(crate) fn without_status(why: Unknown) -> Self {
        Self { pid: None, source: Err(why), status: OnceLock::new(), timed_out: false, usage: None }
    }

    /// The PID of the process, of a tree's root or of a job's command. `None` for another target.
    pub fn pid(&self) -> Option<u32> {
        self.pid
    }

    /// Whether it is a job that was stopped at its [deadline](crate::Job::with_deadline). The status
    /// may still be a success, if only what the command had left behind ran too long.
    pub fn timed_out(&self) -> bool {
        self.timed_out
    }

    /// A job's processor time, in user and kernel mode, daemons included. What it has
    /// [left running](crate::Leftovers::Leave) does not count. `None` for another target.
    pub fn cpu_time(&self) -> Option<Duration> {
        Some(self.usage?.0)
    }

    /// The peak resident memory of a job's largest process, daemons included, in bytes. `None` for another target.
    ///
    /// The kernel counts a fork with the host's memory. So after [`Job::spawn`](crate::Job::spawn) this is also
    /// `None` if the job has stayed below the host's size and 4 MB more.
    pub fn peak_memory(&self) -> Option<u64> {
        self.usage?.1
    }

    /// How the process, a tree's root or a job's command ended. Never a guess.
    ///
    /// Unless the target was added [`with_status`](crate::Target::with_status), the kernel is asked
    /// only now, which races with the parent's reap except for a pidfd on Linux 6.15 or later.
    /// For that the `Exit` keeps the process's descriptor open.
    ///
    /// # Errors
    ///
    /// The reason why the status cannot be known.
    pub fn status(&self) -> Result<ExitStatus, Unknown> {
        if let Some(status) = self.status.get() {
            return Ok(*status);
        }
        let status = ask_kernel(self.source.as_ref().map_err(|why| *why)?)?;
        Ok(self.learn(status))
    }

    pub(crate) fn learn(&self, wait_status: i32) -> ExitStatus {
        *self.status.get_or_init(|| ExitStatus::from_raw(wait_status))
    }
}

fn ask_kernel(process: &Process) -> Result<i32, Unknown> {
    let kept = || pidfd::exit_status(process.pidfd()?).ok()?;
    if let Some(status) = kept().or_else(|| from_zombie(process)) {
        return Ok(status);
    }
    if !process.pidfd().is_some_and(pidfd::keeps_status) {
        return Err(Unknown::Reaped);
    }
    // In the middle of the reap, the zombie has gone and the pidfd does not answer yet.
    for _ in 0..20 {
        if let Some(status) = kept() {
            return Ok(status);
        }
        if process.holds_pid()
            && !proc::stat(process.pid()).is_ok_and(|stat| stat.is_some_and(|stat| stat.state == b'X'))
        {
            break;
        }
        std::thread::sleep(Duration::from_micros(100));
    }
    Err(Unknown::Hidden)
}

fn from_zombie(process: &Process) -> Option<i32> {
    let read = |pid| {
        let claimed = proc::stat(pid)?.and_then(|stat| stat.claimed_status());
        // A denied reader is shown 0, just like success.
        Ok(claimed.filter(|&status| status != 0 || proc::may_inspect(pid)))
    };
    process.inspect(read).ok()?
}

/// What could keep [`Exit::status`] from answering once this process has ended.
pub(crate) fn risk(process: &Process) -> Option<Unknown> {
    let is_visible = process.inspect(|pid| Ok(Some(proc::stat(pid)?.is_some() && proc::may_inspect(pid))));
    if process.has_ended().is_ok_and(|ended| ended) {
        ask_kernel(process).err()
    } else if !process.pidfd().is_some_and(pidfd::keeps_status) {
        Some(Unknown::Reaped)
    } else if !matches!(is_visible, Ok(Some(true))) {
        Some(Unknown::Hidden)
    } else {
        None
    }
}

/// Whether the parent is likely to reap the process as soon as it has ended, which shows a [hidden](Unknown::Hidden)
/// status. Nearly every parent does, so one that `/proc` hides gets the benefit of the doubt.
pub fn is_reaped_promptly(process: &Process) -> bool {
    let Ok(Some(stat)) = process.stat() else { return true };
    let Ok(Some(parent)) = ProcessInfo::of(stat.parent) else { return true };
    let minds_children =
        Signal::new(libc::SIGCHLD).is_some_and(|signal| parent.stat.handles(signal) || parent.stat.ignores(signal));
    let program = command_line::program(&parent.command());
    let runs_commands = program.repeats || matches!(program.kind, Kind::Interpreter | Kind::Wrapper);
    // A fork that has not called `exec`, as cron's, is there to wait for its child.
    !parent.stat.is_stopped() && (minds_children || runs_commands || parent.stat.is_unexeced_fork())
}
