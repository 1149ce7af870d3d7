//! The wait itself: appear, signal, count ends, follow.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::time::Duration;

use after::internal::{self, Remark};
use after::{Deadline, Event, Process, Target, Waiter};
use rustix::event::{PollFd, PollFlags, poll};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::jobs::{Change, Jobs};
use crate::key::{Key, Role};
use crate::output::label::Label;
use crate::output::report::Report;
use crate::plan::Plan;
use crate::query::Query;
use crate::sending::{self, Sending};
use crate::status::Statuses;
use crate::status::verdict::{Status, Verdict};
use crate::targets::pinned::{Match, Pinned};
use crate::targets::{pidfile, search};

pub struct Wait<'a> {
    plan: &'a Plan,
    waiter: Waiter<Key>,
    report: Report<'a>,
    verdict: Verdict,
    statuses: Statuses,
    jobs: Jobs<'a>,
    /// How many targets count, ended or not.
    total: usize,
    phase: Phase,
    sending: Sending,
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

/// What is left when the time is up.
enum Remainder {
    /// These targets, each with its running processes.
    Targets(Vec<(Label, Vec<Process>)>),
    /// Only the status of this target, which has ended.
    Status(Label),
}

impl<'a> Wait<'a> {
    pub fn new(plan: &'a Plan, targets: Vec<Pinned>) -> Result<Self, Failure> {
        let mut wait = Self {
            plan,
            waiter: Waiter::new()?,
            report: Report::new(plan),
            verdict: Verdict::default(),
            statuses: Statuses::default(),
            jobs: Jobs::new(plan),
            total: 0,
            phase: Phase::Waiting,
            sending: Sending::NOTHING,
        };
        internal::take_remarks(&mut wait.waiter);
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
        if let Some(count) = self.plan.count.filter(|&count| count > self.total) {
            let code = if self.plan.queries.is_empty() { Code::Usage } else { Code::NoMatch };
            return Err(Failure::new(
                code,
                format_args!("--count {count} is more than the {} to wait for", self.total),
            ));
        }
        self.sending = Sending::begin(self.plan, &mut self.waiter, &mut self.report)?;
        while !self.is_met()
            && let Some(event) = self.waiter.try_wait()?
        {
            self.on_event(event)?;
        }
        Ok(())
    }

    /// Waits until the condition is met, and gives the exit code.
    pub fn finish(&mut self) -> Result<Code, Failure> {
        self.run_until(Self::is_met)?;
        while self.plan.follow && matches!(std::mem::replace(&mut self.phase, Phase::Following), Phase::Waiting) {
            self.search(Plan::gap)?;
            self.run_until(Self::is_met)?;
        }
        self.statuses.traces.let_go();
        self.sending.finish(&mut self.report);
        self.report.close(&self.verdict);
        if self.plan.status { self.verdict.code() } else { Ok(Code::Success) }
    }

    pub fn is_met(&self) -> bool {
        self.plan.count.map_or(self.waiter.is_empty(), |count| self.verdict.ends >= count)
    }

    /// Waits until each query names something. Under `--list` it gives what they name.
    pub fn await_appearance(&mut self) -> Result<Vec<Pinned>, Failure> {
        let queries = self.plan.queries.len();
        self.phase = if self.plan.list { Phase::Listing(queries, Vec::new()) } else { Phase::Appearing(queries) };
        self.search(|_, _| Duration::MAX)?;
        self.run_until(|wait| matches!(wait.phase, Phase::Appearing(0) | Phase::Listing(0, _)))?;
        Ok(match std::mem::replace(&mut self.phase, Phase::Waiting) {
            Phase::Listing(_, found) => found,
            _ => Vec::new(),
        })
    }

    fn run_until(&mut self, done: impl Fn(&Self) -> bool) -> Result<(), Failure> {
        while !done(self) {
            let deadline = self.plan.deadline.min(self.sending.kill_at);
            let until = deadline.min(self.report.poll_at).min(self.jobs.due());
            match self.next_event(until)? {
                Event::TimedOut if until < deadline && !deadline.has_passed() => {
                    self.report.poll_for_stops(self.waiter.keys());
                    let changes = self.jobs.poll()?;
                    self.apply(changes)?;
                }
                event => self.on_event(event)?,
            }
        }
        Ok(())
    }

