//! A job in a waiter: its keeper tells when it is over.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mio::Interest;
use rustix::io::Errno;
use rustix::net::RecvFlags;

use super::keeper::handle::Keeper;
use super::keeper::message::{Ending, Message};
use crate::error::OsResult;
use crate::process::snapshot::Snapshot;
use crate::stop::member::Member;
use crate::sys::stat::Stat;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Backend, Deadline, Error, Exit, Process, Result};

/// What becomes of a job's other processes when its command has ended by itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Leftovers {
    /// The job goes on until they have ended.
    #[default]
    Wait,
    /// They are [stopped](crate::Waiter::stop), with this grace, and the job ends with them.
    Stop(Duration),
    /// The job ends, and they run on, as a compiler's cache server should.
    Leave,
}

/// The state is shared, so that a job can move from its own waiter to the host's in the middle of a stop.
#[derive(Clone, Debug)]
pub(super) struct JobTracker(Arc<Mutex<State>>);

#[derive(Debug)]
pub(super) struct State {
    phase: Phase,
    /// The command's PID.
    pid: u32,
    leftovers: Leftovers,
    /// When to stop the job, and with which grace.
    pub deadline: (Deadline, Duration),
    timed_out: bool,
    /// The end of the grace of a stop that the job itself has asked for.
    kill_at: Option<Deadline>,
    /// The processes that have had a stop's signal.
    signalled: BTreeSet<(u32, u64)>,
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
        let (phase, deadline) = (Phase::Running(keeper), (Deadline::NEVER, Duration::ZERO));
        let state =
            State { phase, pid, leftovers, deadline, timed_out: false, kill_at: None, signalled: BTreeSet::new() };
        Self(Arc::new(Mutex::new(state)))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    pub(super) fn note_stop(&mut self, grace: Duration) {
        self.kill_at = Some(Deadline::after(grace).min(self.kill_at.unwrap_or(Deadline::NEVER)));
    }

    fn stop(&mut self, grace: Duration, context: &mut Context<'_>) {
        self.note_stop(grace);
        context.stop(grace);
    }

    fn read_messages(&mut self, context: &mut Context<'_>) -> Result<()> {
        while let Phase::Running(keeper) = &self.phase {
            let is_stopping = self.kill_at.is_some() || !self.signalled.is_empty();
            let message = match keeper.receive(RecvFlags::DONTWAIT) {
                Err(Errno::AGAIN) => break,
                message => message.context("hear from a job's keeper")?,
            };
            match (message, self.leftovers) {
                (None, _) => self.phase = Phase::Lost,
                (Some(Message::Ended(ending)), _) => self.phase = Phase::Ended(ending),
                // A stop that has begun is for the whole job.
                (Some(Message::CommandEnded(_)), _) if is_stopping => {}
                (Some(Message::CommandEnded(_)), Leftovers::Stop(grace)) => self.stop(grace, context),
                (Some(Message::CommandEnded(ending)), Leftovers::Leave) => {
                    keeper.send(Message::Leave);
                    self.phase = Phase::Ended(ending);
                }
                _ => {}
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
        let state = self.state();
        let Phase::Running(keeper) = &state.phase else { return Ok(()) };
        if let Some(kill_at) = state.kill_at {
            context.stop(kill_at.remaining());
        }
        context.register(keeper.as_fd(), Interest::READABLE)
    }

    fn handle(&mut self, _: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let mut state = self.state();
        state.read_messages(context)?;
        Ok(match state.phase {
            Phase::Ended(Ending { status, cpu_time, peak_kb }) => {
                let peak_memory = Some(peak_kb * 1024).filter(|&bytes| bytes > 0);
                Some(Outcome::Ended(Exit::of_job(state.pid, status, state.timed_out, (cpu_time, peak_memory))))
            }
            Phase::Lost => {
                let reason = format!("the keeper of job {} was killed, so its end cannot be known", state.pid);
                Some(Outcome::Failed(Error::Unsupported { reason }))
            }
            Phase::Running(_) => {
                if let (deadline, grace) = state.deadline
                    && deadline.has_passed()
                {
                    (state.deadline.0, state.timed_out) = (Deadline::NEVER, true);
                    state.stop(grace, context);
                }
                None
            }
        })
    }

    fn due(&self) -> Deadline {
        let state = self.state();
        if matches!(state.phase, Phase::Running(_)) { state.deadline.0 } else { Deadline::PAST }
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let pin = |(pid, stat)| Process::open_described(pid, &stat, Backend::Auto).transpose();
        self.state().descendants(&mut Snapshot::default())?.into_iter().filter_map(pin).collect()
    }

    fn members(&self, snapshot: &mut Snapshot) -> Result<Vec<Member>> {
        let state = self.state();
        let member = |(pid, stat)| {
            let mut member = Member::listed(pid, stat, Backend::Auto);
            member.signal = member.signal.filter(|_| !state.signalled.contains(&member.identity()));
            member
        };
        Ok(state.descendants(snapshot)?.into_iter().map(member).collect())
    }

    /// The keeper is told too, for the case that it has to finish the stop.
    fn on_signalled(&mut self, member: &Member) {
        let mut state = self.state();
        state.signalled.insert(member.identity());
        if let Phase::Running(keeper) = &state.phase {
            keeper.send(Message::Signalled(member.pid));
        }
    }
}
