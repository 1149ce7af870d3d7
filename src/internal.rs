//! What `after` and `after-init` need beyond the public API. It may change in any release.

pub use crate::sys::signals::{SignalFd, SignalSet};
