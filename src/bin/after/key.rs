//! What the program keeps with each target in the waiter.

use after::Process;

use crate::output::label::Label;

pub struct Key {
    pub label: Label,
    pub role: Role,
    /// Kept where someone will be told whether it is stopped.
    pub process: Option<Process>,
}

impl Key {
    pub fn new(label: Label, role: Role) -> Self {
        Self { label, role, process: None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Its end counts toward the condition and the status.
    Counts,
    /// It is waited for, and no more.
    Nested,
    /// The search for that query of the plan.
    Search(usize),
}
