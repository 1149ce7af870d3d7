//! Whether two paths lead to one file.

use std::fs::Metadata;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, FileType, StatxFlags, fstat, makedev, statx};
use rustix::io::Errno;

/// A file's device and inode number as `stat` gives them, which are its alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FileId(u64, u64);

impl FileId {
    /// From the kernel's cache where that is possible, since a network file system may not answer.
    pub(crate) fn of(path: &Path) -> std::io::Result<Self> {
        Self::with_type(path).map(|(id, _)| id)
    }

    #[allow(clippy::useless_conversion, reason = "the fields are not 64 bits everywhere")]
    pub(crate) fn of_open(file: impl AsFd) -> Option<Self> {
        fstat(file).ok().map(|file| Self(file.st_dev.into(), file.st_ino.into()))
    }

    /// `None` unless the file is a pipe or a FIFO.
    pub(crate) fn of_pipe(path: &Path) -> Option<Self> {
        Self::with_type(path).ok().filter(|&(_, mode)| FileType::from_raw_mode(mode).is_fifo()).map(|(id, _)| id)
    }

    fn with_type(path: &Path) -> std::io::Result<(Self, u32)> {
        match statx(CWD, path, AtFlags::STATX_DONT_SYNC, StatxFlags::INO | StatxFlags::TYPE) {
            Err(Errno::NOSYS) => path.metadata().map(|file| (Self(file.dev(), file.ino()), file.mode())),
            Err(error) => Err(error.into()),
            Ok(file) => Ok((Self(makedev(file.stx_dev_major, file.stx_dev_minor), file.stx_ino), file.stx_mode.into())),
        }
    }
}

impl From<Metadata> for FileId {
    fn from(file: Metadata) -> Self {
        Self(file.dev(), file.ino())
    }
}
