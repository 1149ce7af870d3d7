//! Stopping a job. [`survey`] reads `/proc`, [`rules`] decides, and [`engine`] sends.
//!
//! `after-init`, `after --stop`, `Waiter::stop` and a job's deadline differ only in how they list members.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

pub(crate) mod census;
mod conduct;
pub(crate) mod engine;
mod kind;
pub(crate) mod ledger;
pub(crate) mod member;
mod pipe;
mod place;
mod plumbing;
pub(crate) mod rules;
pub(crate) mod shutdown;
mod simulation;
pub(crate) mod stage;
mod streams;
mod survey;
