//! A job's keeper. `handle`, `start` and `program_check` are the host's side. The other files use only `core`, and are
//! also the source of the program in `build/keeper`.
//!
//! The keeper is the host's own child, and a subreaper between the host and the command. It shares no memory with the host.

mod finder;
pub(super) mod handle;
mod life;
mod member;
mod members;
pub(crate) mod message;
mod outputs;
mod plumbing;
mod program_check;
pub(super) mod start;
mod stop;
