//! A job in a waiter: its keeper tells when it is over.
//!
//! The keeper makes the job's stops, but for one that [`Waiter::stop`](crate::Waiter::stop) begins. That may be for several
//! targets with pipes between them, which only the waiter sees.

use std::os::fd::AsFd;
use std::time::Duration;

use mio::Interest;

use super::keeper::message::{Message, Stopper};
use super::link::Link;
use crate::process::snapshot::Snapshot;
use crate::stop::member::Member;
use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Backend, Deadline, Process, Result};

pub(super) struct JobTracker {
    link: Link,
    /// When the job's deadline is to shorten the waiter's stop.
    shortens_at: Deadline,
}

impl JobTracker {
    pub(super) fn new(link: Link) -> Self {
        Self { link, shortens_at: Deadline::NEVER }
    }

    fn descendants(&self, snapshot: &mut Snapshot) -> Result<Vec<(u32, Stat)>> {
        if self.link.has_ended() {
            return Ok(Vec::new());
        }
        let descendants = snapshot.descendants(self.link.keeper.pid)?;
        Ok(if self.link.keeper.is_alive() { descendants } else { Vec::new() })
    }
}

impl Tracker for JobTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        for fd in self.link.drain.open_pipes().chain([self.link.keeper.as_fd()]) {
            context.register(fd, Interest::READABLE)?;
        }
        Ok(())
    }

    fn handle(&mut self, _: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        if let Some(exit) = self.link.catch_up()? {
            return Ok(Some(Outcome::Ended(exit)));
        }
        if self.shortens_at.has_passed() {
            self.shortens_at = Deadline::NEVER;
            context.shorten_stop(self.link.deadline.1);
        }
        if let Err(refusal) = self.link.check_refusal() {
            context.refuse(refusal);
        }
        Ok(None)
    }

    fn due(&self) -> Deadline {
        if self.link.has_ended() || self.link.drain.has_more { Deadline::PAST } else { self.shortens_at }
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let pin = |(pid, stat)| Process::open_described(pid, &stat, Backend::Auto).transpose();
        self.descendants(&mut Snapshot::default())?.into_iter().filter_map(pin).collect()
    }

    fn members(&self, snapshot: &mut Snapshot) -> Result<Vec<Member>> {
        let descendants = self.descendants(snapshot)?.into_iter();
        Ok(descendants.map(|(pid, stat)| Member::listed(pid, stat, Backend::Auto)).collect())
    }

    /// Without `/proc` only the keeper can reach the job.
    fn on_stop(&mut self, grace: Duration) -> Result<bool> {
        let wanted = if proc::check().is_ok() { Stopper::Waiter } else { Stopper::Keeper };
        let is_waiters = self.link.begin_stop(grace, wanted)? == Stopper::Waiter;
        if is_waiters {
            self.shortens_at = self.link.deadline.0;
        }
        Ok(is_waiters)
    }

    /// The keeper is told too, for the case that it has to finish the stop.
    fn on_signalled(&mut self, member: &Member) {
        self.link.keeper.send(Message::Told(member.pid));
    }
}
