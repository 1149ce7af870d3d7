//! Process descriptors.

use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, Result};
use rustix::process::{PidfdFlags, pidfd_open, pidfd_send_signal};

use super::{kill, last_errno, proc, to_pid};
use crate::Signal;

pub(crate) fn open(pid: u32) -> Result<OwnedFd> {
    pidfd_open(to_pid(pid)?, PidfdFlags::empty())
}

/// A pidfd is readable once every thread has ended, and for a moment while a second thread calls
/// `exec`. So it is asked twice.
pub(crate) fn has_ended(fd: &OwnedFd) -> Result<bool> {
    Ok(is_readable(fd)? && is_readable(fd)?)
}

fn is_readable(fd: impl AsFd) -> Result<bool> {
    super::ready(fd, PollFlags::IN).map(|events| !events.is_empty())
}

/// Those that are seen not to be readable. Many share a call, and only the result is allocated.
pub(crate) fn unreadable<'a>(mut fds: impl Iterator<Item = &'a OwnedFd>) -> Vec<RawFd> {
    // For up to this many, the kernel allocates nothing either.
    const BATCH: usize = 30;
    let mut unreadable = Vec::new();
    while let Some(first) = fds.next() {
        let mut batch: [_; BATCH] = std::array::from_fn(|_| PollFd::new(first, PollFlags::IN));
        let mut count = 1;
        for fd in fds.by_ref().take(BATCH - 1) {
            batch[count] = PollFd::new(fd, PollFlags::IN);
            count += 1;
        }
        // `poll` refuses more descriptors than the limit, which the host may have lowered.
        let is_answered = poll(&mut batch[..count], Some(&Default::default())).is_ok();
        for fd in &batch[..count] {
            let is_unreadable = if is_answered { fd.revents().is_empty() } else { is_readable(fd) == Ok(false) };
            if is_unreadable {
                unreadable.push(fd.as_fd().as_raw_fd());
            }
        }
    }
    unreadable
}

pub(crate) fn send(fd: &OwnedFd, signal: Signal) -> Result<()> {
    pidfd_send_signal(fd, kill::raw(signal))
}

fn send_nothing(fd: libc::c_int) -> Result<()> {
    // SAFETY: the only pointer may be null, and signal 0 is not delivered.
    let result = unsafe { libc::syscall(libc::SYS_pidfd_send_signal, fd, 0, 0usize, 0) };
    if result == 0 { Ok(()) } else { Err(last_errno()) }
}

/// Whether [`send`] gets as far as the kernel's own checks, which would refuse this descriptor.
pub(crate) fn can_send() -> bool {
    send_nothing(-1) == Err(Errno::BADF)
}

/// Whether the process, running or a zombie, still holds its number.
pub(crate) fn holds_pid(fd: &OwnedFd) -> bool {
    match send_nothing(fd.as_raw_fd()) {
        Ok(()) => true,
        Err(Errno::SRCH) => false,
        // EPERM may come from seccomp and then says nothing. `fdinfo` shows -1 after the reap.
        Err(_) => std::fs::read(format!("/proc/thread-self/fdinfo/{}", fd.as_raw_fd()))
            .is_ok_and(|info| proc::numbers(&info, b"Pid:").next().is_some()),
    }
}

/// The inode number, where it identifies the process (Linux 6.9).
pub(crate) fn inode(fd: &OwnedFd) -> Result<Option<u64>> {
    const PIDFS_MAGIC: rustix::fs::FsWord = 0x5049_4446;
    if rustix::fs::fstatfs(fd)?.f_type != PIDFS_MAGIC {
        return Ok(None);
    }
    Ok(Some(rustix::fs::fstat(fd)?.st_ino))
}

/// The wait status, which the kernel keeps from the reap on (Linux 6.15).
pub(crate) fn exit_status(fd: &OwnedFd) -> Result<Option<i32>> {
    let wanted = u64::from(libc::PIDFD_INFO_EXIT);
    // SAFETY: the structure holds only integers, for which zero is valid.
    let mut info: libc::pidfd_info = unsafe { std::mem::zeroed() };
    info.mask = wanted;
    // SAFETY: the request encodes the size of `info`, and the kernel writes no further.
    if unsafe { libc::ioctl(fd.as_raw_fd(), libc::PIDFD_GET_INFO, &raw mut info) } != 0 {
        return Err(last_errno());
    }
    Ok((info.mask & wanted != 0).then_some(info.exit_code))
}

/// Whether [`exit_status`] will answer after the reap.
///
/// Linux 6.13 has `PIDFD_GET_INFO`, but keeps the status only from 6.15, and a running process cannot show the
/// difference. `PIDFD_SELF_THREAD` also came with 6.15, so that is what is probed.
/// A wrong forecast costs a warning or a source, never a wrong status.
pub(crate) fn keeps_status(fd: &OwnedFd) -> bool {
    const PIDFD_SELF_THREAD: libc::c_int = -10000;
    matches!(exit_status(fd), Ok(_) | Err(Errno::SRCH)) && send_nothing(PIDFD_SELF_THREAD).is_ok()
}
