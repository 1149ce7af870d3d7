//! A handle to the locks on one file.

mod existence;

use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use crate::error::{OsResult, unusable};
use crate::sys::file::FileId;
use crate::sys::locks::{self, TableName};
use crate::sys::proc;
use crate::{Backend, Error, Process, Result, escape};

/// The `flock`, `fcntl` and OFD locks on a file. As a [`Target`](crate::Target) it ends when it has been free
/// at every poll for 50 ms, so a lock that changes hands is still held. A `.lock` file of git's, pacman's
/// `db.lck` and borg's `lock.exclusive` are held for as long as they exist.
///
/// It asks the file itself. So opening it breaks another process's write lease, and each poll of a free file takes
/// a `flock` for a moment, in which another program's `flock -n` can fail. It never takes an `fcntl` lock.
///
/// ```
/// use after::{Backend, Deadline, Event, Lock, Waiter};
///
/// # let file = tempfile::NamedTempFile::new()?;
/// # let path = file.path();
/// let mut waiter = Waiter::new()?;
/// waiter.add("dpkg", Lock::open(path, Backend::Auto)?)?;
/// assert!(matches!(waiter.wait(Deadline::NEVER)?, Event::Ended("dpkg", _)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// It keeps the file open, and closing a file drops the caller's own `fcntl` locks on it. So take
/// those only after the event.
#[derive(Debug)]
pub struct Lock {
    path: PathBuf,
    backend: Backend,
    evidence: Evidence,
}

/// What tells whether the lock is held. Each descriptor also keeps the file's inode number from being reused.
#[derive(Debug)]
enum Evidence {
    /// The file itself, open for reading.
    File(OwnedFd, FileId),
    /// `/proc/locks`, for a file that cannot be opened. The descriptor is only a path.
    Table { _handle: OwnedFd, id: FileId, name: TableName },
    /// Whether the file exists.
    Existence,
}

impl Lock {
    /// That takes no right to open the file. `backend` is for pinning the holders.
    ///
    /// # Errors
    ///
    /// [`Error::Missing`] if there is no such file, [`Error::Unusable`] if it cannot be reached,
    /// [`Error::Unsupported`] if the caller holds the lock itself, and [`Error::NoProc`].
    pub fn open(path: impl AsRef<Path>, backend: Backend) -> Result<Self> {
        let path = path.as_ref();
        let evidence = if existence::is_lock(path) { Evidence::Existence } else { Evidence::open(path)? };
        Ok(Self { path: path.into(), backend, evidence })
    }

    /// The path as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether every holder counts. If not, the caller is outside the first PID namespace and cannot
    /// open the file, so a holder in another namespace would be missed.
    pub fn sees_every_holder(&self) -> bool {
        !matches!(self.evidence, Evidence::Table { .. }) || locks::table_is_whole()
    }

    /// The processes that hold a lock now, as far as `/proc` names them, or `None` if it is free.
    ///
    /// # Errors
    ///
    /// [`Error::Os`] if the kernel cannot be asked; otherwise as for [`Process::open_with`].
    pub fn holders(&self) -> Result<Option<Vec<Process>>> {
        if !self.is_held()? {
            return Ok(None);
        }
        let mut holders = self.seen_holders()?;
        // Another user's descriptors are hidden, but the table names the owner of an `fcntl` lock.
        if let Evidence::Table { name, .. } = &self.evidence {
            for pid in name.in_table()?.into_iter().flatten().filter(|&pid| !proc::may_inspect(pid)) {
                holders.extend(Process::open_listed(pid, self.backend)?);
            }
        } else if let Evidence::File(file, _) = &self.evidence
            && let Ok(Some(pid @ 1..)) = locks::test_fcntl(file)
            && !proc::may_inspect(pid)
        {
            holders.extend(Process::open_listed(pid, self.backend)?);
        }
        Ok(Some(holders))
    }

    /// The processes that are seen to hold a lock through a descriptor for this very file. Only those get a signal.
    pub(crate) fn seen_holders(&self) -> Result<Vec<Process>> {
        let (Evidence::File(_, id) | Evidence::Table { id, .. }) = self.evidence else { return Ok(Vec::new()) };
        let mut holders = Vec::new();
        for pid in proc::processes()? {
            // Asked again once it is pinned, since the PID may have been reused.
            if locks::holds(pid, id)?
                && let Some(process) = Process::open_listed(pid, self.backend)?
                && process.inspect(|pid| locks::holds(pid, id).map(Some))? == Some(true)
            {
                holders.push(process);
            }
        }
        Ok(holders)
    }

    pub(crate) fn is_held(&self) -> Result<bool> {
        match &self.evidence {
            Evidence::File(file, _) => locks::is_locked(file).context("test a lock"),
            Evidence::Table { name, .. } => {
                Ok(!name.in_table()?.is_empty() || !locks::table_is_whole() && !self.seen_holders()?.is_empty())
            }
            Evidence::Existence => match self.path.symlink_metadata() {
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(false),
                found => found.map(|_| true).map_err(|error| unusable(&self.path, error)),
            },
        }
    }

    /// Like [`is_held`](Self::is_held), but goes on to a file that has taken this one's place. Some programs
    /// remove their lock's file as they let go, and the next makes a new one.
    pub(crate) fn poll(&mut self) -> Result<bool> {
        if self.is_held()? {
            return Ok(true);
        }
        let (Evidence::File(_, id) | Evidence::Table { id, .. }) = self.evidence else { return Ok(false) };
        if FileId::of(&self.path).ok().is_none_or(|now| now == id) {
            return Ok(false);
        }
        match Evidence::open(&self.path) {
            Err(Error::Missing { .. }) => return Ok(false),
            evidence => self.evidence = evidence?,
        }
        self.is_held()
    }
}

impl Evidence {
    fn open(path: &Path) -> Result<Self> {
        let handle =
            rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).map_err(|error| match error {
                Errno::NOENT => Error::Missing { path: path.into() },
                _ => unusable(path, error),
            })?;
        proc::check()?;
        let link = proc::descriptor_path(&handle);
        let id = FileId::of(&link).map_err(|_| unusable(path, "its status cannot be read"))?;
        if locks::holds(std::process::id(), id)? {
            let reason = format!("this very process holds a lock on '{}', so it cannot become free", escape(path));
            return Err(Error::Unsupported { reason });
        }
        // Opening a device or a FIFO is an act in itself.
        let kind = FileType::from_raw_mode(rustix::fs::fstat(&handle).context("read a file's status")?.st_mode);
        let open = || rustix::fs::open(link, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty());
        match (kind.is_file() || kind.is_dir()).then(open) {
            Some(Ok(file)) => Ok(Self::File(file, id)),
            Some(Err(error @ (Errno::MFILE | Errno::NFILE))) => Err(error).context("open a lock's file"),
            _ => Ok(Self::Table { name: TableName::of(&handle)?, id, _handle: handle }),
        }
    }
}
