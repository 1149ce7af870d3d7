//! A job in a waiter: its keeper tells when it is over.
//!
//! Either the host or the keeper sends a stop's TERM, never both. The host claims the stop and then reads the clock.
//! If that is still within its turn, the keeper is sure to see the claim in time. Otherwise the host takes it back.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mio::Interest;
use rustix::io::Errno;
use rustix::net::RecvFlags;

use super::keeper::handle::Keeper;
use super::keeper::message::{Ending, HOSTS_TURN, Leftovers, Message, Schedule};
use super::output::Drain;
use crate::error::OsResult;
use crate::process::snapshot::Snapshot;
use crate::stop::member::{Identity, Member};
use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Backend, Deadline, Error, Exit, Process, Result, clock};

/// The state is shared, so that a job can move from its own waiter to the host's in the middle of a stop.
#[derive(Clone, Debug)]
pub(super) struct JobTracker(Arc<Mutex<State>>);

#[derive(Debug)]
pub(super) struct State {
    phase: Phase,
    /// The command's PID.
    pid: u32,
    leftovers: Leftovers,
    /// The deadline, since boot.
    deadline: Duration,
    /// When the keeper sees a stop as due, for the deadline or for the leftovers.
    due_since: Duration,
    /// The stop that is still to be asked of the waiter: when, and with which grace.
    next_stop: (Deadline, Duration),
    /// The end of the grace of a stop that has begun, and whether the host sends its TERM.
    stop: Option<(Deadline, bool)>,
    /// The processes that have had a stop's signal.
    signalled: BTreeSet<Identity>,
    pub drain: Drain,
}

#[derive(Debug)]
enum Phase {
    Running(Keeper),
    Ended(Ending),
    /// The keeper was killed.
    Lost,
}

impl JobTracker {
    pub(super) fn new(keeper: Keeper, pid: u32, leftovers: Leftovers) -> Self {
        Self(Arc::new(Mutex::new(State {
            phase: Phase::Running(keeper),
            pid,
            leftovers,
            deadline: Duration::MAX,
            due_since: Duration::MAX,
            next_stop: (Deadline::NEVER, Duration::ZERO),
            stop: None,
            signalled: BTreeSet::new(),
            drain: Drain::default(),
        })))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    /// A deadline that has passed has had its effect, and stays.
    pub(super) fn set_deadline(&mut self, deadline: Deadline, grace: Duration) {
        let now = clock::since_boot();
        if now < self.deadline {
            self.deadline = deadline.since_boot().map_or(Duration::MAX, |at| at.max(now));
            self.next_stop = (deadline, grace);
            self.send(Message::Deadline(Schedule::after_hosts_turn(self.deadline, grace)));
        }
    }

    fn send(&self, message: Message) {
        if let Phase::Running(keeper) = &self.phase {
            keeper.send(message);
        }
    }

    /// Settles with the keeper who sends the TERM. Without `/proc` only the keeper can.
    fn on_stop(&mut self, grace: Duration, context: &mut Context<'_>) -> Result<()> {
        let kill_at = self.stop.map_or(Deadline::NEVER, |(kill_at, _)| kill_at).min(Deadline::after(grace));
        let message = |is_hosts| Message::Stop(kill_at.since_boot().unwrap_or(Duration::MAX), is_hosts);
        let (is_new, mut is_hosts) = (self.stop.is_none(), self.stop.is_none_or(|(_, is_hosts)| is_hosts));
        is_hosts &= !grace.is_zero() && proc::check().is_ok();
        self.stop = Some((kill_at, is_hosts));
        self.send(message(is_hosts));
        self.read_messages(context)?;
        if is_new && clock::since_boot() >= self.due_since.min(self.deadline).saturating_add(HOSTS_TURN) {
            self.stop = Some((kill_at, false));
            self.send(message(false));
        }
        Ok(())
    }

    fn read_messages(&mut self, context: &mut Context<'_>) -> Result<()> {
        while let Phase::Running(keeper) = &mut self.phase {
            let message = match keeper.receive(RecvFlags::DONTWAIT) {
                Err(Errno::AGAIN) => break,
                message => message.context("hear from a job's keeper")?,
            };
            if let (Some(Message::LeftoversDue(at)), Leftovers::Stop(grace)) = (message, self.leftovers) {
                self.due_since = at;
                context.stop(grace);
            } else {
                keeper.reap();
                self.phase =
                    if let Some(Message::Ended(ending)) = message { Phase::Ended(ending) } else { Phase::Lost };
            }
        }
        Ok(())
    }

    fn descendants(&self, snapshot: &mut Snapshot) -> Result<Vec<(u32, Stat)>> {
        let Phase::Running(keeper) = &self.phase else { return Ok(Vec::new()) };
        let descendants = snapshot.descendants(keeper.pid)?;
        Ok(if keeper.is_alive() { descendants } else { Vec::new() })
    }
}

impl Tracker for JobTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        let state = &mut *self.state();
        let Phase::Running(keeper) = &state.phase else { return Ok(()) };
        context.register(keeper.as_fd(), Interest::READABLE)?;
        state.stop.into_iter().for_each(|(kill_at, _)| context.stop(kill_at.remaining()));
        state.drain.is_registered = false;
        state.drain.register(context)
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let state = &mut *self.state();
        match notice {
            Notice::Stopping(grace) => state.on_stop(*grace, context)?,
            _ => state.read_messages(context)?,
        }
        state.drain.register(context)?;
        state.drain.read()?;
        Ok(match state.phase {
            Phase::Ended(Ending { status, at, cpu_time, peak_kb }) => {
                let peak_memory = Some(peak_kb * 1024).filter(|&bytes| bytes > 0);
                Some(Outcome::Ended(Exit::of_job(state.pid, status, at >= state.deadline, (cpu_time, peak_memory))))
            }
            Phase::Lost => {
                let reason = format!("the keeper of job {} was killed, so its end cannot be known", state.pid);
                Some(Outcome::Failed(Error::Unsupported { reason }))
            }
            Phase::Running(_) => {
                if state.next_stop.0.has_passed() {
                    state.next_stop.0 = Deadline::NEVER;
                    context.stop(state.next_stop.1);
                }
                None
            }
        })
    }

    fn due(&self) -> Deadline {
        let state = self.state();
        if matches!(state.phase, Phase::Running(_)) && !state.drain.has_more {
            state.next_stop.0
        } else {
            Deadline::PAST
        }
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let pin = |(pid, stat)| Process::open_described(pid, &stat, Backend::Auto).transpose();
        self.state().descendants(&mut Snapshot::default())?.into_iter().filter_map(pin).collect()
    }

    fn members(&self, snapshot: &mut Snapshot) -> Result<Vec<Member>> {
        let state = self.state();
        let is_keepers = matches!(state.stop, Some((_, false)));
        let member = |(pid, stat)| {
            let mut member = Member::listed(pid, stat, Backend::Auto);
            member.signal = member.signal.filter(|_| !is_keepers && !state.signalled.contains(&member.identity()));
            member
        };
        match state.descendants(snapshot) {
            Err(Error::NoProc { .. }) if is_keepers => Ok(Vec::new()),
            descendants => Ok(descendants?.into_iter().map(member).collect()),
        }
    }

    /// The keeper is told too, for the case that it has to finish the stop.
    fn on_signalled(&mut self, member: &Member) {
        let mut state = self.state();
        state.signalled.insert(member.identity());
        state.send(Message::Signalled(member.pid));
    }
}
