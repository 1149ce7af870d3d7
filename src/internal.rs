//! What `after` and `after-init` need beyond the public API. It may change in any release.
#![allow(clippy::missing_errors_doc, reason = "this is no public API")]

use std::time::Duration;

pub use crate::pace::Pace;
pub use crate::path::find_program_in;
pub use crate::process::descendants::descendants;
pub use crate::select::part::{Casting, Part, Sighting, sight};
pub use crate::select::pattern::relation::Relation;
pub use crate::select::pidfile::awaited::{AwaitedPidfile, Obstacle, Reading};
use crate::select::selector::Mentions;
pub use crate::stop::ledger::Ledger;
pub use crate::stop::member::Member;
pub use crate::stop::rules::Turn;
pub use crate::stop::{Sent, Stop, first_turns, kill_warning};
pub use crate::sys::proc::{check as check_proc, processes, stat};
pub use crate::sys::signals::{SignalFd, SignalSet};
pub use crate::sys::stat::Stat;
pub use crate::waiter::event::Remark;
pub use crate::waiter::trackers::lock::QUIET_TIME;
use crate::{Lock, Process, Result, Selector, Signal, Target, Waiter};

/// Takes the waiter's remarks. From the first call on, a new remark gives [`Event::Cancelled`](crate::Event::Cancelled).
pub fn take_remarks<K>(waiter: &mut Waiter<K>) -> Vec<Remark> {
    waiter.remarks.replace(Vec::new()).unwrap_or_default()
}

/// A process and its descendants in the same session.
pub fn tree_in_session(root: Process) -> Target {
    Target::tree_in_session(root)
}

/// [`Waiter::stop_all`], with a choice of signal.
pub fn stop_all<K>(waiter: &mut Waiter<K>, signal: Signal, grace: Duration) -> Result<()> {
    waiter.stop_targets(waiter.ids(), signal, grace)
}

/// The processes that a signal for all of a waiter's targets would go to.
pub fn members<K>(waiter: &mut Waiter<K>) -> Result<Vec<Member>> {
    waiter.members_of(&waiter.ids())
}

/// [`Selector::find`], among these PIDs alone.
pub fn find_among(selector: &Selector, pids: Vec<u32>) -> Result<Vec<Process>> {
    selector.find_among(pids)
}

/// [`Selector::find`], and if nothing is found, a process with a similar name from the same scan.
pub fn find_or_similar(selector: &Selector) -> Result<(Vec<Process>, Option<Process>)> {
    let similar = selector.pattern.as_ref().and_then(|pattern| pattern.similar());
    let (found, near_miss) = selector.find_or_try(Vec::from_iter(similar))?;
    Ok((found, near_miss.map(|near_miss| near_miss.process)))
}

/// Has a mention count only for an ancestor of a process that runs the words.
pub fn without_lone_mentions(mut selector: Selector) -> Selector {
    selector.mentions = Mentions::AboveRunner;
    selector
}

/// One target for one or more locks, which ends when all have been free for that long.
pub fn locks(locks: Vec<Lock>, quiet_time: Duration) -> Target {
    Target::locks(locks, quiet_time)
}

/// The processes that are seen to hold this very file's lock.
pub fn seen_holders(lock: &Lock) -> Result<Vec<Process>> {
    lock.seen_holders()
}

/// Whether a lock is held at this moment.
pub fn is_held(lock: &Lock) -> Result<bool> {
    lock.is_held()
}
