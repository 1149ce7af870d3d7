//! The parts of a job that a search has not found, and that go on when its matches have ended. They are only named
//! in warnings, and never change what is waited for.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

mod pipeline;
mod script;

use std::collections::BTreeSet;

use self::pipeline::Pipelines;
use super::exclusions::caller::Caller;
use crate::process::snapshot::Snapshot;
use crate::{Backend, Process, Result};

/// The processes around those of one wait.
pub struct Unawaited {
    awaited: BTreeSet<u32>,
    caller: Caller,
    snapshot: Snapshot,
    pipelines: Pipelines,
}

impl Unawaited {
    pub fn around(awaited: BTreeSet<u32>) -> Result<Self> {
        Ok(Self { awaited, caller: Caller::new()?, snapshot: Snapshot::default(), pipelines: Pipelines::default() })
    }

    /// The later stages of the process's pipeline that may still be at work when it has ended.
    pub fn later_stages(&mut self, process: &Process) -> Result<Vec<Process>> {
        if !pipeline::may_write_to_pipe(process.pid()) || self.has_awaited_ancestor(process.pid())? {
            return Ok(Vec::new());
        }
        let stages = self.pipelines.stages_after(process.pid(), &self.caller, &mut self.snapshot)?;
        // A stage that is waited for stands for those before it.
        let first = stages.iter().rposition(|pid| self.awaited.contains(pid)).map_or(0, |last| last + 1);
        let mut working = Vec::new();
        for &pid in &stages[first..] {
            if self.caller.settle(pid)?.is_some_and(|info| !pipeline::keeps_pace(&info)) {
                working.extend(self.open(pid)?);
            }
        }
        Ok(working)
    }

    /// The script that has started the process, and that may start it again.
    pub fn script_above(&mut self, process: &Process) -> Result<Option<Process>> {
        if self.has_awaited_ancestor(process.pid())? {
            return Ok(None);
        }
        let Some(script) = script::above(process.pid(), &self.caller, &mut self.snapshot)? else { return Ok(None) };
        self.open(script)
    }

    fn has_awaited_ancestor(&mut self, pid: u32) -> Result<bool> {
        Ok(self.snapshot.ancestors(pid)?.iter().any(|ancestor| self.awaited.contains(ancestor)))
    }

    fn open(&mut self, pid: u32) -> Result<Option<Process>> {
        let Some(stat) = self.snapshot.stat(pid)? else { return Ok(None) };
        // The handle is only for a message, and polling is allowed wherever a search is.
        Process::open_described(pid, stat, Backend::Poll)
    }
}
