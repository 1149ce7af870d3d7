//! The ends so far, and the exit code that their statuses give.

use std::fmt;

use after::Unknown;
use after::internal::{Status, Verdict};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::{describe, say};
use crate::output::label::Label;
use crate::plan::Plan;

pub struct Tally {
    /// How many targets count, ended or not.
    pub total: usize,
    pub ends: usize,
    pub verdict: Verdict<Label>,
}

impl Tally {
    pub const EMPTY: Self = Self { total: 0, ends: 0, verdict: Verdict(None) };

    /// The exit code under `--status`. If that keeps the command from running, the user is told.
    pub fn code(&self, plan: &Plan) -> Result<Code, Failure> {
        let code = self.verdicts_code();
        let Some(command) = plan.command.as_ref().filter(|_| !plan.quiet) else { return code };
        let skipped = || format!("will not run '{}'", command.name());
        match (&code, &self.verdict.0) {
            (Err(failure), _) => {
                return Err(Failure::new(failure.code, format_args!("{}: {}", skipped(), failure.message)));
            }
            (Ok(Code::Like(status)), Some((label, _))) => {
                say(format_args!("{}: {label} {}", skipped(), describe(*status)))
            }
            _ => {}
        }
        code
    }

    fn verdicts_code(&self) -> Result<Code, Failure> {
        let unknown = |label, why: &dyn fmt::Display| {
            Failure::new(Code::Failed, format_args!("the status of {label} is unknown: {why}"))
        };
        match &self.verdict.0 {
            Some((_, Status::Known(status))) => Ok(if status.success() { Code::Success } else { Code::Like(*status) }),
            Some((label, Status::Unknown(why))) => Err(unknown(label, why)),
            Some((label, Status::Gone)) => Err(unknown(label, &"it was gone before the wait began")),
            Some((label, Status::OnlyWrapper | Status::LetGo)) => Err(Failure::new(
                Code::Failed,
                format_args!("the job's status is unknown: {label} only wraps the job, which was not seen to run"),
            )),
            Some((_, Status::Unread)) | None => {
                Err(Failure::new(Code::Failed, "the status is unknown: nothing was seen to end"))
            }
        }
    }
}

/// Follows a target's name in a sentence.
pub fn in_words(status: Status) -> String {
    match status {
        Status::Known(status) => describe(status),
        Status::Unknown(Unknown::Lock) => "is free".into(),
        Status::Unknown(_) | Status::Unread | Status::OnlyWrapper => "ended".into(),
        Status::LetGo => "no longer runs the job".into(),
        Status::Gone => "was already gone".into(),
    }
}
