//! File locks: what `/proc` says of them, and the two ways to ask the file itself.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;

use rustix::fs::FlockOperation;
use rustix::io::Errno;

use super::file::FileId;
use super::{last_errno, proc};
use crate::Result;
use crate::error::OsResult;

/// A file as `/proc/locks` names it: `major:minor:inode`.
#[derive(Debug)]
pub(crate) struct TableName(String);

impl TableName {
    /// The device is the mount's, which on btrfs and overlayfs is not the one that `stat` gives.
    pub(crate) fn of(file: &OwnedFd) -> Result<Self> {
        let stat = rustix::fs::fstat(file).context("read a file's status")?;
        let info =
            std::fs::read_to_string(format!("/proc/thread-self/fdinfo/{}", file.as_raw_fd())).context("read /proc")?;
        let field = |key| info.lines().find_map(|line| line.strip_prefix(key)).map(str::trim);
        let mounts = std::fs::read("/proc/self/mountinfo").context("read the mount table")?;
        let device = |line: &str| {
            let mut fields = line.split(' ');
            fields.next().filter(|&id| Some(id) == field("mnt_id:"))?;
            let (major, minor) = fields.nth(1)?.split_once(':')?;
            Some((major.parse().ok()?, minor.parse().ok()?))
        };
        let stats = (rustix::fs::major(stat.st_dev), rustix::fs::minor(stat.st_dev));
        let (major, minor) = String::from_utf8_lossy(&mounts).lines().find_map(device).unwrap_or(stats);
        let inode = field("ino:").map_or(stat.st_ino.to_string(), String::from);
        Ok(Self(format!("{major:02x}:{minor:02x}:{inode}")))
    }

    /// The locks that `/proc/locks` shows on this file, each with its owner if it is an `fcntl` lock. For
    /// another kind the table names only the taker, whose PID may be a stranger's by now.
    pub(crate) fn in_table(&self) -> Result<Vec<Option<u32>>> {
        let table = read_table().context("read /proc/locks")?;
        let owner = |line: &str| {
            // A request that waits has an arrow before its kind, and a lease is another kind.
            let words: Vec<_> = line.split_whitespace().collect();
            let [_, kind @ ("POSIX" | "FLOCK" | "OFDLCK"), _, _, pid, file, ..] = words[..] else { return None };
            (file == self.0).then(|| pid.parse().ok().filter(|&pid| kind == "POSIX" && pid != 0))
        };
        Ok(String::from_utf8_lossy(&table).lines().filter_map(owner).collect())
    }
}

/// Whether the process holds a lock through a descriptor for that file, under any of its names.
pub(crate) fn holds(pid: u32, file: FileId) -> Result<bool> {
    let is_lock = |line: &[u8]| line.starts_with(b"lock:") && memchr::memmem::find(line, b"ADVISORY").is_some();
    for fd in proc::numbered(pid, "fd")? {
        if FileId::of(format!("/proc/{pid}/fd/{fd}").as_ref()).ok() == Some(file)
            && proc::read(pid, &format!("fdinfo/{fd}"))?
                .is_some_and(|info| info.split(|&byte| byte == b'\n').any(is_lock))
        {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Each call of `read` sees the table anew, so even the first must have room for a whole page.
fn read_table() -> std::io::Result<Vec<u8>> {
    let mut table = Vec::new();
    let mut file = BufReader::with_capacity(1 << 16, File::open("/proc/locks")?);
    while file.read_until(b'\n', &mut table)? > 0 {}
    Ok(table)
}

/// Outside the first PID namespace, `/proc/locks` leaves out a lock whose taker is gone or outside.
pub(crate) fn table_is_whole() -> bool {
    const FIRST_PID_NAMESPACE: u64 = 0xefff_fffc;
    std::fs::metadata("/proc/self/ns/pid").is_ok_and(|namespace| namespace.ino() == FIRST_PID_NAMESPACE)
}

/// The holder of an `fcntl` or OFD lock on any part of the file, or 0 for one that has no PID here.
/// Nothing is taken.
pub(crate) fn test_fcntl(file: &OwnedFd) -> rustix::io::Result<Option<u32>> {
    // The whole file, from offset 0 with no length.
    // SAFETY: zero is valid for the structure, and the kernel writes no further than its size.
    let lock = unsafe {
        let mut lock = libc::flock64 { l_type: libc::F_WRLCK as _, ..std::mem::zeroed() };
        if libc::fcntl(file.as_raw_fd(), libc::F_OFD_GETLK, &raw mut lock) != 0 {
            return Err(last_errno());
        }
        lock
    };
    Ok((i32::from(lock.l_type) != libc::F_UNLCK).then(|| lock.l_pid.try_into().unwrap_or(0)))
}

/// Whether a lock of any kind is held. If none is, this takes a `flock` for a moment: there is no other test.
pub(crate) fn is_locked(file: &OwnedFd) -> rustix::io::Result<bool> {
    if test_fcntl(file)?.is_some() {
        return Ok(true);
    }
    match rustix::fs::flock(file, FlockOperation::NonBlockingLockExclusive) {
        Ok(()) => rustix::fs::flock(file, FlockOperation::Unlock).map(|()| false),
        Err(Errno::WOULDBLOCK) => Ok(true),
        // NFS keeps a `flock` as an `fcntl` lock, which the other test sees, and wants write access.
        Err(Errno::BADF) => Ok(false),
        Err(error) => Err(error),
    }
}
