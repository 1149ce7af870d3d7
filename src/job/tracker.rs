//! A job in a waiter: its keeper tells when it is over.

use std::os::fd::AsFd;
use std::time::Duration;

use mio::Interest;

use crate::error::OsResult;
use crate::process::descendants::descendants;
use crate::stop::member::Member;
use crate::sys::keeper::{Keeper, Report};
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Backend, Deadline, Error, Exit, Process, Result};

#[derive(Debug)]
pub(super) struct JobTracker {
    keeper: Keeper,
    /// The command's.
    pub pid: u32,
    pub deadline: Deadline,
    pub grace: Duration,
    timed_out: bool,
}

impl JobTracker {
    pub(super) fn new(keeper: Keeper, pid: u32) -> Self {
        Self { keeper, pid, deadline: Deadline::NEVER, grace: Duration::ZERO, timed_out: false }
    }
}

impl Tracker for JobTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        context.register(self.keeper.as_fd(), Interest::READABLE)
    }

    fn handle(&mut self, _: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        Ok(match self.keeper.report().context("hear from a job's keeper")? {
            Report::Ended(status) => Some(Outcome::Ended(Exit::of_job(self.pid, status, self.timed_out))),
            Report::Lost => {
                let reason = format!("the keeper of job {} was killed, so its end cannot be known", self.pid);
                Some(Outcome::Failed(Error::Unsupported { reason }))
            }
            Report::Running if self.deadline.has_passed() => {
                (self.deadline, self.timed_out) = (Deadline::NEVER, true);
                context.stop(self.grace);
                None
            }
            Report::Running => None,
        })
    }

    fn due(&self) -> Deadline {
        self.deadline
    }

    fn members(&self) -> Result<Vec<Member>> {
        let listed = descendants(self.keeper.pid())?;
        Ok(listed.into_iter().map(|(pid, stat)| Member::listed(pid, stat, Backend::Auto)).collect())
    }

    fn processes(&self) -> Result<Vec<Process>> {
        // An unreaped child keeps its PID.
        Process::open_listed(self.keeper.pid(), Backend::Auto)?.map_or(Ok(Vec::new()), |keeper| keeper.descendants())
    }
}
