//! What the user has been warned of. One cause gets one warning, however many processes or searches it concerns.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::ffi::OsString;

/// A word is the pattern that the cause is about.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    OptionsBetween,
    Unquoted(OsString),
    OnlyMentions(OsString),
    UnresolvedFile(OsString),
    /// With the PID of a part of the job, such as a pipeline's stage.
    NoTarget(u32),
    StatusAtRisk,
    /// With the reason.
    Untraceable(String),
}

#[derive(Default)]
pub struct Told(RefCell<BTreeSet<Cause>>);

impl Told {
    /// Whether this is the first call for the cause.
    pub fn is_new(&self, cause: Cause) -> bool {
        self.0.borrow_mut().insert(cause)
    }
}
