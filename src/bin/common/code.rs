//! Exit codes.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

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
    /// The exit code of another process, or 128+n for the signal that killed it.
    Like(ExitStatus),
}

impl Code {
    /// Exits without running destructors, so a signal handler or a `vfork` child may call it. Nothing is buffered.
    pub fn exit(self) -> ! {
        // SAFETY: the call takes only an integer.
        unsafe { libc::_exit(self.number()) }
    }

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
