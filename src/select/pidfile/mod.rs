//! Reading a pidfile, within a size and a deadline.

pub(crate) mod awaited;
mod link;
mod text;

use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::time::{Duration, SystemTime};

use rustix::buffer::spare_capacity;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::fs::{FileType, Mode, OFlags};
use rustix::io::Errno;

use super::namespace::Namespace;
use crate::error::{OsResult, unusable};
use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::sys::timer::Timer;
use crate::{Deadline, Error, Process, ProcessId, Result, Selector};

const SIZE_LIMIT: usize = 8 << 20;

/// The PIDs in a file or pipe.
///
/// They are divided by white space, line ends or commas, in UTF-8 or UTF-16. If a lone PID has
/// text on the line below it, as in PostgreSQL's and Qt's files, only that PID counts. So it does
/// with this host's name behind it, as in git's `gc.pid`. An empty file
/// has no PIDs; anything else in it, or more than 8 MiB, is an error.
///
/// A lock that is a symbolic link to a host and a PID, as Firefox and Emacs make, is read too. The
/// PIDs in a file that is reached through `/proc/PID/root` are taken to be of that process's PID
/// namespace, and translated.
///
/// ```
/// use after::{Deadline, Pidfile};
///
/// # let directory = tempfile::tempdir()?;
/// # let path = directory.path().join("app.pid");
/// std::fs::write(&path, "  4242\r\n4243")?;
/// let pidfile = Pidfile::read(&path, Deadline::NEVER)?;
/// assert_eq!(pidfile.ids(), [4242.into(), 4243.into()]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pidfile {
    ids: Vec<ProcessId>,
    written: Option<SystemTime>,
    /// In bytes.
    pub(crate) size: usize,
}

impl Pidfile {
    /// Reads a file, or a pipe to its end.
    ///
    /// # Errors
    ///
    /// [`Error::Missing`], [`Error::TimedOut`] if a pipe is still open at the deadline,
    /// [`Error::Gone`] if it is another namespace's and all its processes have gone, and
    /// [`Error::Unusable`], with the line where there is one, for all else, such as another host's lock.
    pub fn read(path: impl AsRef<Path>, deadline: Deadline) -> Result<Self> {
        let path = path.as_ref();
        match Contents::read_path(path, Some(deadline)) {
            Ok(contents) => Self::parse(path, &contents),
            Err(Unread::Denied) => Err(unusable(path, Errno::ACCESS)),
            Err(Unread::Other(error)) => Err(error),
        }
    }

    /// Like [`read`](Self::read), from an open file such as standard input. `name` is for errors.
    ///
    /// # Errors
    ///
    /// As for `read`.
    pub fn read_from(file: impl AsFd, name: impl AsRef<Path>, deadline: Deadline) -> Result<Self> {
        Self::parse(name.as_ref(), &Contents::read(file.as_fd(), name.as_ref(), deadline)?)
    }

    fn parse(path: &Path, contents: &Contents) -> Result<Self> {
        let ids = text::parse(&contents.bytes).map_err(|(line, reason)| Error::Unusable {
            path: path.into(),
            line: Some(line),
            reason,
        })?;
        let ids = match contents.namespace {
            Some(namespace) => translate(&ids, namespace)?,
            None => ids,
        };
        Ok(Self { ids, written: contents.written, size: contents.bytes.len() })
    }

    /// The PIDs in the file's order, each once.
    pub fn ids(&self) -> &[ProcessId] {
        &self.ids
    }

    /// Whether the process started after the file was written, so that the file must have meant
    /// another. Setting the clock forward can make a good file look stale. `false` for a pipe, for
    /// a `PID:INODE`, and where `/proc` does not show the process.
    pub fn looks_stale(&self, process: &Process) -> bool {
        let (Some(written), Ok(Some(stat))) = (self.written, process.stat()) else { return false };
        is_before_start(written, &stat) && self.ids.contains(&process.pid().into())
    }

    /// A thread that `/proc` hides is another user's, and counts as younger.
    pub(crate) fn is_older_than_thread(&self, thread: u32) -> bool {
        let stat = proc::check().and_then(|()| proc::stat(thread)).ok().flatten();
        self.written.is_some_and(|written| stat.is_none_or(|stat| is_before_start(written, &stat)))
    }

    /// Why a process that the file names does not count, if it does not.
    pub(crate) fn obstacle(&self, process: &Process, guard: Option<&Selector>) -> Result<Option<Obstacle>> {
        if !guard.map_or(Ok(true), |guard| guard.matches(process))? {
            return Ok(Some(Obstacle::Refused(process.clone())));
        }
        // The right name outweighs the file's age, which a step of the clock can spoil.
        let is_named = guard.is_some_and(|guard| guard.pattern.is_some());
        Ok((!is_named && self.looks_stale(process)).then(|| Obstacle::Stale(process.clone())))
    }
}

fn is_before_start(written: SystemTime, stat: &Stat) -> bool {
    let file_age = written.elapsed().unwrap_or_default();
    // File times lag by a tick, and some file systems keep only every other second.
    let coarse = written.duration_since(SystemTime::UNIX_EPOCH).is_ok_and(|time| time.subsec_nanos() == 0);
    let slack = Duration::from_millis(if coarse { 2100 } else { 100 });
    file_age > stat.age() + slack
}

