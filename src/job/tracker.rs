//! A job in a waiter: its keeper tells when it is over.
//!
//! Either the host or the keeper sends a stop's TERM, never both. The host claims the stop and then reads the clock.
//! If that is still within its turn, the keeper is sure to see the claim in time. Otherwise the host takes it back.
//!
//! A job that is used alone gives its claim up at the end of each call, since the host may go on to read the job's output.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mio::Interest;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::net::RecvFlags;

use super::advice::Processes;
use super::keeper::handle::Keeper;
use super::keeper::message::{Advice, Ending, HOSTS_TURN, Leftovers, Message, Schedule, Stopper};
use super::output::Drain;
use crate::error::OsResult;
use crate::process::snapshot::Snapshot;
use crate::stop::member::{Identity, Member};
use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Backend, Deadline, Error, Exit, Process, Result, Signal, clock};

const HEARING: &str = "hear from a job's keeper";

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
    deadline: Option<Duration>,
    /// When the keeper saw the stop of the leftovers as due.
    leftovers_due: Option<Duration>,
    /// Whether that stop is still to be asked of the waiter.
    are_leftovers_pending: bool,
    /// The stop that is still to be asked of the waiter: when, and with which grace.
    next_stop: (Deadline, Duration),
    stop: Option<Stop>,
    /// The processes that have had a stop's signal.
    signalled: BTreeSet<Identity>,
    /// When the job's own call returns at the latest. `None` in a waiter of the host's.
    call_ends: Option<Deadline>,
    pub drain: Drain,
}

