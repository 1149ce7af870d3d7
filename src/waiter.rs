//! Targets in, events out.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token, Waker};

use crate::error::Context;
use crate::extras::Extras;
use crate::id_map::IdMap;
use crate::target::{Kind, Outcome};
use crate::watch::{CANCEL, Id, Watch};
use crate::{Deadline, Event, Exit, Process, Result, Signal, Target, Unknown};

/// Waits for many targets on one thread, each under a key of the caller's choice.
///
/// ```
/// use after::{Deadline, Event, Process, Waiter};
/// use std::{process::Command, time::Duration};
///
/// let mut child = Command::new("true").spawn()?;
/// let mut waiter = Waiter::new()?;
/// waiter.add("quick job", Process::open(child.id())?)?;
///
/// let deadline = Deadline::after(Duration::from_secs(60));
/// loop {
///     match waiter.wait(deadline)? {
///         Event::Ended(key, exit) => println!("{key} ended: {:?}", exit.status()),
///         Event::Empty => break,
///         other => panic!("gave up: {other:?}"),
///     }
/// }
/// # child.wait()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # In another loop
///
/// A waiter is one descriptor ([`AsFd`], and a mio [`Source`](mio::event::Source)) that becomes
/// readable when there is work, on both back ends. Then call [`try_wait`](Self::try_wait) until it
/// gives `None`: only that brings the next wake-up.
#[derive(Debug)]
pub struct Waiter<K> {
    watch: Watch,
    keys: IdMap<K>,
    /// The steps from the loop to the caller. They are fields so that an error loses nothing.
    ready: Vec<Id>,
    raw: Vec<(Id, Outcome)>,
    finished: VecDeque<(Id, Outcome)>,
    /// Statuses, trees, cgroups and searches. A plain wait has none.
    extras: Option<Box<Extras>>,
    canceller: Option<Canceller>,
    cancelled: bool,
}

impl<K> Waiter<K> {
    /// A waiter with no targets.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) without a free descriptor.
    pub fn new() -> Result<Self> {
        Ok(Self {
            watch: Watch::new()?,
            keys: IdMap::new(),
            // With room from the start, no allocation stands between an end and its event.
            ready: Vec::with_capacity(4),
            raw: Vec::with_capacity(4),
            finished: VecDeque::with_capacity(4),
            extras: None,
            canceller: None,
            cancelled: false,
        })
    }

    /// Sets the least time between two rounds of polling or scanning: 15 ms at first, and never
    /// under 1 ms. The waiter stretches it when a round is costly.
    pub fn set_interval(&mut self, interval: Duration) {
        self.watch.interval = interval.max(Duration::from_millis(1));
    }

    /// Adds a target, which gives one event, also if it has ended already. Keys need not be unique.
    ///
    /// # Errors
    ///
    /// [`Error::NoProc`](crate::Error::NoProc) for a tree without `/proc`,
    /// [`Error::Unsupported`](crate::Error::Unsupported) for a tree that `/proc` hides or a cgroup
    /// that holds the caller, and [`Error::Os`](crate::Error::Os). The target is then not added.
    pub fn add(&mut self, key: K, target: impl Into<Target>) -> Result<()> {
        let id = self.watch.new_id();
        let added = match target.into().0 {
            Kind::Process { process, tree: false, status: false } => self.watch.add(id, process),
            kind => self.extras.get_or_insert_default().add(id, kind, &mut self.watch),
        };
        added.and_then(|()| self.watch.wake_by(self.due())).inspect_err(|_| self.forget(id))?;
        self.keys.insert(id, key);
        Ok(())
    }

    /// Takes out the oldest target with this key, which then gives no event, and says whether
    /// there was one. It compares keys one by one.
    pub fn remove(&mut self, key: &K) -> bool
    where
        K: PartialEq,
    {
        let Some((id, _)) = self.keys.iter().find(|(_, other)| *other == key) else { return false };
        self.forget(id);
        self.keys.remove(id).is_some()
    }

