//! A pidfile that names nothing running yet. It is read when inotify tells of a change.

use std::time::Duration;

use crate::select::pidfile::awaited::AwaitedPidfile;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Result};

/// How often it is read without inotify, and with it: that does not tell of another host's writes.
const LOOK: Duration = Duration::from_millis(25);
const SLOW_LOOK: Duration = Duration::from_millis(1250);

#[derive(Debug)]
pub(crate) struct PidfileTracker {
    pidfile: AwaitedPidfile,
    patience: Duration,
    limit: Deadline,
    look_at: Deadline,
}

impl PidfileTracker {
    pub(crate) fn new(pidfile: AwaitedPidfile, patience: Duration) -> Self {
        Self { pidfile, patience, limit: Deadline::NEVER, look_at: Deadline::PAST }
    }
}

impl Tracker for PidfileTracker {
    fn start(&mut self, _: &mut Context<'_>) -> Result<()> {
        self.limit = Deadline::after(self.patience);
        Ok(())
    }

    fn handle(&mut self, _: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let is_last = self.limit.has_passed();
        // Before the reading, so that no later change is missed.
        let is_watched = !is_last && context.watch_file(&self.pidfile.path);
        let found = self.pidfile.look();
        let whole_at = self.pidfile.whole_at();
        if !found.as_ref().is_ok_and(Vec::is_empty) || is_last && whole_at == Deadline::NEVER {
            return Ok(Some(Outcome::Found(found)));
        }
        // A process that fails the guard may yet call `exec`, of which the file says nothing.
        let pause = if is_watched && !self.pidfile.has_refused { SLOW_LOOK } else { LOOK };
        self.look_at = whole_at.min(Deadline::after(pause.max(context.interval())));
        if !is_last {
            self.look_at = self.look_at.min(self.limit);
        }
        Ok(None)
    }

    fn due(&self) -> Deadline {
        self.look_at
    }
}
