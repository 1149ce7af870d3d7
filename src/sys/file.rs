//! Whether two paths lead to one file.

use std::fs::Metadata;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statx};
use rustix::io::Errno;

/// A file's device and inode number as `stat` gives them, which are its alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId(u64, u64);

impl FileId {
    /// From the kernel's cache where that is possible, since a network file system may not answer.
    pub(crate) fn of(path: &Path) -> std::io::Result<Self> {
        match statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::INO) {
            Err(Errno::NOSYS) => path.metadata().map(Self::from),
            file => Ok(file.map(|file| Self(makedev(file.stx_dev_major, file.stx_dev_minor), file.stx_ino))?),
        }
    }
}

impl From<Metadata> for FileId {
    fn from(file: Metadata) -> Self {
        Self(file.dev(), file.ino())
    }
}
