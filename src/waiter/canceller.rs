//! Ending a wait from another thread.

use std::sync::Arc;

use mio::Waker;

use crate::Result;
use crate::error::OsResult;

/// Ends a [`Waiter`](crate::Waiter)'s wait from another thread.
///
/// ```
/// use after::{Deadline, Event, Process, Waiter};
///
/// let mut waiter = Waiter::new()?;
/// waiter.add((), Process::open(std::process::id())?)?;
/// let canceller = waiter.canceller()?;
/// std::thread::spawn(move || canceller.cancel());
/// assert!(matches!(waiter.wait(Deadline::NEVER)?, Event::Cancelled));
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Canceller(Arc<Waker>);

impl Canceller {
    pub(super) fn new(waker: Waker) -> Self {
        Self(Arc::new(waker))
    }

    /// Makes the current wait, or else the next that would block, give [`Event::Cancelled`](crate::Event::Cancelled).
    /// Several calls before that count as one.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) if the kernel refuses the wake-up.
    pub fn cancel(&self) -> Result<()> {
        self.0.wake().context("wake a waiter")
    }
}
