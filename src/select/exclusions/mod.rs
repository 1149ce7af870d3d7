//! The processes that a search must not find, because waiting for them would be a deadlock.

pub(crate) mod caller;
pub(super) mod readers;
pub(super) mod waiters;
