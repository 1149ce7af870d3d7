//! The targets that a pattern or the filters find.

use std::collections::BTreeSet;
use std::ffi::OsStr;

use after::internal::{self, Casting, Relation, Sighting};
use after::{Mode, Process, Selector, escape};

use super::pinned::{Match, Pinned, absent};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::hints;
use crate::output::label::{Label, some_of};
use crate::plan::Plan;
use crate::query::Query;

pub fn by_search(plan: &Plan, index: usize, word: Option<&OsStr>, selector: &Selector) -> Result<Vec<Pinned>, Failure> {
    let query = &plan.queries[index];
    let (found, hint) = if plan.exited {
        let (found, similar) = internal::find_or_similar(selector)?;
        let similar = similar.map(|process| format!("{} has a similar name", Label::named(&process)));
        let misplaced = word.filter(|_| found.is_empty()).and_then(|word| hints::for_misplaced(plan, word));
        (found, misplaced.or(similar))
    } else {
        let (found, near_miss) = selector.find_or_suggest()?;
        let hint =
            word.filter(|_| found.is_empty()).and_then(|word| hints::for_no_match(plan, word, selector, near_miss));
        (found, hint)
    };
    if !found.is_empty() {
        return matches(plan, index, found, &mut |warning| plan.warn(warning));
    }
    let message = format!(
        "no process matches {query}{}",
        hint.as_ref().map(|hint| format!("\n  hint: {hint}")).unwrap_or_default()
    );
    if plan.exited && hint.is_some() {
        plan.warn(&message);
    }
    absent(plan, Label::query(query), message)
}

/// The targets for what the query with this index has found, each after its ancestors.
pub fn matches(
    plan: &Plan,
    index: usize,
    found: Vec<Process>,
    warn: &mut dyn FnMut(String),
) -> Result<Vec<Pinned>, Failure> {
    let query = &plan.queries[index];
    let Query::Search { pattern, selector } = query else {
        return Ok(found.into_iter().map(Pinned::plain).collect());
    };
    let mut cast = Vec::with_capacity(found.len());
    for process in found {
        let casting =
            if let Sighting::Plays(casting) = internal::sight(selector, &process)? { Some(casting) } else { None };
        cast.push((process, casting));
    }
    if let Some(word) = pattern {
        warn_of_mentions(plan, query, word, &cast, warn);
        sort_out_unresolved(plan, word, &mut cast, warn)?;
    }

    let pids: BTreeSet<_> = cast.iter().map(|(process, _)| process.pid()).collect();
    let mut targets = Vec::with_capacity(cast.len());
    for (process, casting) in cast {
        let mut above = if pids.len() > 1 { process.ancestors()? } else { Vec::new() };
        above.retain(|pid| pids.contains(pid));
        let nested = (plan.status || plan.tree) && !above.is_empty();
        targets.push((
            above.len(),
            Pinned::Process { process, nested, found: Some(Box::new(Match { query: index, casting, above })) },
        ));
    }
    if !plan.list {
        targets.sort_by_key(|&(depth, _)| depth);
    }
    Ok(targets.into_iter().map(|(_, target)| target).collect())
}

type Cast = Vec<(Process, Option<Casting>)>;

/// Warns of a wait that rests on mentions alone.
fn warn_of_mentions(plan: &Plan, query: &Query, word: &OsStr, cast: &Cast, warn: &mut dyn FnMut(String)) {
    let is_mention = |casting: &Option<Casting>| casting.is_some_and(|it| it.finding.relation == Relation::Mentions);
    if let Some((first, _)) =
        cast.first().filter(|_| plan.mode == Mode::Words && cast.iter().all(|it| is_mention(&it.1)))
    {
        let others = if cast.len() > 1 { format!(" and {} more", cast.len() - 1) } else { String::new() };
        let hint = hints::for_misplaced(plan, word).map(|hint| format!("\n  hint: {hint}")).unwrap_or_default();
        warn(format!("nothing runs {query}; it is only an argument of {}{others}{hint}", Label::named(first)));
    }
}

/// A process that may be running another file of the same name is waited for, but gets no signal.
fn sort_out_unresolved(
    plan: &Plan,
    word: &OsStr,
    cast: &mut Cast,
    warn: &mut dyn FnMut(String),
) -> Result<(), Failure> {
    let is_unresolved = |casting: &Option<Casting>| casting.is_some_and(|casting| !casting.finding.is_resolved);
    let doubtful: Vec<_> =
        cast.iter().filter(|it| is_unresolved(&it.1)).map(|(process, _)| Label::named(process)).collect();
    if doubtful.is_empty() {
        return Ok(());
    }
    let doubt = format!("cannot tell whether '{}' is the file of {}", escape(word), some_of(doubtful.iter()));
    if plan.signal.is_none() {
        warn(format!("{doubt}; waiting all the same"));
    } else if doubtful.len() < cast.len() {
        warn(format!("{doubt}; sending no signal there"));
        cast.retain(|it| !is_unresolved(&it.1));
    } else {
        return Err(
            Failure::new(Code::Failed, doubt).hint("nothing was signalled; give the PID, or the name without a slash")
        );
    }
    Ok(())
}
