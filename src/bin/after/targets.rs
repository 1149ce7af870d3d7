//! From the plan to pinned targets. Every refusal comes here, before anything is signalled.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::Path;

use after::{Cgroup, Error, Lock, Mode, Pidfile, Process, ProcessId, Selector, escape};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::hints;
use crate::label::Label;
use crate::plan::Plan;
use crate::query::Query;

pub enum Pinned {
    /// `nested` marks a match that descends from another match of its pattern, under `--status` or
    /// `--tree`. It is waited for, but gives no status, is no root, and does not count.
    Process {
        process: Process,
        nested: bool,
    },
    Cgroup(Cgroup),
    Lock(Box<Lock>),
    /// It had ended before the start.
    Gone(Label),
}

impl Pinned {
    pub fn process(&self) -> Option<&Process> {
        if let Self::Process { process, .. } = self { Some(process) } else { None }
    }
}

pub fn resolve(plan: &Plan) -> Result<Vec<Pinned>, Failure> {
    warn_of_union(plan);
    let own = std::process::id();
    let mut targets = Vec::with_capacity(plan.pids.len());
    for &id in &plan.pids {
        let target = by_id(plan, id, own)?;
        match refusal(plan, &target)? {
            Some(why) => targets.extend(absent(
                plan,
                Label::Process { pid: id.pid(), name: None },
                format!("nothing matched: {why}"),
            )?),
            None => targets.push(target),
        }
    }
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
    for path in &plan.locks {
        targets.extend(by_lock(plan, path)?);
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

fn by_lock(plan: &Plan, path: &Path) -> Result<Vec<Pinned>, Failure> {
    let name = escape(path);
    let lock = match Lock::open(path, plan.backend) {
        Err(Error::Missing { .. }) => {
            return absent(plan, Label::lock(path), format!("nothing matched: '{name}' does not exist"));
        }
        other => other?,
    };
    if !lock.sees_every_holder() {
        plan.warn(format_args!(
            "cannot confirm that '{name}' is free: it cannot be opened, and here /proc/locks may hide a holder"
        ));
    }
    Ok(vec![Pinned::Lock(Box::new(lock))])
}

fn by_pidfile(plan: &Plan, query: &Query, path: &Path, own: u32) -> Result<Vec<Pinned>, Failure> {
    let read = if path.as_os_str() == "-" {
        Pidfile::read_from(rustix::stdio::stdin(), "standard input", plan.deadline)
    } else {
        Pidfile::read(path, plan.deadline)
    };
    let pidfile = match read {
        Err(Error::Missing { .. }) => return absent(plan, Label::query(query), format!("{query} does not exist")),
        Err(Error::Gone { .. }) if !plan.strict => return Ok(vec![Pinned::Gone(Label::query(query))]),
        Ok(pidfile) if pidfile.ids().is_empty() => {
            return absent(plan, Label::query(query), format!("nothing matched: {query} is empty"));
        }
        other => other?,
    };
    let (mut targets, mut refused) = (Vec::new(), None);
    for &id in pidfile.ids() {
        let target = by_id(plan, id, own)?;
        match refusal(plan, &target)? {
            Some(why) => refused = Some(why),
            None => targets.push(target),
        }
    }
    if let Some(why) = refused.filter(|_| targets.is_empty()) {
        return absent(plan, Label::query(query), format!("nothing matched: in {query}, {why}"));
    }
    for process in targets.iter().filter_map(Pinned::process) {
        let Some(stale) = staleness(plan, query, &pidfile, process) else { continue };
        if plan.signal.is_some() {
            let hint = format!(
                "nothing was signalled; if it is the right process, add --name NAME, or give its PID, {}",
                process.pid()
            );
            return Err(Failure::new(Code::Failed, stale).hint(hint));
        }
        plan.warn(stale);
    }
    Ok(targets)
}

/// Why the guard refuses a target, if it does.
fn refusal(plan: &Plan, target: &Pinned) -> Result<Option<String>, Failure> {
    let (Some(guard), Some(process)) = (&plan.guard, target.process()) else { return Ok(None) };
    let passes = guard.selector.matches(process)?;
    Ok((!passes).then(|| format!("{} does not pass {}", Label::named(process), guard.wanted)))
}

/// The right name outweighs the file's age, which a step of the clock can spoil.
fn staleness(plan: &Plan, query: &Query, pidfile: &Pidfile, process: &Process) -> Option<String> {
    let is_named = plan.guard.as_ref().is_some_and(|guard| guard.has_name);
    (!is_named && pidfile.looks_stale(process))
        .then(|| format!("{query} looks stale: it is older than {}", Label::named(process)))
}

/// Why `--appear` passes over a pidfile that is there.
pub fn why_passed_over(plan: &Plan, query: &Query) -> Option<String> {
    let Query::Pidfile(path) = query else { return None };
    let pidfile = Pidfile::read(path, plan.deadline).ok()?;
    let why = |id: &ProcessId| match Process::open_with(*id, plan.backend) {
        Ok(process) if !process.has_ended().ok()? => staleness(plan, query, &pidfile, &process).or_else(|| {
            let why = refusal(plan, &Pinned::Process { process, nested: false }).ok()??;
            Some(format!("in {query}, {why}"))
        }),
        _ => Some(format!("{query} is stale: {} has ended", id.pid())),
    };
    let reasons: Vec<_> = pidfile.ids().iter().map(why).collect::<Option<_>>()?;
    reasons.first().map(|why| format!("{why}; waiting for it to be written again"))
}

/// In procps, a pattern narrows a pidfile.
fn warn_of_union(plan: &Plan) {
    let pidfile = plan.queries.iter().find(|query| matches!(query, Query::Pidfile(_)));
    if let (Some(_), Some(pidfile), Some(Query::Search { pattern: Some(word), .. })) =
        (plan.signal, pidfile, plan.queries.first())
    {
        let word = escape(word);
        plan.warn(format_args!("the signal goes to {pidfile} and also to every '{word}'\n  hint: to check the pidfile's process, use '--name {word}'"));
    }
}

fn by_search(plan: &Plan, query: &Query, word: Option<&OsStr>, selector: &Selector) -> Result<Vec<Pinned>, Failure> {
    let (found, near_miss) = if plan.exited { (selector.find()?, None) } else { selector.find_or_suggest()? };
    if !found.is_empty() {
        if let Some(warning) = mentions_only(plan, query, &found)? {
            plan.warn(warning);
        }
        return matches(plan, query, found);
    }
    let message = format!("no process matches {query}");
    if plan.exited
        && let Some(hint) = word.and_then(|word| hints::for_misplaced(plan, word))
    {
        plan.warn(format_args!("{message}\n  hint: {hint}"));
    }
    absent(plan, Label::query(query), message).map_err(|failure| {
        match word.and_then(|word| hints::for_no_match(plan, word, selector, near_miss)) {
            Some(hint) => failure.hint(hint),
            None => failure,
        }
    })
}

/// The warning for a wait that rests on mentions alone.
pub fn mentions_only(plan: &Plan, query: &Query, found: &[Process]) -> Result<Option<String>, Failure> {
    let (Query::Search { pattern: Some(word), selector }, Mode::Words, Some(first)) = (query, plan.mode, found.first())
    else {
        return Ok(None);
    };
    let runners = (**selector).clone().without_mentions();
    for process in found {
        if runners.matches(process)? || process.has_ended()? {
            return Ok(None);
        }
    }
    let others = if found.len() > 1 { format!(" and {} more", found.len() - 1) } else { String::new() };
    let hint = hints::for_misplaced(plan, word).map(|hint| format!("\n  hint: {hint}")).unwrap_or_default();
    Ok(Some(format!("nothing runs {query}; it is only an argument of {}{others}{hint}", Label::named(first))))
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
    let (mut running, mut gone, mut paths) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    targets.retain(|target| match target {
        Pinned::Process { process, .. } => running.insert(process.pid()),
        Pinned::Gone(Label::Process { pid, .. }) => gone.insert(*pid),
        Pinned::Cgroup(cgroup) => paths.insert(("cgroup", cgroup.path().to_owned())),
        Pinned::Lock(lock) => paths.insert(("lock", lock.path().to_owned())),
        Pinned::Gone(_) => true,
    });
    targets
}
