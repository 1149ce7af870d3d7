//! A selector or pidfile that names nothing yet.

use std::path::PathBuf;
use std::time::Duration;

use super::pidfile::awaited::AwaitedPidfile;
use crate::{Backend, Selector};

/// A [`Target`](crate::Target) that waits for processes to appear, and gives them as
/// [`Event::Found`](crate::Event::Found).
///
/// The kernel tells of a pidfile through inotify, and of new programs through the proc connector,
/// where that answers. Otherwise the waiter polls every 25 ms, and a process that comes and goes
/// between two polls is missed. What the kernel does not tell, such as a new title or another host's
/// write, is polled for about once a second, or less often among many processes.
///
/// To follow a series of jobs, search again whenever all have ended:
///
/// ```
/// use after::{Deadline, Event, Search, Selector, Waiter};
/// use std::time::Duration;
///
/// let mut waiter = Waiter::new()?;
/// loop {
///     match waiter.wait(Deadline::NEVER)? {
///         Event::Empty => {
///             let next = Search::new(Selector::name("encode-video")?);
///             waiter.add((), next.within(Duration::from_millis(100)))?;
///         }
///         Event::Found((), found) => match found? {
///             jobs if jobs.is_empty() => break,
///             jobs => jobs.into_iter().try_for_each(|job| waiter.add((), job))?,
///         },
///         _ => {}
///     }
/// }
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Search {
    pub(crate) source: Source,
    pub(crate) timeout: Duration,
}

#[derive(Debug)]
pub(crate) enum Source {
    Selector(Selector),
    Pidfile(AwaitedPidfile),
}

impl Search {
    /// Waits until the selector finds something. It fails as [`Selector::find`] does.
    pub fn new(selector: Selector) -> Self {
        Self { source: Source::Selector(selector), timeout: Duration::MAX }
    }

    /// Waits until a regular file names a running process. One that is missing, empty, unreadable or
    /// [stale](crate::Pidfile::looks_stale) is not there yet. Nor is one without a final newline, until it
    /// has stayed the same for a second. Otherwise it fails as [`Pidfile::read`](crate::Pidfile::read) does.
    pub fn pidfile(path: impl Into<PathBuf>, backend: Backend) -> Self {
        Self { source: Source::Pidfile(AwaitedPidfile::new(path.into(), backend)), timeout: Duration::MAX }
    }

    /// Has a pidfile count only for the processes that the selector [matches](Selector::matches).
    /// If that has a pattern, the file's age no longer matters. It changes nothing for another search.
    pub fn guarded_by(mut self, guard: Selector) -> Self {
        if let Source::Pidfile(awaited) = &mut self.source {
            awaited.guard = Some(guard);
        }
        self
    }

    /// Gives up, with no processes, this long after it was added.
    pub fn within(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}
