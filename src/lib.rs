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
//! | start a job that nothing escapes, signal it and get its output | [`Job`], [`QuickCommand`] |
//! | wait for a whole job that runs already | [`Target::tree`], [`Cgroup`] |
//! | wait for a file's lock to be free | [`Lock`] |
//! | wait for a process to appear | [`Search`] |
//! | know how it ended | [`Exit::status`], [`Target::with_status`] |
//!
//! Each process gets a pidfd. Where pidfds are missing or forbidden, or descriptors run short,
//! that process is polled through `/proc` instead, with the same answers.
//!
//! # What it does to its host
//!
//! The library installs no signal handler, starts no thread, changes no limit and prints nothing; its descriptors close
//! on `exec` and on drop. All its types are [`Send`]. Only a [`Job`] does more:
//!
//! - Each job adds a child, its [keeper](Job#the-keeper), which the library reaps.
//! - The first start that forks, such as [`Job::spawn`], registers `pthread_atfork` handlers. They stay for good, and do
//!   nothing in any other fork.
//! - If the host ignores SIGCHLD or has set `SA_NOCLDWAIT`, such a start gives SIGCHLD its default action for the time of
//!   the call. It then reaps all of the host's children that have ended, as the kernel would have. At no other time does
//!   the library reap a child that it has not started.
//!
//! # Features
//!
//! - `cli` (default): the programs. A library user wants `default-features = false`.
//! - `tokio`: `AsyncWaiter`, `Process::wait_async`, `Job::wait_async` and `Job::wait_with_output_async`.
#![deny(unsafe_code)]
#![cfg_attr(not(feature = "cli"), allow(dead_code, reason = "only the programs use what `internal` exports"))]

#[cfg(not(target_os = "linux"))]
compile_error!("after works on Linux only");

mod clock;
mod deadline;
mod decimal;
mod error;
mod escape;
#[path = "../fallback/mod.rs"]
mod fallback;
mod id;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod internal;
mod job;
mod pace;
mod path;
mod process;
mod select;
mod signal;
mod signal_names;
mod stop;
mod sys;
mod waiter;

pub use deadline::Deadline;
pub use error::{Error, Result};
pub use escape::escape;
pub use id::ProcessId;
pub use job::keeper::message::Leftovers;
pub use job::options::JobOptions;
pub use job::quick::QuickCommand;
pub use job::stdio::QuickStdio;
pub use job::{Job, JobOutput};
pub use process::exit::{Exit, Unknown};
pub use process::{Backend, Process};
pub use select::cgroup::Cgroup;
pub use select::lock::Lock;
pub use select::pattern::{Mode, Pattern};
pub use select::pidfile::Pidfile;
pub use select::search::Search;
pub use select::selector::{NearMiss, Selector};
pub use signal::Signal;
pub use waiter::Waiter;
#[cfg(feature = "tokio")]
pub use waiter::async_waiter::AsyncWaiter;
pub use waiter::canceller::Canceller;
pub use waiter::event::Event;
pub use waiter::target::Target;

/// Settings for property tests that make the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases: 512, rng_seed, failure_persistence: None, ..Default::default() }
}
