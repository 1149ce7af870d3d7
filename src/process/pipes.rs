//! The pipes between processes, as `/proc/PID/fd` shows them.

use std::os::fd::OwnedFd;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use rustix::event::PollFlags;
use rustix::fs::{Mode, OFlags};

use crate::Result;
use crate::sys::file::FileId;
use crate::sys::{self, proc};

/// The pipe or FIFO behind one of a process's descriptors, if it is one.
pub(crate) fn behind(pid: u32, fd: u32) -> Option<FileId> {
    FileId::of_pipe(&link(pid, fd))
}

/// The pipes that a process has open for writing, or else for reading only, each with its descriptor.
pub(crate) fn open_in(pid: u32, for_writing: bool) -> Result<Vec<(u32, FileId)>> {
    let pipes = proc::numbered(pid, "fd")?.into_iter().filter_map(|fd| Some((fd, behind(pid, fd)?)));
    Ok(pipes.filter(|&(fd, _)| is_for_writing(pid, fd) == Some(for_writing)).collect())
}

/// A link's own permissions tell how its descriptor was opened.
fn is_for_writing(pid: u32, fd: u32) -> Option<bool> {
    Some(link(pid, fd).symlink_metadata().ok()?.permissions().mode() & 0o200 != 0)
}

/// Whether the process's standard input is a pipe whose last writer has closed it. Nothing is read.
pub(crate) fn input_is_closed(pid: u32) -> bool {
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let opened = behind(pid, 0).and_then(|_| rustix::fs::open(link(pid, 0), flags, Mode::empty()).ok());
    opened.is_some_and(|pipe| sys::ready(&pipe, PollFlags::empty()) == Ok(PollFlags::HUP))
}

/// Opens the pipe that is the process's standard input for writing. `None` without the right to that, if it has
/// become another pipe, or if descriptors are running short.
pub(crate) fn hold_input(pid: u32, pipe: FileId) -> Option<OwnedFd> {
    let flags = OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let end = rustix::fs::open(link(pid, 0), flags, Mode::empty()).ok()?;
    let is_that_pipe = FileId::of_open(&end) == Some(pipe);
    (is_that_pipe && !sys::is_scarce(&end)).then_some(end)
}

/// Whether the process writes to a pipe that it has not inherited from the caller.
pub(crate) fn has_own_output(pid: u32) -> Result<bool> {
    // This delays a signal, so it asks as little of `/proc` as it can.
    let is_inherited = |fd, pipe| match fd {
        1 => FileId::of_open(rustix::stdio::stdout()) == Some(pipe),
        2 => FileId::of_open(rustix::stdio::stderr()) == Some(pipe),
        _ => behind(std::process::id(), fd) == Some(pipe),
    };
    let is_own_output = |fd| {
        fd != 0 && behind(pid, fd).is_some_and(|pipe| !is_inherited(fd, pipe)) && is_for_writing(pid, fd) == Some(true)
    };
    Ok(proc::numbered(pid, "fd")?.into_iter().any(is_own_output))
}

pub(crate) fn input_is_terminal(pid: u32) -> bool {
    let input = rustix::fs::readlink(link(pid, 0), Vec::new()).unwrap_or_default();
    [&b"/dev/pts/"[..], b"/dev/tty", b"/dev/console"].iter().any(|name| input.as_bytes().starts_with(name))
}

fn link(pid: u32, fd: u32) -> PathBuf {
    format!("/proc/{pid}/fd/{fd}").into()
}
