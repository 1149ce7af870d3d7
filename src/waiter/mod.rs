//! Targets in, events out.

#[cfg(feature = "tokio")]
pub(crate) mod async_waiter;
mod blocking;
pub(crate) mod canceller;
mod dispatch;
pub(crate) mod event;
mod event_loop;
mod files;
mod id_map;
mod monitor;
pub(crate) mod notice;
mod signalling;
mod stops;
pub(crate) mod target;
pub(crate) mod tracker;
pub(crate) mod trackers;

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token, Waker};

use self::dispatch::Dispatcher;
use self::event::{News, Outcome};
use self::event_loop::{CANCEL, EventLoop, Id, Ready};
use self::id_map::IdMap;
use self::stops::Stops;
use self::target::Kind;
use self::tracker::Tracker;
use crate::error::OsResult;
use crate::process::exit;
use crate::{Canceller, Deadline, Event, Exit, Process, Result, Target, Unknown};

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
    event_loop: EventLoop,
    keys: IdMap<K>,
    /// A single process is watched by the loop alone. All other targets have a tracker here.
    dispatcher: Option<Box<Dispatcher>>,
    /// A buffer for one turn, kept to spare an allocation between a target's end and its event.
    ready: Vec<Ready>,
    /// What has not been told yet.
    news: VecDeque<News<Id>>,
    stops: Option<Stops>,
    canceller: Option<Canceller>,
}

impl<K> Waiter<K> {
    /// A waiter with no targets.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) without a free descriptor.
    pub fn new() -> Result<Self> {
        Ok(Self {
            event_loop: EventLoop::new()?,
            keys: IdMap::new(),
            dispatcher: None,
            ready: Vec::with_capacity(4),
            news: VecDeque::with_capacity(4),
            stops: None,
            canceller: None,
        })
    }

    /// Sets the least time between two rounds of polling or scanning: 15 ms at first, and never
    /// under 1 ms. The waiter stretches it when a round is costly.
    pub fn set_interval(&mut self, interval: Duration) {
        self.event_loop.interval = interval.max(Duration::from_millis(1));
    }

    /// Adds a target, which gives one event, also if it has ended already. Keys need not be unique.
    ///
    /// # Errors
    ///
    /// [`Error::NoProc`](crate::Error::NoProc) for a tree without `/proc`,
    /// [`Error::Unsupported`](crate::Error::Unsupported) for a tree that `/proc` hides or a cgroup
    /// that holds the caller, and [`Error::Os`](crate::Error::Os). The target is then not added.
    pub fn add(&mut self, key: K, target: impl Into<Target>) -> Result<()> {
        let id = self.event_loop.new_id();
        let added = match target.into().0 {
            Kind::Process { process, tree: None, status: false } => self.event_loop.add(id, id, process),
            kind => {
                let dispatcher = self.dispatcher.get_or_insert_with(|| Box::new(Dispatcher::new()));
                dispatcher.add(id, kind.into_tracker(), &mut self.event_loop, &mut self.news)
            }
        };
        if let Err(error) = added.and_then(|()| self.event_loop.wake_by(self.due())) {
            self.forget(id);
            return Err(error);
        }
        self.keys.insert(id, key);
        Ok(())
    }

