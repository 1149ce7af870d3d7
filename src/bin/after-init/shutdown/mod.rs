//! The two phases of a stop: first the main process and its heirs, then the services and other leftovers.
//!
//! Both give their members to the library's engine, and only choose who is a member, and with which signal.

pub mod closing;
pub mod draining;
pub mod families;
pub mod signals;
