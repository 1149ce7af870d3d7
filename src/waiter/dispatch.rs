//! Holds a waiter's trackers, and hands each the notices that are its own.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::event::{News, Outcome};
use super::event_loop::{CONNECTOR, EventLoop, FILES, Id, Ready};
use super::files::FileWatcher;
use super::id_map::IdMap;
use super::monitor::Monitor;
use super::notice::{Inbox, Notice};
use super::tracker::{Context, Tracker};
use crate::process::snapshot::Snapshot;
use crate::{Deadline, Error, Result};

/// The most syncs in one turn. A sync may find a member that has ended already, which takes another sync.
const SYNCS: usize = 8;

type Queue = VecDeque<News<Id>>;

#[derive(Debug)]
pub(super) struct Dispatcher {
    entries: IdMap<Entry>,
    due: BTreeSet<(Deadline, Id)>,
    inbox: Inbox,
    monitor: Monitor,
    files: FileWatcher,
    records_are_queued: bool,
    snapshot: Snapshot,
    /// What a target that stops itself has reported in this turn.
    refusal: Option<Error>,
    /// The targets whose trackers want their stops shortened, each with its grace. The waiter takes these after each turn.
    pub stop_requests: Vec<(Id, Duration)>,
}

#[derive(Debug)]
struct Entry {
    tracker: Box<dyn Tracker>,
    /// The ids under which its processes are in the loop.
    watched: BTreeSet<Id>,
    due: Deadline,
}

impl Dispatcher {
    pub(super) fn new() -> Self {
        Self {
            entries: IdMap::new(),
            due: BTreeSet::new(),
            inbox: Inbox::with_capacity(8),
            monitor: Monitor::new(),
            files: FileWatcher::default(),
            records_are_queued: false,
            snapshot: Snapshot::default(),
            refusal: None,
            stop_requests: Vec::new(),
        }
    }

    pub(super) fn add(
        &mut self,
        id: Id,
        tracker: Box<dyn Tracker>,
        event_loop: &mut EventLoop,
        news: &mut Queue,
    ) -> Result<()> {
        self.entries.insert(id, Entry { tracker, watched: BTreeSet::new(), due: Deadline::NEVER });
        self.call(id, event_loop, news, |tracker, context| tracker.start(context).map(|()| None))?;
        Ok(())
    }

    pub(super) fn remove(&mut self, id: Id, event_loop: &mut EventLoop) {
        let Some(entry) = self.entries.remove(id) else { return };
        self.due.remove(&(entry.due, id));
        self.monitor.unsubscribe(id, event_loop);
        self.files.unwatch(id);
        for watched in entry.watched {
            event_loop.remove(watched);
        }
    }

    /// Closes what only trackers that have gone had use for.
    pub(super) fn close_unused(&mut self) {
        self.monitor.close_unused_table();
    }

    pub(super) fn get(&self, id: Id) -> Option<&dyn Tracker> {
        self.entries.get(id).map(|entry| &*entry.tracker)
    }

    pub(super) fn get_mut(&mut self, id: Id) -> Option<&mut Box<dyn Tracker>> {
        self.entries.get_mut(id).map(|entry| &mut entry.tracker)
    }

    pub(super) fn trackers(&self) -> impl DoubleEndedIterator<Item = &dyn Tracker> {
        self.entries.iter().map(|(_, entry)| &*entry.tracker)
    }

    /// When the next turn is needed even if no descriptor is ready.
    pub(super) fn due(&self) -> Deadline {
        if !self.inbox.is_empty() || self.records_are_queued || !self.stop_requests.is_empty() {
            return Deadline::PAST;
        }
        self.due.first().map_or(Deadline::NEVER, |&(due, _)| due).min(self.monitor.due())
    }

    /// Has the next turn bring the process table up to date.
    pub(super) fn make_due(&mut self) {
        self.monitor.make_due();
    }

    /// Tells a target's tracker of a stop, and says whether the waiter is to make that.
    pub(super) fn announce_stop(&mut self, id: Id, grace: Duration) -> Result<bool> {
        let Some(entry) = self.entries.get_mut(id) else { return Ok(true) };
        self.inbox.push_back((id, Notice::Due));
        entry.tracker.on_stop(grace)
    }

    /// Has the next turn call every tracker.
    pub(super) fn wake_all(&mut self) {
        self.inbox.extend(self.entries.iter().map(|(id, _)| (id, Notice::Due)));
    }

