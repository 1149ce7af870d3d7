//! A handle to the locks on one file.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use crate::error::{OsResult, unusable};
use crate::sys::locks::{self, FileName};
use crate::sys::proc;
use crate::{Backend, Error, Process, Result, escape};

/// The `flock`, `fcntl` and OFD locks on a file. As a [`Target`](crate::Target) it ends when nobody
/// holds one, however often the lock changes hands before that.
///
/// It never takes an `fcntl` lock. Outside the first PID namespace, where `/proc/locks` can hide a
/// holder, it confirms a free `flock` by taking it for a moment.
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
    /// It takes no right to the file, and keeps its inode number from being reused.
    handle: OwnedFd,
    /// Open for reading, where that is allowed.
    file: Option<OwnedFd>,
    name: FileName,
    /// The last part of its real path, by which other processes' descriptors are picked out.
    base_name: OsString,
    table_is_whole: bool,
}

/// A process's PID, and the number of a descriptor that it has for the file.
pub(crate) type Descriptor = (u32, u32);

impl Lock {
    /// That takes no right to open the file. `backend` is for pinning the holders.
    ///
    /// # Errors
    ///
    /// [`Error::Missing`] if there is no such file, [`Error::Unusable`] if it cannot be reached,
    /// [`Error::Unsupported`] if the caller holds the lock itself, and [`Error::NoProc`].
    pub fn open(path: impl AsRef<Path>, backend: Backend) -> Result<Self> {
        let path = path.as_ref();
        let handle =
            rustix::fs::open(path, OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).map_err(|error| match error {
                Errno::NOENT => Error::Missing { path: path.into() },
                _ => unusable(path, error),
            })?;
        let name = FileName::of(&handle)?;
        let link = proc::descriptor_path(&handle);
        let base_name = link.read_link().ok().and_then(|real| real.file_name().map(Into::into)).unwrap_or_default();
        let mut lock = Self {
            path: path.into(),
            backend,
            handle,
            file: None,
            name,
            base_name,
            table_is_whole: locks::table_is_whole(),
        };

        let own = std::process::id();
        if !lock.locking(proc::numbered(own, "fd")?.into_iter().map(|fd| (own, fd)).collect())?.is_empty() {
            let reason = format!("this very process holds a lock on '{}', so it cannot become free", escape(path));
            return Err(Error::Unsupported { reason });
        }
        // Opening a device or a FIFO is an act in itself.
        let kind = FileType::from_raw_mode(rustix::fs::fstat(&lock.handle).context("read a file's status")?.st_mode);
        if kind.is_file() || kind.is_dir() {
            lock.file = rustix::fs::open(link, OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty()).ok();
        }
        Ok(lock)
    }

    /// The path as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether every holder counts. If not, the caller is outside the first PID namespace and cannot
    /// open the file, so a holder in another namespace would be missed.
    pub fn sees_every_holder(&self) -> bool {
        self.table_is_whole || self.file.is_some()
    }

    /// The processes that hold a lock now, as far as `/proc` names them, or `None` if it is free.
    ///
    /// # Errors
    ///
    /// [`Error::Os`] if the kernel cannot be asked; otherwise as for [`Process::open_with`].
    pub fn holders(&self) -> Result<Option<Vec<Process>>> {
        if self.is_held()? { Ok(Some(self.find_holders()?.0)) } else { Ok(None) }
    }

    /// The holders, and the descriptors through which they are seen to hold it.
    pub(crate) fn find_holders(&self) -> Result<(Vec<Process>, Vec<Descriptor>)> {
        // A `flock` or OFD lock belongs to all who share the descriptor, and its taker may be gone.
        let descriptors = self.locking(self.descriptors(proc::processes()?)?)?;
        let mut pids: BTreeSet<_> = descriptors.iter().map(|&(pid, _)| pid).collect();
        pids.extend(self.name.takers_in_table()?.into_iter().filter(|&pid| pid != 0 && !proc::may_inspect(pid)));

        let mut holders = Vec::new();
        for pid in pids {
            let Some(process) = Process::open_listed(pid, self.backend)? else { continue };
            let own: Vec<_> = descriptors.iter().copied().filter(|descriptor| descriptor.0 == pid).collect();
            // The number may have changed hands before it was pinned.
            if (own.is_empty() || !self.locking(own)?.is_empty()) && !process.has_ended()? {
                holders.push(process);
            }
        }
        Ok((holders, descriptors))
    }

