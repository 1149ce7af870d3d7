//! Exit codes, and the errors that lead to them.

use std::fmt::Display;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use after::Error;

/// Every way in which the programs exit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Success,
    NoMatch,
    Usage,
    TimedOut,
    Failed,
    CannotRun,
    NotFound,
    /// As another process did.
    Like(ExitStatus),
}

impl Code {
    pub fn number(self) -> i32 {
        match self {
            Self::Success => 0,
            Self::NoMatch => 1,
            Self::Usage => 2,
            Self::TimedOut => 124,
            Self::Failed => 125,
            Self::CannotRun => 126,
            Self::NotFound => 127,
            Self::Like(status) => status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(125),
        }
    }
}

#[derive(Debug)]
pub struct Failure {
    pub code: Code,
    pub message: String,
}

impl Failure {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: message.to_string() }
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new(Code::Usage, message)
    }

    /// Adds what to try.
    pub fn hint(self, hint: impl Display) -> Self {
        Self::new(self.code, format_args!("{}\n  hint: {hint}", self.message))
    }

    /// Says what happened, and gives the code to exit with.
    pub fn report(self) -> Code {
        super::output::say(self.message);
        self.code
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let with = |code| Self::new(code, &error);
        match error {
            Error::Gone { .. } | Error::Missing { .. } => with(Code::NoMatch),
            Error::Thread { process: Some(pid), .. } => with(Code::Usage).hint(format_args!("give {pid} instead")),
            Error::Thread { .. } | Error::Invalid { .. } | Error::Unusable { .. } => with(Code::Usage),
            Error::TimedOut { .. } => with(Code::TimedOut),
            Error::NoProc { .. } => with(Code::Failed)
                .hint("mount this PID namespace's own /proc; without it only PIDs work, and only through pidfds"),
            _ => with(Code::Failed),
        }
    }
}
