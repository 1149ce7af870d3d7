//! What the program keeps with each target in the waiter.

use crate::label::Label;

pub struct Key {
    pub label: Label,
    pub role: Role,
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
