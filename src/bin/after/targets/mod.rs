//! From the plan to pinned targets. Every refusal comes here, before anything is signalled.

pub mod early;
mod gone_roots;
mod locks;
pub mod pidfile;
pub mod pinned;
pub mod search;

use std::collections::BTreeSet;
use std::ffi::OsStr;

use after::{Cgroup, Error, escape, internal};

use self::pidfile::{by_pidfile, refusal};
use self::pinned::{Pinned, absent, by_id};
use self::search::by_search;
use crate::common::failure::Failure;
use crate::hints;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;

pub fn resolve(plan: &Plan) -> Result<Vec<Pinned>, Failure> {
    if plan.signal.is_some() {
        refuse_interpreter_with_script(plan)?;
        warn_of_union(plan);
    }
    if let Some(warning) = hints::for_time_as_target(plan) {
        plan.warn(warning);
    }
    let own = std::process::id();
    let mut targets = Vec::with_capacity(plan.pids.len());
    let mut headroom = internal::Headroom::default();
    for &id in &plan.pids {
        match (by_id(plan, id, own, &mut headroom)?, &plan.guard) {
            (Pinned::Process(process), Some(guard)) if !guard.selector.matches(&process)? => {
                let label = Label::Process { pid: id.pid(), name: None };
                targets.extend(absent(plan, label, format!("nothing matched: {}", refusal(plan, &process)))?);
            }
            (target, _) => targets.push(target),
        }
    }
    if !plan.appear {
        let mut pidfile_bytes = 0;
        for (index, query) in plan.queries.iter().enumerate() {
            targets.extend(match query {
                Query::Search { pattern, selector } => by_search(plan, index, pattern.as_deref(), selector)?,
                Query::Pidfile(path) => by_pidfile(plan, query, path, own, &mut pidfile_bytes)?,
            });
        }
    }
    for path in &plan.cgroups {
        targets.extend(match Cgroup::open(path, plan.backend) {
            Err(Error::Missing { .. }) => {
                absent(plan, Label::cgroup(path), format!("cgroup '{}' does not exist", escape(path)))?
            }
            cgroup => vec![Pinned::Cgroup(cgroup?)],
        });
    }
    targets.extend(locks::by_locks(plan)?);
    for warning in early::warnings(plan, &targets, std::iter::empty()) {
        plan.warn(warning);
    }
    let mut targets = without_repeats(targets);
    if plan.tree {
        gone_roots::find_their_trees(plan, &mut targets)?;
    }
    Ok(targets)
}

/// `after --stop python3 train.py` would stop every python3, also when train.py is not running.
fn refuse_interpreter_with_script(plan: &Plan) -> Result<(), Failure> {
    for pair in plan.words.windows(2) {
        if internal::looks_like_script_of(&pair[0], &pair[1]) {
            let line = escape(pair.join(OsStr::new(" ")));
            let cure = format!("nothing was signalled; for the script alone, quote them: '{line}'");
            return Err(hints::unquoted(&pair[0]).hint(cure));
        }
    }
    Ok(())
}

/// In procps, a pattern narrows a pidfile.
fn warn_of_union(plan: &Plan) {
    let pidfile = plan.queries.iter().find(|query| matches!(query, Query::Pidfile(_)));
    if let Some(pidfile) = pidfile
        && let Some(Query::Search { pattern: Some(word), .. }) = plan.queries.first()
    {
        let word = escape(word);
        let hint = format!("to check the pidfile's process, put --name before '{word}'");
        plan.warn(format_args!("the signal goes to {pidfile} and also to every '{word}'\n  hint: {hint}"));
    }
}

/// Keeps one of each. The library sorts out the processes that searches have found.
fn without_repeats(mut targets: Vec<Pinned>) -> Vec<Pinned> {
    let mut running = BTreeSet::new();
    let mut gone = BTreeSet::new();
    let mut paths = BTreeSet::new();
    targets.retain(|target| match target {
        Pinned::Process(process) => running.insert(process.pid()),
        Pinned::Gone(Label::Process { pid, .. }) => gone.insert(*pid),
        Pinned::Cgroup(cgroup) => paths.insert(cgroup.path().to_owned()),
        Pinned::Matches { .. } | Pinned::Locks(_) | Pinned::GoneLeader(_) | Pinned::Gone(_) => true,
    });
    targets
}
