//! The clocks.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

fn read(clock: ClockId) -> Duration {
    clock_gettime(clock).try_into().unwrap_or_default()
}

/// The time since boot. This clock counts suspend, as the start times in `/proc` do.
pub(crate) fn since_boot() -> Duration {
    read(ClockId::Boottime)
}

/// The monotonic clock, which stands still in suspend.
pub(crate) fn monotonic() -> Duration {
    read(ClockId::Monotonic)
}

pub(crate) fn thread_cpu_time() -> Duration {
    read(ClockId::ThreadCPUTime)
}

/// Converts the clock ticks of `/proc`.
pub(crate) fn from_ticks(ticks: u64) -> Duration {
    Duration::from_millis(ticks.saturating_mul(1000) / rustix::param::clock_ticks_per_second())
}
