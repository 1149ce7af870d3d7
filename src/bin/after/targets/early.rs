//! The warnings at the start for the parts of a job that are not among the targets.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;

use after::internal::Unawaited;
use after::{Mode, Process};

use super::pinned::Pinned;
use crate::common::output::some_of;
use crate::hints;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;
use crate::told::Cause;

/// How many matches of a pattern, or PIDs, are looked at. For thousands, that would take half as long as the search.
const MOST: usize = 100;

/// Looks around the targets. `others` are the PIDs that are waited for besides those.
pub fn warnings(plan: &Plan, targets: &[Pinned], others: impl Iterator<Item = u32>) -> Vec<String> {
    let is_for_whole_job = plan.signal.is_none() && plan.count.is_none() && !plan.list;
    let has_matches = || targets.iter().any(|target| matches!(target, Pinned::Matches { .. }));
    let is_worth_a_look = if is_for_whole_job { plan.status || has_matches() } else { plan.stop && has_matches() };
    if plan.quiet || !is_worth_a_look {
        return Vec::new();
    }
    let processes = || targets.iter().flat_map(Pinned::processes);
    let awaited: BTreeSet<_> = others.chain(processes().map(Process::pid)).collect();
    // The wait can do without these warnings, so a failure to read `/proc` for them is no error.
    let Ok(mut unawaited) = Unawaited::around(awaited) else { return Vec::new() };
    let mut warnings = Vec::new();
    for target in targets {
        let Pinned::Matches { query, .. } = target else { continue };
        let query = &plan.queries[*query];
        let Query::Search { pattern: Some(word), .. } = query else { continue };
        let matches: Vec<_> = target.processes().into_iter().take(MOST).collect();
        warnings.extend(if plan.stop {
            of_starters(plan, query, word, &matches, &mut unawaited)
        } else {
            of_what_goes_on(plan, query, &matches, &mut unawaited)
        });
    }
    if plan.status && !plan.stop {
        warnings.extend(processes().take(MOST).filter_map(|reader| of_writers(plan, reader, &mut unawaited)));
    }
    warnings
}

/// For a wait that will likely end before the job does.
fn of_what_goes_on(plan: &Plan, query: &Query, matches: &[&Process], unawaited: &mut Unawaited) -> Option<String> {
    if plan.follow || plan.command.is_some() {
        let scripts: Vec<_> = matches.iter().filter_map(|process| unawaited.script_above(process).ok()?).collect();
        // To wait for a script is to wait for its pipelines too.
        if !scripts.is_empty() {
            return of_scripts(plan, query, scripts);
        }
    }
    let stages = matches.iter().flat_map(|process| unawaited.later_stages(process).unwrap_or_default());
    let Parts { names, verb, change } = Parts::untold(plan, stages)?;
    Some(format!(
        "the pipeline of {query} goes on to {names}, which {verb} not waited for\n  hint: to wait for that too, {change}"
    ))
}

fn of_scripts(plan: &Plan, query: &Query, scripts: Vec<Process>) -> Option<String> {
    let Parts { names, change, .. } = Parts::untold(plan, scripts)?;
    let risk = if plan.follow {
        let gap = humantime::format_duration(plan.gap(query));
        let failure = if plan.status { " and its failure" } else { "" };
        format!("--follow ends at a pause of {gap}, and can miss a short run{failure}")
    } else {
        "the wait ends with this run, though more may follow".into()
    };
    Some(format!("{query} is run by {names}; {risk}\n  hint: if the job ends with that, {change}"))
}

/// For a status that says nothing of the stages before it, as that of `tee`.
fn of_writers(plan: &Plan, reader: &Process, unawaited: &mut Unawaited) -> Option<String> {
    let Parts { names, verb, change } = Parts::untold(plan, unawaited.earlier_stages(reader).ok()?)?;
    Some(format!(
        "the status is that of {}, which reads a pipe from {names}, which {verb} not waited for\n  \
         hint: to count a failure there too, {change}",
        Label::with_script(reader)
    ))
}

/// For a stop that leaves what has started the job, since a signal goes to runners only.
fn of_starters(
    plan: &Plan,
    query: &Query,
    word: &OsStr,
    matches: &[&Process],
    unawaited: &mut Unawaited,
) -> Option<String> {
    let pattern = plan.pattern(word, Mode::Words).ok()?;
    let starters = matches.iter().flat_map(|process| unawaited.starters_above(process, &pattern).unwrap_or_default());
    let Parts { names, verb, change } = Parts::untold(plan, starters)?;
    Some(format!(
        "{query} is run by {names}, which {verb} not stopped, and may start it again\n  hint: to stop that too, {change}"
    ))
}

/// Some processes that are no targets, in words.
struct Parts {
    /// Without their arguments, which may hold secrets.
    names: String,
    verb: &'static str,
    /// What would make them targets.
    change: String,
}

impl Parts {
    /// Those of the processes that no warning has named yet. `None` if there are none.
    fn untold(plan: &Plan, processes: impl IntoIterator<Item = Process>) -> Option<Self> {
        let by_pid: BTreeMap<_, _> = processes.into_iter().map(|process| (process.pid(), process)).collect();
        let untold: Vec<_> = by_pid.into_values().filter(|it| plan.told.is_new(Cause::NoTarget(it.pid()))).collect();
        if untold.is_empty() {
            return None;
        }
        Some(Self {
            names: some_of(untold.iter().map(Label::with_script)),
            verb: if untold.len() == 1 { "is" } else { "are" },
            change: hints::more_targets(plan, &untold),
        })
    }
}
