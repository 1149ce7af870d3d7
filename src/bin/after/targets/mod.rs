//! From the plan to pinned targets. Every refusal comes here, before anything is signalled.

mod locks;
pub mod pidfile;
pub mod pinned;
pub mod search;

use std::collections::BTreeSet;

use after::{Cgroup, Error, escape};

use self::pidfile::{by_pidfile, refusal};
use self::pinned::{Pinned, absent, by_id};
use self::search::by_search;
use crate::common::failure::Failure;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;

pub fn resolve(plan: &Plan) -> Result<Vec<Pinned>, Failure> {
    warn_of_union(plan);
    let own = std::process::id();
    let mut targets = Vec::with_capacity(plan.pids.len());
    for &id in &plan.pids {
        match (by_id(plan, id, own)?, &plan.guard) {
            (Pinned::Process(process), Some(guard)) if !guard.selector.matches(&process)? => {
                let label = Label::Process { pid: id.pid(), name: None };
                targets.extend(absent(plan, label, format!("nothing matched: {}", refusal(plan, &process)))?);
            }
            (target, _) => targets.push(target),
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
    targets.extend(locks::by_locks(plan)?);
    Ok(without_repeats(targets))
}

/// In procps, a pattern narrows a pidfile.
fn warn_of_union(plan: &Plan) {
    let pidfile = plan.queries.iter().find(|query| matches!(query, Query::Pidfile(_)));
    if let (Some(_), Some(pidfile), Some(Query::Search { pattern: Some(word), .. })) =
        (plan.signal, pidfile, plan.queries.first())
    {
        let word = escape(word);
        let hint = format!("to check the pidfile's process, use '--name {word}'");
        plan.warn(format_args!("the signal goes to {pidfile} and also to every '{word}'\n  hint: {hint}"));
    }
}

/// Keeps one of each. The library sorts out the processes that searches have found.
fn without_repeats(mut targets: Vec<Pinned>) -> Vec<Pinned> {
    let (mut running, mut gone, mut paths) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    targets.retain(|target| match target {
        Pinned::Process(process) => running.insert(process.pid()),
        Pinned::Gone(Label::Process { pid, .. }) => gone.insert(*pid),
        Pinned::Cgroup(cgroup) => paths.insert(cgroup.path().to_owned()),
        Pinned::Matches(..) | Pinned::Locks(_) | Pinned::Gone(_) => true,
    });
    targets
}