/// Why a pidfile that exists does not count.
#[derive(Clone, Debug)]
pub enum Obstacle {
    /// This user may not read it.
    Unreadable,
    /// The process with this PID has ended.
    Ended(u32),
    /// The file is older than this process.
    Stale(Process),
    /// This process fails the guard.
    Refused(Process),
}

fn translate(ids: &[ProcessId], namespace: Namespace) -> Result<Vec<ProcessId>> {
    let mut translated = Vec::new();
    for id in ids {
        translated.extend(namespace.translate(id.pid())?.map(|pid| id.with_pid(pid)));
    }
    match ids.first() {
        Some(first) if translated.is_empty() => Err(Error::Gone { pid: first.pid() }),
        _ => Ok(translated),
    }
}

struct Contents {
    bytes: Vec<u8>,
    /// The modification time; `None` for a pipe or device.
    written: Option<SystemTime>,
    /// The PID namespace that the file's PIDs belong to, if that is not the caller's.
    namespace: Option<Namespace>,
}

/// Why a file was not read.
enum Unread {
    /// This user may not open it, which a `chmod` can still change.
    Denied,
    Other(Error),
}

impl From<Error> for Unread {
    fn from(error: Error) -> Self {
        Self::Other(error)
    }
}

impl Contents {
    /// Without a deadline the file must be regular, so that it can be read again and again.
    fn read_path(path: &Path, deadline: Option<Deadline>) -> Result<Self, Unread> {
        // Without NONBLOCK, opening a FIFO waits for a writer, past any deadline.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
        let contents = match rustix::fs::open(path, flags, Mode::empty()) {
            Err(Errno::NOENT) => Self::read_link(path).unwrap_or(Err(Error::Missing { path: path.into() }))?,
            Err(Errno::ACCESS) => return Err(Unread::Denied),
            Err(error) => return Err(unusable(path, error).into()),
            Ok(file) if deadline.is_none() && is_regular(file.as_fd()) == Ok(false) => {
                return Err(unusable(path, "not a regular file, so it cannot be read again").into());
            }
            Ok(file) => Self::read(file.as_fd(), path, deadline.unwrap_or(Deadline::PAST))?,
        };
        let namespace = Namespace::of_path(path).map_err(|error| unusable(path, error))?;
        Ok(Self { namespace, ..contents })
    }

    fn read_link(path: &Path) -> Option<Result<Self>> {
        let id = link::parse(path, path.read_link().ok()?.to_str()?)?;
        let written = path.symlink_metadata().and_then(|link| link.modified()).ok();
        let contents = |id: ProcessId| Self { bytes: format!("{}\n", id.pid()).into(), written, namespace: None };
        Some(id.map(contents).map_err(|reason| unusable(path, reason)))
    }

    fn read(file: BorrowedFd<'_>, path: &Path, deadline: Deadline) -> Result<Self> {
        let mut bytes = Vec::new();
        let regular = is_regular(file).map_err(|error| unusable(path, error))?;
        loop {
            if !regular && !await_input(file, deadline).context("wait for a pipe")? {
                return Err(Error::TimedOut { path: path.into() });
            }
            bytes.reserve(4096);
            match rustix::io::read(file, spare_capacity(&mut bytes)) {
                Ok(0) => break,
                Ok(_) if bytes.len() > SIZE_LIMIT => {
                    return Err(unusable(path, "too large for a pidfile: the limit is 8 MiB"));
                }
                Ok(_) | Err(Errno::INTR | Errno::AGAIN) => {}
                Err(error) => return Err(unusable(path, error)),
            }
        }
        let seconds =
            |stat: rustix::fs::Stat| Some(Duration::new(stat.st_mtime.try_into().ok()?, stat.st_mtime_nsec as u32));
        let written = if regular { rustix::fs::fstat(file).ok().and_then(seconds) } else { None };
        Ok(Self { bytes, written: written.and_then(|time| SystemTime::UNIX_EPOCH.checked_add(time)), namespace: None })
    }

    fn ends_a_line(&self) -> bool {
        self.bytes.ends_with(b"\n") || self.bytes.ends_with(b"\n\0")
    }

    fn age_at(&self, date: SystemTime) -> Duration {
        self.written.and_then(|written| date.duration_since(written).ok()).unwrap_or_default()
    }
}

fn is_regular(file: BorrowedFd<'_>) -> rustix::io::Result<bool> {
    Ok(FileType::from_raw_mode(rustix::fs::fstat(file)?.st_mode).is_file())
}

/// Gives `false` if the deadline came first.
fn await_input(file: BorrowedFd<'_>, deadline: Deadline) -> rustix::io::Result<bool> {
    let timer = Timer::new()?;
    timer.set(deadline.since_boot())?;
    let mut fds = [PollFd::new(&file, PollFlags::IN), PollFd::new(&timer, PollFlags::IN)];
    rustix::io::retry_on_intr(|| poll(&mut fds, None))?;
    Ok(!fds[0].revents().is_empty())
}
