//! One run of a job: a topmost match of a pattern, and the matches below it. This file decides, and reads nothing.
//!
//! A *witness* is a topmost match whose own 0 means that the job has succeeded: a runner, or a relay. Its status counts,
//! and so does a failure of any match above it. What runs below a runner is that runner's business.

use std::collections::BTreeMap;

use super::verdict::{Status, Verdict};
use crate::process::command_line::Role;
use crate::select::pattern::matching::Match;

pub(super) struct Run<L> {
    /// The matches whose status has not been recorded yet, by PID.
    pub parts: BTreeMap<u32, Part>,
    /// Whether some match runs or launches the words. A mere mention is the job only until then.
    is_named: bool,
    pub has_witness: bool,
    pub running_witnesses: usize,
    /// A runner's failure says more than a wrapper's, whichever comes first.
    runners: Verdict<L>,
    wrappers: Verdict<L>,
}

/// One process's part in a run.
pub(super) struct Part {
    pub how: Match,
    /// The PIDs of the run's matches among its ancestors, the nearest first.
    pub above: Vec<u32>,
    pub state: State,
    counts: bool,
    is_witness: bool,
    witnesses_below: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Matching,
    /// It has become another program, which may or may not be the job.
    Changed,
    LetGo,
    Ended,
}

impl<L> Run<L> {
    pub(super) fn new() -> Self {
        let (parts, runners, wrappers) = (BTreeMap::new(), Verdict(None), Verdict(None));
        Self { parts, is_named: false, has_witness: false, running_witnesses: 0, runners, wrappers }
    }

    fn is_below(&self, above: &[u32], test: impl Fn(&Part) -> bool) -> bool {
        above.iter().filter_map(|pid| self.parts.get(pid)).any(test)
    }

    pub(super) fn is_below_runner(&self, pid: u32) -> bool {
        self.is_below(&self.parts[&pid].above, |part| part.how.runs())
    }

    /// Whether a match at this place is the job itself or passes its status on.
    pub(super) fn stands_for_the_job(&self, how: Match, above: &[u32]) -> bool {
        let is_the_job = |part: &Part| part.how.role == Role::Runner && part.how.is_mention == how.is_mention;
        how.role != Role::Wrapper && !(how.is_mention && self.is_named) && !self.is_below(above, is_the_job)
    }

    pub(super) fn admit(&mut self, pid: u32, how: Match, above: Vec<u32>) {
        let counts = self.parts.is_empty();
        self.parts
            .insert(pid, Part { how, above, state: State::Matching, counts, is_witness: false, witnesses_below: 0 });
        self.weigh(pid, how);
    }

    /// Takes in how a part matches now. `None` if it no longer does.
    pub(super) fn update(&mut self, pid: u32, now: Option<Match>) {
        let Some(part) = self.parts.get_mut(&pid) else { return };
        let Some(now) = now.filter(|now| !now.is_mention || part.how.is_mention) else {
            return part.state = State::Changed;
        };
        (part.how, part.state) = (Match { times: part.how.times, ..now }, State::Matching);
        self.weigh(pid, now);
    }

    /// Includes the match, if it stands for the job, and the matches among its ancestors in the run's status.
    fn weigh(&mut self, pid: u32, how: Match) {
        if !how.is_mention && !std::mem::replace(&mut self.is_named, true) {
            (self.has_witness, self.running_witnesses) = (false, 0);
            self.parts.values_mut().for_each(|part| (part.is_witness, part.witnesses_below) = (false, 0));
        }
        let line = [&[pid], &self.parts[&pid].above[..]].concat();
        if !self.stands_for_the_job(how, &line[1..]) {
            return;
        }
        let is_new_witness = !self.is_below(&line, |part| part.is_witness);
        for member in &line {
            let Some(part) = self.parts.get_mut(member) else { continue };
            part.counts = true;
            part.is_witness |= is_new_witness && *member == pid;
            part.witnesses_below += usize::from(is_new_witness);
        }
        self.has_witness = true;
        self.running_witnesses += usize::from(is_new_witness);
    }

    /// Whether the part could still start a runner. A mention may be a script that takes its job as an argument.
    pub(super) fn may_wrap(&self, pid: u32, wants_status: bool) -> bool {
        let Part { how, state, .. } = self.parts[&pid];
        let is_driver = how.role == Role::Runner && how.is_mention && (wants_status || self.is_named);
        (how.role == Role::Wrapper || is_driver)
            && matches!(state, State::Matching | State::Changed)
            && !self.is_below_runner(pid)
    }

    /// Whether a wrapper that has become another program cannot be the job. Its line says only how often it could
    /// run the job, so each of those runs must have been seen below it, and have ended.
    pub(super) fn is_done_with(&self, pid: u32, is_interactive_shell: bool) -> bool {
        let part = &self.parts[&pid];
        let has_run_it = part.witnesses_below >= part.how.times && self.running_witnesses == 0;
        part.state == State::Changed && !part.is_witness && (has_run_it || is_interactive_shell)
    }

    /// Notes that the part has ended, or is no longer waited for.
    pub(super) fn close(&mut self, pid: u32, state: State) {
        if let Some(part) = self.parts.get_mut(&pid).filter(|part| !matches!(part.state, State::LetGo | State::Ended)) {
            part.state = state;
            self.running_witnesses -= usize::from(part.is_witness);
        }
    }

    /// Records the status of a part that is closed, and gives the run's if that was its last.
    pub(super) fn record(&mut self, pid: u32, label: L, status: Status) -> Option<(L, Status)> {
        match self.parts.remove(&pid)? {
            Part { counts: false, .. } => {}
            Part { state: State::LetGo, .. } => self.wrappers.record(label, Status::LetGo),
            part if part.how.runs() => self.runners.record(label, status),
            _ => self.wrappers.record(label, status),
        }
        if !self.parts.is_empty() {
            return None;
        } else if let Some((label, status)) = self.wrappers.0.take() {
            self.runners
                .record(label, if status.is_failure() || self.has_witness { status } else { Status::OnlyWrapper });
        }
        self.runners.0.take()
    }
}
