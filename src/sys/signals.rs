//! Signal masks and actions, for the keeper of a job.
//!
//! Masks are set by the system call, since the C library keeps two real-time signals out of them.

use std::ffi::{c_int, c_ulong};
use std::io;
use std::os::fd::{FromRawFd, OwnedFd, RawFd};

/// The kernel's signal set: bit 0 is signal 1.
pub(super) type Set = [c_ulong; 64 / c_ulong::BITS as usize];
pub(super) const ALL: Set = [!0; 64 / c_ulong::BITS as usize];

/// Sets the calling thread's mask, and gives the one that was in force.
pub(super) fn set_mask(mask: &Set) -> Set {
    let mut old = Set::default();
    // SAFETY: both sets are valid for their stated size.
    unsafe { libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, mask, &raw mut old, size_of::<Set>()) };
    old
}

/// For one of the first 32 signals.
pub(super) fn signalfd(signal: c_int) -> io::Result<OwnedFd> {
    let mut set = Set::default();
    set[0] = 1 << (signal - 1);
    // SAFETY: the set is valid for its stated size, and the descriptor is new.
    unsafe {
        match libc::syscall(libc::SYS_signalfd4, -1, &set, size_of::<Set>(), libc::SFD_CLOEXEC | libc::SFD_NONBLOCK) {
            ..0 => Err(io::Error::last_os_error()),
            fd => Ok(OwnedFd::from_raw_fd(fd as RawFd)),
        }
    }
}

/// Leaves this process deaf to signals, and its children as the host's would be: what is ignored
/// stays so, and `exec` turns a handler into the default. SIGCHLD is never ignored.
pub(super) fn replace_handlers() {
    extern "C" fn do_nothing(_: c_int) {}
    for signal in 1..=libc::SIGRTMAX() {
        let is_fault = matches!(signal, libc::SIGSEGV | libc::SIGBUS | libc::SIGILL | libc::SIGFPE);
        let handler = if is_fault { libc::SIG_DFL } else { do_nothing as *const () as libc::sighandler_t };
        // SAFETY: the handler runs no code. The signals that cannot be handled are refused.
        unsafe {
            if libc::signal(signal, handler) == libc::SIG_IGN && signal != libc::SIGCHLD {
                libc::signal(signal, libc::SIG_IGN);
            }
        }
    }
}
