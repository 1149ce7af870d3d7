//! How a target is called, in words and in JSON.

use std::fmt::{self, Display};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;

use after::{Process, escape};
use serde_json::Value;

use crate::query::Query;

/// A target's name for output. All its text is escaped.
#[derive(Clone, PartialEq)]
pub enum Label {
    Process { pid: u32, name: Option<Box<str>> },
    Cgroup(Box<str>),
    Lock(Box<str>),
    Query(Box<str>),
}

impl Label {
    pub fn named(process: &Process) -> Self {
        Self::Process { pid: process.pid(), name: process.name().map(|name| escape(name).into()) }
    }

    /// The label, with a mark if the process is stopped.
    pub fn with_state(&self, process: Option<&Process>) -> String {
        format!("{self}{}", if process.is_some_and(Process::is_stopped) { " [stopped]" } else { "" })
    }

    pub fn cgroup(path: &Path) -> Self {
        Self::Cgroup(escape(path).into())
    }

    pub fn lock(path: &Path) -> Self {
        Self::Lock(escape(path).into())
    }

    /// A lock with those who hold it.
    pub fn held_by(&self, holders: &[Process]) -> String {
        let names: Vec<_> = holders.iter().map(|holder| Self::named(holder).with_state(Some(holder))).collect();
        if names.is_empty() { self.to_string() } else { format!("{self}, held by {}", names.join(" and ")) }
    }

    pub fn query(query: &Query) -> Self {
        Self::Query(query.to_string().into())
    }

    pub fn pid(&self) -> Option<u32> {
        if let Self::Process { pid, .. } = self { Some(*pid) } else { None }
    }

    pub fn json(&self, event: &str, status: Option<ExitStatus>) -> String {
        let (key, text) = match self {
            Self::Process { name, .. } => ("name", name.as_deref()),
            Self::Cgroup(path) => ("cgroup", Some(&**path)),
            Self::Lock(path) => ("lock", Some(&**path)),
            Self::Query(query) => ("search", Some(&**query)),
        };
        let (pid, text) = (Value::from(self.pid()), Value::from(text));
        let code = Value::from(status.and_then(|status| status.code()));
        let signal = Value::from(status.and_then(|status| status.signal()));
        format!("{{\"event\":\"{event}\",\"pid\":{pid},\"{key}\":{text},\"code\":{code},\"signal\":{signal}}}\n")
    }
}

impl Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Process { pid, name: Some(name) } => write!(f, "{pid} ({name})"),
            Self::Process { pid, name: None } => write!(f, "{pid}"),
            Self::Cgroup(path) => write!(f, "cgroup {path}"),
            Self::Lock(path) => write!(f, "lock {path}"),
            Self::Query(query) => f.write_str(query),
        }
    }
}

/// How many names a message gives.
pub const NAMED: usize = 10;

/// The first few of a list of names, and how many more there are.
pub fn some_of(names: impl ExactSizeIterator<Item = impl Display>) -> String {
    let more = names.len().checked_sub(NAMED + 1).map(|more| format!(" and {} more", more + 1));
    names.take(NAMED).map(|name| name.to_string()).collect::<Vec<_>>().join(", ") + &more.unwrap_or_default()
}
