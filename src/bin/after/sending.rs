//! `--signal` and `--stop`: what is sent, and the warnings of a `--signal` that should have been a stop.

use std::collections::BTreeSet;
use std::time::Duration;

use after::internal::{self, Member, Sent};
use after::{Deadline, Process, Signal, Waiter};

use crate::common::failure::Failure;
use crate::key::Key;
use crate::output::label::{Label, some_of};
use crate::output::report::Report;
use crate::plan::Plan;

/// KILL is repeated, for what a tree or cgroup forked as the last one was sent.
const KILL_AGAIN: Duration = Duration::from_millis(250);
const STOP_SIGNALS: [Signal; 3] = [Signal::TERM, Signal::INT, Signal::QUIT];

pub struct Sending {
    /// When `--signal` goes on to KILL. The library does that for `--stop`.
    pub kill_at: Deadline,
    /// The children that did not get the signal with their parents.
    unsignalled: Vec<Process>,
}

impl Sending {
    pub const NOTHING: Self = Self { kill_at: Deadline::NEVER, unsignalled: Vec::new() };

    pub fn begin(plan: &Plan, waiter: &mut Waiter<Key>, report: &mut Report<'_>) -> Result<Self, Failure> {
        let mut sending = Self::NOTHING;
        let Some(signal) = plan.signal else { return Ok(sending) };
        if plan.stop {
            internal::stop_all(waiter, signal, plan.kill_after.unwrap_or(Duration::MAX))?;
            return Ok(sending);
        }
        let members = internal::members(waiter)?;
        if STOP_SIGNALS.contains(&signal) && !plan.quiet {
            warn_of_workers(signal, &members, report);
            sending.unsignalled = children_beyond(plan, &members);
        }
        sending.send(signal, &members, report)?;
        sending.kill_at = sending.kill_at.min(plan.kill_after.map_or(Deadline::NEVER, Deadline::after));
        Ok(sending)
    }

    pub fn kill(&mut self, waiter: &mut Waiter<Key>, report: &mut Report<'_>) -> Result<(), Failure> {
        self.send(Signal::KILL, &internal::members(waiter)?, report)
    }

    fn send(&mut self, signal: Signal, members: &[Member], report: &mut Report<'_>) -> Result<(), Failure> {
        report.note(format_args!("sending {signal}"));
        let mut result = Ok(());
        for member in members {
            result = result.and(member.send(signal));
        }
        // A stopped process cannot act on a request to end until it is continued.
        let is_request = STOP_SIGNALS.contains(&signal) || signal == Signal::HUP;
        for member in
            members.iter().filter(|member| is_request && member.stat.as_ref().is_some_and(|it| it.is_stopped()))
        {
            if member.send(Signal::CONT).is_ok() {
                report.note(format_args!("sending CONT to {member}"));
            }
        }
        self.kill_at = if signal == Signal::KILL { Deadline::after(KILL_AGAIN) } else { Deadline::NEVER };
        Ok(result?)
    }

    /// Warns of the children that have outlived the wait.
    pub fn finish(&mut self, report: &mut Report<'_>) {
        self.unsignalled.retain(|child| child.has_ended().is_ok_and(|ended| !ended));
        if !self.unsignalled.is_empty() {
            let names = some_of(self.unsignalled.iter().map(Label::named));
            report
                .warn(format_args!("the targets' children still run: {names}\n  hint: --stop would end the whole job"));
        }
    }
}

/// Tells what a stop has sent.
pub fn tell(sent: &[Sent], report: &mut Report<'_>) {
    for Sent { member, signal, .. } in sent.iter().filter(|sent| !sent.is_forced) {
        report.note(format_args!("sending {signal} to {member}"));
    }
    if let Some(warning) = internal::kill_warning(sent) {
        report.warn(warning);
    }
}

fn warn_of_workers(signal: Signal, members: &[Member], report: &mut Report<'_>) {
    let pids: BTreeSet<_> = members.iter().map(|member| member.pid).collect();
    if let Some(worker) = members.iter().find(|member| member.stat.is_some() && pids.contains(&member.parent())) {
        report.warn(format_args!(
            "{signal} goes to {worker} as well as to its parent, {}\n  hint: --stop would leave workers to their master",
            worker.parent()
        ));
    }
}

/// The members' children that are no members, and that `--stop` would cover. The warning can do without `/proc`.
fn children_beyond(plan: &Plan, members: &[Member]) -> Vec<Process> {
    let pids: BTreeSet<_> = members.iter().map(|member| member.pid).collect();
    let mut children = Vec::new();
    for member in members.iter().filter(|member| !pids.contains(&member.parent())) {
        let Some(session) = member.stat.as_ref().map(|stat| stat.session) else { continue };
        for (pid, stat) in internal::descendants(member.pid).unwrap_or_default() {
            if pids.contains(&stat.parent)
                && !pids.contains(&pid)
                && stat.session == session
                && pid != std::process::id()
            {
                children.extend(Process::open_with(pid, plan.backend));
            }
        }
    }
    children
}
