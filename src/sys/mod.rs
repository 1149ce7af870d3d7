//! Thin safe wrappers around the kernel. The library's only `unsafe` blocks are here.
#![allow(unsafe_code)]
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

pub(crate) mod bare;
pub(crate) mod bare_file;
pub(crate) mod bare_pipes;
pub(crate) mod bare_proc;
pub(crate) mod cgroup;
pub(crate) mod connector;
pub(crate) mod file;
pub(crate) mod handlers;
pub(crate) mod kill;
pub(crate) mod list;
pub(crate) mod locks;
pub(crate) mod owner;
pub(crate) mod pidfd;
pub(crate) mod proc;
pub(crate) mod signals;
pub(crate) mod spawn;
pub(crate) mod split;
pub(crate) mod stat;
pub(crate) mod timer;

use std::os::fd::{AsFd, AsRawFd, OwnedFd};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::process::{Pid, Resource, getrlimit};

/// The only way from a number to a system call: 0 and negative numbers, which mean "a group" and
/// "everything" to `kill`, never get through.
fn to_pid(pid: u32) -> Result<Pid, Errno> {
    i32::try_from(pid).ok().and_then(Pid::from_raw).ok_or(Errno::SRCH)
}

/// Whether keeping `fd` open would leave the host too few descriptors to work with, under its limit as of now.
pub(crate) fn is_scarce(fd: &OwnedFd) -> bool {
    Headroom::default().is_scarce(fd)
}

/// The descriptors that the last reading of the limit has found safe to keep. At first there are none.
///
/// A host may change its limit between any two calls, so the library never keeps one of these. A program's loop over
/// many PIDs does, and then reads the limit once for 32 of them.
#[derive(Debug, Default)]
pub struct Headroom {
    /// The first number that takes a new reading.
    end: u64,
}

impl Headroom {
    /// The kernel hands out the lowest free number, so a high one means that the table is nearly full.
    pub(crate) fn is_scarce(&mut self, fd: &OwnedFd) -> bool {
        const RESERVE: u64 = 64;
        const PER_READING: u64 = 32;
        let number = fd.as_raw_fd() as u64;
        if number >= self.end {
            let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
            let first_reserved = limit - RESERVE.min(limit / 2);
            self.end = first_reserved.min(number + PER_READING);
        }
        number >= self.end
    }
}

/// What a descriptor is ready for now: of these events, and of a hang-up.
pub(crate) fn ready(fd: impl AsFd, events: PollFlags) -> Result<PollFlags, Errno> {
    let mut fds = [PollFd::new(&fd, events)];
    retry_on_intr(|| poll(&mut fds, Some(&Default::default()))).map(|_| fds[0].revents())
}

fn last_errno() -> Errno {
    Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)
}
