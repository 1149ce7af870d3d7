//! From patterns, filters and pidfiles to processes.

mod kin;
mod pattern;
mod pidfile;
mod pidfile_text;
mod portrait;
mod scan;
mod search;
mod selector;

pub use pattern::{Mode, Pattern};
pub use pidfile::Pidfile;
pub(crate) use portrait::Portrait;
pub(crate) use search::Effort;
pub use search::Search;
pub use selector::{NearMiss, Selector};
