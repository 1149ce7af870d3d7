//! The stop that a keeper makes: when it looks at the job, and what it sends. The [rules](crate::stop::rules) are those of
//! every stop.

use core::time::Duration;

use super::member::Member;
use super::members::Members;
use super::message::Refusal;
use super::plumbing::Plumbing;
use crate::stop::rules::place::Place;
use crate::stop::rules::stage::{INTERVALS, Stage, interval_after};
use crate::sys::bare;
use crate::sys::handlers::KILL;
use crate::sys::list::List;

/// The rest after a step is this many times its processor time, so that the polling takes a tenth of a core at most.
const REST: u32 = 9;

pub struct KeepersStop {
    pub stage: Stage,
    pub members: Members,
    /// When to make the next step, since boot.
    pub due: Duration,
    /// Whether CONT follows each stop signal. Otherwise only a process that is seen to be stopped gets that.
    pub always_continues: bool,
    pub plumbing: Plumbing,
    /// The indices of the members whose turn it is.
    order: List<usize>,
    last_sent: Duration,
}

impl KeepersStop {
    pub fn new(command: u32, grace: Duration, now: Duration) -> Self {
        Self {
            stage: Stage::new(now, Some(grace)),
            members: Members::new(command),
            due: now,
            always_continues: true,
            plumbing: Plumbing::new(),
            order: List::new(),
            last_sent: now,
        }
    }

    pub fn on_reaped(&mut self, pid: u32, status: i32) {
        self.plumbing.on_reaped(pid, status);
        if self.members.on_reaped(pid) {
            self.due = Duration::ZERO;
        }
    }

    /// Sends what is due, and gives the first refusal. `on_look` gets the members before any signal of this step.
    pub fn step(&mut self, on_look: &mut dyn FnMut(&[Member])) -> Option<Refusal> {
        let started = processor_time();
        self.members.look(self.stage == Stage::Kill);
        on_look(&self.members.list);
        let now = bare::since_boot();
        let is_owed_its_signal =
            |(member, place): (&Member, &Place)| member.signal.is_some() && !place.history.has_had_turn;
        self.stage.advance(now, !self.members.list.iter().zip(self.members.places.iter()).any(is_owed_its_signal));

        self.order.truncate(0);
        self.plumbing.decide(&mut self.members, &mut self.order, self.stage, now);
        let mut refusal = None;
        for position in 0..self.order.len() {
            refusal = refusal.or(self.send(self.order[position], now));
        }
        self.plumbing.close_finished();
        // A stopped process cannot act on a signal, whether ours or its master's.
        for member in self.members.list.iter().filter(|member| member.stat.is_some_and(|stat| stat.is_stopped())) {
            let _ = member.send(bare::CONT);
        }
        self.rest(processor_time().saturating_sub(started));
        refusal
    }

    /// Gives a member its turn. KILL is repeated at each step, but counts only once.
    fn send(&mut self, index: usize, now: Duration) -> Option<Refusal> {
        let member = &mut self.members.list[index];
        let is_forced = self.stage == Stage::Kill && !self.members.places[index].history.is_spared(now);
        let signal = if is_forced { KILL } else { member.signal? };
        let sent = member.send(signal);
        if signal != KILL && (self.always_continues || member.stat.is_none()) {
            let _ = member.send(bare::CONT);
        }
        if core::mem::replace(&mut member.has_had_kill, signal == KILL) {
            return None;
        }
        self.last_sent = now;
        sent.err().map(|error| Refusal { pid: member.entry, signal, error })
    }

    /// The polls are quick after a change however much they cost, and then back off.
    fn rest(&mut self, cost: Duration) {
        let now = bare::since_boot();
        let quiet = now.saturating_sub(self.last_sent.max(self.plumbing.closed_at()));
        let paced = interval_after(quiet).max(cost * REST).min(quiet.max(INTERVALS[0]));
        let interval = if self.members.is_searching() { INTERVALS[0] } else { paced };
        self.due = (now + interval).min(self.stage.end().unwrap_or(Duration::MAX));
    }
}

fn processor_time() -> Duration {
    Duration::from_micros(bare::usage(false)[0])
}
