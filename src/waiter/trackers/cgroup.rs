//! A cgroup, which tells by a notification that it is empty.

use std::time::Duration;

use mio::Interest;

use crate::process::snapshot;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Cgroup, Deadline, Error, Exit, Process, Result, Unknown, escape};

/// The kernel delays a notification that follows another within 10 ms, and drops it if the cgroup
/// is removed first. One more read after each notification covers that.
const SECOND_READ: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub(crate) struct CgroupTracker {
    cgroup: Cgroup,
    poll_at: Deadline,
}

impl CgroupTracker {
    pub(crate) fn new(cgroup: Cgroup) -> Self {
        Self { cgroup, poll_at: Deadline::PAST }
    }

    fn unsupported(&self, why: &str) -> Error {
        Error::Unsupported { reason: format!("cgroup {} {why}", escape(self.cgroup.path())) }
    }
}

impl Tracker for CgroupTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        if self.cgroup.pids()?.contains(&std::process::id()) {
            return Err(self.unsupported("holds this very process, so it cannot become empty"));
        }
        // The file always polls readable; only priority marks a change.
        context.register(self.cgroup.events(), Interest::PRIORITY)?;
        if !self.cgroup.is_empty()? {
            self.poll_at = Deadline::after(SECOND_READ);
        }
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, _: &mut Context<'_>) -> Result<Option<Outcome>> {
        if self.cgroup.is_empty()? {
            return Ok(Some(Outcome::Ended(Exit::without_status(Unknown::Cgroup))));
        }
        if matches!(notice, Notice::Ready) {
            self.poll_at = Deadline::after(SECOND_READ);
        } else if self.poll_at.has_passed() {
            self.poll_at = Deadline::NEVER;
        }
        Ok(None)
    }

    fn due(&self) -> Deadline {
        self.poll_at
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let callers = snapshot::self_and_ancestors()?;
        Ok(self.cgroup.processes()?.into_iter().filter(|process| !callers.contains(&process.pid())).collect())
    }

    fn prepare_for_signal(&mut self) -> Result<()> {
        if self.cgroup.pids()?.contains(&0) {
            return Err(self.unsupported("has processes in another PID namespace, which cannot be signalled from here"));
        }
        Ok(())
    }
}
