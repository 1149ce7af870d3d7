//! A selector that finds nothing yet. A *probe* checks the new processes as they come. A *scan* checks
//! all processes now and then, for one that has changed its title or its user.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::pace::Pace;
use crate::select::selector::found::Found;
use crate::sys::connector::Record;
use crate::sys::proc::LastPid;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Result, Selector};

/// The least time between two scans, with the connector and without.
const SLOW_SCAN: Duration = Duration::from_millis(1250);
const SCAN: Duration = Duration::from_millis(100);
/// Without the connector: how often the newest PIDs are read, and how many at most.
const PROBE: Duration = Duration::from_millis(25);
const PROBE_PIDS: u32 = 64;

#[derive(Debug)]
pub(crate) struct SelectorTracker {
    selector: Selector,
    timeout: Duration,
    limit: Deadline,
    scans: Pace,
    newcomers: Newcomers,
    probes: Pace,
}

/// How new processes become known.
#[derive(Debug)]
enum Newcomers {
    /// The PIDs that records have named since the last probe.
    Records(BTreeSet<u32>),
    /// The newest PID at the scan before the last, and at the last. What was forked just before a
    /// scan may call `exec` just after it.
    Counter([u32; 2]),
}

impl SelectorTracker {
    pub(crate) fn new(selector: Selector, timeout: Duration) -> Self {
        let scans = Pace::with_share(0.008);
        let probes = Pace::with_share(0.005);
        Self { selector, timeout, limit: Deadline::NEVER, scans, newcomers: Newcomers::Counter([0; 2]), probes }
    }

    fn scan(&mut self, interval: Duration) -> Result<Vec<Found>> {
        let least = match &mut self.newcomers {
            Newcomers::Records(pids) => {
                pids.clear();
                SLOW_SCAN
            }
            Newcomers::Counter(marks) => {
                let newest = newest_pid()?;
                *marks = [if marks[1] == 0 { newest.saturating_sub(4) } else { marks[1] }, newest];
                SCAN
            }
        };
        self.scans.run(interval.max(least), || Ok(self.selector.find_or_try(Vec::new())?.0))
    }

    fn probe(&mut self, interval: Duration) -> Result<Vec<Found>> {
        match &mut self.newcomers {
            Newcomers::Records(pids) => {
                self.probes.run(Duration::ZERO, || self.selector.find_among(std::mem::take(pids)))
            }
            Newcomers::Counter([mark, _]) => self.probes.run(interval.max(PROBE), || {
                let newest = newest_pid()?;
                let before = newest.saturating_sub(PROBE_PIDS).max(if *mark <= newest { *mark } else { 0 });
                self.selector.find_among(before + 1..=newest)
            }),
        }
    }

    fn on_records(&mut self, records: &[Record]) {
        let Newcomers::Records(pids) = &mut self.newcomers else { return };
        for record in records {
            match *record {
                Record::Fork { child: pid, .. } | Record::Exec { pid } | Record::Renamed { pid } => {
                    pids.insert(pid);
                }
                Record::Lost => self.scans.make_due(),
                Record::Thread { .. } | Record::Exit { .. } => {}
            }
        }
    }

    fn probe_at(&self) -> Deadline {
        match &self.newcomers {
            Newcomers::Records(pids) if pids.is_empty() => Deadline::NEVER,
            _ => self.probes.due(),
        }
    }
}

impl Tracker for SelectorTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.limit = Deadline::after(self.timeout);
        if !self.timeout.is_zero() && context.subscribe_to_records()? {
            // These probes cost only while processes are being started.
            self.probes = Pace::with_share(0.1);
            self.newcomers = Newcomers::Records(BTreeSet::new());
        }
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        if let Notice::Records(records) = notice {
            self.on_records(records);
        }
        let is_last = self.limit.has_passed();
        let found = if is_last || self.scans.due().has_passed() {
            self.scan(context.interval())
        } else if self.probe_at().has_passed() {
            self.probe(context.interval())
        } else {
            return Ok(None);
        };
        Ok((is_last || !found.as_ref().is_ok_and(Vec::is_empty)).then_some(Outcome::Matched(found)))
    }

    fn due(&self) -> Deadline {
        self.limit.min(self.scans.due()).min(self.probe_at())
    }
}

fn newest_pid() -> Result<u32> {
    Ok(LastPid::open()?.read().unwrap_or(0))
}
