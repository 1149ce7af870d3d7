//! One file for each kind of target. Each implements [`Tracker`](super::tracker::Tracker).

pub(super) mod cgroup;
pub(crate) mod lock;
pub(crate) mod matches;
pub(super) mod pidfile;
pub(super) mod selector;
pub(super) mod status;
pub(super) mod tree;
