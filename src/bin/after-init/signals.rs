//! Signals as input: all are blocked, and read from a signalfd.

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use after::Signal;
use after::internal::{SignalFd, SignalSet};

use crate::common::failure::Failure;

pub struct Signals {
    fd: SignalFd,
    inherited_mask: SignalSet,
}

pub struct Caught {
    pub signal: Signal,
    /// A key or a resize, which the terminal means for a whole process group.
    pub from_terminal: bool,
}

impl Signals {
    /// A blocked signal is queued even if it is ignored, or if this is PID 1.
    pub fn catch_all() -> io::Result<Self> {
        let inherited_mask = SignalSet::ALL.set_as_mask();
        Ok(Self { fd: SignalFd::new(SignalSet::ALL)?, inherited_mask })
    }

    /// For a child, just before its `exec`.
    pub fn restore_mask(&self) {
        self.inherited_mask.set_as_mask();
    }

    /// The next signal that is meant for the command. Those about this process's own children and
    /// failed writes only serve to wake it.
    pub fn next(&self) -> Option<Caught> {
        loop {
            let info = self.fd.read()?;
            let number = info.ssi_signo as c_int;
            let ours = match number {
                libc::SIGCHLD => info.ssi_code > 0,
                libc::SIGPIPE | libc::SIGXFSZ => info.ssi_pid == std::process::id(),
                _ => false,
            };
            let key = matches!(number, libc::SIGINT | libc::SIGQUIT | libc::SIGTSTP | libc::SIGWINCH);
            if !ours && let Some(signal) = Signal::new(number) {
                return Some(Caught { signal, from_terminal: key && info.ssi_code == libc::SI_KERNEL });
            }
        }
    }
}

impl AsRawFd for Signals {
    fn as_raw_fd(&self) -> RawFd {
        self.fd.as_fd().as_raw_fd()
    }
}

/// Lets a job-control signal stop this process. Returns when it is continued, or at once if the
/// kernel knows of no shell that could do so.
pub fn suspend(signal: c_int) {
    let _ = kill(std::process::id() as i32, signal);
    SignalSet::of(signal).unblock();
    SignalSet::of(signal).block();
}

/// `kill(2)`, with its meanings for negative numbers.
pub fn kill(pid: i32, signal: c_int) -> io::Result<()> {
    // SAFETY: the call takes only integers.
    if unsafe { libc::kill(pid, signal) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// `--parent-death`.
pub fn follow_parent(signal: Signal) -> Result<(), Failure> {
    let parent = rustix::process::getppid();
    // SAFETY: this `prctl` takes only an integer.
    if unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, signal.number() as libc::c_ulong) } != 0 {
        return Err(Failure::cannot("ask for a parent-death signal", io::Error::last_os_error()));
    }
    if rustix::process::getppid() != parent {
        let _ = kill(std::process::id() as i32, signal.number());
    }
    Ok(())
}
