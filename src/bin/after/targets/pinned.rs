//! A target that is ready for the wait, and the way to one from a PID.

use after::internal::Casting;
use after::{Cgroup, Error, Lock, Process, ProcessId};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::output::label::Label;
use crate::plan::Plan;

pub enum Pinned {
    /// `nested` marks a match that descends from another match of its pattern, under `--status` or
    /// `--tree`. It is waited for, but is no root, and does not count as a target of its own.
    Process {
        process: Process,
        nested: bool,
        found: Option<Box<Match>>,
    },
    Cgroup(Cgroup),
    /// Locks that must be free together.
    Locks(Vec<Lock>),
    /// The target had ended before the wait began.
    Gone(Label),
}

/// How a search has found a process.
pub struct Match {
    /// The index of the plan's query.
    pub query: usize,
    /// `None` if the process ended before it could be read again.
    pub casting: Option<Casting>,
    /// The PIDs of the same search's matches among its ancestors, the nearest first.
    pub above: Vec<u32>,
}

impl Pinned {
    pub fn plain(process: Process) -> Self {
        Self::Process { process, nested: false, found: None }
    }

    pub fn process(&self) -> Option<&Process> {
        if let Self::Process { process, .. } = self { Some(process) } else { None }
    }
}

/// What is not there is an error, or under `--exited` has ended.
pub fn absent(plan: &Plan, label: Label, message: String) -> Result<Vec<Pinned>, Failure> {
    if plan.exited { Ok(vec![Pinned::Gone(label)]) } else { Err(Failure::new(Code::NoMatch, message)) }
}

pub fn by_id(plan: &Plan, id: ProcessId, own: u32) -> Result<Pinned, Failure> {
    let pid = id.pid();
    // Whoever had our own PID has gone, or has become this program and left it a tree of jobs.
    let roots_a_tree = plan.tree && !plan.strict && !plan.status;
    let opened =
        if pid == own && !roots_a_tree { Err(Error::Gone { pid }) } else { Process::open_with(id, plan.backend) };
    match opened {
        Err(Error::Gone { .. }) if !plan.strict => Ok(Pinned::Gone(Label::Process { pid, name: None })),
        process => Ok(Pinned::plain(process?)),
    }
}

/// Why the guard refuses a target, if it does.
pub fn refusal(plan: &Plan, target: &Pinned) -> Result<Option<String>, Failure> {
    let (Some(guard), Some(process)) = (&plan.guard, target.process()) else { return Ok(None) };
    let passes = guard.selector.matches(process)?;
    Ok((!passes).then(|| format!("{} does not pass {}", Label::named(process), guard.wanted)))
}
