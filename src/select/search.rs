//! A selector or pidfile that names nothing yet.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use super::pidfile::Contents;
use super::scan::Reader;
use crate::sys::proc;
use crate::{Backend, Deadline, Error, Process, Result};
use crate::{Pidfile, Selector};

/// How long a pidfile without a final newline must stay unchanged to count as whole.
const WRITING_TIME: Duration = Duration::from_secs(1);
/// How many of the newest PIDs a glance reads.
const GLANCE: u32 = 64;

/// A [`Target`](crate::Target) that waits for processes to appear, and gives them as
/// [`Event::Found`](crate::Event::Found).
///
/// The waiter looks at new PIDs and at pidfiles every 25 ms, and at all processes as often as 1% of
/// a core allows. A process that comes and goes between two looks is missed.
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
    source: Source,
    patience: Duration,
}

#[derive(Debug)]
enum Source {
    Selector(Selector, Newcomers),
    Pidfile(Awaited),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    Glance,
    Scan,
}

impl Search {
    /// Waits until the selector finds something. It fails as [`Selector::find`] does.
    pub fn new(selector: Selector) -> Self {
        Self { source: Source::Selector(selector, Newcomers::default()), patience: Duration::MAX }
    }

    /// Waits until a regular file names a running process. One that is missing, empty or
    /// [stale](Pidfile::looks_stale) is not there yet. Nor is one without a final newline, until it
    /// has stayed the same for a second. Otherwise it fails as [`Pidfile::read`] does.
    pub fn pidfile(path: impl Into<PathBuf>, backend: Backend) -> Self {
        Self {
            source: Source::Pidfile(Awaited { path: path.into(), backend, guard: None, unfinished: None }),
            patience: Duration::MAX,
        }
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
    pub fn within(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    pub(crate) fn patience(&self) -> Duration {
        self.patience
    }

    /// Whether something was seen that needs more time before it counts.
    pub(crate) fn is_undecided(&self) -> bool {
        matches!(&self.source, Source::Pidfile(Awaited { unfinished: Some(_), .. }))
    }

    pub(crate) fn look(&mut self, effort: Effort) -> Result<Vec<Process>> {
        match &mut self.source {
            Source::Pidfile(awaited) => awaited.look(),
            Source::Selector(selector, newcomers) => {
                if effort == Effort::Scan {
                    newcomers.restart()?;
                } else if !newcomers.any_match(selector)? {
                    return Ok(Vec::new());
                }
                selector.find()
            }
        }
    }
}

/// The PIDs handed out since shortly before the last scan. Reading only these tells cheaply
/// whether a scan is worth it.
#[derive(Debug, Default)]
struct Newcomers {
    /// The last PID at the time of the scan before the last, and of the last.
    marks: [u32; 2],
    /// Matches that were worth a scan once.
    tried: BTreeSet<u32>,
}

impl Newcomers {
    fn restart(&mut self) -> Result<()> {
        let last = proc::LastPid::open()?.read().unwrap_or(0);
        // What was forked just before a scan may call `exec` just after it.
        self.marks = [if self.marks[1] == 0 { last.saturating_sub(4) } else { self.marks[1] }, last];
        Ok(())
    }

    fn any_match(&mut self, selector: &Selector) -> Result<bool> {
        let Some(pattern) = &selector.pattern else { return Ok(false) };
        let last = proc::LastPid::open()?.read().unwrap_or(0);
        let before = last.saturating_sub(GLANCE).max(if self.marks[0] <= last { self.marks[0] } else { 0 });
        self.tried.retain(|pid| (before..=last).contains(pid));
        let mut reader = Reader::new()?;
        let mut any = false;
        for pid in (before + 1..=last).filter(|&pid| pid != std::process::id()) {
            if !self.tried.contains(&pid)
                && reader.read(pid, true)?
                && pattern.relation(Some(pid), &reader.name, &reader.arguments).is_some()
            {
                any |= self.tried.insert(pid);
            }
        }
        Ok(any)
    }
}

#[derive(Debug)]
struct Awaited {
    path: PathBuf,
    backend: Backend,
    guard: Option<Selector>,
    unfinished: Option<Unfinished>,
}

/// A pidfile that may be half-written. What it names is pinned at once, in case that is all.
#[derive(Debug)]
struct Unfinished {
    bytes: Vec<u8>,
    named: Result<Vec<Process>>,
    whole_at: Deadline,
}

impl Awaited {
    fn look(&mut self) -> Result<Vec<Process>> {
        let earlier = self.unfinished.take();
        let contents = match Contents::read_path(&self.path, None) {
            // A daemon removes its pidfile as it ends.
            Err(Error::Missing { .. }) => {
                let named = earlier.and_then(|earlier| earlier.named.ok()).unwrap_or_default();
                return Ok(named.into_iter().filter(|process| process.has_ended().is_ok_and(|ended| ended)).collect());
            }
            other => other?,
        };
        let named = || match Pidfile::parse(&self.path, &contents) {
            Err(Error::Gone { .. }) => Ok(Vec::new()),
            pidfile => self.running(&pidfile?),
        };
        if contents.ends_a_line() {
            return named();
        }
        let unfinished = earlier.filter(|earlier| earlier.bytes == contents.bytes).unwrap_or_else(|| Unfinished {
            bytes: contents.bytes.clone(),
            named: named(),
            whole_at: Deadline::after(WRITING_TIME.saturating_sub(contents.age())),
        });
        if unfinished.whole_at.has_passed() {
            return unfinished.named;
        }
        self.unfinished = Some(unfinished);
        Ok(Vec::new())
    }

    fn running(&self, pidfile: &Pidfile) -> Result<Vec<Process>> {
        let is_named = self.guard.as_ref().is_some_and(|guard| guard.pattern.is_some());
        let mut running = Vec::new();
        for &id in pidfile.ids().iter().filter(|id| id.pid() != std::process::id()) {
            if let Some(process) = Process::open_listed(id, self.backend)?
                && (is_named || !pidfile.looks_stale(&process))
                && self.guard.as_ref().map_or(Ok(true), |guard| guard.matches(&process))?
                && !process.has_ended()?
            {
                running.push(process);
            }
        }
        Ok(running)
    }
}
