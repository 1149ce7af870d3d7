//! Signal masks and signalfds.
//!
//! Masks are set by the system call, since the C library keeps some real-time signals out of them.

use std::ffi::{c_int, c_ulong};
use std::io;
use std::os::fd::{AsFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

const WORDS: usize = 64 / c_ulong::BITS as usize;

/// The kernel's signal set: bit 0 is signal 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(transparent)]
pub struct SignalSet([c_ulong; WORDS]);

impl SignalSet {
    pub const ALL: Self = Self([!0; WORDS]);

    /// The set of one signal, which must be among the first 32.
    pub fn of(signal: c_int) -> Self {
        let mut set = Self::default();
        set.0[0] = 1 << (signal - 1);
        set
    }

    /// This set and the other.
    pub(crate) fn with(self, other: Self) -> Self {
        Self(std::array::from_fn(|index| self.0[index] | other.0[index]))
    }

    /// Makes this set the calling thread's mask, and gives the earlier mask.
    pub fn set_as_mask(self) -> Self {
        self.change_mask(libc::SIG_SETMASK)
    }

    /// Adds this set to the mask, and says whether that changed the mask.
    pub fn block(self) -> bool {
        let earlier = self.change_mask(libc::SIG_BLOCK);
        self.0.iter().zip(earlier.0).any(|(wanted, blocked)| wanted & !blocked != 0)
    }

    /// Takes this set out of the mask. A pending signal is delivered before the call returns.
    pub fn unblock(self) {
        self.change_mask(libc::SIG_UNBLOCK);
    }

    fn change_mask(self, how: c_int) -> Self {
        let mut earlier = Self::default();
        // SAFETY: both sets are valid for their stated size.
        unsafe { libc::syscall(libc::SYS_rt_sigprocmask, how, &raw const self, &raw mut earlier, size_of::<Self>()) };
        earlier
    }
}

/// A descriptor from which blocked signals are read.
#[derive(Debug)]
pub struct SignalFd(OwnedFd);

impl SignalFd {
    pub fn new(set: SignalSet) -> io::Result<Self> {
        let flags = libc::SFD_CLOEXEC | libc::SFD_NONBLOCK;
        // SAFETY: the set is valid for its stated size, and the descriptor is new.
        unsafe {
            match libc::syscall(libc::SYS_signalfd4, -1, &raw const set, size_of::<SignalSet>(), flags) {
                ..0 => Err(io::Error::last_os_error()),
                fd => Ok(Self(OwnedFd::from_raw_fd(fd as RawFd))),
            }
        }
    }

    /// Takes the next pending signal. It does not block.
    pub fn read(&self) -> Option<libc::signalfd_siginfo> {
        let mut bytes = [0u8; size_of::<libc::signalfd_siginfo>()];
        rustix::io::read(&self.0, &mut bytes).ok()?;
        // SAFETY: the sizes agree, and the structure holds only integers.
        Some(unsafe { std::mem::transmute::<[u8; 128], libc::signalfd_siginfo>(bytes) })
    }
}

impl AsFd for SignalFd {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
