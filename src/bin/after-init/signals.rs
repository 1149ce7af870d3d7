//! Signals as input: all are blocked, and read from a signalfd.
//!
//! The system calls are made directly, since the C library keeps two real-time signals out of masks.

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use after::Signal;

use crate::common::failure::Failure;

/// The kernel's signal set: bit 0 is signal 1.
type Set = [libc::c_ulong; WORDS];
const WORDS: usize = 64 / libc::c_ulong::BITS as usize;
const ALL: Set = [!0; WORDS];

pub struct Signals {
    fd: OwnedFd,
    inherited_mask: Set,
}

pub struct Caught {
    pub signal: Signal,
    /// A key or a resize, which the terminal means for a whole process group.
    pub from_terminal: bool,
}

impl Signals {
    /// A blocked signal is queued even if it is ignored, or if this is PID 1.
    pub fn catch_all() -> io::Result<Self> {
        let inherited_mask = set_mask(&ALL);
        // SAFETY: the set is valid for its stated size.
        let fd = unsafe {
            libc::syscall(libc::SYS_signalfd4, -1, &ALL, size_of::<Set>(), libc::SFD_CLOEXEC | libc::SFD_NONBLOCK)
        };
        if fd < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor is new, and so has no other owner.
        Ok(Self { fd: unsafe { OwnedFd::from_raw_fd(fd as RawFd) }, inherited_mask })
    }

    /// For a child, just before its `exec`.
    pub fn restore_mask(&self) {
        set_mask(&self.inherited_mask);
    }

    /// The next signal that is meant for the command. Those about this process's own children and
    /// failed writes only serve to wake it.
    pub fn next(&self) -> Option<Caught> {
        loop {
            let mut bytes = [0u8; size_of::<libc::signalfd_siginfo>()];
            rustix::io::read(&self.fd, &mut bytes).ok()?;
            // SAFETY: the sizes agree, and the structure holds only integers.
            let info: libc::signalfd_siginfo = unsafe { std::mem::transmute(bytes) };
            let number = info.ssi_signo as c_int;
            let ours = match number {
                libc::SIGCHLD => info.ssi_code > 0,
                libc::SIGPIPE | libc::SIGXFSZ => info.ssi_pid == std::process::id(),
                _ => false,
            };
            let key = matches!(number, libc::SIGINT | libc::SIGQUIT | libc::SIGTSTP | libc::SIGWINCH);
            if let Some(signal) = Signal::new(number).filter(|_| !ours) {
                return Some(Caught { signal, from_terminal: key && info.ssi_code == libc::SI_KERNEL });
            }
        }
    }
}

impl AsRawFd for Signals {
    fn as_raw_fd(&self) -> RawFd {
        self.fd.as_raw_fd()
    }
}

/// Lets a job-control signal stop this process. Returns when it is continued, or at once if the
/// kernel knows of no shell that could do so.
pub fn suspend(signal: c_int) {
    let mut others = ALL;
    others[0] &= !(1 << (signal - 1));
    let _ = kill(std::process::id() as i32, signal);
    set_mask(&others);
    set_mask(&ALL);
}

/// `kill(2)`, with its meanings for negative numbers.
pub fn kill(pid: i32, signal: c_int) -> io::Result<()> {
    // SAFETY: the call takes only integers.
    if unsafe { libc::kill(pid, signal) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Gives the mask that was in force.
fn set_mask(mask: &Set) -> Set {
    let mut old = Set::default();
    // SAFETY: both sets are valid for their stated size.
    unsafe { libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, mask, &raw mut old, size_of::<Set>()) };
    old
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
