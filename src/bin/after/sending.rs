//! `--signal` and `--stop`: what is sent, and the warnings of what gets no signal.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use after::internal::{self, Member, Snapshot, Step};
use after::{Deadline, Process, Signal, Waiter};

use crate::common::failure::Failure;
use crate::common::output::some_of;
use crate::common::stop::{self, Flags, Message, STOP_SIGNALS};
use crate::key::Key;
use crate::output::label::Label;
use crate::output::report::Report;
use crate::plan::Plan;

/// How long a descendant has to follow its parent, which may have signalled it, or hung its terminal up.
const TIME_TO_FOLLOW: Duration = Duration::from_millis(100);

const ADD_TREE: &str = "to stop those too, add --tree";

/// Sends the signal or begins the stop, and gives the children that did not get the signal with their parents.
pub fn begin(plan: &Plan, waiter: &mut Waiter<Key>, report: &mut Report<'_>) -> Result<Vec<Process>, Failure> {
    let mut unsignalled = Vec::new();
    let Some(signal) = plan.signal else { return Ok(unsignalled) };
    if plan.stop {
        internal::stop_all(waiter, Some(signal), plan.kill_after.unwrap_or(Duration::MAX))?;
        return Ok(unsignalled);
    }
    let members = internal::members(waiter)?;
    if STOP_SIGNALS.contains(&signal) && !plan.quiet {
        warn_of_workers(signal, &members, report);
        unsignalled = children_beyond(plan, &members);
    }
    send(signal, &members, report)?;
    // A stop repeats its KILL, for what a tree or cgroup has forked meanwhile.
    if let Some(grace) = if signal == Signal::KILL { Some(Duration::ZERO) } else { plan.kill_after } {
        internal::stop_all(waiter, None, grace)?;
    }
    Ok(unsignalled)
}

fn send(signal: Signal, members: &[Member], report: &mut Report<'_>) -> Result<(), Failure> {
    report.note(format_args!("sending {signal}"));
    let mut result = Ok(());
    for member in members {
        result = result.and(member.send(signal));
    }
    // A stopped process cannot act on a request to end until it is continued.
    let is_request = STOP_SIGNALS.contains(&signal) || signal == Signal::HUP;
    for member in members.iter().filter(|member| is_request && member.stat.as_ref().is_some_and(|it| it.is_stopped())) {
        if member.send(Signal::CONT).is_ok() {
            report.note(format_args!("sending CONT to {member}"));
        }
    }
    Ok(result?)
}

/// Warns of the descendants that have had no signal, and still run.
///
/// That is not told at the start, since a master such as PostgreSQL's stops those in other sessions itself.
pub fn warn_of_survivors(plan: &Plan, unsignalled: &[Process], report: &mut Report<'_>) {
    if unsignalled.is_empty() || plan.quiet {
        return;
    }
    let until = Deadline::after(TIME_TO_FOLLOW).min(plan.deadline);
    let survives = |child: &&Process| child.wait_timeout(until.remaining()).is_ok_and(|exit| exit.is_none());
    let Some(names) = names_of(unsignalled.iter().filter(survives)) else { return };
    if plan.stop {
        report.warn(format_args!("descendants in other sessions still run: {names}\n  hint: {ADD_TREE}"));
    } else {
        report.warn(format_args!("the targets' children still run: {names}\n  hint: --stop would end the whole job"));
    }
}

/// For `--list --stop`: warns of the descendants that would get no signal.
pub fn warn_of_detached<'a>(plan: &Plan, detached: impl Iterator<Item = &'a Process>) {
    if let Some(names) = names_of(detached) {
        plan.warn(format_args!("descendants in other sessions would get no signal: {names}\n  hint: {ADD_TREE}"));
    }
}

/// Each process is named once. `None` if there are none.
fn names_of<'a>(processes: impl Iterator<Item = &'a Process>) -> Option<String> {
    let by_pid: BTreeMap<_, _> = processes.map(|process| (process.pid(), process)).collect();
    if by_pid.is_empty() { None } else { Some(some_of(by_pid.into_values().map(Label::with_script))) }
}

/// Tells what a stop has sent, and who holds it up. The KILL of `--signal KILL` needs no warning.
pub fn tell(plan: &Plan, step: &Step, report: &mut Report<'_>) {
    if plan.signal == Some(Signal::KILL) {
        return;
    }
    for message in stop::describe(step, Flags::default()) {
        match message {
            Message::Warning(text) => report.warn(text),
            Message::Event(text) => report.note(text),
        }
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
    let mut snapshot = Snapshot::default();
    for member in members {
        let session = member.stat.as_ref().map(|stat| stat.session);
        for (pid, stat) in snapshot.children(member.pid).unwrap_or_default() {
            if !pids.contains(&pid) && Some(stat.session) == session && pid != std::process::id() {
                children.extend(Process::open_with(pid, plan.backend));
            }
        }
    }
    children
}
