//! The wait itself: appear, signal, count ends, follow.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::time::Duration;

use after::internal::{self, Admission, EndedRun, Matches, News, Outcome, Purpose, Remark, Status};
use after::{Deadline, Process, Search, Target, Waiter};
use rustix::event::{PollFd, PollFlags, poll};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::key::{Effect, Key};
use crate::output::label::Label;
use crate::output::report::Report;
use crate::plan::Plan;
use crate::query::Query;
use crate::sending;
use crate::status::Statuses;
use crate::status::tally::Tally;
use crate::targets::pinned::Pinned;
use crate::targets::{early, pidfile, search};

pub struct Wait<'a> {
    plan: &'a Plan,
    waiter: Waiter<Key>,
    report: Report<'a>,
    tally: Tally,
    statuses: Statuses,
    /// All processes go through this if there is a search, which may find any of them.
    matches: Option<Matches<Label>>,
    phase: Phase,
    /// The targets' children that `--signal` has left out, or their descendants that `--stop` has left out.
    unsignalled: Vec<Process>,
}

enum Phase {
    /// `--appear`: this many queries have named nothing yet.
    Appearing(usize),
    /// `--list --appear`: the same, but what is found is only collected.
    Listing(usize, Vec<Pinned>),
    /// Targets have been added since `--follow` last searched, if it is given.
    Waiting,
    /// `--follow` has found no successor so far.
    Following,
}

impl<'a> Wait<'a> {
    pub fn new(plan: &'a Plan, targets: Vec<Pinned>) -> Result<Self, Failure> {
        let purpose = Purpose { status: plan.status, tree: plan.tree, signal: plan.signal.is_some() };
        let has_search = plan.queries.iter().any(|query| matches!(query, Query::Search { .. }));
        let mut wait = Self {
            plan,
            waiter: Waiter::new()?,
            report: Report::new(plan),
            tally: Tally::EMPTY,
            statuses: Statuses::default(),
            matches: has_search.then(|| Matches::new(purpose)),
            phase: Phase::Waiting,
            unsignalled: Vec::new(),
        };
        if let Some(interval) = plan.interval {
            wait.waiter.set_interval(interval);
        }
        for target in targets {
            wait.add(target)?;
        }
        Ok(wait)
    }

    /// Lets the targets appear, signals them, and counts those that have ended by then.
    pub fn begin(&mut self) -> Result<(), Failure> {
        if self.plan.appear {
            self.await_appearance()?;
        }
        if let Some(count) = self.plan.count.filter(|&count| count > self.tally.total) {
            let code = if self.plan.queries.is_empty() { Code::Usage } else { Code::NoMatch };
            return Err(Failure::new(
                code,
                format_args!("--count {count} is more than the {} to wait for", self.tally.total),
            ));
        }
        self.unsignalled.extend(sending::begin(self.plan, &mut self.waiter, &mut self.report)?);
        while !self.is_met()
            && let Some(news) = internal::news(&mut self.waiter, None)?
        {
            self.on_news(news)?;
        }
        Ok(())
    }

    /// Waits until the condition is met, and gives the exit code.
    pub fn finish(&mut self) -> Result<Code, Failure> {
        self.run_until(Self::is_met)?;
        while self.plan.follow && matches!(self.phase, Phase::Waiting) {
            self.phase = Phase::Following;
            self.search(Plan::gap)?;
            self.run_until(Self::is_met)?;
        }
        self.statuses.traces.let_go();
        sending::warn_of_survivors(self.plan, &self.unsignalled, &mut self.report);
        self.report.close(&self.tally);
        if self.plan.status { self.tally.code(self.plan) } else { Ok(Code::Success) }
    }

    pub fn is_met(&self) -> bool {
        self.plan.count.map_or(self.waiter.is_empty(), |count| self.tally.ends >= count)
    }

    /// Waits until each query names something. Under `--list` it gives what they name.
    pub fn await_appearance(&mut self) -> Result<Vec<Pinned>, Failure> {
        let queries = self.plan.queries.len();
        self.phase = if self.plan.list { Phase::Listing(queries, Vec::new()) } else { Phase::Appearing(queries) };
        self.search(|_, _| Duration::MAX)?;
        self.run_until(|wait| matches!(wait.phase, Phase::Appearing(0) | Phase::Listing(0, _)))?;
        let phase = std::mem::replace(&mut self.phase, Phase::Waiting);
        Ok(if let Phase::Listing(_, found) = phase { found } else { Vec::new() })
    }

    fn run_until(&mut self, done: impl Fn(&Self) -> bool) -> Result<(), Failure> {
        while !done(self) {
            let until = self.plan.deadline.min(self.report.poll_at);
            match self.next_news(until)? {
                Some(news) => self.on_news(news)?,
                None if until < self.plan.deadline => self.report.poll_suspended(self.waiter.keys()),
                None => self.time_out()?,
            }
        }
        Ok(())
    }

