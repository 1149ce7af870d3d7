//! What the end of an init's main process means for its heirs, the processes that it leaves by ending.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use crate::Signal;
use crate::process::programs::{Kind, OnStop, Program};
use crate::stop::ledger::Entry;
use crate::stop::member::Identity;

/// Whether a process died of the signal, or says so by exiting with 128+n, as a wrapper does.
pub(super) fn died_of(status: ExitStatus, signal: Signal) -> bool {
    status.signal() == Some(signal.number()) || status.code() == Some(128 + signal.number())
}

pub(super) struct Heirs {
    /// The stop signal.
    pub signal: Signal,
    /// The main process's row in the table.
    program: &'static Program,
    /// The heir that was started last, other than a log's reader, with its status if it has failed by itself.
    last: Option<(Identity, Option<ExitStatus>)>,
}

impl Heirs {
    pub(super) fn new(signal: Signal, program: &'static Program) -> Self {
        Self { signal, program, last: None }
    }

    /// Whether the main process is a wrapper, or a build tool that acts as one.
    pub(super) fn is_behind_a_wrapper(&self) -> bool {
        self.program.kind == Kind::Wrapper
            || matches!(self.program.on_stop, OnStop::Shell | OnStop::PassesOnlyTerm | OnStop::PassesToShell)
    }

    /// Whether the stop signal explains the main process's status. A shell gets TERM in place of another.
    fn explains(&self, status: ExitStatus) -> bool {
        died_of(status, self.signal) || self.is_behind_a_wrapper() && died_of(status, Signal::TERM)
    }

    /// Whether the heirs are the job, and so have all the time that they need. Otherwise the main process has done its
    /// own stop, and they are its helpers. A server that exits with 128+n, as Java does, has done its own stop.
    pub(super) fn are_the_job(&self, main: ExitStatus) -> bool {
        self.explains(main) && (main.signal().is_some() || self.is_behind_a_wrapper())
            || self.program.on_stop == OnStop::PassesToShell && !main.success()
    }

    pub(super) fn on_reaped(&mut self, heir: Identity, entry: &Entry, failure: Option<ExitStatus>) {
        let age = |(pid, start): Identity| (start, pid);
        // The workers that a server leaves by crashing do not hide that crash.
        let outranks_it = |&(last, failure): &(Identity, Option<_>)| {
            age(last) > age(heir) || failure.is_some() && entry.ancestors.contains(&last)
        };
        if !entry.history.only_reads && !self.last.as_ref().is_some_and(outranks_it) {
            self.last = Some((heir, failure));
        }
    }

    /// The job's status, given that of the main process. A wrapper that died of the signal says nothing of the job.
    pub(super) fn status(&self, main: ExitStatus) -> ExitStatus {
        if !self.explains(main) || !self.are_the_job(main) {
            return main;
        }
        match self.last {
            Some((_, Some(failure))) => failure,
            _ => ExitStatus::from_raw(self.signal.number()),
        }
    }
}