    /// Takes in what the loop saw.
    pub(super) fn post(&mut self, ready: Ready) {
        match ready {
            Ready::Descriptor(CONNECTOR) => self.records_are_queued = true,
            Ready::Descriptor(FILES) => self.files.read(&mut self.inbox),
            Ready::Descriptor(id) => self.inbox.push_back((id, Notice::Ready)),
            Ready::Failed { .. } => {}
            Ready::Ended { id, owner, process } => {
                if let Some(entry) = self.entries.get_mut(owner) {
                    entry.watched.remove(&id);
                    self.inbox.push_back((owner, Notice::Ended(process)));
                }
            }
        }
    }

    /// Delivers all that is waiting or due, and appends the outcomes. After a shortage of descriptors
    /// or memory, what could not be done is tried again in the next turn.
    pub(super) fn turn(&mut self, event_loop: &mut EventLoop, news: &mut Queue) -> Result<()> {
        let mut result = Ok(());
        self.snapshot = Snapshot::default();
        if self.records_are_queued {
            let caught_up = self.monitor.catch_up(event_loop, &mut self.inbox);
            self.records_are_queued = caught_up.as_ref().is_err_and(Error::is_shortage);
            result = self.fail_subscribers(caught_up, event_loop, news);
        }
        let due = self.due.iter().take_while(|(due, _)| due.has_passed());
        self.inbox.extend(due.map(|&(_, id)| (id, Notice::Due)));
        result = result.and(self.deliver(event_loop, news));
        for _ in 0..SYNCS {
            if !self.monitor.due().has_passed() {
                break;
            }
            let synced = self.monitor.sync(event_loop, &mut self.inbox);
            result = result.and(self.fail_subscribers(synced, event_loop, news));
            result = result.and(self.deliver(event_loop, news));
        }
        self.snapshot = Snapshot::default();
        result.and(self.refusal.take().map_or(Ok(()), Err))
    }

    /// A lasting error of the monitor fails the trackers that depend on the monitor, and no others.
    fn fail_subscribers(&mut self, result: Result<()>, event_loop: &mut EventLoop, news: &mut Queue) -> Result<()> {
        let error = match result {
            Err(error) if !error.is_shortage() => error,
            other => return other,
        };
        for id in self.monitor.dependants() {
            self.remove(id, event_loop);
            news.push_back(News::Over(id, Outcome::Failed(error.duplicate())));
        }
        Ok(())
    }

    fn deliver(&mut self, event_loop: &mut EventLoop, news: &mut Queue) -> Result<()> {
        let mut result = Ok(());
        // A tracker's notices keep their order, so one that must be retried holds back the later ones.
        let mut retries = Inbox::new();
        let mut held_up = BTreeSet::new();
        while let Some((id, notice)) = self.inbox.pop_front() {
            if held_up.contains(&id) {
                retries.push_back((id, notice));
                continue;
            }
            let outcome = match self.call(id, event_loop, news, |tracker, context| tracker.handle(&notice, context)) {
                Ok(None) => continue,
                Ok(Some(outcome)) => outcome,
                Err(error) if error.is_shortage() => {
                    held_up.insert(id);
                    retries.push_back((id, notice));
                    result = result.and(Err(error));
                    continue;
                }
                Err(error) => Outcome::Failed(error),
            };
            self.remove(id, event_loop);
            news.push_back(News::Over(id, outcome));
        }
        if result.is_err() {
            self.inbox = retries;
        }
        result
    }

    /// Calls a tracker, unless it has gone, and notes when it is due afterwards.
    fn call(
        &mut self,
        id: Id,
        event_loop: &mut EventLoop,
        news: &mut Queue,
        method: impl FnOnce(&mut dyn Tracker, &mut Context<'_>) -> Result<Option<Outcome>>,
    ) -> Result<Option<Outcome>> {
        let Self { entries, monitor, files, inbox, snapshot, stop_requests, refusal, .. } = self;
        let Some(entry) = entries.get_mut(id) else { return Ok(None) };
        let watched = &mut entry.watched;
        let mut context =
            Context { id, watched, stop_requests, refusal, event_loop, monitor, files, inbox, news, snapshot };
        let result = method(&mut *entry.tracker, &mut context);
        let due = entry.tracker.due();
        if due != entry.due {
            self.due.remove(&(entry.due, id));
            if due != Deadline::NEVER {
                self.due.insert((due, id));
            }
            entry.due = due;
        }
        result
    }
}