    fn next_event(&mut self, until: Deadline) -> Result<Event<Key>, Failure> {
        while self.needs_terminal() && !until.has_passed() {
            if let Some(event) = self.waiter.try_wait()? {
                return Ok(event);
            }
            self.serve_terminal(until);
        }
        Ok(self.waiter.wait(until)?)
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

    /// The one place where the waiter's events are handled.
    fn on_event(&mut self, event: Event<Key>) -> Result<(), Failure> {
        match event {
            Event::Ended(key, exit) => {
                let status = if self.report.needs_status() { self.statuses.of(&exit) } else { Status::Gone };
                self.count_end(key, status)
            }
            Event::Found(Key { role: Role::Search(query), .. }, found) => self.add_found(query, found?),
            Event::Failed(_, error) => Err(error.into()),
            Event::Cancelled => {
                self.tell_remarks();
                Ok(())
            }
            Event::TimedOut if self.sending.kill_at <= self.plan.deadline => {
                self.sending.kill(&mut self.waiter, &mut self.report)
            }
            Event::TimedOut | Event::Empty => self.time_out(),
            other => Err(Failure::cannot("handle an event", format_args!("{:?}", std::mem::discriminant(&other)))),
        }
    }

    fn tell_remarks(&mut self) {
        for remark in internal::take_remarks(&mut self.waiter) {
            match remark {
                Remark::PassedOver(path, obstacle)
                    if matches!(self.phase, Phase::Appearing(_) | Phase::Listing(..)) =>
                {
                    let why = pidfile::explain(self.plan, &Query::Pidfile(path), &obstacle);
                    self.report.warn(format_args!("{why}; waiting for it to change"));
                }
                Remark::PassedOver(..) => {}
                Remark::Sent(sent) => sending::tell(&sent, &mut self.report),
            }
        }
    }

    fn add(&mut self, target: Pinned) -> Result<(), Failure> {
        let (label, target) = match target {
            Pinned::Gone(label) => {
                self.total += 1;
                return self.count_end(Key::new(label, Role::Counts), Status::Gone);
            }
            Pinned::Cgroup(cgroup) => (Label::cgroup(cgroup.path()), Target::from(cgroup)),
            Pinned::Locks(locks) => {
                let label = Label::Locks(locks.iter().map(|lock| lock.path().into()).collect());
                (label, internal::locks(locks, self.plan.quiet_time))
            }
            Pinned::Process { process, nested, found } => return self.add_process(&process, nested, found),
        };
        self.total += 1;
        self.waiter.add(Key::new(label.clone(), Role::Counts), target)?;
        self.report.waiting(&label, None)
    }

    fn add_process(&mut self, process: &Process, nested: bool, found: Option<Box<Match>>) -> Result<(), Failure> {
        let admission = found.map(|found| self.jobs.admit(process, &found));
        let (role, is_a_target) = match &admission {
            Some(admission) if self.counts_jobs() => (Role::Nested, admission.begins_a_job),
            _ if nested => (Role::Nested, false),
            _ => (Role::Counts, true),
        };
        let wants_status = self.plan.status && admission.map_or(!nested, |admission| admission.may_count);
        let label = self.report.label(process);
        let key = Key { label: label.clone(), role, process: self.report.needs_status().then(|| process.clone()) };
        let target = self.plan.target(process.clone(), !is_a_target);
        self.total += usize::from(is_a_target);
        self.waiter.add(key, if wants_status { target.with_status() } else { target })?;
        if wants_status && let Some(risk) = self.waiter.status_risk(process) {
            self.statuses.secure(self.plan, &label, process, risk, &mut self.report);
        }
        // Last, so that a reader of this event can rely on the target being watched.
        self.report.waiting(&label, Some(process.backend()))
    }

    /// Whether a job counts as one target. Otherwise each of its first matches does.
    fn counts_jobs(&self) -> bool {
        self.plan.status || self.plan.tree
    }

    fn count_end(&mut self, Key { label, role, .. }: Key, status: Status) -> Result<(), Failure> {
        if let Some(pid) = label.pid() {
            self.apply(self.jobs.before_end(pid)?)?;
        }
        self.report.ended(&label, status)?;
        if let Some((label, status)) = self.jobs.on_end(label.clone(), status).filter(|_| self.counts_jobs()) {
            self.verdict.record(label, status);
        }
        if role == Role::Counts {
            self.verdict.record(label, status);
        }
        Ok(())
    }

    fn apply(&mut self, changes: Vec<Change>) -> Result<(), Failure> {
        for change in changes {
            let pid = match &change {
                Change::Appeared(target) => target.process().map(Process::pid),
                Change::Retired(pid) => Some(*pid),
            };
            let awaited =
                self.waiter.keys().find(|key| key.label.pid() == pid).map(|key| Key::new(key.label.clone(), key.role));
            match (change, awaited) {
                (Change::Appeared(target), None) => self.add(target)?,
                (Change::Retired(_), Some(key)) if self.waiter.remove(&key) => self.count_end(key, Status::Retired)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn search(&mut self, timeout: fn(&Plan, &Query) -> Duration) -> Result<(), Failure> {
        for (index, query) in self.plan.queries.iter().enumerate() {
            self.report.note(format_args!("looking for {query}"));
            self.waiter.add(
                Key::new(Label::query(query), Role::Search(index)),
                self.plan.search(query).within(timeout(self.plan, query)),
            )?;
        }
        Ok(())
    }

    fn add_found(&mut self, query: usize, found: Vec<Process>) -> Result<(), Failure> {
        let found = search::matches(self.plan, query, found, &mut |warning| self.report.warn(warning))?;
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
        let awaited: BTreeSet<_> = self.waiter.keys().filter_map(|key| key.label.pid()).collect();
        let is_new = |target: &Pinned| target.process().is_none_or(|process| !awaited.contains(&process.pid()));
        for target in found.into_iter().filter(is_new) {
            self.add(target)?;
        }
        Ok(())
    }

    /// Fails with what is left, unless an event has come meanwhile.
    fn time_out(&mut self) -> Result<(), Failure> {
        let remainder = self.remainder()?;
        match (self.waiter.try_wait()?, remainder) {
            (Some(event), _) => self.on_event(event),
            (None, Remainder::Targets(left)) => Err(self.report.timed_out(&left)?),
            (None, Remainder::Status(label)) => Err(Failure::new(
                Code::Failed,
                format_args!("{label} has ended, but the time was up before its status was known"),
            )),
        }
    }

    fn remainder(&mut self) -> Result<Remainder, Failure> {
        let all = self.waiter.running()?.into_iter().map(|(key, processes)| (key.label.clone(), processes));
        let (ended, left): (Vec<_>, Vec<_>) =
            all.partition(|(label, processes)| processes.is_empty() && label.pid().is_some());
        let is_searching = left.iter().any(|(label, _)| matches!(label, Label::Query(_)));
        let would_be_met = self.plan.count.map_or(left.is_empty(), |count| self.verdict.ends + ended.len() >= count);
        Ok(match ended.into_iter().next() {
            Some((label, _)) if self.plan.status && would_be_met && !is_searching => Remainder::Status(label),
            _ => Remainder::Targets(left),
        })
    }
}
