//! Who has had the stop signal, and who gets it next: each once, and from the top down.

use std::collections::BTreeSet;

use after::{Deadline, Signal};

use crate::members::{EVERYONE, Member, Members, own_pid};
use crate::plan::{Level, Plan};
use crate::signals::kill;

pub struct Stop<'a> {
    plan: &'a Plan,
    signalled: BTreeSet<i32>,
    /// The groups that have had it while `/proc` did not show who was in them.
    signalled_groups: BTreeSet<i32>,
    /// Once what is left is being stopped: with which signal, before any rewriting, and from when on a
    /// process is no longer left to its parent.
    under_way: Option<(Signal, Deadline)>,
}

impl<'a> Stop<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, signalled: BTreeSet::new(), signalled_groups: BTreeSet::new(), under_way: None }
    }

    /// Notes that a process has had its stop signal.
    pub fn note(&mut self, pid: i32) {
        self.signalled.insert(pid);
    }

    /// Likewise for a process group. Who ignores that signal has not had it.
    pub fn note_group(&mut self, group: i32, signal: Signal, members: &Members) {
        let has_had_it = |member: &&Member| member.group() == group && !member.ignores(signal);
        self.signalled.extend(members.list.iter().filter(has_had_it).map(|member| member.pid));
        if !members.is_whole {
            self.signalled_groups.insert(group);
        }
    }

    pub fn has_reached(&self, pid: i32) -> bool {
        self.signalled.contains(&pid)
    }

    pub fn is_under_way(&self) -> bool {
        self.under_way.is_some()
    }

    pub fn begin(&mut self, signal: Signal) {
        self.under_way.get_or_insert((signal, Deadline::after(self.plan.grace / 2)));
    }

    /// Signals the members whose turn it is.
    pub fn step(&mut self, members: &[Member]) {
        let Some((asked, all_at)) = self.under_way else { return };
        let pids: BTreeSet<_> = members.iter().map(|member| member.pid).collect();
        for member in members {
            if self.signalled_groups.contains(&member.group()) {
                self.note(member.pid);
            }
            let may_lose_it = member.is_starting && member.handles(asked);
            let is_its_turn = all_at.has_passed() || !pids.contains(&member.parent) && !may_lose_it;
            // INT or QUIT is a request only to a program that handles it.
            let has_own_rule = self.plan.rewritten(asked) != Some(asked);
            let signal = self.plan.rewritten(if has_own_rule || member.handles(asked) { asked } else { Signal::TERM });
            if is_its_turn
                && self.signalled.insert(member.pid)
                && let Some(signal) = signal
            {
                self.plan.log(Level::Event, format_args!("sending {signal} to {member}"));
                self.send(member, signal);
            }
            // A stopped process cannot clean up until it is continued.
            if member.is_stopped && self.has_reached(member.pid) {
                let _ = member.signal(Signal::CONT);
            }
        }
    }

    /// It names those that it has not named before.
    pub fn kill(&self, members: &[Member], named: &mut BTreeSet<i32>) {
        let new: Vec<_> = members.iter().filter(|member| named.insert(member.pid)).map(Member::to_string).collect();
        if !new.is_empty() {
            self.plan.log(Level::Warning, format_args!("the grace is over; sending KILL to {}", new.join(", ")));
        }
        for member in members {
            let _ = member.signal(Signal::KILL);
        }
        if own_pid() == 1 {
            let _ = kill(EVERYONE, libc::SIGKILL);
        }
    }

    fn send(&self, member: &Member, signal: Signal) {
        if let Err(error) = member.signal(signal) {
            self.plan.log(Level::Warning, error);
        }
    }
}
