//! From patterns, filters, pidfiles and cgroups to processes.

mod caller;
pub(crate) mod cgroup;
pub(crate) mod pattern;
pub(crate) mod pidfile;
mod pidfile_text;
mod scan;
pub(crate) mod search;
pub(crate) mod selector;
