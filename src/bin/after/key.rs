//! What the program keeps with each target in the waiter.

use after::Process;

use crate::output::label::Label;

pub struct Key {
    pub label: Label,
    pub effect: Effect,
    /// The process, kept only if the output will say whether it is stopped.
    pub process: Option<Process>,
}

impl Key {
    pub fn new(label: Label, effect: Effect) -> Self {
        Self { label, effect, process: None }
    }
}

/// What the end of a target means for the wait.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effect {
    /// It counts toward the condition and the status.
    Counts,
    /// It is a match that is only waited for, or that counts through its run.
    InRun,
    /// It is the search for that query of the plan.
    Finds(usize),
}
