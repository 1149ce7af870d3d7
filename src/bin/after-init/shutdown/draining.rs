//! The first phase of a stop from outside: the main process, and the heirs that it orphans by ending.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

use after::internal::{Ledger, Member, Stop};
use after::{Deadline, Signal};

use super::families::{Families, Owner};
use super::signals::{died_of, failed_by_itself, tell};
use crate::children::{Children, Reaped, has_zombie};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::members;
use crate::plan::{Level, Plan};

pub struct Draining<'a> {
    plan: &'a Plan,
    /// The stop signal, after `--rewrite`.
    pub signal: Signal,
    /// `--wait-all` was waiting for survivors when the signal came. They are heirs with no limit.
    pub has_no_main: bool,
    /// The process group that has had the signal with the main process.
    group: Option<u32>,
    stop: Stop,
    state: State,
    /// The first heir that failed by itself, or else KILL if one was killed.
    heirs_status: Option<ExitStatus>,
}

enum State {
    /// The main process runs, and the stop has no other member to poll.
    MainAlone,
    MainWithFamily,
    /// The heirs have all the time that they need. At this time they are named.
    Heirs {
        name_at: Deadline,
    },
    /// The heirs have the grace.
    LimitedHeirs,
    Over,
}

impl<'a> Draining<'a> {
    pub fn new(plan: &'a Plan, signal: Signal, has_no_main: bool) -> Self {
        let stop = Stop::new(Duration::MAX);
        Self { plan, signal, has_no_main, group: None, stop, state: State::MainWithFamily, heirs_status: None }
    }

    /// Notes that the main process, or its whole process group, has had the signal.
    pub fn note_sent(&mut self, main: u32, to_group: bool, members: &[Member], ledger: &mut Ledger) {
        self.group = to_group.then_some(main);
        let is_reached = |member: &&Member| member.pid == main || self.is_reached_by_group(member);
        members.iter().filter(is_reached).for_each(|member| ledger.note(member));
    }

    fn is_reached_by_group(&self, member: &Member) -> bool {
        self.group.is_some() && member.group() == self.group && !member.ignores(self.signal)
    }

    pub fn due(&self) -> Deadline {
        match self.state {
            State::MainAlone | State::Over => Deadline::NEVER,
            State::Heirs { name_at } => name_at.min(self.stop.due()),
            State::MainWithFamily | State::LimitedHeirs => self.stop.due(),
        }
    }

    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Over)
    }

    pub fn on_reaped(&mut self, reaped: &Reaped, families: &Families) {
        let explained = [Some(self.signal), self.plan.rewritten(Signal::TERM)].into_iter().flatten();
        if families.owner(reaped.pid as u32) == Some(Owner::Main) && failed_by_itself(reaped.status, explained) {
            self.heirs_status.get_or_insert(reaped.status);
        }
    }

    /// The exit code, given that of the main process. A wrapper that died of the signal says nothing of the job.
    pub fn code(&self, main: Code) -> Code {
        match (main, self.heirs_status) {
            (Code::Like(status), Some(heirs)) if died_of(status, self.signal) => Code::Like(heirs),
            _ => main,
        }
    }

    /// `main` is the PID of the main process while that runs.
    pub fn step(
        &mut self,
        main: Option<u32>,
        children: &Children<'_>,
        families: &mut Families,
        ledger: &mut Ledger,
    ) -> Result<(), Failure> {
        let mut heirs = self.list(main, children, families, ledger);
        if heirs.is_empty() {
            // One listing can miss a process that is just changing its parent.
            heirs = self.list(main, children, families, ledger);
        }
        self.state = self.next_state(main, &heirs, ledger);
        let sent = self.stop.step(ledger, 1, || Ok(heirs))?;
        tell(self.plan, &sent);
        if sent.iter().any(|sent| sent.is_forced) {
            self.heirs_status.get_or_insert(ExitStatus::from_raw(libc::SIGKILL));
        }
        Ok(())
    }

    fn next_state(&mut self, main: Option<u32>, heirs: &[Member], ledger: &Ledger) -> State {
        let has_grace = !self.has_no_main && (self.plan.is_grace_given || ledger.is_ignored_by(heirs));
        match self.state {
            _ if main.is_some() && heirs.len() <= 1 => State::MainAlone,
            _ if main.is_some() => State::MainWithFamily,
            // The status of an heir that is a zombie is still to come.
            _ if heirs.is_empty() && !has_zombie() || self.stop.has_given_up() => State::Over,
            State::LimitedHeirs => State::LimitedHeirs,
            _ if has_grace => {
                self.stop.shorten(self.plan.grace);
                State::LimitedHeirs
            }
            State::Heirs { name_at } if name_at.has_passed() && !heirs.is_empty() => {
                let names: Vec<_> = heirs.iter().map(Member::to_string).collect();
                self.plan.log(Level::Warning, format_args!("still waiting for {}", names.join(", ")));
                State::Heirs { name_at: Deadline::NEVER }
            }
            State::Heirs { name_at } => State::Heirs { name_at },
            _ => State::Heirs { name_at: Deadline::after(self.plan.grace) },
        }
    }

    /// The main process and its family. It may outlive the signal, as Java does a QUIT, so what it
    /// starts from then on is no heir until it has ended.
    fn list(
        &self,
        main: Option<u32>,
        children: &Children<'_>,
        families: &mut Families,
        ledger: &mut Ledger,
    ) -> Vec<Member> {
        let mut members = members::list(children, self.plan.backend);
        if let Some(daemon) = main.filter(|&pid| families.owner(pid) != Some(Owner::Main)) {
            families.assign(daemon, Owner::Main, &members);
        }
        families.update(&members, main.is_none().then_some(Owner::Main), main);
        members.retain(|member| families.owner(member.pid) == Some(Owner::Main));
        for member in &mut members {
            member.signal = self.signal_for(member);
            // Without `/proc` a process shows only as an orphan, long after its group had the signal.
            if member.stat.is_none() && self.is_reached_by_group(member) {
                ledger.note(member);
            }
        }
        members
    }

    fn signal_for(&self, member: &Member) -> Option<Signal> {
        // Under `--wait-all`, INT or QUIT would kill a survivor that does not handle it, so that gets TERM.
        let is_meaningless = self.has_no_main
            && [Signal::INT, Signal::QUIT].contains(&self.signal)
            && !member.stat.as_ref().is_some_and(|stat| stat.handles(self.signal));
        if is_meaningless || member.heeded(self.signal) != self.signal {
            return self.plan.rewritten(Signal::TERM).map(|signal| member.heeded(signal));
        }
        Some(self.signal)
    }
}
