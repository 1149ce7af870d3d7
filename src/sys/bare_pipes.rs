//! Other processes' pipes, as a job's keeper finds and opens them in `/proc`. Like [`bare`], this uses only `core`.

use core::time::Duration;

use super::bare::{self, Fd};
use super::bare_file::{Access, File, PipeId, Statx};
use super::bare_proc::{ProcPath, line_of};
#[cfg(keeper_program)]
use super::freestanding as libc;

/// The pipe or FIFO behind one of a process's descriptors, if it is one.
pub fn behind(pid: u32, fd: Fd) -> Option<PipeId> {
    Statx::of(ProcPath::of(pid).descriptor(fd).as_c_str()).ok()?.pipe_id()
}

/// A link's own permissions tell how its descriptor was opened.
pub fn is_open(pid: u32, fd: Fd, access: Access) -> bool {
    let permission = if let Access::Write = access { 0o200 } else { 0o400 };
    Statx::of_link(ProcPath::of(pid).descriptor(fd).as_c_str()).is_ok_and(|link| link.mode & permission != 0)
}

/// A handle on that pipe, if the process has it open there with that access.
pub fn handle(pid: u32, fd: Fd, pipe: PipeId, access: Access) -> Option<File> {
    let handle = File::open(ProcPath::of(pid).descriptor(fd).as_c_str(), Access::Path).ok()?;
    let has_access = Opening::of(pid, fd).ok()?.gives(access, Opening::own(handle.fd()).ok()?);
    (has_access && handle.pipe_id() == Some(pipe)).then_some(handle)
}

/// Opens the same pipe anew.
pub fn reopen(pipe: &File, access: Access) -> bare::Result<File> {
    File::open(ProcPath::own().descriptor(pipe.fd()).as_c_str(), access)
}

/// Whether it is sure that no process has the pipe open for reading.
pub fn has_no_reader(pipe: &File) -> bool {
    match reopen(pipe, Access::Write) {
        // An end for writing polls as ready only with an error, which it has when the last reader has gone.
        Ok(end) => bare::poll([end.fd()], Some(Duration::ZERO)) == [true],
        Err(error) => error == libc::ENXIO,
    }
}

/// What `fdinfo` says of a descriptor. The kernel takes all of it from one open file.
#[derive(Clone, Copy)]
pub struct Opening {
    flags: i32,
    /// The mount and, from Linux 5.14, the inode number.
    file: [Option<u32>; 2],
}

impl Opening {
    pub fn of(pid: u32, fd: Fd) -> bare::Result<Self> {
        Self::read(ProcPath::of(pid).join(b"fdinfo").join_number(fd as u32))
    }

    pub fn own(fd: Fd) -> bare::Result<Self> {
        Self::read(ProcPath::own().join(b"fdinfo").join_number(fd as u32))
    }

    fn read(path: ProcPath) -> bare::Result<Self> {
        let mut text = [0; 256];
        let length = bare::read_file(path.as_c_str(), &mut text)?;
        let value = |key| line_of(&text[..length], key);
        let octal = value(b"flags:").unwrap_or_default().iter().filter(|byte| byte.is_ascii_digit());
        let flags = octal.fold(0, |flags, digit| flags << 3 | i32::from(digit - b'0'));
        Ok(Self { flags, file: [&b"mnt_id:"[..], b"ino:"].map(|key| bare::numbers(value(key)?).next()) })
    }

    /// Whether it gives that access to the file of that handle. Any process can have an `O_PATH` handle
    /// on a FIFO that it may not open, and must not have a more privileged one open that in its place.
    pub fn gives(self, access: Access, handle: Self) -> bool {
        let mode = |flags| flags & (libc::O_WRONLY | libc::O_RDWR | libc::O_PATH);
        self.file == handle.file && [mode(access as i32), libc::O_RDWR].contains(&mode(self.flags))
    }
}
