//! What a waiter gives back.

use std::path::PathBuf;

use crate::select::pidfile::Obstacle;
use crate::select::runs::Admission;
use crate::select::selector::found::{self, Found};
use crate::stop::engine::Step;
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

/// What a waiter has to tell. The programs get all of it, and [`Event`] is the part that is public.
#[derive(Debug)]
pub enum News<K> {
    /// The target with this key is over.
    Over(K, Outcome),
    /// Something has happened that ends no target.
    Remark(Remark),
    /// A [`Canceller`](crate::Canceller) was used.
    Cancelled,
}

/// Something for the programs to tell the user or to act on.
#[derive(Debug)]
pub enum Remark {
    /// An awaited pidfile exists, but does not count.
    PassedOver(PathBuf, Obstacle),
    /// A stop has sent signals, or has stood still.
    Stepped(Box<Step>),
    /// A tree that keeps to its sessions has left out this descendant, which is in another. It may be told more than once.
    Detached(Process),
    /// A match has appeared below a wrapper.
    Appeared(Admission),
    /// For some time nothing but wrappers has kept the wait going, and this is one of them.
    OnlyWrapperLeft(Process),
}

/// How a target has come to be over.
#[derive(Debug)]
pub enum Outcome {
    /// It has ended.
    Ended(Exit),
    /// A pidfile's search has found these, has given up with none, or has failed.
    Named(Result<Vec<Process>>),
    /// The same for a selector's search.
    Matched(Result<Vec<Found>>),
    /// It is a wrapper that still runs, but can no longer be running the job.
    LetGo,
    /// It can no longer be followed.
    Failed(Error),
}

impl<K> News<K> {
    pub(super) fn into_event(self) -> Option<Event<K>> {
        Some(match self {
            Self::Over(key, Outcome::Ended(exit)) => Event::Ended(key, exit),
            Self::Over(key, Outcome::Named(named)) => Event::Found(key, named),
            Self::Over(key, Outcome::Matched(found)) => Event::Found(key, found.map(found::processes)),
            Self::Over(key, Outcome::Failed(error)) => Event::Failed(key, error),
            Self::Cancelled => Event::Cancelled,
            // Only the programs have targets that are let go.
            Self::Over(_, Outcome::LetGo) | Self::Remark(_) => return None,
        })
    }
}
