//! One job: which of its matches count, and the status that they give together.

use std::collections::BTreeMap;

use after::internal::{self, Casting, Part, Relation};
use after::{Mode, Process};

use crate::output::label::Label;
use crate::plan::Plan;
use crate::status::verdict::{Status, Verdict};
use crate::targets::pinned::Match;

pub struct Job<'a> {
    pub plan: &'a Plan,
    pub query: usize,
    /// The matches that run, by PID.
    pub members: BTreeMap<u32, Member>,
    /// Whether a match runs or launches the words, so that a mere mention cannot be the job.
    pub needs_runner: bool,
    /// The strongest match that has been seen, other than a wrapper.
    witness: Option<Relation>,
    /// The process group and start time of the topmost match, if that is a wrapper.
    pub origin: Option<(u32, u64)>,
    /// A runner's failure says more than that of a wrapper, whichever is heard of first.
    runners: Verdict,
    wrappers: Verdict,
}

pub struct Member {
    pub process: Process,
    pub casting: Option<Casting>,
    /// The PIDs of the matches among its ancestors, the nearest first.
    pub above: Vec<u32>,
    /// Whether its failure is the job's.
    pub counts: bool,
}

/// What a new match means for the wait.
pub struct Admission {
    pub begins_a_job: bool,
    /// `false` below a runner.
    pub may_count: bool,
}

impl Member {
    /// What could not be read is taken for a wrapper, whose 0 proves nothing.
    pub fn part(&self) -> Part {
        self.casting.map_or(Part::Wrapper, |casting| casting.part)
    }
}

impl<'a> Job<'a> {
    pub fn new(plan: &'a Plan, query: usize) -> Self {
        let (runners, wrappers) = Default::default();
        Self {
            plan,
            query,
            members: BTreeMap::new(),
            needs_runner: false,
            witness: None,
            origin: None,
            runners,
            wrappers,
        }
    }

    pub fn is_below(&self, above: &[u32], part: Part) -> bool {
        above.iter().any(|pid| self.members.get(pid).is_some_and(|member| member.part() == part))
    }

    pub fn admit(&mut self, process: &Process, found: &Match) -> Admission {
        let begins_a_job = self.members.is_empty();
        let mut member =
            Member { process: process.clone(), casting: found.casting, above: found.above.clone(), counts: false };
        let may_count = !self.is_below(&found.above, Part::Runner);
        member.counts = begins_a_job;
        if begins_a_job && member.part() == Part::Wrapper {
            self.origin = internal::stat(process.pid()).ok().flatten().map(|stat| (stat.group, stat.start));
        }
        self.members.insert(process.pid(), member);
        if may_count {
            self.weigh(process.pid());
        }
        Admission { begins_a_job, may_count }
    }

    /// Makes a match that stands for the job count, and all the matches above it.
    pub fn weigh(&mut self, pid: u32) {
        let member = &self.members[&pid];
        let is_mention = member.casting.is_none_or(|casting| casting.finding.relation == Relation::Mentions);
        self.needs_runner |= !is_mention;
        let is_beside_the_job = is_mention && (self.needs_runner || self.is_below(&member.above, Part::Mention));
        if member.part() == Part::Wrapper || is_beside_the_job {
            return;
        }
        self.witness = self.witness.max(member.casting.map(|casting| casting.finding.relation));
        for pid in [vec![pid], member.above.clone()].concat() {
            self.members.entry(pid).and_modify(|member| member.counts = true);
        }
    }

    /// Whether a match has been seen whose own 0 means that the job has succeeded.
    pub fn has_witness(&self) -> bool {
        self.witness >= Some(if self.needs_runner { Relation::Launches } else { Relation::Mentions })
    }

    /// Whether a match could start a runner, or become another program.
    pub fn is_watched(&self, member: &Member) -> bool {
        let may_wrap =
            member.part() == Part::Wrapper || member.part() == Part::Mention && (self.plan.status || self.needs_runner);
        may_wrap && !self.is_below(&member.above, Part::Runner)
    }

    /// While a runner runs, the wait goes on anyway. Only a status depends on what starts beside it.
    pub fn wants_polling(&self) -> bool {
        let plan = self.plan;
        let is_the_job =
            |member: &Member| member.part() == if self.needs_runner { Part::Runner } else { Part::Mention };
        let is_needed =
            || plan.status || plan.mode == Mode::Words && !plan.tree && !self.members.values().any(is_the_job);
        plan.signal.is_none() && self.members.values().any(|member| self.is_watched(member)) && is_needed()
    }

    pub fn on_end(&mut self, label: Label, status: Status) {
        match label.pid().and_then(|pid| self.members.remove(&pid)).filter(|member| member.counts) {
            Some(member) if member.part() == Part::Runner => self.runners.record(label, status),
            Some(_) => self.wrappers.record(label, status),
            None => {}
        }
    }

    pub fn result(mut self) -> Option<(Label, Status)> {
        let has_witness = self.has_witness();
        if let Some((label, status)) = self.wrappers.deciding {
            let is_failure = status.known().is_some_and(|status| !status.success());
            self.runners.record(label, if is_failure || has_witness { status } else { Status::OnlyWrapper });
        }
        self.runners.deciding
    }
}
