//! An error, in words and as an exit code.

use std::fmt::Display;

use after::Error;

use super::code::Code;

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

    /// A system call of our own has failed.
    pub fn cannot(action: &str, error: impl Display) -> Self {
        Self::new(Code::Failed, format_args!("cannot {action}: {error}"))
    }

    /// Adds what to try.
    pub fn hint(self, hint: impl Display) -> Self {
        Self::new(self.code, format_args!("{}\n  hint: {hint}", self.message))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let with = |code| Self::new(code, format_args!("{error:#}"));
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
