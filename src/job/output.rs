//! The pipes of a job's output that the host has not taken. They are read, so that the command neither blocks nor dies of SIGPIPE.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::event::PollFlags;
use rustix::io::{Errno, ioctl_fionread, read, retry_on_intr};

use crate::error::OsResult;
use crate::{Result, sys};

const READING: &str = "read a job's output";
/// The most that a terminal buffers without counting it as unread. One read stops that far past the count, so that
/// a flood cannot keep it going.
const UNCOUNTED: u64 = 1 << 20;

/// What becomes of the bytes in a pipe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reading {
    Discard,
    Keep,
    /// They stay in the pipe, for the host to read later, unless they are far more than it was made for.
    #[cfg(feature = "tokio")]
    Leave,
}

/// Standard output and standard error.
#[derive(Debug, Default)]
pub(super) struct Drain {
    pub outputs: [Option<Output>; 2],
    /// Whether the last read has left something, of which the loop may give no notice.
    pub has_more: bool,
}

#[derive(Debug)]
pub(super) struct Output {
    pub pipe: OwnedFd,
    pub reading: Reading,
    pub kept: Vec<u8>,
    /// Whether bytes have been read and discarded.
    pub has_lost_some: bool,
}

impl Drain {
    pub(super) fn add(&mut self, pipes: [Option<OwnedFd>; 2], reading: Reading) {
        for (output, pipe) in self.outputs.iter_mut().zip(pipes) {
            if let Some(pipe) = pipe {
                *output = Some(Output { pipe, reading, kept: Vec::new(), has_lost_some: false });
            }
        }
    }

    /// A pipe that is closed and empty would only wake the host.
    pub(super) fn open_pipes(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let pipes = self.outputs.iter().flatten().map(|output| &output.pipe);
        pipes.filter(|pipe| sys::ready(pipe, PollFlags::IN) != Ok(PollFlags::HUP)).map(OwnedFd::as_fd)
    }

    /// Reads what is in the pipes now. It never waits for their end, which a process that is left running may hold open.
    pub(super) fn read(&mut self) -> Result<()> {
        self.has_more = false;
        for output in self.outputs.iter_mut().flatten() {
            self.has_more |= output.read().context(READING)?;
        }
        Ok(())
    }
}

impl Output {
    /// Says whether the pipe can keep that many bytes without blocking a writer, and enlarges it for that if need be.
    #[cfg(feature = "tokio")]
    fn find_room_for(&self, unread: u64) -> bool {
        use rustix::pipe::{fcntl_getpipe_size, fcntl_setpipe_size};
        /// Four times the default.
        const LARGER_PAGES: usize = 64;
        /// What a terminal counts at most.
        const TERMINAL_SIZE: usize = 4096;
        // A writer can block when half of the bytes are used, since a pipe keeps them in whole pages.
        let has_room = |size: usize| unread < size as u64 / 2;
        let larger = LARGER_PAGES * rustix::param::page_size();
        has_room(fcntl_getpipe_size(&self.pipe).unwrap_or(TERMINAL_SIZE))
            || has_room(larger) && fcntl_setpipe_size(&self.pipe, larger).is_ok()
    }

    /// Says whether it has stopped before the pipe was empty.
    fn read(&mut self) -> rustix::io::Result<bool> {
        let unread = ioctl_fionread(&self.pipe)?;
        #[cfg(feature = "tokio")]
        if self.reading == Reading::Leave {
            if self.find_room_for(unread) {
                return Ok(false);
            }
            self.reading = Reading::Discard;
        }
        let mut bytes = [0; 16 << 10];
        let mut total = 0;
        while total < unread + UNCOUNTED {
            if !sys::ready(&self.pipe, PollFlags::IN)?.contains(PollFlags::IN) {
                return Ok(false);
            }
            let length = match retry_on_intr(|| read(&self.pipe, &mut bytes)) {
                // A terminal's end is an error.
                Ok(0) | Err(Errno::IO | Errno::AGAIN) => return Ok(false),
                length => length?,
            };
            if self.reading == Reading::Keep {
                self.kept.extend(&bytes[..length]);
            } else {
                self.has_lost_some = true;
            }
            total += length as u64;
        }
        Ok(true)
    }
}
