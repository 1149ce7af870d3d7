//! Stopping a job without losing its work. [`rules`] decides, and [`Stop`] reads `/proc` and sends.
//!
//! `after-init`, `after --stop`, `Waiter::stop` and a job's deadline differ only in how they list members.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

pub(crate) mod ledger;
pub(crate) mod member;
pub(crate) mod rules;
mod simulation;

use std::time::Duration;

use self::ledger::Ledger;
use self::member::Member;
use self::rules::{Stage, Turn};
use crate::pace::Pace;
use crate::{Deadline, Error, Result, Signal, clock};

/// The members are polled for orphans at an interval that grows from the first to the second.
const INTERVALS: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(100)];
/// The share of a core that the polling of all stops may take.
const SHARE: f64 = 0.1;

/// KILL is repeated for what was forked meanwhile. A process that survives it for this long is stuck in the kernel.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);

/// A stop that is under way.
#[derive(Debug)]
pub struct Stop {
    stage: Stage,
    last_sent: Duration,
    due: Deadline,
}

/// A stop signal, or the first KILL for a member.
#[derive(Debug)]
pub struct Sent {
    pub member: Member,
    pub signal: Signal,
    /// Whether it is a KILL because the grace is over.
    pub is_forced: bool,
    pub error: Option<Error>,
}

/// The warning that names those who were killed because the grace is over, if any were.
pub fn kill_warning(sent: &[Sent]) -> Option<String> {
    let killed: Vec<_> = sent.iter().filter(|sent| sent.is_forced).map(|sent| sent.member.to_string()).collect();
    (!killed.is_empty()).then(|| format!("the grace is over; sending KILL to {}", killed.join(", ")))
}

impl Stop {
    /// With a grace of `Duration::MAX` nothing is killed.
    pub fn new(grace: Duration) -> Self {
        let now = clock::since_boot();
        Self { stage: Stage::new(now, grace), last_sent: now, due: Deadline::PAST }
    }

    /// Takes a grace that starts now, if that ends sooner than the present one.
    pub fn shorten(&mut self, grace: Duration) {
        self.stage.shorten(clock::since_boot(), grace);
        self.due = Deadline::PAST;
    }

    /// Whether KILL has been repeated for so long that what is left cannot be killed.
    pub fn has_given_up(&self) -> bool {
        self.stage == Stage::Kill && clock::since_boot() > self.last_sent + KILL_TIMEOUT
    }

    /// When to call [`step`](Self::step) again.
    pub fn due(&self) -> Deadline {
        self.due
    }

    /// Lists the members, and sends what is due. `stops` is how many stops share the processor time.
    pub fn step(
        &mut self,
        ledger: &mut Ledger,
        stops: usize,
        list: impl FnOnce() -> Result<Vec<Member>>,
    ) -> Result<Vec<Sent>> {
        let now = clock::since_boot();
        let mut pace = Pace::with_share(SHARE / stops as f64);
        let started = pace.start();
        let result = list().and_then(|members| self.send_turns(ledger, members));
        if result.as_ref().is_ok_and(|(sent, _)| !sent.is_empty()) {
            self.last_sent = now;
        }
        pace.rest(started, (now.saturating_sub(self.last_sent) / 8).clamp(INTERVALS[0], INTERVALS[1]));
        self.due = pace.due();
        let (sent, next_turn) = result?;
        self.due = self.due.min(Deadline::at(next_turn));
        Ok(sent)
    }

    fn send_turns(&mut self, ledger: &mut Ledger, members: Vec<Member>) -> Result<(Vec<Sent>, Duration)> {
        let members = sorted(members);
        ledger.prune();
        let (mut places, pipes) = ledger.describe(&members)?;
        let next_turn = rules::decide(&mut places, &pipes, &mut self.stage, clock::since_boot());

        // Parents first, so that no wrapper sees its child end and goes on to its next command.
        let mut order: Vec<_> = members.iter().zip(places).collect();
        order.sort_by_key(|(member, _)| member.identity().1);
        let mut sent = Vec::new();
        for (member, place) in order {
            let entry = ledger.entry(member);
            let (signal, is_forced) = match (place.turn, member.signal) {
                (Turn::Kill, _) => (Signal::KILL, true),
                (Turn::Now, Some(signal)) => (signal, false),
                (turn, _) => {
                    entry.has_ignored_it |= turn == Turn::Now;
                    entry.history = place.history;
                    continue;
                }
            };
            let error = member.send(signal).err();
            // After a shortage of descriptors the member keeps its turn.
            if !error.as_ref().is_some_and(Error::is_shortage) {
                (entry.history, entry.has_ignored_it) = (place.history, member.ignores(signal));
            }
            if !(is_forced && std::mem::replace(&mut entry.has_had_kill, true)) {
                sent.push(Sent { member: member.clone(), signal, is_forced, error });
            }
        }
        // A stopped process cannot act on a signal, whether ours or its master's.
        let is_suspended = |member: &&Member| member.stat.as_ref().is_some_and(|stat| stat.state == b'T');
        for member in members.iter().filter(|member| member.signal.is_some()).filter(is_suspended) {
            let _ = member.send(Signal::CONT);
        }
        for unseen in sent.iter().filter(|sent| sent.member.stat.is_none() && !sent.is_forced) {
            let _ = unseen.member.send(Signal::CONT);
        }
        Ok((sent, next_turn))
    }
}

/// Each member's turn if a stop began now. Nothing is sent.
pub fn first_turns(members: Vec<Member>) -> Result<Vec<(u32, Turn)>> {
    let (mut places, pipes) = Ledger::default().describe(&sorted(members))?;
    rules::decide(&mut places, &pipes, &mut Stage::new(Duration::ZERO, Duration::MAX), Duration::ZERO);
    Ok(places.into_iter().map(|place| (place.pid, place.turn)).collect())
}

fn sorted(mut members: Vec<Member>) -> Vec<Member> {
    members.sort_by_key(|member| member.pid);
    members.dedup_by_key(|member| member.pid);
    members
}
