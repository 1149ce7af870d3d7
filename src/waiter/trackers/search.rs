//! A search that is repeated until it finds something, within a small share of a core.

use std::time::Duration;

use crate::pace::Pace;
use crate::select::search::Effort;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Process, Result, Search};

/// Nothing that is searched for needs looking at more often.
const LEAST_INTERVAL: Duration = Duration::from_millis(25);

#[derive(Debug)]
pub(crate) struct SearchTracker {
    search: Search,
    /// When it gives up.
    limit: Deadline,
    glances: Pace,
    scans: Pace,
}

impl SearchTracker {
    pub(crate) fn new(search: Search) -> Self {
        Self { search, limit: Deadline::NEVER, glances: Pace::with_share(0.005), scans: Pace::with_share(0.008) }
    }
}

impl Tracker for SearchTracker {
    fn start(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.limit = Deadline::after(self.search.patience());
        Ok(())
    }

    fn handle(&mut self, _: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let interval = context.interval().max(LEAST_INTERVAL);
        let is_last = self.limit.has_passed();
        let found = if is_last || self.scans.due().has_passed() {
            self.scans.run(interval.max(4 * LEAST_INTERVAL), || self.search.look(Effort::Scan))
        } else {
            self.glances.run(interval, || self.search.look(Effort::Glance))
        };
        if !found.as_ref().is_ok_and(Vec::is_empty) || is_last && !self.search.is_undecided() {
            return Ok(Some(Outcome::Found(found)));
        }
        if is_last {
            self.limit = Deadline::after(interval);
        }
        Ok(None)
    }

    fn due(&self) -> Deadline {
        self.limit.min(self.glances.due()).min(self.scans.due())
    }

    fn processes(&self) -> Result<Vec<Process>> {
        Ok(Vec::new())
    }
}
