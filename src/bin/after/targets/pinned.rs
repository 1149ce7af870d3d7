//! A target that is ready for the wait, and the way to one from a PID.

use after::internal::{self, Found, Headroom};
use after::{Cgroup, Error, Lock, Process, ProcessId};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::output::label::Label;
use crate::plan::Plan;

pub enum Pinned {
    Process(Process),
    /// What the search with this index among the plan's queries has found.
    Matches {
        query: usize,
        found: Vec<Found>,
    },
    Cgroup(Cgroup),
    /// Locks that must be free together.
    Locks(Vec<Lock>),
    /// Under `--tree`: a PID that is gone, but whose session or process group has members.
    GoneLeader(u32),
    /// The target had ended before the wait began.
    Gone(Label),
}

impl Pinned {
    /// The processes that the target names itself.
    pub fn processes(&self) -> Vec<&Process> {
        match self {
            Self::Process(process) => vec![process],
            Self::Matches { found, .. } => found.iter().map(|found| &found.process).collect(),
            _ => Vec::new(),
        }
    }
}

/// What is not there is an error, or under `--exited` has ended.
pub fn absent(plan: &Plan, label: Label, message: String) -> Result<Vec<Pinned>, Failure> {
    if plan.exited { Ok(vec![Pinned::Gone(label)]) } else { Err(Failure::new(Code::NoMatch, message)) }
}

pub fn by_id(plan: &Plan, id: ProcessId, own: u32, headroom: &mut Headroom) -> after::Result<Pinned> {
    let pid = id.pid();
    // Whoever had our own PID has gone, or has become this program and left it a tree of jobs.
    let roots_a_tree = plan.tree && !plan.strict && !plan.status;
    let opened =
        if pid == own && !roots_a_tree { Err(Error::Gone { pid }) } else { internal::open(id, plan.backend, headroom) };
    match opened {
        Err(Error::Gone { .. }) if !plan.strict => Ok(Pinned::Gone(Label::Process { pid, name: None })),
        process => Ok(Pinned::Process(process?)),
    }
}
