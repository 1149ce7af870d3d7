//! How far a stop's grace has got. Times are since boot.

use core::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stage {
    /// The stop has no grace, and kills nothing.
    Endless,
    Grace {
        until: Duration,
        length: Duration,
    },
    LastCall {
        until: Duration,
    },
    Kill,
}

/// The longest time from the last call to KILL.
pub(crate) const LAST_CALL: Duration = Duration::from_secs(1);

/// The members are polled at an interval that grows from the first to the second.
pub(crate) const INTERVALS: [Duration; 2] = [Duration::from_millis(10), Duration::from_millis(100)];

/// The time to the next step, when the last signal or the last end of a stream was that long ago. Each of those sets
/// something off.
pub(crate) fn interval_after(quiet: Duration) -> Duration {
    (quiet / 8).clamp(INTERVALS[0], INTERVALS[1])
}

/// The time from the last call to KILL.
fn last_call_after(grace: Duration) -> Duration {
    LAST_CALL.min(grace / 5)
}

impl Stage {
    /// A grace of zero leaves only KILL.
    pub(crate) fn new(now: Duration, grace: Option<Duration>) -> Self {
        match grace {
            None => Self::Endless,
            Some(Duration::ZERO) => Self::Kill,
            Some(length) => Self::Grace { until: now.saturating_add(length), length },
        }
    }

    /// Takes a grace that starts now, if that ends sooner than this stage.
    pub(crate) fn shorten(&mut self, now: Duration, grace: Duration) {
        let sooner = now.saturating_add(grace);
        match *self {
            Self::Endless => *self = Self::new(now, Some(grace)),
            Self::Grace { until, .. } if sooner < until || grace.is_zero() => *self = Self::new(now, Some(grace)),
            Self::LastCall { until } => *self = Self::LastCall { until: until.min(sooner) },
            Self::Grace { .. } | Self::Kill => {}
        }
    }

    /// Goes on to the next stage if this one is over. There is a last call only for someone who has not had the signal.
    pub(crate) fn advance(&mut self, now: Duration, have_all_had_it: bool) {
        if self.end().is_none_or(|end| now < end) {
            return;
        }
        *self = match *self {
            Self::Grace { length, .. } if !have_all_had_it => Self::LastCall { until: now + last_call_after(length) },
            _ => Self::Kill,
        }
    }

    pub(crate) fn end(self) -> Option<Duration> {
        if let Self::Grace { until, .. } | Self::LastCall { until } = self { Some(until) } else { None }
    }

    /// The length of the grace, while that lasts.
    pub(crate) fn grace(self) -> Option<Duration> {
        if let Self::Grace { length, .. } = self { Some(length) } else { None }
    }
}
