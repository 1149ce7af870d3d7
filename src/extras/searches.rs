//! Repeats searches until they find something, within a small share of a core.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Outcomes;
use crate::fallback::Pace;
use crate::select::Effort;
use crate::target::Outcome;
use crate::watch::Id;
use crate::{Deadline, Search};

/// Nothing that is searched for needs looking at more often.
const LEAST_INTERVAL: Duration = Duration::from_millis(25);

#[derive(Debug)]
pub(super) struct Searches {
    /// Each with the time at which it gives up.
    searches: BTreeMap<Id, (Search, Deadline)>,
    glances: Pace,
    scans: Pace,
}

impl Default for Searches {
    fn default() -> Self {
        Self { searches: BTreeMap::new(), glances: Pace::with_share(0.005), scans: Pace::with_share(0.008) }
    }
}

impl Searches {
    pub(super) fn add(&mut self, id: Id, search: Search) {
        let limit = Deadline::after(search.patience());
        self.searches.insert(id, (search, limit));
        self.scans.hurry();
    }

    pub(super) fn remove(&mut self, id: Id) {
        self.searches.remove(&id);
    }

    pub(super) fn due(&self) -> Deadline {
        let limit = self.searches.values().map(|(_, limit)| *limit).min();
        limit.map_or(Deadline::NEVER, |limit| limit.min(self.glances.due()).min(self.scans.due()))
    }

    pub(super) fn turn(&mut self, outcomes: &mut Outcomes, interval: Duration) {
        if !self.due().has_passed() {
            return;
        }
        let interval = interval.max(LEAST_INTERVAL);
        let (pace, effort, interval) = if self.glances.due().has_passed() && !self.scans.due().has_passed() {
            (&mut self.glances, Effort::Glance, interval)
        } else {
            (&mut self.scans, Effort::Scan, interval.max(4 * LEAST_INTERVAL))
        };
        pace.run(interval, || {
            self.searches.retain(|&id, (search, limit)| {
                let last = limit.has_passed();
                match search.look(if last { Effort::Scan } else { effort }) {
                    Ok(found) if found.is_empty() && (!last || search.is_undecided()) => {
                        *limit = Deadline::after(interval).max(*limit);
                        true
                    }
                    result => {
                        outcomes.push((id, Outcome::Found(result)));
                        false
                    }
                }
            });
        });
    }
}
