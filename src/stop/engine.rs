//! A stop that is under way: when it looks at its members, and what it sends them.

use std::collections::BTreeMap;
use std::time::Duration;

use super::ledger::Ledger;
use super::member::Member;
use super::plumbing::{Holds, Plumbing};
use super::rules::place::{Place, Turn};
use super::rules::stage::{INTERVALS, Stage, interval_after};
use super::survey::survey;
use crate::pace::Pace;
use crate::{Deadline, Error, Result, Signal, clock};

/// The share of a core that the polling of all stops may take in the long run.
const SHARE: f64 = 0.1;
/// KILL is repeated for what was forked meanwhile. A process that survives it for this long is stuck in the kernel.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a stop without a grace stands still before it says who holds it up.
pub(super) const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(crate) struct Stop {
    stage: Stage,
    pub(super) plumbing: Plumbing,
    /// `None` once the stop has said who holds it up.
    pub(super) patience: Option<Duration>,
    has_run_short: bool,
    last_sent: Duration,
    /// How many members that have had their turn were running, and since when that is so.
    progress: (usize, Duration),
    due: Deadline,
}

/// What one step of a stop has done and seen.
#[derive(Debug, Default)]
pub struct Step {
    pub sent: Vec<Sent>,
    /// Not empty once in a stop, when that has stood still: the members that it waits for.
    pub waits_for: Vec<Member>,
    /// A shell among those that holds its trap back, and the foreground command that it waits for.
    pub held_trap: Option<[Member; 2]>,
    /// Set once in a stop: a reader whose pipe could not be held, since descriptors have run short.
    pub unheld_reader: Option<Member>,
}

impl Step {
    pub(crate) fn is_empty(&self) -> bool {
        self.sent.is_empty() && self.waits_for.is_empty() && self.unheld_reader.is_none()
    }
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

impl Stop {
    /// Without a grace nothing is killed.
    pub(crate) fn new(grace: Option<Duration>) -> Self {
        let now = clock::since_boot();
        Self {
            stage: Stage::new(now, grace),
            plumbing: Plumbing::default(),
            patience: Some(grace.unwrap_or(PATIENCE)),
            has_run_short: false,
            last_sent: now,
            progress: (0, now),
            due: Deadline::PAST,
        }
    }

    /// Takes a grace that starts now, if that ends sooner than the present one.
    pub(crate) fn shorten(&mut self, grace: Duration) {
        self.stage.shorten(clock::since_boot(), grace);
        self.due = Deadline::PAST;
    }

    /// Whether KILL has been repeated for so long that what is left cannot be killed.
    pub(super) fn has_given_up(&self) -> bool {
        self.stage == Stage::Kill && clock::since_boot() > self.last_sent + KILL_TIMEOUT
    }

    /// Ends a stop whose ledger serves others too.
    pub(crate) fn finish(&self, ledger: &mut Ledger) {
        self.plumbing.forget(ledger);
    }

    /// When to call [`step`](Self::step) again.
    pub(crate) fn due(&self) -> Deadline {
        self.due
    }

    /// Takes in the notice of a process's end. After a writer's, its reader may have to get the signal at once.
    pub(crate) fn on_end(&mut self, pid: u32) {
        if self.plumbing.awaits(pid) {
            self.due = Deadline::PAST;
        }
    }

    /// Sends what is due. `started` is the processor time before the members were listed, and `stops` is how many stops share the core.
    pub(crate) fn step(
        &mut self,
        ledger: &mut Ledger,
        members: Result<Vec<Member>>,
        started: Duration,
        stops: usize,
    ) -> Result<Step> {
        let step = members.and_then(|members| self.send_turns(ledger, members));
        // The polls are quick after a change however much they cost, and then back off.
        let last_change = self.last_sent.max(self.plumbing.closed_at);
        let quiet = clock::since_boot().saturating_sub(last_change);
        let mut pace = Pace::with_share(SHARE / stops as f64);
        pace.rest(started, interval_after(quiet));
        let stage_ends = self.stage.end().map_or(Deadline::NEVER, Deadline::at);
        self.due = pace.due().min(Deadline::after(quiet.max(INTERVALS[0]))).min(stage_ends);
        step
    }

    fn send_turns(&mut self, ledger: &mut Ledger, mut members: Vec<Member>) -> Result<Step> {
        let has_signal: Vec<_> = members.iter().filter(|member| member.signal.is_some()).cloned().collect();
        let mut places = survey(&mut members, ledger, self.plumbing.reaps)?;

        let now = clock::since_boot();
        let was_in_grace = matches!(self.stage, Stage::Grace { .. });
        self.stage.advance(now, has_signal.iter().all(|member| ledger.entry(member).history.has_had_turn));
        let is_last_call = was_in_grace && matches!(self.stage, Stage::LastCall { .. });
        let mut step = self.holdup(&members, &places, now, is_last_call);

        // A stop that only kills at the end of its grace must change nothing until then.
        let holds = if has_signal.is_empty() && self.stage != Stage::Kill { Holds::Refused } else { Holds::Made };
        let decided = self.plumbing.decide(&members, &mut places, ledger, holds, self.stage, now)?;
        if let Some(reader) = decided.unheld_reader
            && !self.has_run_short
        {
            self.has_run_short = true;
            step.unheld_reader = Some(members[reader].clone());
        }
        for index in decided.order {
            step.sent.extend(self.send(&members[index], &mut places[index], ledger, now));
        }
        self.plumbing.close_finished(ledger);
        for (member, place) in members.iter().zip(places) {
            ledger.entry(member).history = place.history;
        }
        continue_stopped(&has_signal, &step.sent);
        if !step.sent.is_empty() {
            self.last_sent = clock::since_boot();
        }
        Ok(step)
    }

