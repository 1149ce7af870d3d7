//! The runs of the jobs that searches have found: who is waited for, and whose status counts.
//!
//! One process can be a member of several runs, as a shell has whose line starts the jobs of two patterns.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

mod offspring;
pub(super) mod prompt;
mod run;
pub(crate) mod verdict;
mod wrappers;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use self::offspring::Offspring;
use self::run::{Lineage, Run, State};
use self::verdict::Status;
use super::pattern::matching::Match;
use super::selector::found::Found;
use crate::process::snapshot::Snapshot;
use crate::{Pattern, Process, Result, Selector, clock};

/// What the caller wants of the matches, which decides when wrappers are polled.
#[derive(Clone, Copy, Debug)]
pub struct Purpose {
    pub status: bool,
    /// Each run's topmost match is waited for with all its descendants, whatever it becomes.
    pub tree: bool,
    /// The matches are signalled, so what they start later is not the job that was meant.
    pub signal: bool,
}

/// A process that has become a member of a run.
#[derive(Debug)]
pub struct Admission {
    pub process: Process,
    pub how: Match,
    /// Whether it was in no run before, and so needs a target.
    pub is_new: bool,
    /// Whether it is the topmost match of its run, and of no other.
    pub is_top: bool,
    /// `false` if its status can never count, as below a runner.
    pub may_count: bool,
}

/// A run whose last process has ended.
pub struct EndedRun<L> {
    pub label: L,
    pub status: Status,
    /// Whether it counts as an end. Runs with the same topmost match do so only once.
    pub is_an_end: bool,
}

impl Admission {
    /// For a process in a wait that has no search, and so no runs.
    pub fn alone(process: Process) -> Self {
        Self { process, how: Match::RUNS, is_new: true, is_top: true, may_count: true }
    }
}