    /// A quick test, whose `false` says little.
    pub(crate) fn is_plainly_held(&self, known: &[Descriptor]) -> Result<bool> {
        let tested = self.file.as_ref().map(locks::test_fcntl).transpose().context("test a lock")?;
        Ok(tested.flatten().is_some() || !self.locking(known.to_vec())?.is_empty())
    }

    /// Whether [`is_held`](Self::is_held) reads `/proc/locks`, rather than try the lock.
    pub(crate) fn goes_by_table(&self) -> bool {
        self.table_is_whole || self.file.is_none()
    }

    pub(crate) fn is_held(&self) -> Result<bool> {
        if self.is_plainly_held(&[])? {
            return Ok(true);
        }
        match &self.file {
            _ if self.table_is_whole => Ok(!self.name.takers_in_table()?.is_empty()),
            Some(file) => locks::try_flock(file).context("test a lock"),
            None => {
                let is_in_table = !self.name.takers_in_table()?.is_empty();
                Ok(is_in_table || !self.locking(self.descriptors(proc::processes()?)?)?.is_empty())
            }
        }
    }

    /// The runnable processes that have the file open or are among the holders, each with its
    /// processor time in ticks. One of them may be letting go of the lock, or have been woken to take it.
    pub(crate) fn busy_users(&self, holders: &[Process]) -> Result<Vec<(u32, u64)>> {
        let mut busy = Vec::new();
        if proc::runnable_threads() == Some(1) {
            return Ok(busy);
        }
        for pid in proc::processes()?.into_iter().filter(|&pid| pid != std::process::id()) {
            // Another `after` has the file open only as we do.
            let Some(stat) = proc::stat(pid)?.filter(|stat| stat.comm != b"after") else { continue };
            let is_holder = holders.iter().any(|holder| holder.pid() == pid);
            if proc::has_runnable_thread(pid, &stat)? && (is_holder || !self.descriptors(vec![pid])?.is_empty()) {
                busy.push((pid, stat.cpu));
            }
        }
        Ok(busy)
    }

    /// The lock on the file that has taken this one's place, if one has.
    pub(crate) fn successor(&self) -> Result<Option<Self>> {
        let identity = |stat: rustix::fs::Stat| (stat.st_dev, stat.st_ino);
        let Ok(now) = rustix::fs::stat(&self.path).map(identity) else { return Ok(None) };
        if rustix::fs::fstat(&self.handle).map(identity) == Ok(now) {
            return Ok(None);
        }
        match Self::open(&self.path, self.backend) {
            Err(Error::Missing { .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Those of the processes' descriptors that may be for this file. Links are only read, never
    /// followed, since that could hang on a dead network file system.
    fn descriptors(&self, pids: Vec<u32>) -> Result<Vec<Descriptor>> {
        let is_named_alike = |&(pid, fd): &Descriptor| {
            let link = std::fs::read_link(format!("/proc/{pid}/fd/{fd}")).unwrap_or_default();
            link.file_name().is_some_and(|name| name.as_bytes().starts_with(self.base_name.as_bytes()))
        };
        let mut descriptors = Vec::new();
        for pid in pids {
            descriptors.extend(proc::numbered(pid, "fd")?.into_iter().map(|fd| (pid, fd)).filter(is_named_alike));
        }
        Ok(descriptors)
    }

    /// Those of the descriptors through which a lock is held.
    pub(crate) fn locking(&self, descriptors: Vec<Descriptor>) -> Result<Vec<Descriptor>> {
        let mut locking = Vec::new();
        for (pid, fd) in descriptors {
            if self.name.is_locked_through(pid, fd)? {
                locking.push((pid, fd));
            }
        }
        Ok(locking)
    }
}
