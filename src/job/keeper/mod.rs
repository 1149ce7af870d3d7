//! A job's keeper. `life`, `plain_stop` and `message` are also the source of the program in `build/keeper`.
//!
//! The keeper is a subreaper between the host and the command, and shares no memory with the host. It is an
//! orphan where something reaps orphans, so that the host has no child and can be left no zombie.

pub(super) mod handle;
mod life;
pub(super) mod message;
mod orphans;
mod plain_stop;
pub(super) mod start;