    /// The keys of the targets that have not given their event, oldest first.
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.keys.iter().map(|(_, key)| key)
    }

    /// How many targets have not given their event.
    pub fn len(&self) -> usize {
        self.keys.len()
    }

    /// Whether no target is left.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Blocks until the next event. Signals neither end the wait nor move the deadline, and all
    /// processes are checked once more before [`Event::TimedOut`].
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) if descriptors or memory run out, and
    /// [`Error::NoProc`](crate::Error::NoProc) if `/proc` fails a scan. All targets stay.
    pub fn wait(&mut self, deadline: Deadline) -> Result<Event<K>> {
        let mut expired = false;
        loop {
            if let Some(event) = self.take_event() {
                return Ok(event);
            } else if self.is_empty() {
                return Ok(Event::Empty);
            } else if expired {
                return Ok(Event::TimedOut);
            }
            expired = deadline.has_passed();
            if expired {
                self.watch.hurry();
            }
            self.turn(deadline)?;
        }
    }

    /// The next event if there is one now. It is never [`Event::TimedOut`] or [`Event::Empty`].
    /// Polling, scanning and searching that are due happen inside this call.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn try_wait(&mut self) -> Result<Option<Event<K>>> {
        if let Some(event) = self.take_event() {
            return Ok(Some(event));
        }
        self.turn(Deadline::PAST)?;
        Ok(self.take_event())
    }

    /// A handle with which another thread can end a wait.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) without a free descriptor.
    pub fn canceller(&mut self) -> Result<Canceller> {
        if let Some(canceller) = &self.canceller {
            return Ok(canceller.clone());
        }
        let waker = Waker::new(self.watch.registry(), CANCEL).context("create an eventfd")?;
        Ok(self.canceller.insert(Canceller(Arc::new(waker))).clone())
    }

    /// Each target's key, with the processes that keep it from ending as of now. A cgroup's
    /// processes outside the caller's PID namespace, and the caller's ancestors in it, are left out.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn running(&mut self) -> Result<Vec<(&K, Vec<Process>)>> {
        self.watch.hurry();
        self.extras.iter_mut().for_each(|extras| extras.hurry());
        self.turn(Deadline::PAST)?;
        if !self.finished.is_empty() {
            // The turn took the wake-up that a host's loop would have had for these.
            self.watch.wake_by(Deadline::PAST)?;
        }
        let processes = |id| match self.extras.as_ref().map(|extras| extras.members(id, &self.watch)).transpose()? {
            Some(Some(members)) => Ok(members),
            _ => Ok(self.watch.get(id).cloned().into_iter().collect()),
        };
        self.keys.iter().map(|(id, key)| Ok((key, processes(id)?))).collect()
    }

    /// Sends a signal, once, to all that [`running`](Self::running) lists, with the care of
    /// [`Process::signal`]. A process that a tree or cgroup forks at that moment may be missed.
    ///
    /// # Errors
    ///
    /// The first [`Error::Refused`](crate::Error::Refused), after all others were signalled;
    /// [`Error::Unsupported`](crate::Error::Unsupported), before any is, if a cgroup has processes
    /// in another PID namespace; otherwise as for [`wait`](Self::wait).
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        self.extras.iter().try_for_each(|extras| extras.check_reachable())?;
        let mut seen = BTreeSet::new();
        let mut result = Ok(());
        for process in self.running()?.into_iter().flat_map(|(_, processes)| processes) {
            if seen.insert(process.pid()) {
                result = result.and(process.signal(signal));
            }
        }
        result
    }

    /// What could keep the status of `process` unknown, or `None` if it can be promised. Ask after
    /// adding it [`with_status`](Target::with_status). A process that later changes its user, or a
    /// flood of forks at the moment of its end, can still spoil the promise.
    pub fn status_risk(&self, process: &Process) -> Option<Unknown> {
        crate::exit::risk(process).filter(|_| !self.extras.as_ref().is_some_and(|extras| extras.hears(process)))
    }

    /// One pass of the loop.
    fn turn(&mut self, until: Deadline) -> Result<()> {
        self.watch.sleep(until.min(self.due()), &mut self.ready)?;
        for &id in &self.ready {
            self.cancelled |= id == CANCEL;
            if let Some(process) = self.watch.take(id) {
                self.raw.push((id, Outcome::Ended(Exit::of(Some(process)))));
            }
        }
        if let Some(extras) = &mut self.extras {
            extras.turn(&self.ready, &mut self.raw, &mut self.watch)?;
        }
        self.ready.clear();
        self.finished.extend(self.raw.drain(..));
        self.watch.wake_by(self.due())
    }

    fn take_event(&mut self) -> Option<Event<K>> {
        if std::mem::take(&mut self.cancelled) {
            return Some(Event::Cancelled);
        }
        loop {
            let (id, outcome) = self.finished.pop_front()?;
            match (self.keys.remove(id), outcome) {
                (Some(key), Outcome::Ended(exit)) => return Some(Event::Ended(key, exit)),
                (Some(key), Outcome::Found(found)) => return Some(Event::Found(key, found)),
                (None, _) => {} // Removed meanwhile.
            }
        }
    }

    fn due(&self) -> Deadline {
        self.extras.as_ref().map_or(Deadline::NEVER, |extras| extras.due())
    }

    fn forget(&mut self, id: Id) {
        self.watch.remove(id);
        if let Some(extras) = &mut self.extras {
            extras.remove(id, &mut self.watch);
        }
    }
}

impl<K> AsFd for Waiter<K> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.watch.registry().as_fd()
    }
}

impl<K> AsRawFd for Waiter<K> {
    fn as_raw_fd(&self) -> RawFd {
        self.as_fd().as_raw_fd()
    }
}

impl<K> mio::event::Source for Waiter<K> {
    fn register(&mut self, registry: &Registry, token: Token, interest: Interest) -> io::Result<()> {
        SourceFd(&self.as_raw_fd()).register(registry, token, interest)
    }

    fn reregister(&mut self, registry: &Registry, token: Token, interest: Interest) -> io::Result<()> {
        SourceFd(&self.as_raw_fd()).reregister(registry, token, interest)
    }

    fn deregister(&mut self, registry: &Registry) -> io::Result<()> {
        SourceFd(&self.as_raw_fd()).deregister(registry)
    }
}

/// Ends a [`Waiter`]'s wait from another thread.
///
/// ```
/// use after::{Deadline, Event, Process, Waiter};
///
/// let mut waiter = Waiter::new()?;
/// waiter.add((), Process::open(std::process::id())?)?;
/// let canceller = waiter.canceller()?;
/// std::thread::spawn(move || canceller.cancel());
/// assert!(matches!(waiter.wait(Deadline::NEVER)?, Event::Cancelled));
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Canceller(Arc<Waker>);

impl Canceller {
    /// Makes the current wait, or else the next that would block, give [`Event::Cancelled`].
    /// Several calls before that count as one.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) if the kernel refuses the wake-up.
    pub fn cancel(&self) -> Result<()> {
        self.0.wake().context("wake a waiter")
    }
}