/// `L` is the caller's label for a process.
pub(crate) struct Runs<L> {
    purpose: Purpose,
    runs: BTreeMap<usize, Entry<L>>,
    last_key: usize,
    /// For each process, the keys of its runs.
    awaited: BTreeMap<u32, Vec<usize>>,
    /// For each member that is no runner, what it has started.
    offspring: BTreeMap<u32, Offspring>,
    /// The wrappers that were let go, by PID and start time.
    let_go: Vec<(u32, u64)>,
    /// The texts of the patterns that have found more than mentions.
    run_patterns: Vec<Vec<u8>>,
    /// When the job was last seen, or searched for. `None` once the user has been told that only wrappers are left.
    job_last_seen: Option<Duration>,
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
        Self {
            purpose,
            runs: BTreeMap::new(),
            last_key: 0,
            awaited: BTreeMap::new(),
            offspring: BTreeMap::new(),
            let_go: Vec::new(),
            run_patterns: Vec::new(),
            job_last_seen: Some(Duration::ZERO),
            to_wake: Vec::new(),
        }
    }

    /// Makes a run of one process, which counts as it is.
    pub(crate) fn admit_process(&mut self, process: Process) -> Admission {
        let key = self.begin(process.pid(), None);
        self.admit(key, process, Match::RUNS, Lineage::default())
    }

    /// Sorts what one search has found into runs. Each comes after its ancestors.
    pub(crate) fn admit_found(&mut self, selector: &Selector, found: Vec<Found>) -> Result<Vec<Admission>> {
        self.restart_silence();
        if let Some(pattern) = &selector.pattern
            && found.iter().any(|found| !found.how.is_mention())
            && !self.was_run(pattern)
        {
            self.run_patterns.push(pattern.original().to_vec());
        }
        let snapshot = &mut Snapshot::default();
        let mut placed = with_lineages(found, snapshot)?;
        placed.sort_by_key(|(lineage, _)| lineage.above.len());

        let selector = Arc::new(selector.clone());
        let mut keys = BTreeMap::new();
        let mut admitted = Vec::with_capacity(placed.len());
        for (lineage, found) in placed {
            let key = match lineage.above.first() {
                Some(above) => keys[above],
                None => self.begin(found.info.pid, Some(selector.clone())),
            };
            keys.insert(found.info.pid, key);
            admitted.push(self.admit_match(key, found, lineage, snapshot)?);
        }
        Ok(admitted)
    }

    /// The search for the successors of the runs so far. It finds no wrapper that was let go. And once something has
    /// run the words, a mention is not the job.
    pub(crate) fn successors(&self, selector: &Selector) -> Selector {
        let next = selector.clone().without(self.let_go.clone());
        match &selector.pattern {
            Some(pattern) if self.was_run(pattern) => next.without_lone_mentions(),
            _ => next,
        }
    }

    fn was_run(&self, pattern: &Pattern) -> bool {
        self.run_patterns.iter().any(|text| text == pattern.original())
    }

    fn restart_silence(&mut self) {
        if let Some(seen) = &mut self.job_last_seen {
            *seen = clock::since_boot();
        }
    }

    fn begin(&mut self, top: u32, selector: Option<Arc<Selector>>) -> usize {
        let counts = self.entries_of(top).all(|(_, entry)| entry.top != top);
        self.last_key += 1;
        self.runs.insert(self.last_key, Entry { run: Run::new(), top, counts, selector });
        self.last_key
    }

    fn admit_match(
        &mut self,
        key: usize,
        found: Found,
        lineage: Lineage,
        snapshot: &mut Snapshot,
    ) -> Result<Admission> {
        let Found { process, how, info, searched_up_to } = found;
        if !how.runs() && !self.offspring.contains_key(&info.pid) {
            self.offspring
                .insert(info.pid, Offspring::new(searched_up_to, info.stat.start, snapshot.ancestors(info.pid)?));
        }
        Ok(self.admit(key, process, how, lineage))
    }

    fn admit(&mut self, key: usize, process: Process, how: Match, lineage: Lineage) -> Admission {
        let pid = process.pid();
        let mut admission = Admission { how, ..Admission::alone(process) };
        if let Some(Entry { run, counts, .. }) = self.runs.get_mut(&key) {
            admission.is_top = lineage.above.is_empty() && *counts;
            run.admit(pid, how, lineage);
            admission.may_count = run.may_count(pid);
        }
        let keys = self.awaited.entry(pid).or_default();
        admission.is_new = keys.is_empty();
        keys.push(key);
        admission
    }

    fn entries_of(&self, pid: u32) -> impl Iterator<Item = (usize, &Entry<L>)> {
        self.awaited.get(&pid).into_iter().flatten().filter_map(|&key| Some((key, self.runs.get(&key)?)))
    }

    /// Whether every run of which the process is a member has let it go.
    pub(crate) fn is_let_go(&self, pid: u32) -> bool {
        self.entries_of(pid).all(|(_, entry)| entry.run.members[&pid].state == State::LetGo)
    }

    /// What a process's status counts as. That of a wrapper's own fork is nobody's: sudo's monitor always exits with 1.
    pub(crate) fn counted(&self, pid: u32, status: Status) -> Status {
        let is_fork = self.entries_of(pid).all(|(_, entry)| entry.run.members[&pid].how.is_wrappers_fork);
        if is_fork && self.awaited.contains_key(&pid) { Status::LetGo } else { status }
    }

    /// Records the status of a process that has ended or was let go, and gives those of the runs that end with it.
    pub(crate) fn record(&mut self, pid: u32, label: &L, status: Status) -> Vec<EndedRun<L>> {
        self.offspring.remove(&pid);
        let mut results = Vec::new();
        for key in self.awaited.remove(&pid).unwrap_or_default() {
            let Some(entry) = self.runs.get_mut(&key) else { continue };
            if let Some((label, status)) = entry.run.record(pid, label.clone(), status) {
                results.push(EndedRun { label, status, is_an_end: entry.counts });
                self.runs.remove(&key);
            }
        }
        results
    }
}

/// Each match of one search, with its place among the others.
fn with_lineages(found: Vec<Found>, snapshot: &mut Snapshot) -> Result<Vec<(Lineage, Found)>> {
    let matches: BTreeMap<u32, Match> = found.iter().map(|found| (found.info.pid, found.how)).collect();
    let mut placed = Vec::with_capacity(found.len());
    for found in found {
        let mut lineage = Lineage::default();
        if matches.len() > 1 {
            for ancestor in snapshot.ancestors(found.info.pid)?.into_iter().rev() {
                let how = matches.get(&ancestor).copied();
                lineage = lineage.of_children(ancestor, how, how.is_some());
            }
        }
        placed.push((lineage, found));
    }
    Ok(placed)
}
