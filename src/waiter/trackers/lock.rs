//! A file's locks. A holder's end is noticed at once; nothing tells of an unlock, so that is looked for.

use std::time::Duration;

use crate::pace::Pace;
use crate::select::lock::Descriptor;
use crate::sys::proc;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Error, Exit, Lock, Process, Result, Unknown, escape};

/// Between two quick looks, and between two that read `/proc/locks` and all descriptors.
const QUICK: Duration = Duration::from_millis(50);
const THOROUGH: Duration = Duration::from_millis(250);
/// A lock is free for a moment while it passes to a process that has waited for it.
const PASSING: Duration = Duration::from_micros(500);
/// How long a process that has the file open, and is busy, gets to take it.
const PASSING_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct LockTracker {
    lock: Lock,
    holders: Vec<Process>,
    descriptors: Vec<Descriptor>,
    /// While the lock seems free: when to stop waiting for another to take it.
    passing_until: Option<Deadline>,
    look_at: Deadline,
    searches: Pace,
}

impl LockTracker {
    pub(crate) fn new(lock: Lock) -> Self {
        Self {
            lock,
            holders: Vec::new(),
            descriptors: Vec::new(),
            passing_until: None,
            look_at: Deadline::PAST,
            searches: Pace::with_share(0.01),
        }
    }

    fn find_holders(&mut self, context: &mut Context<'_>) -> Result<()> {
        let (found, descriptors) = self.searches.run(THOROUGH, || self.lock.find_holders())?;
        let mut holders = Vec::new();
        for process in found {
            match self.holders.iter().find(|known| known.pid() == process.pid()) {
                Some(known) => holders.push(known.clone()),
                None => {
                    context.watch(process.clone())?;
                    holders.push(process);
                }
            }
        }
        (self.holders, self.descriptors) = (holders, descriptors);
        Ok(())
    }

    /// Gives the time to the next look, or `None` if the lock is free.
    fn look(&mut self, has_changed: bool, context: &mut Context<'_>) -> Result<Option<Duration>> {
        let is_plain = self.lock.is_plainly_held(&self.descriptors)?;
        let was_passing = self.passing_until.is_some();
        if !is_plain {
            // Without a holder that was seen to go, nothing has woken a process that waits.
            let holder_has_gone = has_changed || !self.descriptors.is_empty();
            let is_passing = match self.passing_until {
                Some(until) => !until.has_passed() && self.lock.may_be_passing_on()?,
                None => holder_has_gone,
            };
            if is_passing {
                self.passing_until.get_or_insert(Deadline::after(PASSING_PATIENCE));
                return Ok(Some(PASSING));
            } else if !self.lock.is_held()? {
                return self.go_on_with_successor(context);
            }
        }
        self.passing_until = None;
        if has_changed || was_passing || self.searches.due().has_passed() && !self.is_held_as_known()? {
            self.find_holders(context)?;
        }
        Ok(Some(if is_plain || !self.descriptors.is_empty() { QUICK } else { THOROUGH }))
    }

    fn is_held_as_known(&self) -> Result<bool> {
        Ok(!self.descriptors.is_empty() && self.lock.locking(self.descriptors.clone())? == self.descriptors)
    }

    /// Some programs remove their lock's file as they let go, and the next one makes a new file.
    fn go_on_with_successor(&mut self, context: &mut Context<'_>) -> Result<Option<Duration>> {
        let Some(successor) = self.lock.successor()? else { return Ok(None) };
        *self = Self::new(successor);
        self.look(false, context)
    }
}

impl Tracker for LockTracker {
    fn start(&mut self, _: &mut Context<'_>) -> Result<()> {
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let has_changed = matches!(notice, Notice::Ended(_));
        if let Notice::Ended(process) = notice {
            self.holders.retain(|holder| !holder.is(process));
        }
        let Some(pause) = self.look(has_changed, context)? else {
            return Ok(Some(Outcome::Ended(Exit::without_status(Unknown::Lock))));
        };
        self.look_at = Deadline::after(if pause == PASSING { pause } else { pause.max(context.interval()) });
        Ok(None)
    }

    fn due(&self) -> Deadline {
        self.look_at
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let callers = proc::self_and_ancestors()?;
        Ok(self.holders.iter().filter(|holder| !callers.contains(&holder.pid())).cloned().collect())
    }

    fn check_reachable(&self) -> Result<()> {
        if self.holders.is_empty() && self.lock.holders()?.is_some_and(|holders| holders.is_empty()) {
            let reason =
                format!("the holder of '{}' cannot be seen from here, nor signalled", escape(self.lock.path()));
            return Err(Error::Unsupported { reason });
        }
        Ok(())
    }
}
