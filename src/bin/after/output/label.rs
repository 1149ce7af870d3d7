//! How a target is called, in words and in JSON.

use std::fmt::{self, Display};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use after::internal::Description;
use after::{Backend, Lock, Process, escape};
use serde_json::Value;

use crate::common::output::NAMED;
use crate::query::Query;

/// A target's name for output. All its text is escaped, but for the paths of locks.
#[derive(Clone, PartialEq)]
pub enum Label {
    Process {
        pid: u32,
        name: Option<Box<str>>,
    },
    Cgroup(Box<str>),
    /// One or more locks that must be free together.
    Locks(Box<[PathBuf]>),
    Query(Box<str>),
}

impl Label {
    pub fn named(process: &Process) -> Self {
        Self::Process { pid: process.pid(), name: process.name().map(|name| escape(name).into()) }
    }

    /// For a message: the name of an interpreter says little, so its script stands beside that.
    pub fn with_script(process: &Process) -> Self {
        let name = Description::of(process).map(|Description { name, script, .. }| match script {
            Some(script) => format!("{} {}", escape(name), escape(script)),
            None => escape(name),
        });
        Self::Process { pid: process.pid(), name: name.map(Into::into) }
    }

    pub fn cgroup(path: &Path) -> Self {
        Self::Cgroup(escape(path).into())
    }

    pub fn lock(path: &Path) -> Self {
        Self::Locks([path.into()].into())
    }

    /// The label in words, with the holders of each lock. That takes a scan of all descriptors.
    pub fn with_holders(&self) -> String {
        let Self::Locks(paths) = self else { return self.to_string() };
        let held = |path: &PathBuf| {
            let holders = Lock::open(path, Backend::Poll).and_then(|lock| lock.holders()).ok()??;
            let names: Vec<_> = holders.iter().map(|holder| with_state(Self::named(holder), Some(holder))).collect();
            Some(format!(
                "{}{}{}",
                Self::lock(path),
                if names.is_empty() { "" } else { ", held by " },
                names.join(" and ")
            ))
        };
        let held: Vec<_> = paths.iter().filter_map(held).take(NAMED).collect();
        if held.is_empty() { self.to_string() } else { held.join(", ") }
    }

    pub fn query(query: &Query) -> Self {
        Self::Query(query.to_string().into())
    }

    pub fn pid(&self) -> Option<u32> {
        if let Self::Process { pid, .. } = self { Some(*pid) } else { None }
    }

    /// One line, or one for each of several locks.
    pub fn json(&self, event: &str, status: Option<ExitStatus>) -> String {
        self.json_with(event, status, "")
    }

    /// The line of `--list --stop`, for a process that gets its signal after another has ended, or at once.
    pub fn json_of_turn(&self, after: Option<u32>) -> String {
        self.json_with("waiting", None, &format!(",\"after\":{}", Value::from(after)))
    }

    fn json_with(&self, event: &str, status: Option<ExitStatus>, more: &str) -> String {
        let (key, texts) = match self {
            Self::Process { name, .. } => ("name", vec![Value::from(name.as_deref())]),
            Self::Cgroup(path) => ("cgroup", vec![Value::from(&**path)]),
            Self::Locks(paths) => ("lock", paths.iter().map(|path| escape(path).into()).collect()),
            Self::Query(query) => ("search", vec![Value::from(&**query)]),
        };
        let pid = Value::from(self.pid());
        let code = Value::from(status.and_then(|status| status.code()));
        let signal = Value::from(status.and_then(|status| status.signal()));
        let line = |text| {
            format!(
                "{{\"event\":\"{event}\",\"pid\":{pid},\"{key}\":{text},\"code\":{code},\"signal\":{signal}{more}}}\n"
            )
        };
        texts.iter().map(line).collect()
    }
}

/// The name, with a mark if the process is stopped.
pub fn with_state(name: impl Display, process: Option<&Process>) -> String {
    format!("{name}{}", if process.is_some_and(Process::is_stopped) { " [stopped]" } else { "" })
}

impl Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Process { pid, name: Some(name) } => write!(f, "{pid} ({name})"),
            Self::Process { pid, name: None } => write!(f, "{pid}"),
            Self::Cgroup(path) => write!(f, "cgroup {path}"),
            Self::Locks(paths) => write!(f, "lock {}", paths.iter().map(escape).collect::<Vec<_>>().join(" and lock ")),
            Self::Query(query) => f.write_str(query),
        }
    }
}
