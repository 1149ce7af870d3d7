//! One run of a job: a topmost match of a pattern, and the matches below it. This file decides, and reads nothing.
//!
//! A member *is the job* if its own 0 means that the job has succeeded, and no member above it is: it is a runner, or a
//! wrapper that passes the status on. Its status counts, and so does a failure of any member above it. What runs below
//! a runner is that runner's business.

use std::collections::BTreeMap;

use super::verdict::{Status, Verdict};
use crate::process::command_line::Role;
use crate::process::shell_line::Flow;
use crate::select::pattern::matching::Match;

pub(super) struct Run<L> {
    /// The matches whose status has not been recorded yet, by PID.
    pub members: BTreeMap<u32, Member>,
    /// Until a member runs or wraps the words, a mention can be the job.
    pub has_only_mentions: bool,
    has_seen_the_job: bool,
    /// How many members that are the job still run.
    pub jobs_running: usize,
    /// A runner's failure says more than a wrapper's, whichever comes first.
    runners: Verdict<L>,
    wrappers: Verdict<L>,
}

pub(super) struct Member {
    pub how: Match,
    pub lineage: Lineage,
    pub state: State,
    status_counts: bool,
    is_the_job: bool,
    /// How often it was seen to start the job by its own line.
    own_starts: usize,
}

/// Where in a run a process stands.
#[derive(Clone, Default)]
pub(super) struct Lineage {
    /// The PIDs of the members among its ancestors, the nearest first.
    pub above: Vec<u32>,
    /// How many of the first of those have started it by their own line: only matching wrappers stand in between.
    pub starters: usize,
}

impl Lineage {
    /// The lineage of this process's children. `how` is its match, if it has one.
    pub(super) fn of_children(mut self, pid: u32, how: Option<Match>, is_member: bool) -> Self {
        if is_member {
            self.above.insert(0, pid);
            self.starters += 1;
        }
        if how.is_none_or(|how| how.role == Role::Itself) {
            self.starters = 0;
        }
        self
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Matching,
    /// It still matches, and waits for a person at a terminal.
    AtPrompt,
    /// It has become another program, which may or may not be the job.
    Changed,
    LetGo,
    Ended,
}

impl Member {
    fn is_open(&self) -> bool {
        !matches!(self.state, State::LetGo | State::Ended)
    }

    /// Whether it has started the job as often as its line says.
    pub(super) fn has_made_its_starts(&self) -> bool {
        self.how.flow != Flow::Loop && self.own_starts >= self.how.commands
    }

    /// Whether it may yet start the job, or may have done so unseen.
    pub(super) fn may_start_more(&self) -> bool {
        self.how.flow != Flow::Straight || !self.has_made_its_starts()
    }
}

impl<L> Run<L> {
    pub(super) fn new() -> Self {
        Self {
            members: BTreeMap::new(),
            has_only_mentions: true,
            has_seen_the_job: false,
            jobs_running: 0,
            runners: Verdict(None),
            wrappers: Verdict(None),
        }
    }

    fn any_of(&self, pids: &[u32], test: impl Fn(&Member) -> bool) -> bool {
        pids.iter().filter_map(|pid| self.members.get(pid)).any(test)
    }

    /// Whether the member's status can come to count.
    pub(super) fn may_count(&self, pid: u32) -> bool {
        let member = &self.members[&pid];
        !member.how.is_wrappers_fork && !self.any_of(&member.lineage.above, |above| above.how.runs())
    }

    /// Whether a match below these members would have the job's status.
    pub(super) fn has_jobs_status(&self, how: Match, above: &[u32]) -> bool {
        let runs_it_already =
            |above: &Member| above.how.role == Role::Itself && above.how.is_mention() == how.is_mention();
        let is_outranked = how.is_mention() && !self.has_only_mentions;
        how.role != Role::HIDES_STATUS && !is_outranked && !self.any_of(above, runs_it_already)
    }

    pub(super) fn admit(&mut self, pid: u32, how: Match, lineage: Lineage) {
        let status_counts = self.members.is_empty();
        let member = Member { how, lineage, state: State::Matching, status_counts, is_the_job: false, own_starts: 0 };
        self.members.insert(pid, member);
        self.weigh(pid, how);
    }

