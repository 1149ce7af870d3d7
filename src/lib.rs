//! Wait for any Linux process to end, child or not.
//!
//! **The promise: never an end that did not happen, and never a status that is not known.**
//!
//! ```
//! use after::Process;
//! use std::time::Duration;
//!
//! # let mut child = std::process::Command::new("true").spawn()?;
//! # let pid = child.id();
//! match Process::open(pid)?.wait_timeout(Duration::from_secs(5))? {
//!     Some(exit) => println!("ended: {:?}", exit.status()),
//!     None => println!("still running"),
//! }
//! # child.wait()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | wait for, or signal, one process | [`Process`] |
//! | wait for many, also inside your own event loop | [`Waiter`] |
//! | find processes | [`Selector`], [`Pidfile`] |
//! | wait for a whole job | [`Target::tree`], [`Cgroup`] |
//! | wait for a process to appear | [`Search`] |
//! | know how it ended | [`Exit::status`], [`Target::with_status`] |
//!
//! Each process gets a pidfd. Where pidfds are missing or forbidden, or descriptors run short,
//! that process is polled through `/proc` instead, with the same answers.
//!
//! The library is a good guest. It installs no signal handler, starts no thread, reaps nothing,
//! changes no limit and prints nothing; its descriptors close on `exec` and on drop. All its types
//! are [`Send`].
//!
//! # Features
//!
//! - `cli` (default): the programs. A library user wants `default-features = false`.
//! - `tokio`: `AsyncWaiter` and `Process::wait_async`.
#![deny(unsafe_code)]

#[cfg(not(target_os = "linux"))]
compile_error!("after works on Linux only");

#[cfg(feature = "tokio")]
mod async_waiter;
mod cgroup;
mod deadline;
mod error;
mod escape;
mod exit;
mod extras;
#[path = "../fallback/mod.rs"]
mod fallback;
mod id;
mod id_map;
mod lineage;
mod process;
mod select;
mod signal;
mod sys;
mod target;
mod waiter;
mod watch;

#[cfg(feature = "tokio")]
pub use async_waiter::AsyncWaiter;
pub use cgroup::Cgroup;
pub use deadline::Deadline;
pub use error::{Error, Result};
pub use escape::escape;
pub use exit::{Exit, Unknown};
pub use id::ProcessId;
pub use process::{Backend, Process};
pub use select::{Mode, NearMiss, Pattern, Pidfile, Search, Selector};
pub use signal::Signal;
pub use target::{Event, Target};
pub use waiter::{Canceller, Waiter};

/// Settings for property tests that make the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases: 512, rng_seed, failure_persistence: None, ..Default::default() }
}
