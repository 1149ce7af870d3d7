//! Stopping a job. [`survey`] and [`plumbing`] read `/proc`, [`rules`] decides, and [`engine`] sends.
//!
//! This engine serves `after-init`, `after --stop` and `Waiter::stop`. A job's keeper has a smaller one for the same rules.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

pub(crate) mod census;
pub(crate) mod engine;
mod known_pipe;
pub(crate) mod ledger;
pub(crate) mod member;
mod plumbing;
pub(crate) mod rules;
pub(crate) mod shutdown;
mod survey;
