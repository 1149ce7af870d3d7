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

/// The targets that have to be asked, and when to ask them next.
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
            self.pace.hurry();
        }
        self.ids.insert(id);
    }

    /// Whether it was there.
    pub(crate) fn remove(&mut self, id: Id) -> bool {
        self.ids.remove(&id)
    }

    pub(crate) fn due(&self) -> Deadline {
        if self.ids.is_empty() { Deadline::NEVER } else { self.pace.due() }
    }

    pub(crate) fn hurry(&mut self) {
        self.pace.hurry();
    }

    /// Asks about every target, if it is time, and takes out those that have ended.
    pub(crate) fn sweep(&mut self, interval: Duration, mut has_ended: impl FnMut(Id) -> Result<bool>) -> Result<()> {
        if !self.due().has_passed() {
            return Ok(());
        }
        let started = self.pace.start();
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
