//! The pipes of a job's output that the host has not taken. They are read, so that the command neither blocks nor dies of SIGPIPE.

use std::os::fd::{AsFd, OwnedFd};

use mio::Interest;
use rustix::event::PollFlags;
use rustix::io::{ioctl_fionread, read};

use crate::error::OsResult;
use crate::waiter::tracker::Context;
use crate::{Result, sys};

const READING: &str = "read a job's output";

/// Standard output and standard error.
#[derive(Debug, Default)]
pub(super) struct Drain {
    pub pipes: [Option<OwnedFd>; 2],
    /// What has been read, if the host wants it.
    pub kept: Option<[Vec<u8>; 2]>,
    pub is_registered: bool,
    /// Whether more came during the last read, of which the loop may give no notice.
    pub has_more: bool,
}

impl Drain {
    pub(super) fn register(&mut self, context: &Context<'_>) -> Result<()> {
        // A pipe that is closed and empty would only wake the host.
        let is_open = |pipe: &&OwnedFd| sys::ready(pipe, PollFlags::IN) != Ok(PollFlags::HUP);
        let mut new = self.pipes.iter().flatten().filter(|pipe| !self.is_registered && is_open(pipe));
        new.try_for_each(|pipe| context.register(pipe.as_fd(), Interest::READABLE))?;
        self.is_registered = true;
        Ok(())
    }

    /// Reads what is in the pipes now. It never waits for their end, which a process that is left running may hold open.
    pub(super) fn read(&mut self) -> Result<()> {
        self.has_more = false;
        for (index, pipe) in self.pipes.iter().enumerate().filter_map(|(index, pipe)| Some((index, pipe.as_ref()?))) {
            let mut bytes = vec![0; ioctl_fionread(pipe).context(READING)? as usize];
            let length = read(pipe, &mut bytes).context(READING)?;
            self.kept.iter_mut().for_each(|kept| kept[index].extend(&bytes[..length]));
            self.has_more |= ioctl_fionread(pipe).context(READING)? > 0;
        }
        Ok(())
    }
}