/// A stop that has begun.
#[derive(Clone, Copy, Debug)]
struct Stop {
    grace_ends: Deadline,
    by: Stopper,
    /// Whether it was [put off](State::put_off_stop), and the host has not claimed it yet.
    is_put_off: bool,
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
            deadline: None,
            leftovers_due: None,
            are_leftovers_pending: false,
            next_stop: (Deadline::NEVER, Duration::ZERO),
            stop: None,
            signalled: BTreeSet::new(),
            call_ends: None,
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
        if self.is_past_deadline(now) {
            return;
        }
        self.deadline = deadline.since_boot().map(|at| at.max(now));
        self.next_stop = (deadline, grace);
        let schedule = self.deadline.map_or(Schedule::NEVER, |at| Schedule::after_hosts_turn(at, grace));
        self.send(Message::Deadline(schedule));
    }

    fn is_past_deadline(&self, time: Duration) -> bool {
        self.deadline.is_some_and(|deadline| time >= deadline)
    }

    /// The deadline, and the time for the stop of the leftovers, as far as there are such.
    fn due_times(&self) -> impl Iterator<Item = Duration> {
        self.deadline.into_iter().chain(self.leftovers_due)
    }

    fn send(&self, message: Message) {
        if let Phase::Running(keeper) = &self.phase {
            keeper.send(message);
        }
    }

    /// Begins a stop or shortens its grace, and tells the keeper who sends the TERM.
    pub(super) fn announce_stop(&mut self, grace: Duration, by: Stopper) {
        let grace_ends = self.stop.map_or(Deadline::NEVER, |stop| stop.grace_ends).min(Deadline::after(grace));
        self.stop = Some(Stop { grace_ends, by, is_put_off: false });
        self.send(Message::Stop(grace, by));
    }

    /// For [`Job::stop`](super::Job::stop): leaves a new stop to the next call or the keeper, if the job has a pipe that
    /// the full rules may hold, and says so. A host that held it could wait for ever for the output of its reader.
    pub(super) fn put_off_stop(&mut self, grace: Duration) -> bool {
        if self.stop.is_some() || grace.is_zero() || !self.advise_keeper(grace).have_inner_pipe(self.pid) {
            return false;
        }
        let by = Stopper::Undecided(self.due_times().fold(clock::since_boot(), Duration::min));
        self.stop = Some(Stop { grace_ends: Deadline::after(grace), by, is_put_off: true });
        self.send(Message::Stop(grace.saturating_add(HOSTS_TURN), by));
        true
    }

    /// The keeper can do without advice, so an error only leaves it out.
    fn advise_keeper(&self, grace: Duration) -> Processes {
        let processes = Processes(self.descendants(&mut Snapshot::default()).into_iter().flatten().collect());
        for (pid, advice) in processes.advice(grace).unwrap_or_default() {
            self.send(Message::Advice(pid, advice));
        }
        processes
    }

    /// Claims a stop that is undecided, unless it is too late for that, and says whether the keeper gets it instead.
    pub(super) fn enter_call(&mut self, call_ends: Option<Deadline>) -> bool {
        self.call_ends = call_ends;
        let Some(Stop { by: Stopper::Undecided(since), grace_ends, is_put_off }) = self.stop else { return false };
        if !is_put_off || self.call_lasts_until(grace_ends) {
            self.hand_over(Stopper::Host);
            if clock::since_boot() < since + HOSTS_TURN {
                return false;
            }
        }
        self.hand_over(Stopper::Keeper);
        true
    }

    /// The host is expected back within that time, and [`HOSTS_TURN`].
    pub(super) fn leave_call(&mut self, pause: Duration) {
        if self.stop.is_some_and(|stop| stop.by == Stopper::Host) {
            self.hand_over(Stopper::Undecided(clock::since_boot() + pause));
        }
    }

    fn call_lasts_until(&self, time: Deadline) -> bool {
        self.call_ends.is_none_or(|call_ends| time <= call_ends)
    }

    fn hand_over(&mut self, by: Stopper) {
        self.stop = self.stop.map(|stop| Stop { by, is_put_off: false, ..stop });
        self.send(Message::Handover(by));
    }

    /// Has the keeper signal the command, and waits for its answer.
    pub(super) fn signal_command(&mut self, signal: Signal) -> Result<()> {
        self.send(Message::Signal(signal.number()));
        while let Phase::Running(_) = self.phase {
            if let Some(Message::Sent(error)) = self.read_message(RecvFlags::empty()).context(HEARING)? {
                let cause = std::io::Error::from_raw_os_error(error);
                return if error == 0 {
                    Ok(())
                } else {
                    Err(Error::Refused { pid: self.pid, name: None, signal, cause })
                };
            }
        }
        self.check_keeper()
    }

    /// Settles with the keeper who sends the TERM. Without `/proc` only the keeper can.
    fn on_stop(&mut self, grace: Duration) -> Result<()> {
        let is_new = self.stop.is_none();
        let can_claim = !self.is_keepers_stop() && !grace.is_zero() && proc::check().is_ok();
        self.announce_stop(grace, if can_claim { Stopper::Host } else { Stopper::Keeper });
        self.read_messages()?;
        if is_new && self.has_missed_its_turn() {
            self.announce_stop(grace, Stopper::Keeper);
        }
        Ok(())
    }

    /// Whether the keeper may have begun a stop that has fallen due.
    fn has_missed_its_turn(&self) -> bool {
        self.due_times().any(|due| clock::since_boot() >= due.saturating_add(HOSTS_TURN))
    }

    pub(super) fn is_keepers_stop(&self) -> bool {
        self.stop.is_some_and(|stop| stop.by == Stopper::Keeper)
    }

    fn read_messages(&mut self) -> Result<()> {
        while let Phase::Running(_) = self.phase {
            match self.read_message(RecvFlags::DONTWAIT) {
                Err(Errno::AGAIN) => break,
                message => message.context(HEARING)?,
            };
        }
        Ok(())
    }

    /// Takes in the keeper's next message, and gives it.
    fn read_message(&mut self, flags: RecvFlags) -> rustix::io::Result<Option<Message>> {
        let Phase::Running(keeper) = &mut self.phase else { return Ok(None) };
        let message = keeper.receive(flags)?;
        match message {
            Some(Message::Sent(_)) => {}
            Some(Message::LeftoversDue(at)) => {
                self.leftovers_due = Some(at);
                self.are_leftovers_pending = true;
            }
            Some(Message::Ended(ending)) => {
                keeper.reap();
                self.phase = Phase::Ended(ending);
            }
            _ => {
                keeper.reap();
                self.phase = Phase::Lost;
            }
        }
        Ok(message)
    }

    /// The job's end, or `None` while it runs, as of the last message that was read.
    fn exit(&self) -> Result<Option<Exit>> {
        match self.phase {
            Phase::Running(_) => Ok(None),
            Phase::Ended(Ending { status, at, cpu_time, peak_kb }) => {
                let peak_memory = (peak_kb > 0).then_some(peak_kb * 1024);
                Ok(Some(Exit::of_job(self.pid, status, self.is_past_deadline(at), (cpu_time, peak_memory))))
            }
            Phase::Lost => {
                let reason = format!("the keeper of job {} was killed, so its end cannot be known", self.pid);
                Err(Error::Unsupported { reason })
            }
        }
    }

    /// Fails if the keeper is known to have been killed, so that nothing can reach the job any more.
    pub(super) fn check_keeper(&self) -> Result<()> {
        self.exit().map(drop)
    }

    /// Waits with nothing but `poll`, for a host that has no descriptor to spare. Any stop is left to the keeper.
    pub(super) fn wait_without_waiter(&mut self, deadline: Deadline) -> Result<Option<Exit>> {
        if let Some(stop) = self.stop {
            self.announce_stop(stop.grace_ends.remaining(), Stopper::Keeper);
        }
        loop {
            self.read_messages()?;
            self.drain.read()?;
            let Phase::Running(keeper) = &self.phase else { return self.exit() };
            if deadline.has_passed() {
                return Ok(None);
            }
            let pipes = self.drain.outputs.iter().flatten().filter(|output| output.is_open());
            let descriptors = pipes.map(|output| output.pipe.as_fd()).chain([keeper.as_fd()]);
            let mut fds: Vec<_> = descriptors.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)).collect();
            match poll(&mut fds, deadline.remaining().try_into().ok().as_ref()) {
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => return Err(error).context("wait for a job's keeper"),
            }
        }
    }

    /// Asks the waiter for the stops that have fallen due.
    fn request_due_stops(&mut self, context: &mut Context<'_>) {
        if let Leftovers::Stop(grace) = self.leftovers
            && std::mem::take(&mut self.are_leftovers_pending)
        {
            self.request_stop(grace, context);
        }
        if self.next_stop.0.has_passed() {
            self.next_stop.0 = Deadline::NEVER;
            self.request_stop(self.next_stop.1, context);
        }
    }

    /// A stop that the keeper has begun is left to it, since the waiter's KILL would cut its last call short.
    fn request_stop(&mut self, grace: Duration, context: &mut Context<'_>) {
        if self.is_keepers_stop() || self.stop.is_none() && self.must_leave_new_stop(grace) {
            self.announce_stop(grace, Stopper::Keeper);
        } else {
            context.stop(grace);
        }
    }

    /// Whether the host is too late for a stop, or could be left holding a pipe when its call returns.
    fn must_leave_new_stop(&self, grace: Duration) -> bool {
        let is_alone = self.call_ends.is_some();
        let has_inner_pipe = is_alone && !grace.is_zero() && self.advise_keeper(grace).have_inner_pipe(self.pid);
        has_inner_pipe && !self.call_lasts_until(Deadline::after(grace)) || self.has_missed_its_turn()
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
        if let Some(stop) = state.stop
            && stop.by == Stopper::Host
        {
            context.stop(stop.grace_ends.remaining());
        }
        state.drain.forget_waiter();
        state.drain.register(context)
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let state = &mut *self.state();
        match notice {
            Notice::Stopping(grace) => state.on_stop(*grace)?,
            _ => state.read_messages()?,
        }
        if let Phase::Running(_) = state.phase {
            state.request_due_stops(context);
        }
        state.drain.register(context)?;
        state.drain.read()?;
        Ok(state.exit()?.map(Outcome::Ended))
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
        let member = |(pid, stat)| {
            let mut member = Member::listed(pid, stat, Backend::Auto);
            if state.is_keepers_stop() || state.signalled.contains(&member.identity()) {
                member.signal = None;
            }
            member
        };
        match state.descendants(snapshot) {
            Err(Error::NoProc { .. }) if state.is_keepers_stop() => Ok(Vec::new()),
            descendants => Ok(descendants?.into_iter().map(member).collect()),
        }
    }

    /// The keeper is told too, for the case that it has to finish the stop.
    fn on_signalled(&mut self, member: &Member) {
        let mut state = self.state();
        state.signalled.insert(member.identity());
        state.send(Message::Advice(member.pid, Advice::HasHadTurn));
    }
}
