//! From patterns, filters, pidfiles, cgroups and locks to processes.

pub(crate) mod awaited;
mod caller;
pub(crate) mod cgroup;
mod command_line;
mod filters;
pub(crate) mod lock;
mod matches;
mod namespace;
pub(crate) mod pattern;
pub(crate) mod pidfile;
mod pidfile_link;
mod pidfile_text;
mod programs;
mod readers;
mod relation;
mod scan;
pub(crate) mod search;
pub(crate) mod selector;
mod waiters;
