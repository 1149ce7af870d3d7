//! The pipes between processes, as `/proc/PID/fd` shows them.

use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::PathBuf;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{Mode, OFlags};

use crate::Result;
use crate::sys::proc;

/// The target of a descriptor's link: `pipe:[INODE]`, or a FIFO's path.
pub(crate) type PipeName = PathBuf;

/// The pipe behind one of a process's descriptors, if that is a pipe.
pub(crate) fn behind(pid: u32, fd: u32) -> Option<PipeName> {
    let link = link(pid, fd);
    link.metadata().ok().filter(|file| file.file_type().is_fifo())?;
    link.read_link().ok()
}

/// All that a process has open for reading only.
pub(crate) fn read_by(pid: u32) -> Result<Vec<PipeName>> {
    open_in(pid, |mode| mode & 0o600 == 0o400)
}

/// All that a process has open for writing.
pub(crate) fn written_by(pid: u32) -> Result<Vec<PipeName>> {
    open_in(pid, |mode| mode & 0o200 != 0)
}

/// Whether the process's standard input is a pipe whose last writer has closed it. Nothing is read.
pub(crate) fn input_is_closed(pid: u32) -> bool {
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let Ok(pipe) = rustix::fs::open(link(pid, 0), flags, Mode::empty()) else { return false };
    let mut fds = [PollFd::new(&pipe, PollFlags::empty())];
    poll(&mut fds, Some(&Default::default())).is_ok() && fds[0].revents().contains(PollFlags::HUP)
}

/// A link's own permissions tell how its descriptor was opened.
fn open_in(pid: u32, accepts: fn(u32) -> bool) -> Result<Vec<PipeName>> {
    let has_mode = |link: &PathBuf| link.symlink_metadata().is_ok_and(|link| accepts(link.permissions().mode()));
    let links = proc::numbered(pid, "fd")?.into_iter().map(|fd| link(pid, fd));
    Ok(links.filter(has_mode).filter_map(|link| link.read_link().ok()).collect())
}

fn link(pid: u32, fd: u32) -> PathBuf {
    format!("/proc/{pid}/fd/{fd}").into()
}