    fn next_news(&mut self, until: Deadline) -> Result<Option<News<Key>>, Failure> {
        while self.needs_terminal() && !until.has_passed() {
            if let Some(news) = internal::news(&mut self.waiter, None)? {
                return Ok(Some(news));
            }
            self.serve_terminal(until);
        }
        Ok(internal::news(&mut self.waiter, Some(until))?)
    }

    fn needs_terminal(&self) -> bool {
        self.report.live.is_some() || self.statuses.traces.descriptor().is_some()
    }

    /// Sleeps until the waiter has work, the live line is due, or Ctrl-Z is pressed.
    fn serve_terminal(&mut self, until: Deadline) {
        // This sleep does not count suspend, so it is kept short.
        const LONGEST: Duration = Duration::from_secs(10);
        let redraw = self.report.live.as_mut().and_then(|live| live.tick(&self.waiter));
        let pause = until.remaining().min(redraw.unwrap_or(LONGEST));
        let descriptors = [Some(self.waiter.as_fd()), self.statuses.traces.descriptor().map(AsFd::as_fd)];
        let mut fds: Vec<_> =
            descriptors.into_iter().flatten().map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)).collect();
        let _ = poll(&mut fds, pause.try_into().ok().as_ref());
        self.statuses.traces.suspend_if_asked();
    }

    /// The one place where the waiter's news is handled.
    fn on_news(&mut self, news: News<Key>) -> Result<(), Failure> {
        match news {
            News::Over(key, outcome) => self.on_outcome(key, outcome),
            News::Remark(remark) => self.on_remark(remark),
            News::Cancelled => Ok(()),
        }
    }

    fn on_outcome(&mut self, key: Key, outcome: Outcome) -> Result<(), Failure> {
        let plan = self.plan;
        match outcome {
            // Under `--status`, only the tree of a gone leader has no process.
            Outcome::Ended(_) if plan.status && key.process.is_none() => self.count_end(key, Status::Gone),
            Outcome::Ended(exit) if self.report.needs_status() => {
                let status = self.statuses.of(&exit);
                self.count_end(key, status)
            }
            Outcome::Ended(_) => self.count_end(key, Status::Unread),
            Outcome::LetGo => self.count_end(key, Status::LetGo),
            Outcome::Failed(error) => Err(error.into()),
            Outcome::Named(named) => self.add_found(named?.into_iter().map(Pinned::Process).collect()),
            Outcome::Matched(found) => {
                let Effect::Finds(query) = key.effect else { return Ok(()) };
                let found = Vec::from_iter(search::matches(plan, query, found?, &mut |it| self.report.warn(it))?);
                // Until all have appeared, what goes on after these may be the match of another pattern.
                if matches!(self.phase, Phase::Appearing(1)) {
                    let awaited = self.waiter.keys().filter_map(|key| key.label.pid());
                    for warning in early::warnings(plan, &found, awaited) {
                        self.report.warn(warning);
                    }
                }
                self.add_found(found)
            }
        }
    }

    fn on_remark(&mut self, remark: Remark) -> Result<(), Failure> {
        match remark {
            Remark::Appeared(admission) => {
                if admission.how.skips_options
                    && let Some(warning) = search::options_between(self.plan, &admission.process)
                {
                    self.report.warn(warning);
                }
                self.add_process(&admission, Effect::InRun)?;
            }
            Remark::OnlyWrapperLeft(wrapper) => self.report.warn(search::only_wrapper_left(&wrapper)),
            Remark::Stepped(step) => sending::tell(self.plan, &step, &mut self.report),
            Remark::Detached(descendant) => self.unsignalled.push(descendant),
            Remark::PassedOver(path, obstacle) if matches!(self.phase, Phase::Appearing(_) | Phase::Listing(..)) => {
                let why = pidfile::explain(self.plan, &Query::Pidfile(path), &obstacle);
                self.report.warn(format_args!("{why}; waiting for it to change"));
            }
            Remark::PassedOver(..) => {}
        }
        Ok(())
    }

    fn add(&mut self, target: Pinned) -> Result<(), Failure> {
        let effect = if self.counts_runs() { Effect::InRun } else { Effect::Counts };
        match target {
            Pinned::Gone(label) => {
                self.tally.total += 1;
                self.count_end(Key::new(label, Effect::Counts), Status::Gone)
            }
            Pinned::GoneLeader(pid) => {
                let tree = internal::tree_of_gone_leader(pid, self.plan.backend);
                self.add_other(Label::Process { pid, name: None }, tree)
            }
            Pinned::Cgroup(cgroup) => self.add_other(Label::cgroup(cgroup.path()), cgroup.into()),
            Pinned::Locks(locks) => {
                let label = Label::Locks(locks.iter().map(|lock| lock.path().into()).collect());
                self.add_other(label, internal::locks(locks, self.plan.quiet_time))
            }
            Pinned::Process(process) => {
                let admission = match &self.matches {
                    Some(matches) => matches.admit_process(process),
                    None => Admission::alone(process),
                };
                self.add_process(&admission, effect)
            }
            Pinned::Matches { query, found } => {
                let Some(matches) = &self.matches else { return Ok(()) };
                let Query::Search { selector, .. } = &self.plan.queries[query] else { return Ok(()) };
                for admission in matches.admit(selector, found, &mut self.waiter)? {
                    self.add_process(&admission, effect)?;
                }
                Ok(())
            }
        }
    }

    /// Adds a target that is no process.
    fn add_other(&mut self, label: Label, target: Target) -> Result<(), Failure> {
        self.tally.total += 1;
        self.waiter.add(Key::new(label.clone(), Effect::Counts), target)?;
        self.report.waiting(&label, None)
    }

    fn add_process(&mut self, admission: &Admission, effect: Effect) -> Result<(), Failure> {
        let process = &admission.process;
        let is_one_more = if effect == Effect::Counts { admission.is_new } else { admission.is_top };
        if is_one_more {
            self.tally.total += 1;
        }
        let label = self.report.label(process);
        if admission.is_new {
            let kept = self.report.needs_status().then(|| process.clone());
            self.waiter.add(Key { label: label.clone(), effect, process: kept }, self.target_for(admission))?;
        }
        if self.plan.status
            && admission.may_count
            && let Some(risk) = self.waiter.status_risk(process)
        {
            self.statuses.secure(self.plan, &label, process, risk, &mut self.report);
        }
        // Last, so that a reader of this event can rely on the target being watched.
        if admission.is_new {
            self.report.waiting(&label, Some(process))?;
        }
        Ok(())
    }

    fn target_for(&self, Admission { process, is_top, .. }: &Admission) -> Target {
        let mut target = self.plan.target(process.clone(), *is_top);
        if self.plan.status {
            target = target.with_status();
        }
        match &self.matches {
            Some(matches) => matches.target(process.clone(), target),
            None => target,
        }
    }

    /// Whether a topmost match with all below it counts as one target. Otherwise each match of a search does.
    fn counts_runs(&self) -> bool {
        self.matches.is_some() && (self.plan.status || self.plan.tree)
    }

    fn count_end(&mut self, Key { label, effect, .. }: Key, mut status: Status) -> Result<(), Failure> {
        self.report.ended(&label, status)?;
        if let Some(matches) = &self.matches
            && let Some(pid) = label.pid()
        {
            status = matches.counted(pid, status);
            let ended_runs = matches.record(pid, &label, status);
            if self.counts_runs() {
                for EndedRun { label, status, is_an_end } in ended_runs {
                    if is_an_end {
                        self.tally.ends += 1;
                    }
                    self.tally.verdict.record(label, status);
                }
            }
        }
        if effect == Effect::Counts {
            self.tally.ends += 1;
            self.tally.verdict.record(label, status);
        }
        Ok(())
    }

    fn search(&mut self, timeout: fn(&Plan, &Query) -> Duration) -> Result<(), Failure> {
        for (index, query) in self.plan.queries.iter().enumerate() {
            self.report.note(format_args!("looking for {query}"));
            let search = match (query, &self.matches) {
                (Query::Search { selector, .. }, Some(matches)) => Search::new(matches.successors(selector)),
                _ => self.plan.search(query),
            };
            let key = Key::new(Label::query(query), Effect::Finds(index));
            self.waiter.add(key, search.within(timeout(self.plan, query)))?;
        }
        Ok(())
    }

    fn add_found(&mut self, mut found: Vec<Pinned>) -> Result<(), Failure> {
        match &mut self.phase {
            Phase::Listing(left, listed) => {
                *left -= 1;
                listed.extend(found);
                return Ok(());
            }
            Phase::Appearing(left) => *left -= 1,
            Phase::Following if !found.is_empty() => self.phase = Phase::Waiting,
            Phase::Following | Phase::Waiting => {}
        }
        // Where there is a search, the runs sort out what is awaited already.
        if self.matches.is_none() {
            let awaited: BTreeSet<_> = self.waiter.keys().filter_map(|key| key.label.pid()).collect();
            found.retain(|target| !matches!(target, Pinned::Process(process) if awaited.contains(&process.pid())));
        }
        for target in found {
            self.add(target)?;
        }
        Ok(())
    }

    /// Fails with what is left, unless news has come meanwhile.
    fn time_out(&mut self) -> Result<(), Failure> {
        let all = self.waiter.running()?.into_iter().map(|(key, processes)| (key.label.clone(), processes));
        let (ended, left): (Vec<_>, Vec<_>) =
            all.partition(|(label, processes)| processes.is_empty() && label.pid().is_some());
        if let Some(news) = internal::news(&mut self.waiter, None)? {
            return self.on_news(news);
        }
        if self.plan.stop {
            sending::warn_of_survivors(self.plan, &self.unsignalled, &mut self.report);
        }
        let is_searching = left.iter().any(|(label, _)| matches!(label, Label::Query(_)));
        let would_be_met = self.plan.count.map_or(left.is_empty(), |count| self.tally.ends + ended.len() >= count);
        Err(match ended.first() {
            Some((label, _)) if self.plan.status && would_be_met && !is_searching => Failure::new(
                Code::Failed,
                format_args!("{label} has ended, but the time was up before its status was known"),
            ),
            _ => self.report.timed_out(&left)?,
        })
    }
}
