//! What `after` tells: JSON and lists on standard output, words on standard error.

use std::collections::BTreeSet;
use std::fmt::{self, Display};
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::ExitStatus;

use after::{Backend, Process, escape};
use serde_json::Value;

use crate::common::failure::{Code, Failure};
use crate::common::output::{print, say};
use crate::live::Live;
use crate::plan::{Plan, Query};
use crate::targets::Pinned;
use crate::verdict::{Status, Verdict};

/// How a target is called. All text in it is escaped.
#[derive(Clone, PartialEq)]
pub enum Label {
    Process { pid: u32, name: Option<Box<str>> },
    Cgroup(Box<str>),
    Query(Box<str>),
}

impl Label {
    pub fn named(process: &Process) -> Self {
        Self::Process { pid: process.pid(), name: process.name().map(|name| escape(name).into()) }
    }

    pub fn cgroup(path: &Path) -> Self {
        Self::Cgroup(escape(path).into())
    }

    pub fn query(query: &Query) -> Self {
        Self::Query(query.to_string().into())
    }

    pub fn pid(&self) -> Option<u32> {
        if let Self::Process { pid, .. } = self { Some(*pid) } else { None }
    }

    fn json(&self, event: &str, status: Option<ExitStatus>) -> String {
        let (key, text) = match self {
            Self::Process { name, .. } => ("name", name.as_deref()),
            Self::Cgroup(path) => ("cgroup", Some(&**path)),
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
            Self::Query(query) => f.write_str(query),
        }
    }
}

pub fn warn(plan: &Plan, message: impl Display) {
    if !plan.quiet {
        say(format_args!("warning: {message}"));
    }
}

/// `--list`.
pub fn list(plan: &Plan, targets: Vec<Pinned>) -> Result<(), Failure> {
    let mut seen = BTreeSet::new();
    let mut text = String::new();
    for target in targets {
        match target {
            Pinned::Gone(_) => {}
            Pinned::Cgroup(cgroup) if plan.json => text += &Label::cgroup(cgroup.path()).json("waiting", None),
            Pinned::Cgroup(cgroup) => {
                text += &format!("{}\t[cgroup of {}]\n", escape(cgroup.path()), cgroup.processes()?.len())
            }
            Pinned::Process { process, nested } => {
                let descendants = if plan.tree && !nested { process.descendants()? } else { Vec::new() };
                for process in [process].iter().chain(&descendants).filter(|process| seen.insert(process.pid())) {
                    text += &if plan.json { Label::named(process).json("waiting", None) } else { list_line(process) };
                }
            }
        }
    }
    print(&text)
}

fn list_line(process: &Process) -> String {
    let bracketed = || format!("[{}]", process.name().map_or("?".into(), escape));
    let line = process.command_line().filter(|line| !line.is_empty()).map_or_else(bracketed, escape);
    format!("{}\t{line}\n", process.pid())
}

/// Tells the events of a wait.
pub struct Report<'a> {
    plan: &'a Plan,
    pub live: Option<Live>,
}

impl<'a> Report<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, live: if plan.quiet { None } else { Live::on_terminal() } }
    }

    /// Whether anyone will see names and statuses. If not, they are not even read.
    pub fn needs_status(&self) -> bool {
        self.plan.status || self.plan.json || self.plan.verbose || self.live.is_some()
    }

    pub fn label(&self, process: &Process) -> Label {
        if self.needs_status() { Label::named(process) } else { Label::Process { pid: process.pid(), name: None } }
    }

    /// Takes the live line away, to make room for other text.
    pub fn clear(&mut self) {
        self.live.iter_mut().for_each(Live::clear);
    }

    pub fn note(&mut self, message: impl Display) {
        if self.plan.verbose {
            self.clear();
            say(message);
        }
    }

    fn event(&mut self, event: &str, label: &Label, status: Option<ExitStatus>) -> Result<(), Failure> {
        if !self.plan.json {
            return Ok(());
        }
        self.clear();
        print(&label.json(event, status))
    }

    pub fn waiting(&mut self, label: &Label, backend: Option<Backend>) -> Result<(), Failure> {
        let how = match backend {
            Some(Backend::Poll) => "poll",
            Some(_) => "pidfd",
            None => "cgroup.events",
        };
        self.note(format_args!("waiting for {label} via {how}"));
        self.event("waiting", label, None)
    }

    pub fn ended(&mut self, label: &Label, status: Status) -> Result<(), Failure> {
        self.note(format_args!("{label} {status}"));
        self.event("exited", label, status.known())
    }

    /// The terminal's closing line.
    pub fn close(&mut self, verdict: &Verdict) {
        let (Some(live), Some((label, status))) = (&mut self.live, &verdict.deciding) else { return };
        let failed = status.known().is_some_and(|status| !status.success());
        let summary = match verdict.ends {
            1 => format!("{label} {status}"),
            ends if failed => format!("{ends} targets ended; {label} {status}"),
            ends if status.known().is_some() => format!("{ends} targets exited with code 0"),
            ends => format!("{ends} targets ended"),
        };
        live.close(&summary);
    }

    /// Tells the timeout, and gives the error that names what is left.
    pub fn timed_out(&mut self, left: &[(Label, Vec<Process>)]) -> Result<Failure, Failure> {
        const NAMED: usize = 10;
        let (mut missing, mut running) = (Vec::new(), Vec::new());
        let mut seen = BTreeSet::new();
        for (label, processes) in left {
            self.event("timeout", label, None)?;
            match label {
                Label::Query(_) => missing.push(label.to_string()),
                Label::Cgroup(_) => running.push(label.to_string()),
                Label::Process { .. } => {}
            }
            for process in processes.iter().filter(|process| seen.insert(process.pid())) {
                running.push(if running.len() < NAMED { Label::named(process).to_string() } else { String::new() });
            }
        }
        let mut message = String::from("timed out");
        for (heading, names) in [("still running", running), ("still looking for", missing)] {
            if !names.is_empty() {
                message += &format!("; {heading}: {}", names[..names.len().min(NAMED)].join(", "));
            }
            if names.len() > NAMED {
                message += &format!(" and {} more", names.len() - NAMED);
            }
        }
        Ok(Failure::new(Code::TimedOut, message))
    }
}
