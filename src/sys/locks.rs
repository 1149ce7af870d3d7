//! File locks: what `/proc` says of them, and the two ways to ask the file itself.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::MetadataExt;

use rustix::fs::FlockOperation;
use rustix::io::Errno;

use super::{last_errno, proc};
use crate::Result;
use crate::error::OsResult;

/// A file as the lines about locks name it: `major:minor:inode`.
#[derive(Debug)]
pub(crate) struct FileName(String);

impl FileName {
    /// The device is the mount's, which on btrfs and overlayfs is not the one that `stat` gives.
    pub(crate) fn of(file: &OwnedFd) -> Result<Self> {
        proc::check()?;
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

    /// The takers of the locks that the text shows as held on this file; 0 where it names none.
    fn takers(&self, text: &[u8]) -> Vec<u32> {
        let taker = |line: &str| {
            let words: Vec<_> = line.trim_start_matches("lock:").split_whitespace().collect();
            // A request that waits has an arrow before its kind, and a lease is another kind.
            let [_, "POSIX" | "FLOCK" | "OFDLCK", _, _, pid, file, ..] = words[..] else { return None };
            (file == self.0).then(|| pid.parse().unwrap_or(0))
        };
        String::from_utf8_lossy(text).lines().filter_map(taker).collect()
    }

    /// From `/proc/locks`. The kernel takes some milliseconds to open the table, unless it just has.
    pub(crate) fn takers_in_table(&self) -> Result<Vec<u32>> {
        let read = || read_table().context("read /proc/locks");
        let mut table = read()?;
        // It comes a page at a time, and a change between two pages can skip a line.
        for _ in 0..8 {
            if table.len() < 2048 || !self.takers(&table).is_empty() {
                break;
            }
            let earlier = std::mem::replace(&mut table, read()?);
            if earlier == table {
                break;
            }
        }
        Ok(self.takers(&table))
    }

    /// Whether a process holds a lock on this file through that descriptor.
    pub(crate) fn is_locked_through(&self, pid: u32, fd: u32) -> Result<bool> {
        Ok(proc::read(pid, &format!("fdinfo/{fd}"))?.is_some_and(|info| !self.takers(&info).is_empty()))
    }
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

/// Whether a `flock` is held. If none is, this takes one for a moment: there is no other test.
pub(crate) fn try_flock(file: &OwnedFd) -> rustix::io::Result<bool> {
    match rustix::fs::flock(file, FlockOperation::NonBlockingLockExclusive) {
        Ok(()) => rustix::fs::flock(file, FlockOperation::Unlock).map(|()| false),
        Err(Errno::WOULDBLOCK) => Ok(true),
        // NFS keeps a `flock` as an `fcntl` lock, which the other test sees, and wants write access.
        Err(Errno::BADF) => Ok(false),
        Err(error) => Err(error),
    }
}
