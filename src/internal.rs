//! What `after` and `after-init` need beyond the public API. It may change in any release.

pub use crate::sys::proc::{processes, stat};
pub use crate::sys::signals::{SignalFd, SignalSet};
pub use crate::sys::stat::Stat;
