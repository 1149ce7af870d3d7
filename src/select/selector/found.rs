//! The processes that one search has found, and those of them that the others rule out.
#![allow(missing_docs, reason = "what is `pub` here is exported only by `internal`")]

use crate::process::command_line;
use crate::process::info::{ProcessInfo, program};
use crate::process::snapshot::Snapshot;
use crate::select::exclusions::caller::Caller;
use crate::select::exclusions::waiters;
use crate::select::pattern::matching::{Match, Usage};
use crate::{Pattern, Process, Result};

/// A pinned process with its match, as of the search.
#[derive(Debug)]
pub struct Found {
    pub process: Process,
    pub how: Match,
    pub(crate) info: ProcessInfo,
    /// What the process has started with a later PID than this, the search may not have seen.
    pub(crate) searched_up_to: u32,
}

impl Found {
    /// Whether the process matches another pattern too.
    pub fn matches(&self, pattern: &Pattern) -> bool {
        pattern.match_in(&self.info).is_some()
    }
}

pub(crate) fn processes(found: Vec<Found>) -> Vec<Process> {
    found.into_iter().map(|found| found.process).collect()
}

/// Whether the process would match without its arguments.
pub(super) fn matches_by_name(info: &ProcessInfo, pattern: &Pattern) -> bool {
    pattern.matches(&info.name, program(&info.arguments))
}

/// Drops what matches only because it carries the command line of another `after`.
pub(super) fn drop_waiting_shells(found: &mut Vec<Found>, pattern: &Pattern, waiters_ancestors: &[u32]) {
    let carries = |info: &&ProcessInfo| waiters_ancestors.contains(&info.pid) && waiters::mentions_after(info);
    // By arguments, so that the subshells of such a shell go with it.
    let carried: Vec<_> =
        found.iter().map(|found| &found.info).filter(carries).map(|info| info.arguments.clone()).collect();
    found.retain(|Found { info, .. }| {
        let is_waiting = carried.contains(&info.arguments) || waiters::wraps_a_wait(info, pattern);
        !is_waiting || matches_by_name(info, pattern)
    });
}

/// A name that was cut counts only if nothing has the very name.
pub(super) fn drop_needless_cut_names(found: &mut Vec<Found>) {
    if found.iter().any(|found| !found.how.is_mention() && !found.how.is_by_cut_name()) {
        found.retain(|found| !found.how.is_by_cut_name());
    }
}

/// A `key=value` that names a command, as in `jellyfin --ffmpeg=/opt/ffmpeg`, is a setting and no job.
pub(super) fn drop_settings(found: &mut Vec<Found>, pattern: &Pattern) {
    let is_value = |found: &Found| found.how.usage == Usage::Value;
    if found.iter().any(is_value) && pattern.is_command() {
        found.retain(|found| !is_value(found));
    }
}

/// Where something runs the words, a mention counts only as an argument of an ancestor of that.
pub(super) fn drop_needless_mentions(found: &mut Vec<Found>, count_alone: bool, snapshot: &mut Snapshot) -> Result<()> {
    let (mentions, others): (Vec<_>, Vec<_>) = found.iter().partition(|found| found.how.is_mention());
    if mentions.is_empty() || others.is_empty() && count_alone {
        return Ok(());
    }
    let mut ancestors = Vec::new();
    for other in others {
        ancestors.extend(snapshot.ancestors(other.info.pid)?);
    }
    found.retain(|found| match found.how.usage {
        Usage::Command => true,
        Usage::Argument => ancestors.contains(&found.info.pid),
        Usage::Value => false,
    });
    Ok(())
}

/// If the pattern is the script that the caller runs in, keeps only the earlier runs of that script, and
/// what the caller's own run has started. So runs that each wait for the others queue in the order of their start.
pub(super) fn drop_later_runs(
    found: &mut Vec<Found>,
    pattern: &Pattern,
    caller: &Caller,
    snapshot: &mut Snapshot,
) -> Result<()> {
    let runs_as_script = |info: &&ProcessInfo| {
        let command = info.command();
        command_line::script(&command).is_some()
            && !pattern.matches(b"", &command[0])
            && pattern.match_in(info).is_some_and(|how| how.runs() || !pattern.needs_name())
    };
    let age = |info: &ProcessInfo| (info.stat.start, info.pid);
    let Some(own) = caller.ancestors().filter(runs_as_script).min_by_key(|info| age(info)) else { return Ok(()) };
    let mut kept = Vec::new();
    for other in found.drain(..) {
        // A wrapper that is older than this run may still start a later one.
        let is_earlier_run = age(&other.info) < age(own) && runs_as_script(&&other.info);
        if is_earlier_run || snapshot.ancestors(other.info.pid)?.contains(&own.pid) {
            kept.push(other);
        }
    }
    *found = kept;
    Ok(())
}
