//! What can go wrong.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::{Signal, escape};

/// The result of this crate's calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. The message is safe to print on a terminal.
///
/// The kernel's answer to a failed system call is the error's [`source`](std::error::Error::source). It is not in the
/// message, so that a chain of errors prints it once. To get both in one line, write `{error:#}`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No such process: it has ended and was reaped, or it never was.
    #[error("process {pid} is already gone")]
    Gone {
        /// The number that was asked for.
        pid: u32,
    },
    /// The number belongs to a thread.
    #[error("{thread} is a thread{}, not a process", .process.map(|pid| format!(" of process {pid}")).unwrap_or_default())]
    Thread {
        /// The number that was asked for.
        thread: u32,
        /// The thread's process, if `/proc` shows it.
        process: Option<u32>,
    },
    /// Text or a number that is not a PID, a signal or a pattern.
    #[error("{reason}")]
    Invalid {
        /// The value and what is wrong with it.
        reason: String,
    },
    /// A pidfile or cgroup does not exist.
    #[error("'{}' does not exist", escape(.path))]
    Missing {
        /// The path as it was given.
        path: PathBuf,
    },
    /// A pidfile or cgroup exists but cannot be used.
    #[error("{}{}: {reason}", escape(.path), .line.map(|line| format!(":{line}")).unwrap_or_default())]
    Unusable {
        /// The path as it was given.
        path: PathBuf,
        /// The line at fault, counted from 1.
        line: Option<usize>,
        /// What is wrong.
        reason: String,
    },
    /// The deadline passed before a pidfile was read to its end.
    #[error("timed out while reading '{}'", escape(.path))]
    TimedOut {
        /// The path as it was given.
        path: PathBuf,
    },
    /// The job needs `/proc`, which is absent or would give wrong answers.
    #[error("/proc {reason}")]
    NoProc {
        /// What is wrong with it.
        reason: &'static str,
    },
    /// The kernel, the chosen back end or the caller's position rules the job out.
    #[error("{reason}")]
    Unsupported {
        /// What cannot be done, and why.
        reason: String,
    },
    /// The kernel refused to deliver a signal.
    #[error(fmt = write_refusal)]
    Refused {
        /// The process that was not signalled.
        pid: u32,
        /// Its name, if `/proc` shows it.
        name: Option<OsString>,
        /// The signal.
        signal: Signal,
        /// The kernel's answer.
        #[source]
        cause: io::Error,
    },
    /// Another system call failed.
    #[error(fmt = write_failure)]
    Os {
        /// What was being done.
        action: &'static str,
        /// The kernel's answer.
        #[source]
        cause: io::Error,
    },
}

fn write_refusal(
    pid: &u32,
    name: &Option<OsString>,
    signal: &Signal,
    cause: &io::Error,
    f: &mut fmt::Formatter<'_>,
) -> fmt::Result {
    let name = name.as_ref().map(|name| format!(" ({})", escape(name))).unwrap_or_default();
    write_failure(&format!("send {signal} to {pid}{name}"), cause, f)
}

fn write_failure(action: &str, cause: &io::Error, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    if f.alternate() { write!(f, "cannot {action}: {cause}") } else { write!(f, "cannot {action}") }
}

/// An error with a number from the kernel becomes its `cause`, so that [`raw_os_error`](io::Error::raw_os_error) gives
/// that number. For any other, the `io::Error` has the same message, and holds this error as its inner one.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        if let Error::Refused { cause, .. } | Error::Os { cause, .. } = &error
            && let Some(number) = cause.raw_os_error()
        {
            return Self::from_raw_os_error(number);
        }
        let kind = match &error {
            Error::Gone { .. } | Error::Missing { .. } => io::ErrorKind::NotFound,
            Error::Thread { .. } | Error::Invalid { .. } => io::ErrorKind::InvalidInput,
            Error::Unusable { .. } => io::ErrorKind::InvalidData,
            Error::TimedOut { .. } => io::ErrorKind::TimedOut,
            Error::NoProc { .. } | Error::Unsupported { .. } => io::ErrorKind::Unsupported,
            Error::Refused { cause, .. } | Error::Os { cause, .. } => cause.kind(),
        };
        Self::new(kind, error)
    }
}

impl Error {
    /// Whether descriptors or memory ran out. That is no fault of one target, and a retry may succeed.
    pub(crate) fn is_shortage(&self) -> bool {
        let shortages = [libc::EMFILE, libc::ENFILE, libc::ENOMEM, libc::ENOBUFS, libc::ENOSPC];
        matches!(self, Self::Os { cause, .. } if cause.raw_os_error().is_some_and(|code| shortages.contains(&code)))
    }

    /// The same error again, for one that concerns several targets. `io::Error` cannot be cloned.
    pub(crate) fn duplicate(&self) -> Self {
        match self {
            Self::NoProc { reason } => Self::NoProc { reason },
            Self::Os { action, cause } => {
                let cause = cause.raw_os_error().map_or(cause.kind().into(), io::Error::from_raw_os_error);
                Self::Os { action, cause }
            }
            other => Self::Unsupported { reason: format!("{other:#}") },
        }
    }
}

pub(crate) fn unusable(path: &Path, reason: impl ToString) -> Error {
    Error::Unusable { path: path.into(), line: None, reason: reason.to_string() }
}

/// Says what was being done when a system call failed.
pub(crate) trait OsResult<T> {
    fn context(self, action: &'static str) -> Result<T>;
}

impl<T, E: Into<io::Error>> OsResult<T> for Result<T, E> {
    fn context(self, action: &'static str) -> Result<T> {
        self.map_err(|cause| Error::Os { action, cause: cause.into() })
    }
}
