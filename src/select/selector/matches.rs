//! The matches of one search, and those that the others rule out.

use crate::process::command_line::{Use, parse};
use crate::process::info::{ProcessInfo, command, program};
use crate::select::exclusions::caller::Caller;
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
pub(super) fn drop_needless_mentions(found: &mut Vec<Match>, count_alone: bool) -> Result<()> {
    let (mentions, runners): (Vec<_>, Vec<_>) = found.iter().partition(|found| found.relation == Relation::Mentions);
    if mentions.is_empty() || runners.is_empty() && count_alone {
        return Ok(());
    }
    let mut ancestors = Vec::new();
    for runner in runners {
        ancestors.extend(proc::ancestors(runner.info.stat.clone())?);
    }
    found.retain(|found| found.relation > Relation::Mentions || ancestors.contains(&found.info.pid));
    Ok(())
}

/// If the pattern is the script that the caller runs in, keeps only the earlier runs of that script, and
/// what the caller's own run has started. So runs that each wait for the others queue in the order of their start.
pub(super) fn drop_later_runs(found: &mut Vec<Match>, pattern: &Pattern, caller: &Caller) -> Result<()> {
    let runs_as_script = |info: &&ProcessInfo| {
        let command = command(&info.name, &info.arguments);
        let is_the_interpreter = command.first().is_some_and(|program| pattern.matches(b"", program));
        let finding = pattern.finding(Some(info.pid), &info.name, &info.arguments);
        matches!(parse(&command), Use::Interprets(_))
            && !is_the_interpreter
            && finding.is_some_and(|finding| finding.relation == Relation::Runs)
    };
    let age = |info: &ProcessInfo| (info.stat.start, info.pid);
    let Some(own) = caller.ancestors().filter(runs_as_script).min_by_key(|info| age(info)) else { return Ok(()) };
    let mut kept = Vec::new();
    for other in found.drain(..) {
        // A wrapper that is older than this run may still start a later one.
        let is_earlier_run = age(&other.info) < age(own) && runs_as_script(&&other.info);
        if is_earlier_run || proc::ancestors(other.info.stat.clone())?.contains(&own.pid) {
            kept.push(other);
        }
    }
    *found = kept;
    Ok(())
}
