//! The pipes between processes, as `/proc/PID/fd` shows them.

use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::stdio::{stderr, stdout};

use crate::Result;
use crate::sys::bare_file::Access;
use crate::sys::bare_pipes::Opening;
use crate::sys::file::FileId;
use crate::sys::owner::AsOwner;
use crate::sys::{self, bare_proc, proc};

/// The pipe or FIFO behind one of a process's descriptors, if it is one.
pub(crate) fn behind(pid: u32, fd: u32) -> Option<FileId> {
    let _owner = AsOwner::of(pid);
    FileId::of_pipe(&link(pid, fd))
}

/// Whether a process's standard output or error is a pipe that is not the caller's own.
pub(crate) fn has_own_output(pid: u32) -> bool {
    let is_own = |fd, callers| behind(pid, fd).is_some_and(|pipe| Some(pipe) != FileId::of_open(callers));
    is_own(1, stdout()) || is_own(2, stderr())
}

/// The pipes that a process has open for writing, or else for reading only, each with its descriptor.
pub(crate) fn open_in(pid: u32, for_writing: bool) -> Result<Vec<(u32, FileId)>> {
    among_lowest(pid, usize::MAX, for_writing)
}

/// The same, among that many of its lowest descriptors.
pub(crate) fn among_lowest(pid: u32, most: usize, for_writing: bool) -> Result<Vec<(u32, FileId)>> {
    let _owner = AsOwner::of(pid);
    let descriptors = proc::first_numbered(pid, "fd", most)?;
    let pipes = descriptors.into_iter().filter_map(|fd| Some((fd, FileId::of_pipe(&link(pid, fd))?)));
    Ok(pipes.filter(|&(fd, _)| is_for_writing(pid, fd) == Some(for_writing)).collect())
}

/// A link's own permissions tell how its descriptor was opened.
fn is_for_writing(pid: u32, fd: u32) -> Option<bool> {
    Some(link(pid, fd).symlink_metadata().ok()?.permissions().mode() & 0o200 != 0)
}

/// How many bytes wait in the pipe that is the process's standard input. Nothing is read.
pub(crate) fn unread_input(pid: u32, pipe: FileId) -> Option<u64> {
    rustix::io::ioctl_fionread(reopen(pid, 0, pipe, Access::Read, OFlags::RDONLY).ok()?).ok()
}

/// Opens the pipe that is the process's standard input for writing. The last descriptors are not spent on that.
pub(crate) fn hold_input(pid: u32, pipe: FileId) -> rustix::io::Result<OwnedFd> {
    let end = reopen(pid, 0, pipe, Access::Read, OFlags::WRONLY)?;
    if sys::is_scarce(&end) { Err(Errno::MFILE) } else { Ok(end) }
}

/// Opens a pipe anew. It fails unless the process has that very pipe under that descriptor, with the access `had`.
pub(crate) fn reopen(pid: u32, fd: u32, pipe: FileId, had: Access, access: OFlags) -> rustix::io::Result<OwnedFd> {
    // The link may need its process's ids, and the pipe those of another user, who has made it.
    let owner = AsOwner::of(pid);
    let path = rustix::fs::open(link(pid, fd), OFlags::PATH | OFlags::CLOEXEC, Mode::empty())?;
    let opening = Opening::of(pid, fd as i32).map_err(Errno::from_raw_os_error)?;
    drop(owner);
    let handle = Opening::own(path.as_raw_fd()).map_err(Errno::from_raw_os_error)?;
    if FileId::of_open(&path) != Some(pipe) || !opening.gives(had, handle) {
        return Err(Errno::NOENT);
    }
    rustix::fs::open(proc::descriptor_path(&path), access | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())
}

pub(crate) fn input_is_terminal(pid: u32) -> bool {
    let _owner = AsOwner::of(pid);
    bare_proc::input_is_terminal(pid)
}

fn link(pid: u32, fd: u32) -> PathBuf {
    format!("/proc/{pid}/fd/{fd}").into()
}
