//! The back end for processes without a pidfd: it reads `/proc` from a timer.
//!
//! A back end owes the waiter four things:
//!
//! - **Identity.** Once pinned, a process is not confused with a later holder of its PID.
//! - **The same ends.** A zombie has ended. A process with any live thread has not.
//! - **No false end.** What cannot be seen counts as running until the kernel says that it is gone.
//! - **A wake-up.** A pidfd becomes readable; here [`Poller::due`] says when to set the timer for.

mod pin;

use std::collections::BTreeSet;
use std::time::Duration;

pub(crate) use pin::Pin;

use crate::pace::Pace;
use crate::{Deadline, Result};

/// The targets that are polled, and when the next poll is due.
#[derive(Debug)]
pub(crate) struct Poller<Id> {
    ids: BTreeSet<Id>,
    pace: Pace,
}

impl<Id: Copy + Ord> Poller<Id> {
    pub(crate) fn new() -> Self {
        Self { ids: BTreeSet::new(), pace: Pace::with_share(0.04) }
    }

    pub(crate) fn add(&mut self, id: Id) {
        if self.ids.is_empty() {
            self.pace.make_due();
        }
        self.ids.insert(id);
    }

    /// Says whether the target was being polled.
    pub(crate) fn remove(&mut self, id: Id) -> bool {
        self.ids.remove(&id)
    }

    pub(crate) fn due(&self) -> Deadline {
        if self.ids.is_empty() { Deadline::NEVER } else { self.pace.due() }
    }

    pub(crate) fn make_due(&mut self) {
        self.pace.make_due();
    }

    /// Polls every target, if that is due, and removes those that have ended.
    pub(crate) fn sweep(&mut self, interval: Duration, mut has_ended: impl FnMut(Id) -> Result<bool>) -> Result<()> {
        if !self.due().has_passed() {
            return Ok(());
        }
        let started = crate::clock::thread_cpu_time();
        let mut result = Ok(());
        self.ids.retain(|&id| match has_ended(id) {
            Ok(ended) => !ended,
            Err(error) => {
                result = Err(error);
                true
            }
        });
        self.pace.rest(started, interval);
        result
    }
}
