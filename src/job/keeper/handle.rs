//! A keeper as the host sees it: a child at the other end of a socket.

use std::io::{IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::{Mutex, PoisonError};

use rustix::event::PollFlags;
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{self, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendFlags, Shutdown};
use rustix::process::{Pid, WaitOptions, waitpid};

use super::message::{LENGTH, Message};
use crate::sys::kill::{self, Children};
use crate::sys::{self, proc};

/// The keepers that were still running when their jobs were dropped.
static DROPPED: Mutex<Vec<Unreaped>> = Mutex::new(Vec::new());

/// Dropping it tells the keeper that the host has let go of the job.
#[derive(Debug)]
pub(crate) struct Keeper {
    pub pid: u32,
    socket: OwnedFd,
    child: Option<Unreaped>,
}

#[derive(Debug)]
struct Unreaped {
    /// The PID of the keeper's parent. A fork of the host has a copy of this value, but cannot reap the keeper.
    host: u32,
    pid: u32,
    /// The host may reap all its children itself, and the PID may then be another child's.
    start: Option<u64>,
}

impl Unreaped {
    /// Waits for the keeper's end, unless the host has reaped it.
    fn reap(&self) {
        let is_another = self.start.zip(start_of(self.pid)).is_some_and(|(then, now)| then != now);
        if !is_another {
            let _ = retry_on_intr(|| waitpid(Pid::from_raw(self.pid as i32), WaitOptions::empty()));
        }
    }

    /// Reaps the keeper if it has ended, and says whether it is gone.
    fn try_reap(&self) -> bool {
        match kill::child(self.pid) {
            Children::Running => return false,
            Children::Zombie(_) => self.reap(),
            Children::None => {}
        }
        true
    }
}

fn start_of(pid: u32) -> Option<u64> {
    Some(proc::check().and_then(|()| proc::stat(pid)).ok()??.start)
}

/// Reaps the keepers of dropped jobs that have ended by now, with one more.
fn reap_dropped(more: Option<Unreaped>) {
    let mut dropped = DROPPED.lock().unwrap_or_else(PoisonError::into_inner);
    dropped.extend(more);
    // While all children run there is nothing to reap. Those that the host has reaped are forgotten now and then.
    if dropped.len().is_power_of_two() || !dropped.is_empty() && kill::children() != Children::Running {
        dropped.retain(|child| child.host == std::process::id() && !child.try_reap());
    }
}

impl Keeper {
    pub(super) fn new(pid: u32, socket: OwnedFd) -> Self {
        reap_dropped(None);
        let child = Unreaped { host: std::process::id(), pid, start: start_of(pid) };
        Self { pid, socket, child: kill::is_child(pid).then_some(child) }
    }

    /// The next message, or `None` if the keeper has gone. `AGAIN` if `flags` forbid waiting for one.
    pub(crate) fn receive(&self, flags: RecvFlags) -> rustix::io::Result<Option<Message>> {
        Ok(self.receive_with_sender(flags)?.0)
    }

    /// Like [`receive`](Self::receive), with the sender's PID if the socket was told to pass that.
    pub(super) fn receive_with_sender(&self, flags: RecvFlags) -> rustix::io::Result<(Option<Message>, Option<u32>)> {
        let mut bytes = [0; LENGTH];
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmCredentials(1))];
        let mut extras = RecvAncillaryBuffer::new(&mut space);
        match retry_on_intr(|| net::recvmsg(&self.socket, &mut [IoSliceMut::new(&mut bytes)], &mut extras, flags)) {
            // The keeper has exited with a message of ours unread. Its own are still queued.
            Err(Errno::CONNRESET) => return self.receive_with_sender(flags),
            result => result?,
        };
        let sender = extras.drain().find_map(|extra| match extra {
            RecvAncillaryMessage::ScmCredentials(sender) => Some(sender.pid.as_raw_pid() as u32),
            _ => None,
        });
        Ok((Message::decode(&bytes), sender))
    }

    /// Waits while the socket is full, which it is only for a moment: the keeper always reads. A keeper that has gone is
    /// no error, since its end comes as a message.
    pub(crate) fn send(&self, message: Message) {
        let _ = retry_on_intr(|| net::send(&self.socket, &message.encode(), SendFlags::NOSIGNAL));
    }

    /// Like [`send`](Self::send), with a copy of a descriptor.
    pub(crate) fn send_with(&self, message: Message, fd: BorrowedFd<'_>) {
        let _ = send_with(&self.socket, message, fd);
    }

    /// Whether the keeper still holds its end of the socket, and so its PID.
    pub(crate) fn is_alive(&self) -> bool {
        sys::ready(&self.socket, PollFlags::empty()) == Ok(PollFlags::empty())
    }

    /// False in a fork of the host, which has a copy of the job and must not end it.
    pub(crate) fn is_own_child(&self) -> bool {
        self.child.as_ref().is_some_and(|child| child.host == std::process::id())
    }

    /// For a keeper that is on its way out. Only the reap adds the job's time and memory to the host's.
    pub(crate) fn reap(&mut self) {
        if let Some(child) = self.child.take() {
            child.reap();
        }
    }
}

pub(super) fn send_with(socket: &OwnedFd, message: Message, fd: BorrowedFd<'_>) -> rustix::io::Result<()> {
    let fds = [fd];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut extras = net::SendAncillaryBuffer::new(&mut space);
    extras.push(net::SendAncillaryMessage::ScmRights(&fds));
    let bytes = message.encode();
    retry_on_intr(|| net::sendmsg(socket, &[IoSlice::new(&bytes)], &mut extras, SendFlags::NOSIGNAL)).map(drop)
}

impl AsFd for Keeper {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let child = if self.is_own_child() { self.child.take() } else { None };
        if child.is_some() {
            // Closing is not enough while a fork of the host holds the socket.
            let _ = net::shutdown(&self.socket, Shutdown::Write);
        }
        reap_dropped(child);
    }
}
