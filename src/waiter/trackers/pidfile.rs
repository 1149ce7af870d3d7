//! A pidfile that names nothing running yet. It is read when inotify tells of a change.

use std::mem::{Discriminant, discriminant};
use std::time::Duration;

use crate::select::pidfile::Obstacle;
use crate::select::pidfile::awaited::{AwaitedPidfile, Reading};
use crate::waiter::event::{Outcome, Remark};
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Result};

/// The polling interval without inotify, and with it: inotify does not report another host's writes.
const POLL: Duration = Duration::from_millis(25);
const SLOW_POLL: Duration = Duration::from_millis(1250);

#[derive(Debug)]
pub(crate) struct PidfileTracker {
    pidfile: AwaitedPidfile,
    timeout: Duration,
    limit: Deadline,
    poll_at: Deadline,
    /// The kinds of obstacle that have had their remark.
    explained: Vec<Discriminant<Obstacle>>,
}

impl PidfileTracker {
    pub(crate) fn new(pidfile: AwaitedPidfile, timeout: Duration) -> Self {
        Self { pidfile, timeout, limit: Deadline::NEVER, poll_at: Deadline::PAST, explained: Vec::new() }
    }
}

impl Tracker for PidfileTracker {
    fn start(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.limit = Deadline::after(self.timeout);
        Ok(())
    }

    fn handle(&mut self, _: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let is_last = self.limit.has_passed();
        // The watch comes before the reading, so that no later change is missed.
        let is_watched = !is_last && context.watch_file(&self.pidfile.path);
        let interval = context.interval();
        let next_poll = |is_slow| Deadline::after(interval.max(if is_slow { SLOW_POLL } else { POLL }));
        self.poll_at = match self.pidfile.read() {
            Err(error) => return Ok(Some(Outcome::Named(Err(error)))),
            Ok(Reading::Names(processes)) => return Ok(Some(Outcome::Named(Ok(processes)))),
            // It has come in time, so its verdict is awaited past the limit.
            Ok(Reading::HalfWritten(whole_at)) => next_poll(is_watched).min(whole_at),
            Ok(_) if is_last => return Ok(Some(Outcome::Named(Ok(Vec::new())))),
            Ok(Reading::Absent) => next_poll(is_watched).min(self.limit),
            Ok(Reading::PassedOver(obstacle)) => {
                // A process that fails the guard may yet call `exec`, of which inotify says nothing.
                let poll_at = next_poll(is_watched && !matches!(obstacle, Obstacle::Refused(_)));
                if !self.explained.contains(&discriminant(&obstacle)) {
                    self.explained.push(discriminant(&obstacle));
                    context.remark(Remark::PassedOver(self.pidfile.path.clone(), obstacle));
                }
                poll_at.min(self.limit)
            }
        };
        Ok(None)
    }

    fn due(&self) -> Deadline {
        self.poll_at
    }
}
