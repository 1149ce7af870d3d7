//! A handle to one cgroup v2.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;

use crate::error::{OsResult, unusable};
use crate::sys::cgroup::{self, Version};
use crate::sys::proc;
use crate::{Backend, Error, Process, Result};

/// A cgroup v2, such as a systemd unit's or a container's. As a [`Target`](crate::Target) it ends
/// when no process is left in it or below it, or when it is removed. Nothing can escape it unseen.
///
/// ```
/// use after::{Backend, Cgroup, Deadline, Waiter};
///
/// match Cgroup::open("/system.slice/backup.service", Backend::Auto) {
///     Ok(cgroup) => {
///         let mut waiter = Waiter::new()?;
///         waiter.add("backup", cgroup)?;
///         println!("{:?}", waiter.wait(Deadline::after(std::time::Duration::from_secs(1)))?);
///     }
///     Err(error) => println!("no backup to wait for: {error:#}"),
/// }
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Debug)]
pub struct Cgroup {
    directory: PathBuf,
    events: OwnedFd,
    backend: Backend,
}

impl Cgroup {
    /// Opens a cgroup by its directory, or by the name that `/proc/PID/cgroup` gives it.
    /// `backend` is for pinning its processes when they are listed or signalled.
    ///
    /// # Errors
    ///
    /// [`Error::Missing`] if there is none, and [`Error::Unusable`] for a cgroup v1, the root cgroup
    /// or another kind of file.
    pub fn open(path: impl AsRef<Path>, backend: Backend) -> Result<Self> {
        let path = path.as_ref();
        let directory = locate(path)?;
        match rustix::fs::open(directory.join("cgroup.events"), OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty()) {
            Ok(events) => Ok(Self { directory, events, backend }),
            Err(Errno::NOENT) if directory.join("cgroup.procs").exists() => {
                Err(unusable(path, "the root cgroup is never empty"))
            }
            Err(Errno::NOENT | Errno::NODEV) => Err(Error::Missing { path: path.into() }),
            Err(error) => Err(unusable(path, error)),
        }
    }

    /// Its directory.
    pub fn path(&self) -> &Path {
        &self.directory
    }

    /// The processes in it and below it now, except those outside the caller's PID namespace.
    ///
    /// # Errors
    ///
    /// [`Error::Os`] if its files cannot be read; otherwise as for [`Process::open_with`].
    pub fn processes(&self) -> Result<Vec<Process>> {
        let listed = self.pids()?.into_iter().filter(|&pid| pid != 0);
        let pinned: Vec<_> = listed.map(|pid| Process::open_listed(pid, self.backend)).collect::<Result<_>>()?;
        // A number may have changed hands before it was pinned.
        let still = self.pids()?;
        Ok(pinned.into_iter().flatten().filter(|process| still.contains(&process.pid())).collect())
    }

    pub(crate) fn pids(&self) -> Result<BTreeSet<u32>> {
        let pids = cgroup::members(&self.directory).context("list a cgroup's processes")?;
        // The directory may by now be a new cgroup with the old name.
        let inode = rustix::fs::fstat(&self.events).context("examine cgroup.events")?.st_ino;
        match rustix::fs::stat(self.directory.join("cgroup.events")) {
            Ok(named) if named.st_ino == inode => Ok(pids.into_iter().collect()),
            Ok(_) | Err(Errno::NOENT | Errno::NODEV) => Ok(BTreeSet::new()),
            Err(error) => Err(error).context("examine cgroup.events"),
        }
    }

    /// This read takes back the descriptor's pending notification, so it is for the tracker alone.
    pub(crate) fn is_empty(&self) -> Result<bool> {
        cgroup::is_empty(&self.events).context("read cgroup.events")
    }

    pub(crate) fn events(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

fn locate(path: &Path) -> Result<PathBuf> {
    let version_1 = || {
        unusable(
            path,
            "this is a cgroup v1, which does not tell when it is empty; use the name after '0::' in /proc/PID/cgroup",
        )
    };
    // A cgroup that is gone still shows its kind by the directories above it.
    match path.ancestors().find_map(|above| cgroup::version(above).ok()).flatten() {
        Some(Version::Two) => return Ok(path.into()),
        Some(Version::One) => return Err(version_1()),
        None => {}
    }
    let bytes = path.as_os_str().as_bytes();
    let name = Path::new(OsStr::from_bytes(bytes.strip_prefix(b"0::").unwrap_or(bytes)));
    let places = cgroup::places(name).or_else(|error| proc::check().and(Err(error).context("read the mount table")))?;
    let existing = |wanted| {
        places.iter().find(|(version, place)| *version == wanted && cgroup::version(place) == Ok(Some(wanted)))
    };
    if let Some((_, place)) = existing(Version::Two) {
        Ok(place.clone())
    } else if existing(Version::One).is_some() {
        Err(version_1())
    } else if path.exists() {
        Err(unusable(path, "not a cgroup"))
    } else if places.iter().any(|(version, _)| *version == Version::Two) {
        Err(Error::Missing { path: path.into() })
    } else {
        Err(unusable(path, "no cgroup v2 hierarchy that could hold it is mounted"))
    }
}
