//! A helper process that traces one target, only to hear its status.
//!
//! A tracee stops at each signal until its tracer passes that on. The helper does nothing else, so
//! neither a full pipe nor a STOP for `after` holds the target up. However it ends, the kernel lets go.

use std::ffi::c_int;
use std::io::{self, PipeReader, PipeWriter, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use after::Process;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, Signal, WaitOptions};

/// A running helper. Dropping it detaches from the target.
pub struct Tracer {
    helper: Pid,
    /// The pipe that carries the result of attaching, and then the wait status.
    reports: PipeReader,
}

impl Tracer {
    pub fn attach(target: &Process) -> io::Result<Self> {
        let (reports, writer) = io::pipe()?;
        let parent = rustix::process::getpid();
        // SAFETY: there is only one thread, and the child never returns.
        let helper = match unsafe { libc::fork() } {
            ..0 => return Err(io::Error::last_os_error()),
            0 => serve(target, parent, writer),
            pid => Pid::from_raw(pid).ok_or(io::ErrorKind::InvalidData)?,
        };
        drop(writer);
        let mut tracer = Self { helper, reports };
        match tracer.read() {
            Some(0) => Ok(tracer),
            // A seccomp filter may have killed it.
            number => Err(io::Error::from_raw_os_error(number.unwrap_or(libc::EPERM))),
        }
    }

    /// The target's status, if it comes within that time.
    pub fn status(mut self, timeout: Duration) -> Option<ExitStatus> {
        let timeout = timeout.try_into().ok();
        let ready =
            rustix::io::retry_on_intr(|| poll(&mut [PollFd::new(&self.reports, PollFlags::IN)], timeout.as_ref()));
        if ready == Ok(1) { self.read().map(ExitStatus::from_raw) } else { None }
    }

    fn read(&mut self) -> Option<i32> {
        let mut bytes = [0; 4];
        self.reports.read_exact(&mut bytes).ok().map(|()| i32::from_ne_bytes(bytes))
    }
}

impl Drop for Tracer {
    fn drop(&mut self) {
        let _ = rustix::process::kill_process(self.helper, Signal::KILL);
        let _ = rustix::process::waitpid(Some(self.helper), WaitOptions::empty());
    }
}

/// Whether `ptrace` gets past seccomp. A filter may kill for the question, so a child asks it.
pub fn is_allowed() -> bool {
    // SAFETY: there is only one thread, and the child only makes system calls.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::prctl(libc::PR_SET_DUMPABLE, 0);
            libc::_exit(ptrace(libc::PTRACE_CONT as _, 0, 0).err().and_then(|error| error.raw_os_error()).unwrap_or(0));
        }
        let mut status = 0;
        child > 0
            && libc::waitpid(child, &raw mut status, 0) == child
            && ExitStatus::from_raw(status).code() == Some(libc::ESRCH)
    }
}

fn ptrace(request: c_int, pid: u32, data: c_int) -> io::Result<()> {
    // SAFETY: the requests that are made here take no pointer.
    let result = unsafe { libc::syscall(libc::SYS_ptrace, request, pid, 0usize, data as usize) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// The helper's life.
fn serve(target: &Process, parent: Pid, mut reports: PipeWriter) -> ! {
    // Out of reach of the terminal's keys, and never outliving `after`.
    let _ = rustix::process::setsid();
    let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
    if rustix::process::getppid() == Some(parent) {
        let error = seize(target).err().map_or(0, |error| error.raw_os_error().unwrap_or(libc::EIO));
        if reports.write_all(&error.to_ne_bytes()).is_ok()
            && error == 0
            && let Some(status) = pass_signals_on(target.pid())
        {
            let _ = reports.write_all(&status.to_ne_bytes());
        }
    }
    // SAFETY: the call takes only an integer.
    unsafe { libc::_exit(0) }
}

fn seize(target: &Process) -> io::Result<()> {
    // If the target runs before and after the call, the PID was the target's.
    let check = || if target.has_ended()? { Err(io::Error::from_raw_os_error(libc::ESRCH)) } else { Ok(()) };
    check()?;
    ptrace(libc::PTRACE_SEIZE as _, target.pid(), 0)?;
    check()
}

/// Gives the wait status, or `None` if the target slips away, as by an `exec` in a second thread.
fn pass_signals_on(pid: u32) -> Option<i32> {
    loop {
        // SAFETY: zero is valid for `siginfo_t`, which the call fills in, and it then holds a status.
        let (kind, status) = unsafe {
            let mut info: libc::siginfo_t = std::mem::zeroed();
            // The stop is left standing, so that its signal is not lost if this process dies now.
            if libc::waitid(libc::P_PID, pid, &mut info, libc::WEXITED | libc::WNOWAIT | libc::__WALL) != 0 {
                return None;
            }
            (info.si_code, info.si_status())
        };
        if matches!(kind, libc::CLD_EXITED | libc::CLD_KILLED | libc::CLD_DUMPED) {
            return take_status(pid);
        }
        let is_event = status >> 8 != 0;
        let signal = status & 0xff;
        let _ = if !is_event {
            ptrace(libc::PTRACE_CONT as _, pid, signal)
        } else if signal == libc::SIGTRAP {
            // The target has been continued.
            ptrace(libc::PTRACE_CONT as _, pid, 0)
        } else {
            // The target is in a group stop, and stays stopped.
            ptrace(libc::PTRACE_LISTEN as _, pid, 0)
        };
    }
}

/// On older kernels, such as 5.10, `WNOWAIT` gives the main thread's own code, and only a wait without it the process's.
/// A tracer's wait reaps nothing: it hands the zombie to the real parent.
fn take_status(pid: u32) -> Option<i32> {
    let (_, status) = rustix::process::waitpid(Pid::from_raw(pid as i32), WaitOptions::empty()).ok()??;
    Some(status.as_raw())
}
