//! From the plan to pinned targets. Every refusal comes here, before anything is signalled.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::Path;

use after::{Cgroup, Error, Mode, NearMiss, Pidfile, Process, ProcessId, Selector, escape};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::label::Label;
use crate::plan::{Plan, Query};

pub enum Pinned {
    /// `nested` marks a match that descends from another match of its pattern, under `--status` or
    /// `--tree`. It is waited for, but gives no status, is no root, and does not count.
    Process {
        process: Process,
        nested: bool,
    },
    Cgroup(Cgroup),
    /// It had ended before the start.
    Gone(Label),
}

impl Pinned {
    pub fn process(&self) -> Option<&Process> {
        if let Self::Process { process, .. } = self { Some(process) } else { None }
    }
}

pub fn resolve(plan: &Plan) -> Result<Vec<Pinned>, Failure> {
    let own = std::process::id();
    let mut targets = plan.pids.iter().map(|&id| by_id(plan, id, own)).collect::<Result<Vec<_>, _>>()?;
    for query in plan.queries.iter().filter(|_| !plan.appear) {
        targets.extend(match query {
            Query::Search { pattern, selector } => by_search(plan, query, pattern.as_deref(), selector)?,
            Query::Pidfile(path) => by_pidfile(plan, query, path, own)?,
        });
    }
    for path in &plan.cgroups {
        targets.extend(match Cgroup::open(path, plan.backend) {
            Err(Error::Missing { .. }) => {
                absent(plan, Label::cgroup(path), format!("cgroup '{}' does not exist", escape(path)))?
            }
            cgroup => vec![Pinned::Cgroup(cgroup?)],
        });
    }
    Ok(without_repeats(targets))
}

/// What is not there is an error, or under `--exited` has ended.
fn absent(plan: &Plan, label: Label, message: String) -> Result<Vec<Pinned>, Failure> {
    if plan.exited { Ok(vec![Pinned::Gone(label)]) } else { Err(Failure::new(Code::NoMatch, message)) }
}

fn by_id(plan: &Plan, id: ProcessId, own: u32) -> Result<Pinned, Failure> {
    let pid = id.pid();
    // Whoever had our own PID has gone, or has become this program and left it a tree of jobs.
    let roots_a_tree = plan.tree && !plan.strict && !plan.status;
    let opened =
        if pid == own && !roots_a_tree { Err(Error::Gone { pid }) } else { Process::open_with(id, plan.backend) };
    match opened {
        Err(Error::Gone { .. }) if !plan.strict => Ok(Pinned::Gone(Label::Process { pid, name: None })),
        process => Ok(Pinned::Process { process: process?, nested: false }),
    }
}

fn by_pidfile(plan: &Plan, query: &Query, path: &Path, own: u32) -> Result<Vec<Pinned>, Failure> {
    let read = if path.as_os_str() == "-" {
        Pidfile::read_from(rustix::stdio::stdin(), "standard input", plan.deadline)
    } else {
        Pidfile::read(path, plan.deadline)
    };
    let pidfile = match read {
        Err(Error::Missing { .. }) => return absent(plan, Label::query(query), format!("{query} does not exist")),
        Ok(pidfile) if pidfile.ids().is_empty() => {
            return absent(plan, Label::query(query), format!("nothing matched: {query} is empty"));
        }
        other => other?,
    };
    let targets = pidfile.ids().iter().map(|&id| by_id(plan, id, own)).collect::<Result<Vec<_>, _>>()?;
    for process in targets.iter().filter_map(Pinned::process) {
        if pidfile.looks_stale(process) {
            let stale = format!("{query} looks stale: it is older than {}", Label::named(process));
            if plan.signal.is_some() {
                let hint =
                    format!("nothing was signalled; if it is the right process, give its PID, {}", process.pid());
                return Err(Failure::new(Code::Failed, stale).hint(hint));
            }
            plan.warn(stale);
        }
    }
    Ok(targets)
}

fn by_search(plan: &Plan, query: &Query, text: Option<&OsStr>, selector: &Selector) -> Result<Vec<Pinned>, Failure> {
    let (found, near_miss) = if plan.exited { (selector.find()?, None) } else { selector.find_or_suggest()? };
    if !found.is_empty() {
        return matches(plan, query, found);
    }
    absent(plan, Label::query(query), format!("no process matches {query}")).map_err(|failure| {
        match text.zip(near_miss) {
            Some((text, near_miss)) => failure.hint(suggestion(plan, text, &near_miss)),
            None if text.is_some_and(is_list_of_pids) => {
                failure.hint("give each PID as a word of its own, or a comma list to --pid")
            }
            None => failure,
        }
    })
}

/// As from `"$(pgrep …)"`.
fn is_list_of_pids(text: &OsStr) -> bool {
    let is_gap = |byte: &u8| byte.is_ascii_whitespace() || *byte == b',';
    let bytes = text.as_encoded_bytes();
    bytes.iter().any(is_gap) && bytes.iter().all(|byte| is_gap(byte) || byte.is_ascii_digit())
}

fn suggestion(plan: &Plan, text: &OsStr, NearMiss { pattern, process, .. }: &NearMiss) -> String {
    let mode = match pattern.mode() {
        Mode::Exact => "-x ",
        Mode::Regex => "-r ",
        // A plain pattern would mean `--exact` again.
        Mode::Words if plan.signal.is_none() => "",
        _ => "-f ",
    };
    let case = if pattern.ignores_case() { "-i " } else { "" };
    let text = escape(text);
    let plain = text.chars().all(|character| character.is_alphanumeric() || "-_./".contains(character));
    let quote = if plain { "" } else { "\"" };
    format!("'after {mode}{case}{quote}{text}{quote}' would match {}", Label::named(process))
}

/// What one query found, with the nested matches marked.
pub fn matches(plan: &Plan, query: &Query, found: Vec<Process>) -> Result<Vec<Pinned>, Failure> {
    let matters = (plan.status || plan.tree) && found.len() > 1 && matches!(query, Query::Search { .. });
    let pids: BTreeSet<_> = found.iter().map(Process::pid).collect();
    let mark = |process: Process| {
        let nested = matters && process.ancestors()?.iter().any(|pid| pids.contains(pid));
        Ok(Pinned::Process { process, nested })
    };
    found.into_iter().map(mark).collect()
}

/// Keeps one of each, and the one that counts if there is a choice.
fn without_repeats(mut targets: Vec<Pinned>) -> Vec<Pinned> {
    targets.sort_by_key(|target| matches!(target, Pinned::Process { nested: true, .. }));
    let (mut running, mut gone, mut cgroups) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    targets.retain(|target| match target {
        Pinned::Process { process, .. } => running.insert(process.pid()),
        Pinned::Gone(Label::Process { pid, .. }) => gone.insert(*pid),
        Pinned::Cgroup(cgroup) => cgroups.insert(cgroup.path().to_owned()),
        Pinned::Gone(_) => true,
    });
    targets
}
