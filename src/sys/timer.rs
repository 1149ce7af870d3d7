//! A timer that keeps counting while the machine is suspended.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::io::Result;
use rustix::time::{self, Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};

#[derive(Debug)]
pub(crate) struct Timer(OwnedFd);

impl Timer {
    pub(crate) fn new() -> Result<Self> {
        time::timerfd_create(TimerfdClockId::Boottime, TimerfdFlags::CLOEXEC).map(Self)
    }

    /// Makes the timer readable at a time since boot, or never.
    pub(crate) fn set(&self, at: Option<Duration>) -> Result<()> {
        // Zero would switch the timer off.
        let at = at.and_then(|at| at.max(Duration::from_nanos(1)).try_into().ok());
        let spec = Itimerspec { it_interval: Timespec::default(), it_value: at.unwrap_or_default() };
        time::timerfd_settime(&self.0, TimerfdTimerFlags::ABSTIME, &spec).map(drop)
    }
}

impl AsFd for Timer {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
