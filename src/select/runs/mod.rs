//! The runs of the jobs that searches have found: who is waited for, and whose status counts.
//!
//! One process can have a part in several runs, as a shell has whose line starts the jobs of two patterns.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

mod lookout;
mod run;
pub(crate) mod trail;
pub(crate) mod verdict;

use std::collections::BTreeMap;
use std::sync::Arc;

use self::run::{Run, State};
use self::verdict::Status;
use super::pattern::matching::Match;
use super::selector::found::Found;
use crate::process::snapshot::Snapshot;
use crate::{Process, Result, Selector};

/// What the caller wants of the matches, which decides when wrappers are polled.
#[derive(Clone, Copy, Debug)]
pub struct Purpose {
    pub status: bool,
    /// Each run's topmost match is waited for with all its descendants, whatever it becomes.
    pub tree: bool,
    /// The matches are signalled, so what they start later is not the job that was meant.
    pub signal: bool,
}

/// A process that has got a part in a run.
#[derive(Debug)]
pub struct Admission {
    pub process: Process,
    /// Whether it had no part before, and so needs a target.
    pub is_new: bool,
    /// Whether it is the topmost match of its run, and of no other.
    pub is_top: bool,
    /// `false` below a runner.
    pub may_count: bool,
}

/// `L` is the caller's label for a process.
pub(crate) struct Runs<L> {
    purpose: Purpose,
    runs: BTreeMap<usize, Entry<L>>,
    last_key: usize,
    /// For each process, the keys of its runs.
    awaited: BTreeMap<u32, Vec<usize>>,
    /// The processes whose polling or release may have come due through a change in another.
    pub to_wake: Vec<u32>,
}

struct Entry<L> {
    run: Run<L>,
    top: u32,
    /// `false` if an earlier run has the same topmost match.
    counts: bool,
    /// `None` for a process that was given by its PID.
    selector: Option<Arc<Selector>>,
}

impl<L: Clone> Runs<L> {
    pub(crate) fn new(purpose: Purpose) -> Self {
        Self { purpose, runs: BTreeMap::new(), last_key: 0, awaited: BTreeMap::new(), to_wake: Vec::new() }
    }

    /// Makes a run of one process, which counts as it is.
    pub(crate) fn admit_process(&mut self, process: Process) -> Admission {
        let key = self.begin(process.pid(), None);
        self.admit(key, process, Match::RUNS, Vec::new())
    }

    /// Sorts what one search has found into runs. Each comes after its ancestors.
    pub(crate) fn admit_found(&mut self, selector: &Selector, found: Vec<Found>) -> Result<Vec<Admission>> {
        let (selector, mut snapshot) = (Arc::new(selector.clone()), Snapshot::default());
        let mut keys: BTreeMap<u32, usize> = found.iter().map(|found| (found.info.pid, 0)).collect();
        let mut placed = Vec::with_capacity(found.len());
        for found in found {
            let mut above = if keys.len() > 1 { snapshot.ancestors(found.info.pid)? } else { Vec::new() };
            above.retain(|pid| keys.contains_key(pid));
            placed.push((above, found));
        }
        placed.sort_by_key(|(above, _)| above.len());
        let admit = |(above, Found { process, how, .. }): (Vec<u32>, Found)| {
            let key = above.first().map_or_else(|| self.begin(process.pid(), Some(selector.clone())), |pid| keys[pid]);
            keys.insert(process.pid(), key);
            self.admit(key, process, how, above)
        };
        Ok(placed.into_iter().map(admit).collect())
    }

    fn begin(&mut self, top: u32, selector: Option<Arc<Selector>>) -> usize {
        let counts = self.entries_of(top).all(|(_, entry)| entry.top != top);
        self.last_key += 1;
        self.runs.insert(self.last_key, Entry { run: Run::new(), top, counts, selector });
        self.last_key
    }

    fn admit(&mut self, key: usize, process: Process, how: Match, above: Vec<u32>) -> Admission {
        let pid = process.pid();
        let is_top = above.is_empty() && self.runs[&key].counts;
        let may_count = self.runs.get_mut(&key).is_some_and(|Entry { run, .. }| {
            run.admit(pid, how, above);
            !run.is_below_runner(pid)
        });
        let keys = self.awaited.entry(pid).or_default();
        keys.push(key);
        Admission { process, is_new: keys.len() == 1, is_top, may_count }
    }

    fn entries_of(&self, pid: u32) -> impl Iterator<Item = (usize, &Entry<L>)> {
        self.awaited.get(&pid).into_iter().flatten().filter_map(|&key| Some((key, self.runs.get(&key)?)))
    }

    /// Whether every run in which the process has a part has let it go.
    pub(crate) fn is_let_go(&self, pid: u32) -> bool {
        self.entries_of(pid).all(|(_, entry)| entry.run.parts[&pid].state == State::LetGo)
    }

    /// Records the status of a process that has ended or was let go, and gives those of the runs that end with it.
    /// Each comes with whether it counts as an end, which runs with one topmost match do only once.
    pub(crate) fn record(&mut self, pid: u32, label: &L, status: Status) -> Vec<(L, Status, bool)> {
        let mut results = Vec::new();
        for key in self.awaited.remove(&pid).unwrap_or_default() {
            let Some(entry) = self.runs.get_mut(&key) else { continue };
            if let Some((label, status)) = entry.run.record(pid, label.clone(), status) {
                results.push((label, status, entry.counts));
                self.runs.remove(&key);
            }
        }
        results
    }
}
