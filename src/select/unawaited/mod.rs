//! The parts of a job that are not among the targets, though the user may think so. They are only named in warnings,
//! and never change what is waited for or signalled.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

mod pipeline;
mod script;

use std::collections::BTreeSet;

use self::pipeline::{Pipelines, Side};
use super::exclusions::caller::Caller;
use super::pattern::matching::Match;
use crate::process::snapshot::Snapshot;
use crate::{Backend, Pattern, Process, Result};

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
        let stages = self.stages_beside(process.pid(), Side::Later)?;
        // A stage that is waited for stands for those before it.
        let first = stages.iter().rposition(|pid| self.awaited.contains(pid)).map_or(0, |last| last + 1);
        self.at_work(&stages[first..])
    }

    /// The earlier stages of the process's pipeline whose failure its status would hide.
    pub fn earlier_stages(&mut self, process: &Process) -> Result<Vec<Process>> {
        let mut unawaited = Vec::new();
        for pid in self.stages_beside(process.pid(), Side::Earlier)? {
            let has_awaited_part = self.snapshot.descendants(pid)?.iter().any(|(it, _)| self.awaited.contains(it));
            if !self.awaited.contains(&pid) && !has_awaited_part {
                unawaited.push(pid);
            }
        }
        self.at_work(&unawaited)
    }

    fn stages_beside(&mut self, pid: u32, side: Side) -> Result<Vec<u32>> {
        if !pipeline::may_have_pipe(pid, side) || self.has_awaited_ancestor(pid)? {
            return Ok(Vec::new());
        }
        self.pipelines.stages_beside(pid, side, &self.caller, &mut self.snapshot)
    }

    /// Those of the stages that do more than relay lines.
    fn at_work(&mut self, stages: &[u32]) -> Result<Vec<Process>> {
        let mut working = Vec::new();
        for &pid in stages {
            if self.caller.settle(pid)?.is_some_and(|info| !pipeline::keeps_pace(&info)) {
                working.extend(self.open(pid)?);
            }
        }
        Ok(working)
    }

    /// The process's ancestors that a wait for the pattern would find, and that may start the job again.
    pub fn starters_above(&mut self, process: &Process, pattern: &Pattern) -> Result<Vec<Process>> {
        if self.has_awaited_ancestor(process.pid())? {
            return Ok(Vec::new());
        }
        let mut starters = Vec::new();
        for pid in self.snapshot.ancestors(process.pid())? {
            if self.caller.contains(pid) {
                break;
            }
            let how = self.snapshot.info(pid)?.and_then(|info| pattern.match_in(info));
            if how.is_some_and(Match::may_start_it_again) {
                starters.extend(self.open(pid)?);
            }
        }
        Ok(starters)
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
