//! The targets that a pattern or the filters find.

use std::ffi::OsStr;

use after::internal::{self, Doubt, Found};
use after::{Mode, Selector, escape};

use super::pinned::{Pinned, absent};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::some_of;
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
    let (found, near_miss) = internal::find(selector, plan.exited)?;
    if !found.is_empty() {
        return Ok(Vec::from_iter(matches(plan, query, found, &mut |warning| plan.warn(warning))?));
    }
    let hint = word.and_then(|word| match plan.exited {
        true => hints::for_misplaced(plan, word).or(near_miss.map(|it| hints::for_similar(&it.process))),
        false => hints::for_no_match(plan, word, selector, near_miss),
    });
    let message = format!(
        "no process matches {query}{}",
        hint.as_ref().map(|hint| format!("\n  hint: {hint}")).unwrap_or_default()
    );
    if plan.exited && hint.is_some() {
        plan.warn(&message);
    }
    absent(plan, Label::query(query), message)
}

/// The target for what a search has found, after the warnings that it calls for.
pub fn matches(
    plan: &Plan,
    query: &Query,
    mut found: Vec<Found>,
    warn: &mut dyn FnMut(String),
) -> Result<Option<Pinned>, Failure> {
    let (Query::Search { pattern, selector }, false) = (query, found.is_empty()) else { return Ok(None) };
    if let Some(word) = pattern {
        hints::for_unquoted(plan, word, &found).into_iter().for_each(&mut *warn);
        warn_of_mentions(plan, query, word, &found, warn);
        sort_out_unresolved(plan, word, &mut found, warn)?;
    }
    Ok(Some(Pinned::Matches(selector.clone(), found)))
}

/// Warns of a wait that rests on mentions alone.
fn warn_of_mentions(plan: &Plan, query: &Query, word: &OsStr, found: &[Found], warn: &mut dyn FnMut(String)) {
    if plan.mode == Mode::Words && found.iter().all(|found| found.how.is_mention) {
        let others = if found.len() > 1 { format!(" and {} more", found.len() - 1) } else { String::new() };
        let hint = hints::for_misplaced(plan, word).map(|hint| format!("\n  hint: {hint}")).unwrap_or_default();
        let first = Label::named(&found[0].process);
        warn(format!("nothing runs {query}; it is only an argument of {first}{others}{hint}"));
    }
}

/// A process that may be running another file of the same name is waited for, but gets no signal.
fn sort_out_unresolved(
    plan: &Plan,
    word: &OsStr,
    found: &mut Vec<Found>,
    warn: &mut dyn FnMut(String),
) -> Result<(), Failure> {
    let is_unresolved = |found: &Found| found.how.doubt == Some(Doubt::File);
    let doubtful: Vec<_> = found.iter().filter(|it| is_unresolved(it)).map(|it| Label::named(&it.process)).collect();
    if doubtful.is_empty() {
        return Ok(());
    }
    let doubt = format!("cannot tell whether '{}' is the file of {}", escape(word), some_of(doubtful.iter()));
    if plan.signal.is_none() {
        warn(format!("{doubt}; waiting all the same"));
    } else if doubtful.len() < found.len() {
        warn(format!("{doubt}; sending no signal there"));
        found.retain(|found| !is_unresolved(found));
    } else {
        return Err(
            Failure::new(Code::Failed, doubt).hint("nothing was signalled; give the PID, or the name without a slash")
        );
    }
    Ok(())
}