    /// Takes out the oldest target with this key, which then gives no event, and says whether
    /// there was one. It compares keys one by one.
    pub fn remove(&mut self, key: &K) -> bool
    where
        K: PartialEq,
    {
        let Some(id) = self.find(key) else { return false };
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
    /// [`Error::Os`](crate::Error::Os) if descriptors or memory run out. All targets stay, and the
    /// next call tries again. Any other error concerns one target, and comes as [`Event::Failed`].
    pub fn wait(&mut self, deadline: Deadline) -> Result<Event<K>> {
        while let Some(news) = self.wait_for_news(deadline)? {
            if let Some(event) = news.into_event() {
                return Ok(event);
            }
        }
        Ok(if self.is_empty() { Event::Empty } else { Event::TimedOut })
    }

    /// `None` at the deadline, or if no target is left.
    pub(crate) fn wait_for_news(&mut self, deadline: Deadline) -> Result<Option<News<K>>> {
        let mut expired = false;
        loop {
            if let Some(news) = self.take_news() {
                return Ok(Some(news));
            } else if self.is_empty() {
                self.stops = None;
                self.close_unused();
                return Ok(None);
            } else if expired {
                return Ok(None);
            }
            expired = deadline.has_passed();
            if expired {
                self.event_loop.make_due();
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
        while let Some(news) = self.try_news()? {
            if let Some(event) = news.into_event() {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    pub(crate) fn try_news(&mut self) -> Result<Option<News<K>>> {
        if let Some(news) = self.take_news() {
            return Ok(Some(news));
        }
        self.turn(Deadline::PAST)?;
        Ok(self.take_news())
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
        let waker = Waker::new(self.event_loop.registry(), CANCEL).context("create an eventfd")?;
        Ok(self.canceller.insert(Canceller::new(waker)).clone())
    }

    /// Each target's key, with the processes that keep it from ending as of now. A cgroup's
    /// processes outside the caller's PID namespace, and the caller's ancestors in it, are left out.
    ///
    /// # Errors
    ///
    /// As for [`wait`](Self::wait).
    pub fn running(&mut self) -> Result<Vec<(&K, Vec<Process>)>> {
        self.catch_up()?;
        self.keys.iter().map(|(id, key)| Ok((key, self.processes(id)?))).collect()
    }

    /// What could keep the status of `process` unknown, or `None` if it can be promised. Ask after
    /// adding it [`with_status`](Target::with_status). A process that later changes its user, or a
    /// flood of forks at the moment of its end, can still spoil the promise.
    pub fn status_risk(&self, process: &Process) -> Option<Unknown> {
        let mut trackers = self.dispatcher.iter().flat_map(|dispatcher| dispatcher.trackers().rev());
        let risk = exit::risk(process)?;
        if trackers.any(|tracker| tracker.promises_status(process)) { None } else { Some(risk) }
    }

    /// One pass of the loop.
    fn turn(&mut self, until: Deadline) -> Result<()> {
        self.close_unused();
        let until = until.min(self.due());
        // An error in one step must not keep the targets of the next from their notices.
        let slept = self.event_loop.sleep(until, &mut self.ready);
        for ready in self.ready.drain(..) {
            if let (Some(stops), Ready::Ended { process, .. }) = (&mut self.stops, &ready) {
                stops.on_end(process.pid());
            }
            match (ready, &mut self.dispatcher) {
                (Ready::Descriptor(CANCEL), _) if matches!(self.news.front(), Some(News::Cancelled)) => {}
                (Ready::Descriptor(CANCEL), _) => self.news.push_front(News::Cancelled),
                (Ready::Ended { id, owner, process }, _) if id == owner => {
                    self.news.push_back(News::Over(id, Outcome::Ended(Exit::of(process))));
                }
                (Ready::Failed { owner, error }, dispatcher) => {
                    if let Some(dispatcher) = dispatcher {
                        dispatcher.remove(owner, &mut self.event_loop);
                    }
                    self.news.push_back(News::Over(owner, Outcome::Failed(error)));
                }
                (ready, Some(dispatcher)) => dispatcher.post(ready),
                (_, None) => {}
            }
        }
        let delivered = match &mut self.dispatcher {
            Some(dispatcher) => dispatcher.turn(&mut self.event_loop, &mut self.news),
            None => Ok(()),
        };
        let stepped = self.step_stops();
        self.event_loop.wake_by(self.due())?;
        slept.and(delivered).and(stepped)
    }

    /// Has the next turn call every tracker, after a change to a state that one shares with its owner.
    pub(crate) fn wake_trackers(&mut self) {
        if let Some(dispatcher) = &mut self.dispatcher {
            dispatcher.wake_all();
        }
    }

    /// Brings what is known of every target up to date.
    fn catch_up(&mut self) -> Result<()> {
        self.event_loop.make_due();
        if let Some(dispatcher) = &mut self.dispatcher {
            dispatcher.make_due();
        }
        let turned = self.turn(Deadline::PAST);
        if !self.news.is_empty() {
            // The events that brought this news are read, so the descriptor would not wake a host's loop for it.
            self.event_loop.wake_by(Deadline::PAST)?;
        }
        turned
    }

    fn take_news(&mut self) -> Option<News<K>> {
        loop {
            return Some(match self.news.pop_front()? {
                News::Over(id, outcome) => match self.keys.remove(id) {
                    Some(key) => News::Over(key, outcome),
                    // The caller has removed the target.
                    None => continue,
                },
                News::Remark(remark) => News::Remark(remark),
                News::Cancelled => News::Cancelled,
            });
        }
    }

    fn find(&self, key: &K) -> Option<Id>
    where
        K: PartialEq,
    {
        self.keys.iter().find(|(_, other)| *other == key).map(|(id, _)| id)
    }

    fn tracker(&self, id: Id) -> Option<&dyn Tracker> {
        self.dispatcher.as_ref()?.get(id)
    }

    fn processes(&self, id: Id) -> Result<Vec<Process>> {
        match self.tracker(id) {
            Some(tracker) => tracker.processes(),
            None => Ok(self.event_loop.get(id).cloned().into_iter().collect()),
        }
    }

    fn due(&self) -> Deadline {
        let trackers = self.dispatcher.as_ref().map_or(Deadline::NEVER, |dispatcher| dispatcher.due());
        self.stops.as_ref().map_or(trackers, |stops| stops.due().min(trackers))
    }

    fn forget(&mut self, id: Id) {
        self.event_loop.remove(id);
        if let Some(dispatcher) = &mut self.dispatcher {
            dispatcher.remove(id, &mut self.event_loop);
        }
        self.close_unused();
    }

    fn close_unused(&mut self) {
        if let Some(dispatcher) = &mut self.dispatcher {
            dispatcher.close_unused();
        }
    }
}

impl<K> AsFd for Waiter<K> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.event_loop.registry().as_fd()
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
