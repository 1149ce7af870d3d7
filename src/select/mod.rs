//! From patterns, filters, pidfiles, cgroups and locks to processes.

pub(crate) mod cgroup;
pub(crate) mod exclusions;
pub(crate) mod lock;
mod namespace;
pub(crate) mod pattern;
pub(crate) mod pidfile;
pub(crate) mod runs;
pub(crate) mod search;
pub(crate) mod selector;
pub(crate) mod unawaited;
