//! What is kept of one pipe from step to step: the rules' knowledge, the end that is held, and the writers' statuses.

use std::os::fd::OwnedFd;
use std::process::ExitStatus;

use super::member::Identity;
use super::rules::pipe::{Pipe, Statuses};
use crate::sys::{kill, proc};
use crate::{Exit, Process};

#[derive(Debug, Default)]
pub(super) struct KnownPipe {
    pub pipe: Pipe,
    pub held_end: Option<OwnedFd>,
    /// The writers whose statuses decide: each that was ever seen with no other writer above it.
    pub top_writers: Vec<Writer>,
}

#[derive(Debug)]
pub(super) struct Writer {
    pub identity: Identity,
    /// `None` if it could not be pinned.
    process: Option<Process>,
    has_succeeded: bool,
}

impl Writer {
    pub(super) fn new(identity: Identity, process: Option<Process>) -> Self {
        Self { identity, process, has_succeeded: false }
    }

    /// A caller that `reaps` has the status if the writer was its child. Otherwise the kernel is asked.
    pub(super) fn status(&mut self, mut status: Option<ExitStatus>, reaps: bool) -> Statuses {
        if reaps && status.is_none() && kill::is_child(self.identity.0) {
            return self.before_its_end();
        }
        if let Some(process) = &self.process
            && status.is_none()
        {
            if process.has_ended().is_ok_and(|has_ended| !has_ended) {
                return self.before_its_end();
            }
            status = Exit::of(process.clone()).status().ok();
        }
        if status.is_some() {
            self.process = None;
        }
        self.has_succeeded |= status.is_some_and(|status| status.success());
        if self.has_succeeded { Statuses::AllZero } else { Statuses::FailedOrUnknown }
    }

    fn before_its_end(&self) -> Statuses {
        let lives_on = matches!(proc::stat(self.identity.0), Ok(Some(stat)) if stat.is_live_program());
        if lives_on { Statuses::SomeLiveOn } else { Statuses::SomeAreExiting }
    }
}
