//! What the program keeps with each target in the waiter.

use after::Process;

use crate::output::label::Label;

pub struct Key {
    pub label: Label,
    pub role: Role,
    /// The process, kept only if the output will say whether it is stopped.
    pub process: Option<Process>,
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
    /// The target is only waited for.
    Nested,
    /// The search for that query of the plan.
    Search(usize),
}
