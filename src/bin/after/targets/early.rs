//! The warnings for a wait that will likely end before the job does.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;

use after::Process;
use after::internal::{Found, Unawaited};

use super::pinned::Pinned;
use crate::common::output::some_of;
use crate::hints;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;
use crate::told::Cause;

/// How many matches of a pattern are looked at. For thousands, that would take half as long as the search.
const MOST_MATCHES: usize = 100;

/// Looks around the matches of each pattern. `others` are the PIDs that are waited for besides the targets.
pub fn warnings(plan: &Plan, targets: &[Pinned], others: impl Iterator<Item = u32>) -> Vec<String> {
    let is_for_whole_job = plan.signal.is_none() && plan.count.is_none() && !plan.list;
    if plan.quiet || !is_for_whole_job || !targets.iter().any(|target| matches!(target, Pinned::Matches { .. })) {
        return Vec::new();
    }
    let mut awaited: BTreeSet<_> = others.collect();
    for target in targets {
        match target {
            Pinned::Process(process) => awaited.extend([process.pid()]),
            Pinned::Matches { found, .. } => awaited.extend(found.iter().map(|found| found.process.pid())),
            _ => {}
        }
    }
    // The wait can do without these warnings, so a failure to read `/proc` for them is no error.
    let Ok(mut unawaited) = Unawaited::around(awaited) else { return Vec::new() };
    let mut warnings = Vec::new();
    for target in targets {
        let Pinned::Matches { query, found } = target else { continue };
        let Query::Search { pattern: Some(word), .. } = &plan.queries[*query] else { continue };
        let found = &found[..found.len().min(MOST_MATCHES)];
        let scripts = scripts_above(plan, found, &mut unawaited);
        // To wait for a script is to wait for its pipelines too.
        if scripts.is_empty() {
            warnings.extend(of_pipeline(plan, word, found, &mut unawaited));
        } else {
            warnings.push(of_scripts(plan, &plan.queries[*query], &scripts));
        }
    }
    warnings
}

fn scripts_above(plan: &Plan, found: &[Found], unawaited: &mut Unawaited) -> Vec<Process> {
    if !plan.follow {
        return Vec::new();
    }
    each_once(found.iter().filter_map(|found| unawaited.script_above(&found.process).ok()?))
}

fn of_scripts(plan: &Plan, query: &Query, scripts: &[Process]) -> String {
    let names = some_of(scripts.iter().map(Label::with_script));
    let gap = humantime::format_duration(plan.gap(query));
    let miss = if plan.status { "can miss a short run and its failure" } else { "can miss a short run" };
    let change = hints::more_targets(plan, scripts);
    format!(
        "{query} is run by {names}; --follow ends at a pause of {gap}, and {miss}\n  \
         hint: to wait for all its runs, {change}"
    )
}

fn of_pipeline(plan: &Plan, word: &OsStr, found: &[Found], unawaited: &mut Unawaited) -> Option<String> {
    let mut stages =
        each_once(found.iter().flat_map(|found| unawaited.later_stages(&found.process).unwrap_or_default()));
    stages.retain(|stage| plan.told.is_new(Cause::NotWaitedFor(stage.pid())));
    if stages.is_empty() {
        return None;
    }
    let names = some_of(stages.iter().map(Label::with_script));
    let verb = if stages.len() == 1 { "is" } else { "are" };
    let change = hints::more_targets(plan, &stages);
    Some(format!(
        "the pipeline of '{}' goes on to {names}, which {verb} not waited for\n  \
         hint: to wait for that too, {change}",
        after::escape(word),
    ))
}

fn each_once(processes: impl Iterator<Item = Process>) -> Vec<Process> {
    processes.map(|process| (process.pid(), process)).collect::<BTreeMap<_, _>>().into_values().collect()
}
