//! One exit code from the statuses of many targets.

use std::fmt;
use std::process::ExitStatus;

use after::Unknown;

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::describe;
use crate::output::label::Label;

#[derive(Clone, Copy)]
pub enum Status {
    Known(ExitStatus),
    Unknown(Unknown),
    /// It was over before the wait began.
    Gone,
    /// The wrapper has become another program, which is no failure.
    Retired,
    /// The wrapper has not failed, but no runner was seen below it.
    OnlyWrapper,
}

impl From<Result<ExitStatus, Unknown>> for Status {
    fn from(status: Result<ExitStatus, Unknown>) -> Self {
        status.map_or_else(Self::Unknown, Self::Known)
    }
}

impl Status {
    pub fn known(self) -> Option<ExitStatus> {
        if let Self::Known(status) = self { Some(status) } else { None }
    }

    /// A failure outweighs an unknown, which outweighs a success.
    fn weight(self) -> u8 {
        match self {
            Self::Known(status) if !status.success() => 3,
            Self::Known(_) => 1,
            Self::Retired => 0,
            _ => 2,
        }
    }
}

/// Follows a target's name in a sentence.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Known(status) => f.write_str(&describe(*status)),
            Self::Unknown(Unknown::Lock) => f.write_str("is free"),
            Self::Unknown(_) | Self::OnlyWrapper => f.write_str("ended"),
            Self::Retired => f.write_str("no longer runs the job"),
            Self::Gone => f.write_str("was already gone"),
        }
    }
}

#[derive(Default)]
pub struct Verdict {
    pub ends: usize,
    /// The end that decides the exit code: the first failure, else the first unknown, else the first success.
    pub deciding: Option<(Label, Status)>,
}

impl Verdict {
    pub fn record(&mut self, label: Label, status: Status) {
        self.ends += 1;
        if self.deciding.as_ref().is_none_or(|(_, earlier)| status.weight() > earlier.weight()) {
            self.deciding = Some((label, status));
        }
    }

    pub fn code(&self) -> Result<Code, Failure> {
        let unknown = |label, why: &dyn fmt::Display| {
            Failure::new(Code::Failed, format_args!("the status of {label} is unknown: {why}"))
        };
        match &self.deciding {
            Some((_, Status::Known(status))) => Ok(if status.success() { Code::Success } else { Code::Like(*status) }),
            Some((label, Status::Unknown(why))) => Err(unknown(label, why)),
            Some((label, Status::Gone)) => Err(unknown(label, &"it was gone before the wait began")),
            Some((label, Status::OnlyWrapper | Status::Retired)) => Err(Failure::new(
                Code::Failed,
                format_args!("the job's status is unknown: {label} only wraps the job, which was not seen to run"),
            )),
            None => Err(Failure::new(Code::Failed, "the status is unknown: nothing was seen to end")),
        }
    }
}
