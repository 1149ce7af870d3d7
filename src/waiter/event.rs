//! What a waiter gives back.

use std::path::PathBuf;

use crate::select::pidfile::awaited::Obstacle;
use crate::stop::Sent;
use crate::{Error, Exit, Process, Result};

/// Why a wait returned. An event with a key takes that target out of the waiter.
#[derive(Debug)]
#[non_exhaustive]
#[must_use = "a wait can return while its targets still run"]
pub enum Event<K> {
    /// The target has ended.
    Ended(K, Exit),
    /// A [`Search`](crate::Search) is over: it found these, gave up with none, or failed.
    Found(K, Result<Vec<Process>>),
    /// The target can no longer be followed, as when a job's keeper was killed or `/proc` refuses a
    /// read. Its processes may still run.
    Failed(K, Error),
    /// The deadline has passed, and targets are left.
    TimedOut,
    /// No target is left.
    Empty,
    /// A [`Canceller`](crate::Canceller) was used. All targets stay.
    Cancelled,
}

impl Event<()> {
    /// For a waiter with one target: its end, or why that cannot be known. `None` while it runs.
    pub(crate) fn into_exit(self) -> Result<Option<Exit>> {
        match self {
            Self::Ended((), exit) => Ok(Some(exit)),
            Self::Failed((), error) => Err(error),
            _ => Ok(None),
        }
    }
}

/// Something for the programs to tell the user, which ends no target.
#[derive(Debug)]
pub enum Remark {
    /// An awaited pidfile exists, but does not count.
    PassedOver(PathBuf, Obstacle),
    /// A step of a stop has sent these signals.
    Sent(Vec<Sent>),
}

/// An event before it has its key.
#[derive(Debug)]
pub(crate) enum Outcome {
    Ended(Exit),
    Found(Result<Vec<Process>>),
    Failed(Error),
}

impl Outcome {
    pub(super) fn into_event<K>(self, key: K) -> Event<K> {
        match self {
            Self::Ended(exit) => Event::Ended(key, exit),
            Self::Found(found) => Event::Found(key, found),
            Self::Failed(error) => Event::Failed(key, error),
        }
    }
}
