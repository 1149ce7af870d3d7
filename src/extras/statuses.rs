//! Holds an end back, briefly, until its status is known.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Outcomes;
use super::threads::Threads;
use crate::sys::connector::Record;
use crate::target::Outcome;
use crate::watch::Id;
use crate::{Deadline, Exit, Process, Unknown};

/// How long to wait for the reap, or for the connector's last record.
const PATIENCE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(10);

#[derive(Debug, Default)]
pub(super) struct Statuses {
    wanted: BTreeMap<Id, Process>,
    /// By PID, for those whose status the connector is to tell.
    heard: BTreeMap<u32, BTreeMap<Id, Threads>>,
    /// Ends without a status yet, and when to give up on each.
    held: Vec<(Id, Exit, Deadline)>,
}

impl Statuses {
    pub(super) fn add(&mut self, id: Id, process: &Process, listen: bool) {
        self.wanted.insert(id, process.clone());
        if listen && let Some(threads) = Threads::of(process) {
            self.heard.entry(process.pid()).or_default().insert(id, threads);
        }
    }

    pub(super) fn remove(&mut self, id: Id) {
        let Some(process) = self.wanted.remove(&id) else { return };
        self.held.retain(|held| held.0 != id);
        if let Some(listeners) = self.heard.get_mut(&process.pid()) {
            listeners.remove(&id);
            if listeners.is_empty() {
                self.heard.remove(&process.pid());
            }
        }
    }

    pub(super) fn hears(&self, pid: u32) -> bool {
        self.heard.contains_key(&pid)
    }

    pub(super) fn is_listening(&self) -> bool {
        !self.heard.is_empty()
    }

    pub(super) fn due(&self) -> Deadline {
        if self.held.is_empty() { Deadline::NEVER } else { Deadline::after(RETRY) }
    }

    pub(super) fn hear(&mut self, record: Record) {
        match record {
            Record::Thread { pid, .. } | Record::Exec { pid } | Record::Exit { pid, .. } => {
                self.heard
                    .get_mut(&pid)
                    .into_iter()
                    .flat_map(BTreeMap::values_mut)
                    .for_each(|threads| threads.hear(record));
            }
            // Count afresh. For a process that ended in the gap, the connector has no answer.
            Record::Lost => self.heard.retain(|_, listeners| {
                listeners.retain(|id, threads| {
                    threads.all_ended() || Threads::of(&self.wanted[id]).map(|fresh| *threads = fresh).is_some()
                });
                !listeners.is_empty()
            }),
            Record::Fork { .. } => {}
        }
    }

    pub(super) fn hold_back(&mut self, outcomes: &mut Outcomes) {
        for (id, outcome) in outcomes.extract_if(.., |(id, _)| self.wanted.contains_key(id)) {
            if let Outcome::Ended(exit) = outcome {
                self.held.push((id, exit, Deadline::after(PATIENCE)));
            }
        }
        let mut still_held = Vec::new();
        for (id, exit, limit) in std::mem::take(&mut self.held) {
            if self.may_yet_learn(id, &exit) && !limit.has_passed() {
                still_held.push((id, exit, limit));
            } else {
                self.remove(id);
                outcomes.push((id, Outcome::Ended(exit)));
            }
        }
        self.held = still_held;
    }

    fn may_yet_learn(&self, id: Id, exit: &Exit) -> bool {
        let threads = exit.pid().and_then(|pid| self.heard.get(&pid)?.get(&id));
        if let Some(status) = threads.and_then(Threads::status) {
            exit.learn(status);
        }
        match exit.status() {
            Ok(_) => false,
            Err(Unknown::Hidden) => true,
            // The last thread's record is sent just after the end shows.
            Err(_) => threads.is_some_and(|threads| !threads.all_ended()),
        }
    }
}
