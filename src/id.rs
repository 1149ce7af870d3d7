//! How people and files name one process.

use std::str::FromStr;

use crate::{Error, escape};

/// A PID, written `1234`, or a PID with the inode number of its pidfd, written `1234:INODE`.
/// The second form names one process for the whole boot.
///
/// ```
/// let id: after::ProcessId = "1234:5678".parse()?;
/// assert_eq!((id.pid(), id.inode()), (1234, Some(5678)));
/// assert!("0".parse::<after::ProcessId>().is_err());
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProcessId {
    pid: u32,
    inode: Option<u64>,
}

impl ProcessId {
    /// The PID.
    pub fn pid(self) -> u32 {
        self.pid
    }

    /// The inode number that the pidfd must have.
    pub fn inode(self) -> Option<u64> {
        self.inode
    }

    pub(crate) fn with_pid(self, pid: u32) -> Self {
        Self { pid, ..self }
    }

    pub(crate) fn is_valid(self) -> bool {
        (1..=i32::MAX as u32).contains(&self.pid)
    }
}

pub(crate) fn invalid(text: &str) -> Error {
    let start: String = text.chars().take(40).collect();
    let more = if start.len() < text.len() { "..." } else { "" };
    let reason = format!("'{}{more}' is not a PID: expected 1 to {}, or PID:INODE", escape(start), i32::MAX);
    Error::Invalid { reason }
}

impl From<u32> for ProcessId {
    fn from(pid: u32) -> Self {
        Self { pid, inode: None }
    }
}

impl FromStr for ProcessId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        if text.contains('+') {
            return Err(invalid(text));
        }
        let parse = || match text.split_once(':') {
            Some((pid, inode)) => Some(Self { pid: pid.parse().ok()?, inode: Some(inode.parse().ok()?) }),
            None => text.parse::<u32>().ok().map(Self::from),
        };
        parse().filter(|id| id.is_valid()).ok_or_else(|| invalid(text))
    }
}
