//! Keeps repeated work to a share of one core.

use std::time::Duration;

use crate::Deadline;
use crate::sys::timer::thread_cpu_time;

#[derive(Debug)]
pub(crate) struct Pace {
    share: f64,
    due: Deadline,
}

impl Pace {
    /// The first run is due at once.
    pub(crate) fn with_share(share: f64) -> Self {
        Self { share, due: Deadline::PAST }
    }

    pub(crate) fn due(&self) -> Deadline {
        self.due
    }

    pub(crate) fn hurry(&mut self) {
        self.due = Deadline::PAST;
    }

    /// Does the work, then rests for `interval`, or longer if the share demands it. The cost is
    /// processor time, so a busy machine does not stretch the rest.
    pub(crate) fn run<T>(&mut self, interval: Duration, work: impl FnOnce() -> T) -> T {
        let before = thread_cpu_time();
        let result = work();
        let cost = thread_cpu_time().saturating_sub(before);
        self.due = Deadline::after(interval.max(cost.div_f64(self.share)));
        result
    }
}
