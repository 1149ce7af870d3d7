//! What `after` and `after-init` need beyond the public API. It may change in any release.
#![allow(clippy::missing_errors_doc, reason = "this is no public API")]

use std::time::Duration;

pub use crate::decimal::seconds;
pub use crate::pace::Pace;
pub use crate::path::find_program;
pub use crate::process::command_line::looks_like_script_of;
pub use crate::process::exit::is_reaped_promptly;
pub use crate::process::snapshot::{Snapshot, gone_leaders};
pub use crate::process::{Description, process_behind};
pub use crate::select::exclusions::caller::words_for_job;
pub use crate::select::pattern::matching::{Doubt, Match};
pub use crate::select::pattern::strict;
pub use crate::select::pidfile::Obstacle;
pub use crate::select::pidfile::awaited::{AwaitedPidfile, Reading};
pub use crate::select::runs::verdict::{Status, Verdict};
pub use crate::select::runs::{Admission, EndedRun, Purpose};
pub use crate::select::selector::found::Found;
pub use crate::select::selector::without_mentions_of_command;
pub use crate::select::unawaited::Unawaited;
pub use crate::stop::census::census;
pub use crate::stop::engine::{Delay, Step, preview};
pub use crate::stop::member::Member;
pub use crate::stop::shutdown::{Addressee, Services, Settings, Shutdown};
pub use crate::sys::Headroom;
pub use crate::sys::kill::{Children, children, is_child, send_to_group_or_leader};
pub use crate::sys::owner::enable_acting_as_owner;
pub use crate::sys::proc::check as check_proc;
pub use crate::sys::signals::{SignalFd, SignalSet};
pub use crate::waiter::event::{News, Outcome, Remark};
pub use crate::waiter::target::{locks, tree_by_number, tree_in_session, tree_of_gone_leader};
pub use crate::waiter::trackers::lock::QUIET_TIME;
pub use crate::waiter::trackers::matches::Matches;
use crate::{Backend, Deadline, Exit, Lock, NearMiss, Pidfile, Process, ProcessId, Result, Selector, Signal, Waiter};

/// Like [`Waiter::wait`], or without a deadline like [`Waiter::try_wait`], with all that the waiter has to tell.
pub fn news<K>(waiter: &mut Waiter<K>, deadline: Option<Deadline>) -> Result<Option<News<K>>> {
    match deadline {
        Some(deadline) => waiter.wait_for_news(deadline),
        None => waiter.try_news(),
    }
}

/// [`Process::open_with`] for a loop over many PIDs, which share the readings of the descriptor limit.
pub fn open(id: ProcessId, backend: Backend, headroom: &mut Headroom) -> Result<Process> {
    Process::open_within(id, backend, headroom)
}

/// The exit of a process that is known to have ended.
pub fn exit_of(process: Process) -> Exit {
    Exit::of(process)
}

/// [`Waiter::stop_all`], with a choice of signal. Without one, there is only the KILL at the end of the grace.
pub fn stop_all<K>(waiter: &mut Waiter<K>, signal: Option<Signal>, grace: Duration) -> Result<()> {
    waiter.stop_targets(waiter.ids(), signal, grace)
}

/// The processes that a signal for all of a waiter's targets would go to.
pub fn members<K>(waiter: &mut Waiter<K>) -> Result<Vec<Member>> {
    waiter.members_of(&waiter.ids())
}

/// [`Selector::find_or_suggest`], with each match, and with a similar process as a near miss too. Where it is normal
/// that nothing matches, a near miss must be nearer.
pub fn find(selector: &Selector, is_miss_normal: bool) -> Result<(Vec<Found>, Option<NearMiss>)> {
    selector.find_or_try(selector.pattern.as_ref().map(|pattern| pattern.near(is_miss_normal)).unwrap_or_default())
}

/// Whether the near miss only resembles the pattern, so that no option would find it.
pub fn is_only_similar(near_miss: &NearMiss) -> bool {
    near_miss.pattern.is_similar()
}

/// The bytes that the pidfile has.
pub fn size_of(pidfile: &Pidfile) -> usize {
    pidfile.size
}

/// Whether the pidfile is older than the thread that has this number now.
pub fn is_older_than_thread(pidfile: &Pidfile, thread: u32) -> bool {
    pidfile.is_older_than_thread(thread)
}

/// Why a process that a pidfile names does not count, if it does not.
pub fn obstacle(pidfile: &Pidfile, process: &Process, guard: Option<&Selector>) -> Result<Option<Obstacle>> {
    pidfile.obstacle(process, guard)
}

/// Like [`Lock::holders`], without the costly search for who they are.
pub fn is_held(lock: &Lock) -> Result<bool> {
    lock.is_held()
}

/// The processes that are seen to hold this very file's lock.
pub fn seen_holders(lock: &Lock) -> Result<Vec<Process>> {
    lock.seen_holders()
}
