//! A job's keeper. `life`, `plain_stop` and `message` are also the source of the program in `build/keeper`.
//!
//! The keeper is the host's own child, and a subreaper between the host and the command. It shares no memory with the host.

pub(super) mod handle;
mod life;
pub(crate) mod message;
mod plain_stop;
pub(super) mod start;
