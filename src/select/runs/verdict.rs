//! One status from those of many processes.

use std::process::ExitStatus;

use crate::Unknown;

/// How the wait for a target came to its end.
#[derive(Clone, Copy, Debug)]
pub enum Status {
    Known(ExitStatus),
    Unknown(Unknown),
    /// Nobody would see the status, so it was not read.
    Unread,
    /// It was over before the wait began.
    Gone,
    /// It is a wrapper that was let go, or a wrapper's own fork. That is no failure.
    LetGo,
    /// It is a wrapper that has not failed, but no runner was seen below it.
    OnlyWrapper,
}

impl Status {
    pub fn known(self) -> Option<ExitStatus> {
        if let Self::Known(status) = self { Some(status) } else { None }
    }

    pub fn is_failure(self) -> bool {
        self.known().is_some_and(|status| !status.success())
    }

    fn weight(self) -> u8 {
        if self.is_failure() {
            return 3;
        }
        match self {
            Self::Known(_) => 1,
            Self::LetGo => 0,
            _ => 2,
        }
    }
}

/// The status that decides, with the caller's label for its target: the first failure, else the first that is not
/// known, else the first success.
#[derive(Debug)]
pub struct Verdict<L>(pub Option<(L, Status)>);

impl<L> Verdict<L> {
    pub fn record(&mut self, label: L, status: Status) {
        if self.0.as_ref().is_none_or(|(_, earlier)| status.weight() > earlier.weight()) {
            self.0 = Some((label, status));
        }
    }
}
