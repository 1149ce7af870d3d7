//! The targets that a pattern or the filters find.

use std::collections::BTreeSet;
use std::ffi::OsStr;

use after::{Mode, Process, Selector};

use super::pinned::{Pinned, absent};
use crate::common::failure::Failure;
use crate::hints;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;

pub fn by_search(
    plan: &Plan,
    query: &Query,
    word: Option<&OsStr>,
    selector: &Selector,
) -> Result<Vec<Pinned>, Failure> {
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
