//! A file's locks. A holder's end is noticed at once; nothing tells of an unlock, so that is looked for.

use std::collections::BTreeMap;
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
/// The first pause of a handover, which doubles up to [`QUICK`], and the longest that one may take.
const HANDOVER_PAUSE: Duration = Duration::from_micros(250);
const HANDOVER_PATIENCE: Duration = Duration::from_secs(2);
/// A slower confirmation may have missed one handover and ended in the next. It is repeated, this often at most.
const CONFIRMATION_TIME: Duration = Duration::from_millis(10);
const REPEATS: u32 = 4;

#[derive(Debug)]
pub(crate) struct LockTracker {
    lock: Lock,
    holders: Vec<Process>,
    descriptors: Vec<Descriptor>,
    handover: Option<Handover>,
    was_held: bool,
    is_free: bool,
    look_at: Deadline,
    searches: Pace,
}

/// A lock is free for a moment while it passes to a process that has waited for it.
#[derive(Debug)]
struct Handover {
    pause: Duration,
    limit: Deadline,
    repeats: u32,
    /// The processor time of each process that may be part of it, when it was first seen.
    first_seen: BTreeMap<u32, u64>,
}

impl Handover {
    /// One that has computed for a while has had its chance.
    fn goes_on(&mut self, busy: &[(u32, u64)]) -> bool {
        self.pause = QUICK.min(2 * self.pause);
        let mut goes_on = false;
        for &(pid, ticks) in busy {
            goes_on |= ticks < *self.first_seen.entry(pid).or_insert(ticks) + 2;
        }
        goes_on && !self.limit.has_passed()
    }
}

impl LockTracker {
    pub(crate) fn new(lock: Lock) -> Self {
        Self {
            lock,
            holders: Vec::new(),
            descriptors: Vec::new(),
            handover: None,
            was_held: false,
            is_free: false,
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

    fn look(&mut self, holder_has_ended: bool, context: &mut Context<'_>) -> Result<()> {
        let is_plain = self.lock.is_plainly_held(&self.descriptors)?;
        // The table is slow to open, so it comes before the look for a handover as well as after.
        if !(is_plain || self.lock.goes_by_table() && self.lock.is_held()?) {
            let was_in_table = self.was_held && self.lock.goes_by_table();
            let holder_has_gone = holder_has_ended || was_in_table || !self.descriptors.is_empty();
            let confirm_by = Deadline::after(CONFIRMATION_TIME);
            if let Some(pause) = self.handover_pause(holder_has_gone)? {
                self.look_at = Deadline::after(pause);
                return Ok(());
            } else if !self.lock.is_held()? {
                return self.on_seen_free(confirm_by, context);
            }
        }
        self.was_held = true;
        let has_changed = self.handover.take().is_some() || holder_has_ended;
        if has_changed || self.searches.due().has_passed() && !self.is_held_as_known()? {
            self.find_holders(context)?;
        }
        let pause = if is_plain || !self.descriptors.is_empty() { QUICK } else { THOROUGH };
        self.look_at = Deadline::after(pause.max(context.interval()));
        Ok(())
    }

    /// How long to wait before a lock that seems free is tested, if at all.
    fn handover_pause(&mut self, holder_has_gone: bool) -> Result<Option<Duration>> {
        let Some(handover) = &mut self.handover else {
            let limit = Deadline::after(HANDOVER_PATIENCE);
            self.handover = holder_has_gone.then(|| Handover {
                pause: HANDOVER_PAUSE,
                limit,
                repeats: 0,
                first_seen: BTreeMap::new(),
            });
            return Ok(holder_has_gone.then_some(HANDOVER_PAUSE));
        };
        Ok(handover.goes_on(&self.lock.busy_users(&self.holders)?).then_some(handover.pause))
    }

    /// Believes it, unless the confirmation was late and may be repeated.
    fn on_seen_free(&mut self, confirm_by: Deadline, context: &mut Context<'_>) -> Result<()> {
        if let Some(handover) = &mut self.handover
            && confirm_by.has_passed()
            && handover.repeats < REPEATS
        {
            handover.repeats += 1;
            self.look_at = Deadline::after(handover.pause);
            return Ok(());
        }
        self.go_on_with_successor(context)
    }

    fn is_held_as_known(&self) -> Result<bool> {
        Ok(!self.descriptors.is_empty() && self.lock.locking(self.descriptors.clone())? == self.descriptors)
    }

    /// Some programs remove their lock's file as they let go, and the next one makes a new file.
    fn go_on_with_successor(&mut self, context: &mut Context<'_>) -> Result<()> {
        let Some(successor) = self.lock.successor()? else {
            (self.is_free, self.look_at) = (true, Deadline::PAST);
            return Ok(());
        };
        *self = Self::new(successor);
        self.look(false, context)
    }
}

impl Tracker for LockTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.look(false, context)
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        if let Notice::Ended(process) = notice {
            self.holders.retain(|holder| !holder.is(process));
        }
        if !self.is_free {
            self.look(matches!(notice, Notice::Ended(_)), context)?;
        }
        Ok(self.is_free.then(|| Outcome::Ended(Exit::without_status(Unknown::Lock))))
    }

    fn due(&self) -> Deadline {
        self.look_at
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let callers = proc::self_and_ancestors()?;
        Ok(self.holders.iter().filter(|holder| !callers.contains(&holder.pid())).cloned().collect())
    }

    fn prepare_for_signal(&mut self) -> Result<()> {
        if self.holders.is_empty() && !self.is_free && self.handover.is_none() {
            let reason =
                format!("the holder of '{}' cannot be seen from here, nor signalled", escape(self.lock.path()));
            return Err(Error::Unsupported { reason });
        }
        Ok(())
    }
}
