//! Points in time that suspend does not move.

use std::time::{Duration, Instant};

use crate::clock;

/// When to stop waiting. Unlike [`Instant`], its clock runs on while the machine is
/// suspended. Earlier deadlines compare as less.
///
/// ```
/// use after::Deadline;
/// use std::time::Duration;
///
/// let soon = Deadline::after(Duration::from_secs(60));
/// assert!(soon < Deadline::NEVER && !soon.has_passed());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Deadline(Duration);

impl Deadline {
    /// No limit.
    pub const NEVER: Self = Self(Duration::MAX);

    /// A deadline that has always passed.
    pub(crate) const PAST: Self = Self(Duration::ZERO);

    /// That long from now. With zero, a wait checks once.
    pub fn after(duration: Duration) -> Self {
        Self(clock::since_boot().saturating_add(duration))
    }

    /// Whether the time is up.
    pub fn has_passed(self) -> bool {
        self != Self::NEVER && self.remaining().is_zero()
    }

    /// The time left, which is zero once the deadline has passed.
    pub fn remaining(self) -> Duration {
        self.0.saturating_sub(clock::since_boot())
    }

    pub(crate) fn now() -> Self {
        Self(clock::since_boot())
    }

    pub(crate) fn at(since_boot: Duration) -> Self {
        Self(since_boot)
    }

    pub(crate) fn since_boot(self) -> Option<Duration> {
        (self != Self::NEVER).then_some(self.0)
    }
}

/// That long from now.
impl From<Duration> for Deadline {
    fn from(duration: Duration) -> Self {
        Self::after(duration)
    }
}

/// As far from now as the instant is.
impl From<Instant> for Deadline {
    fn from(instant: Instant) -> Self {
        Self::after(instant.saturating_duration_since(Instant::now()))
    }
}
