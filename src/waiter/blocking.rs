//! Waiting for one process, without a waiter of one's own.

use std::time::Duration;

use super::Waiter;
use crate::{Deadline, Exit, Process, Result};

impl Process {
    /// Blocks until it has ended. Nothing is reaped, and signals do not cut the wait short.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::wait`].
    pub fn wait(&self) -> Result<Exit> {
        loop {
            if let Some(exit) = self.wait_timeout(Duration::MAX)? {
                return Ok(exit);
            }
        }
    }

    /// Blocks until it has ended, or gives `None` if it still runs after `timeout`.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::wait`].
    pub fn wait_timeout(&self, timeout: Duration) -> Result<Option<Exit>> {
        let mut waiter = Waiter::new()?;
        waiter.add((), self.clone())?;
        waiter.wait(Deadline::after(timeout))?.into_exit()
    }
}
