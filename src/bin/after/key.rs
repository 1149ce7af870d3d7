//! What the program keeps with each target in the waiter.

use after::Process;

use crate::output::label::Label;

pub struct Key {
    pub label: Label,
    pub role: Role,
    /// The process, kept only if the output will say whether it is stopped.
    pub process: Option<Process>,
}

/// Enough to remove one process from the waiter.
impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.label.pid().is_some() && self.label.pid() == other.label.pid()
    }
}

impl Key {
    pub fn new(label: Label, role: Role) -> Self {
        Self { label, role, process: None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// The target's end counts toward the condition and the status.
    Counts,
    /// The target is only waited for. If it is a match, its job may count it.
    Nested,
    /// The search for that query of the plan.
    Search(usize),
}