    /// Takes in how a member matches now. `None` if it no longer does.
    pub(super) fn update(&mut self, pid: u32, now: Option<Match>) {
        let Some(member) = self.members.get_mut(&pid) else { return };
        match now {
            Some(now) if !now.is_mention() || member.how.is_mention() => {
                member.how = Match { commands: member.how.commands, flow: member.how.flow.max(now.flow), ..now };
                member.state = State::Matching;
                self.weigh(pid, now);
            }
            _ => member.state = State::Changed,
        }
    }

    /// Includes a member that has the job's status, and the members above it, in the run's status.
    fn weigh(&mut self, pid: u32, how: Match) {
        if self.has_only_mentions && !how.is_mention() {
            self.demote_mentions();
        }
        let Lineage { above, starters } = self.members[&pid].lineage.clone();
        if !self.has_jobs_status(how, &above) {
            return;
        }
        let line = [&[pid], &above[..]].concat();
        let is_new_job = !self.any_of(&line, |member| member.is_the_job);
        for (height, pid) in line.iter().enumerate() {
            let Some(member) = self.members.get_mut(pid) else { continue };
            member.status_counts = true;
            if is_new_job && height == 0 {
                member.is_the_job = true;
            } else if is_new_job && height <= starters {
                member.own_starts += 1;
            }
        }
        if is_new_job {
            self.has_seen_the_job = true;
            self.jobs_running += 1;
        }
    }

    /// Something runs or wraps the words after all, so no mention is the job.
    fn demote_mentions(&mut self) {
        self.has_only_mentions = false;
        self.has_seen_the_job = false;
        self.jobs_running = 0;
        for member in self.members.values_mut() {
            member.is_the_job = false;
            member.own_starts = 0;
        }
    }

    /// Whether the member could start a runner that would be the job. A mention may be a wrapper that is not in the table.
    pub(super) fn may_wrap(&self, pid: u32, wants_status: bool) -> bool {
        let member = &self.members[&pid];
        let is_own_mention = member.how.role == Role::Itself && member.how.is_mention();
        let may_be_a_wrapper = is_own_mention && (wants_status || !self.has_only_mentions);
        let covers_it = |above: &Member| above.how.runs() || above.is_the_job && !above.how.is_mention();
        (member.how.role == Role::HIDES_STATUS || may_be_a_wrapper)
            && member.is_open()
            && !self.any_of(&member.lineage.above, covers_it)
    }

    /// Whether a wrapper is not the job, and will not start it again.
    pub(super) fn is_done_with(&self, pid: u32, is_interactive_shell: bool) -> bool {
        let member = &self.members[&pid];
        if member.is_the_job {
            return false;
        }
        if member.state == State::Changed && is_interactive_shell {
            return true;
        }
        if self.jobs_running > 0 {
            return false;
        }
        match member.state {
            State::Changed => !member.may_start_more(),
            State::AtPrompt => member.has_made_its_starts(),
            State::Matching | State::LetGo | State::Ended => false,
        }
    }

    /// Notes that the member has ended, or is no longer waited for.
    pub(super) fn close(&mut self, pid: u32, state: State) {
        if let Some(member) = self.members.get_mut(&pid)
            && member.is_open()
        {
            member.state = state;
            if member.is_the_job {
                self.jobs_running -= 1;
            }
        }
    }

    /// Records the status of a member that is closed, and gives the run's if that was its last.
    pub(super) fn record(&mut self, pid: u32, label: L, status: Status) -> Option<(L, Status)> {
        match self.members.remove(&pid)? {
            Member { status_counts: false, .. } => {}
            Member { state: State::LetGo, .. } => self.wrappers.record(label, Status::LetGo),
            member if member.how.runs() => self.runners.record(label, status),
            _ => self.wrappers.record(label, status),
        }
        if !self.members.is_empty() {
            return None;
        }
        if let Some((label, status)) = self.wrappers.0.take() {
            let is_meaningful = status.is_failure() || self.has_seen_the_job;
            self.runners.record(label, if is_meaningful { status } else { Status::OnlyWrapper });
        }
        self.runners.0.take()
    }
}
