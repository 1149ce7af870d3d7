//! The standard streams of a [`QuickCommand`](crate::QuickCommand).

use std::io;
use std::os::fd::OwnedFd;
use std::process::Stdio;

/// Where a standard stream of a [`QuickCommand`](crate::QuickCommand) leads. It stands for std's [`Stdio`], which only
/// a `Command` can look into. A file, a socket or the end of a pipe converts to it.
#[derive(Debug)]
pub struct QuickStdio {
    pub(super) file: Option<OwnedFd>,
    pub(super) unset: Unset,
}

/// What a stream is if no file was given for it.
#[derive(Clone, Copy, Debug)]
pub(super) enum Unset {
    Inherit,
    Null,
    Piped,
}

impl QuickStdio {
    /// A new pipe, whose other end arrives in the [`Job`](crate::Job).
    pub fn piped() -> Self {
        Self { file: None, unset: Unset::Piped }
    }

    /// `/dev/null`.
    pub fn null() -> Self {
        Self { file: None, unset: Unset::Null }
    }

    /// The host's own stream, which is the default.
    pub fn inherit() -> Self {
        Self { file: None, unset: Unset::Inherit }
    }
}

impl<T: Into<OwnedFd>> From<T> for QuickStdio {
    fn from(file: T) -> Self {
        Self { file: Some(file.into()), unset: Unset::Inherit }
    }
}

impl Unset {
    /// The stream as std takes it: this, unless there is a file.
    pub(super) fn unless(self, file: &Option<OwnedFd>) -> io::Result<Stdio> {
        Ok(match (file, self) {
            (Some(file), _) => file.try_clone()?.into(),
            (None, Self::Inherit) => Stdio::inherit(),
            (None, Self::Null) => Stdio::null(),
            (None, Self::Piped) => Stdio::piped(),
        })
    }
}
