//! Keeps repeated work to a share of one core.
#![allow(missing_docs, reason = "what is `pub` here is exported only by `internal`")]

use std::time::Duration;

use crate::Deadline;
use crate::clock::thread_cpu_time;

#[derive(Debug)]
pub struct Pace {
    share: f64,
    due: Deadline,
}

impl Pace {
    /// The first run is due at once.
    pub fn with_share(share: f64) -> Self {
        Self { share, due: Deadline::PAST }
    }

    pub fn due(&self) -> Deadline {
        self.due
    }

    pub fn make_due(&mut self) {
        self.due = Deadline::PAST;
    }

    /// Rests for `interval`, or longer if the share demands it. `started` is the thread's processor time before the
    /// work, so a busy machine does not stretch the rest.
    pub fn rest(&mut self, started: Duration, interval: Duration) {
        let cost = thread_cpu_time().saturating_sub(started);
        self.due = Deadline::after(interval.max(cost.div_f64(self.share)));
    }

    /// Does the work, then rests.
    pub fn run<T>(&mut self, interval: Duration, work: impl FnOnce() -> T) -> T {
        let started = thread_cpu_time();
        let result = work();
        self.rest(started, interval);
        result
    }
}
