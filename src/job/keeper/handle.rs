//! A keeper as the host sees it: a process at the other end of a socket.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{self, RecvFlags, SendFlags, Shutdown};
use rustix::process::{Pid, WaitOptions, waitpid};

use super::message::{LENGTH, Message};
use super::orphans;

/// Dropping it tells the keeper that the host has let go of the job.
#[derive(Debug)]
pub(crate) struct Keeper {
    /// 0 until the keeper has reported its start.
    pub pid: u32,
    /// A fork of the host has a copy of this value, and no say.
    pub(super) host: u32,
    pub(super) socket: OwnedFd,
    /// The keeper's PID again, if it is the host's to reap.
    pub(super) child: Option<Pid>,
}

impl Keeper {
    /// The next message, or `None` if the keeper has gone. `AGAIN` if `flags` forbid waiting for one.
    pub(crate) fn receive(&self, flags: RecvFlags) -> rustix::io::Result<Option<Message>> {
        let mut bytes = [0; LENGTH];
        match retry_on_intr(|| net::recv(&self.socket, &mut bytes, flags)) {
            // The keeper has exited with a message of ours unread. Its own are still queued.
            Err(Errno::CONNRESET) => self.receive(flags),
            result => result.map(|_| Message::decode(&bytes)),
        }
    }

    pub(crate) fn send(&self, message: Message) {
        let _ = net::send(&self.socket, &message.encode(), SendFlags::DONTWAIT | SendFlags::NOSIGNAL);
    }

    /// Whether the keeper still holds its end of the socket, and so its PID.
    pub(crate) fn is_alive(&self) -> bool {
        let mut fds = [rustix::event::PollFd::new(&self.socket, rustix::event::PollFlags::empty())];
        retry_on_intr(|| rustix::event::poll(&mut fds, Some(&Default::default()))) == Ok(0)
    }
}

impl AsFd for Keeper {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        if self.host != std::process::id() {
            return;
        }
        // Closing is not enough while a fork of the host holds the socket.
        let _ = net::shutdown(&self.socket, Shutdown::Write);
        match self.child {
            Some(child) => drop(retry_on_intr(|| waitpid(Some(child), WaitOptions::empty()))),
            None => orphans::note_end(self.pid),
        }
    }
}