    /// Gives a member its turn. `None` if it gets no signal, or a KILL that it has had before.
    fn send(&self, member: &Member, place: &mut Place, ledger: &mut Ledger, now: Duration) -> Option<Sent> {
        let entry = ledger.entry(member);
        let is_forced = self.stage == Stage::Kill && !place.history.is_spared(now);
        let Some(signal) = (if is_forced { Some(Signal::KILL) } else { member.signal }) else {
            entry.has_ignored_it = true;
            return None;
        };
        let error = member.send(signal).err();
        // After a shortage of descriptors the member keeps its turn.
        place.history.has_had_turn = !error.as_ref().is_some_and(Error::is_shortage);
        entry.has_ignored_it = member.ignores(signal);
        let is_repeated = is_forced && entry.signal == Some(Signal::KILL);
        entry.signal = Some(signal);
        if is_repeated { None } else { Some(Sent { member: member.clone(), signal, is_forced, error }) }
    }

    /// Who holds the stop up, if it has just run out of patience or of its grace.
    fn holdup(&mut self, members: &[Member], places: &[Place], now: Duration, is_last_call: bool) -> Step {
        let had_turn = places.iter().filter(|place| place.history.has_had_turn).count();
        if had_turn != self.progress.0 {
            self.progress = (had_turn, now);
        }
        let Some(patience) = self.patience else { return Step::default() };
        let has_stood_still = is_last_call || now - self.progress.1 >= patience;
        if self.stage == Stage::Kill || !has_stood_still {
            return Step::default();
        }
        self.patience = None;
        let is_awaited = |Place { history, parent, .. }: &Place| {
            if history.has_had_turn {
                !history.reaction.is_wrapper()
            } else {
                history.only_reads && parent.is_none() && had_turn == 0
            }
        };
        let all = || members.iter().zip(places);
        let foreground = all().rfind(|(_, place)| place.history.holds_up_a_trap && !place.history.has_had_turn);
        Step {
            waits_for: all().filter(|(_, place)| is_awaited(place)).map(|(member, _)| member.clone()).collect(),
            held_trap: foreground.and_then(|(it, place)| Some([members[place.parent?].clone(), it.clone()])),
            ..Step::default()
        }
    }
}

/// A stopped process cannot act on a signal, whether ours or its master's. One that `/proc` hides may be stopped.
fn continue_stopped(members: &[Member], sent: &[Sent]) {
    let stopped = members.iter().filter(|member| member.stat.as_ref().is_some_and(|stat| stat.state == b'T'));
    let unseen = sent.iter().map(|sent| &sent.member).filter(|member| member.stat.is_none());
    for member in stopped.chain(unseen) {
        let _ = member.send(Signal::CONT);
    }
}

/// Why a member would not get the signal at once, with the PID of the process that it would wait for.
#[derive(Clone, Copy, Debug)]
pub enum Delay {
    LeftTo(u32),
    Reads(u32),
    /// It would get no signal at all.
    EndsWith(u32),
}

/// What the first step of a stop would do with each member, by rising PID. Nothing is sent.
pub fn preview(mut members: Vec<Member>, signal: Signal) -> Result<Vec<(u32, Option<Delay>)>> {
    for member in &mut members {
        member.signal = Some(member.heeded(signal));
    }
    let mut ledger = Ledger::default();
    let mut places = survey(&mut members, &mut ledger, false)?;
    let now = clock::since_boot();
    Plumbing::default().decide(&members, &mut places, &mut ledger, Holds::Pretended, Stage::Endless, now)?;
    let delay = |(member, place): (&Member, &Place)| match place.turn {
        Turn::LeftTo(ancestor) => Some(Delay::LeftTo(members[ancestor].pid)),
        Turn::Reads(writer) => Some(Delay::Reads(members[writer].pid)),
        Turn::Now | Turn::Past | Turn::Soon => {
            if member.signal.is_some() {
                return None;
            }
            members.iter().find(|it| it.parent() == member.pid).map(|it| Delay::EndsWith(it.pid))
        }
    };
    let delays: BTreeMap<_, _> = members.iter().zip(&places).map(|it| (it.0.pid, delay(it))).collect();
    Ok(delays.into_iter().collect())
}
