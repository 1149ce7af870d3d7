//! The matches of one search, and those that the others rule out.

use crate::process::info::{ProcessInfo, program};
use crate::select::exclusions::waiters;
use crate::select::pattern::relation::Relation;
use crate::sys::proc;
use crate::{Pattern, Process, Result};

pub(super) struct Match {
    pub process: Process,
    pub info: ProcessInfo,
    pub relation: Relation,
}

/// Whether the process would match without its arguments.
pub(super) fn matches_by_name(info: &ProcessInfo, pattern: &Pattern) -> bool {
    pattern.matches(&info.name, program(&info.arguments))
}

/// Drops what matches only because it carries the command line of another `after`.
pub(super) fn drop_waiting_shells(found: &mut Vec<Match>, pattern: &Pattern, waiters_ancestors: &[u32]) {
    let carries = |info: &&ProcessInfo| waiters_ancestors.contains(&info.pid) && waiters::mentions_after(info);
    // By arguments, so that the subshells of such a shell go with it.
    let carried: Vec<_> =
        found.iter().map(|found| &found.info).filter(carries).map(|info| info.arguments.clone()).collect();
    found.retain(|Match { info, .. }| {
        let is_waiting = carried.contains(&info.arguments) || waiters::launches_a_wait(info, pattern);
        !is_waiting || matches_by_name(info, pattern)
    });
}

/// Where something runs the words, a mention counts only for an ancestor of that.
pub(super) fn drop_needless_mentions(found: &mut Vec<Match>) -> Result<()> {
    let (mentions, runners): (Vec<_>, Vec<_>) = found.iter().partition(|found| found.relation == Relation::Mentions);
    if mentions.is_empty() || runners.is_empty() {
        return Ok(());
    }
    let mut ancestors = Vec::new();
    for runner in runners {
        ancestors.extend(proc::ancestors(runner.info.stat.clone())?);
    }
    found.retain(|found| found.relation > Relation::Mentions || ancestors.contains(&found.info.pid));
    Ok(())
}
