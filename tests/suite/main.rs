//! The programs and the library, tried on real processes.

#[path = "../support/mod.rs"]
mod support;

mod fallback;
mod pidfiles;
mod searching;
mod waiting;
