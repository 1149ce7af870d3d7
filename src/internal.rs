//! What `after` and `after-init` need beyond the public API. It may change in any release.

use crate::Waiter;
pub use crate::process::descendants::descendants;
pub use crate::select::pidfile::awaited::{AwaitedPidfile, Obstacle, Reading};
pub use crate::stop::ledger::Ledger;
pub use crate::stop::member::Member;
pub use crate::stop::rules::Turn;
pub use crate::stop::{Sent, Stop, first_turns};
pub use crate::sys::proc::{check as check_proc, processes, stat};
pub use crate::sys::signals::{SignalFd, SignalSet};
pub use crate::sys::stat::Stat;
pub use crate::waiter::event::Remark;

/// Takes the waiter's remarks. From the first call on, a new remark gives [`Event::Cancelled`](crate::Event::Cancelled).
pub fn take_remarks<K>(waiter: &mut Waiter<K>) -> Vec<Remark> {
    waiter.remarks.replace(Vec::new()).unwrap_or_default()
}
