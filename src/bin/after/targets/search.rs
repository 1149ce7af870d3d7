//! The targets that a pattern or the filters find.

use std::ffi::OsStr;

use after::internal::{self, Doubt, Found};
use after::{Mode, Process, Selector, escape};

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
    if let Some(word) = word
        && plan.signal.is_some()
    {
        tell_of_spared(plan, word, selector, found.is_empty())?;
    }
    if !found.is_empty() {
        return Ok(Vec::from_iter(matches(plan, query, found, &mut |warning| plan.warn(warning))?));
    }
    let hint = match word {
        Some(word) if plan.exited => {
            hints::for_misplaced(plan, word).or(near_miss.map(|near_miss| hints::for_similar(&near_miss.process)))
        }
        Some(word) => hints::for_no_match(plan, word, selector, near_miss),
        None => None,
    };
    let mut message = format!("no process matches {query}");
    if let Some(hint) = hint {
        message += &format!("\n  hint: {hint}");
        if plan.exited {
            plan.warn(&message);
        }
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
    let Query::Search { pattern, selector } = query else { return Ok(None) };
    if found.is_empty() {
        return Ok(None);
    }
    if let Some(word) = pattern {
        check_quotes(plan, word, &found, warn)?;
        warn_of_mentions(plan, query, word, &found, warn);
        sort_out_unresolved(plan, word, &mut found, warn)?;
        for found in found.iter().filter(|found| found.how.skips_options) {
            warn(options_between(&found.process));
        }
    }
    Ok(Some(Pinned::Matches(selector.clone(), found)))
}

/// The warning for a process that has options between the words of its pattern.
pub fn options_between(process: &Process) -> String {
    let line = escape(process.command_line().unwrap_or_default());
    format!("{} has options between the pattern's words: {line}", Label::named(process))
}

/// The warning for a wait that has rested on wrappers alone for some time.
pub fn only_wrapper_left(wrapper: &Process) -> String {
    let name = Label::named(wrapper);
    let line = escape(wrapper.command_line().unwrap_or_default());
    let doubt = format!("still waiting for {name}, a wrapper that may start the job or have become it: {line}");
    format!("no runner is seen; {doubt}\n  hint: {}", hints::EXACT)
}

/// Tells of the processes that a wait would take for the job, and that get no signal because their options are not
/// known. If there is nothing else, that is a failure even under `--exited`: the job may well be running.
fn tell_of_spared(plan: &Plan, word: &OsStr, selector: &Selector, is_alone: bool) -> Result<(), Failure> {
    if plan.mode != Mode::Exact || !word.as_encoded_bytes().iter().any(u8::is_ascii_whitespace) {
        return Ok(());
    }
    let (for_a_wait, _) = internal::find(&selector.clone().pattern(plan.pattern(word, Mode::Exact)?), true)?;
    for spared in for_a_wait.iter().filter(|found| found.how.doubt == Some(Doubt::Options)) {
        let doubt = options_between(&spared.process);
        if is_alone {
            return Err(
                Failure::new(Code::NoMatch, doubt).hint("nothing was signalled; give the PID, or the very words")
            );
        }
        plan.warn(format_args!("{doubt}; sending no signal there"));
    }
    Ok(())
}

/// Words that are one running command line were meant as one pattern. That is refused if there is a signal.
fn check_quotes(plan: &Plan, word: &OsStr, found: &[Found], warn: &mut dyn FnMut(String)) -> Result<(), Failure> {
    if plan.quiet && plan.signal.is_none() {
        return Ok(());
    }
    let Some((line, process)) = hints::unquoted_line(plan, word, found) else { return Ok(()) };
    let cure = format!("for {} alone, quote them: '{line}'", Label::named(process));
    if plan.signal.is_some() {
        return Err(hints::unquoted(word).hint(format_args!("nothing was signalled; {cure}")));
    }
    warn(hints::unquoted(word).hint(cure).message);
    Ok(())
}

/// Warns of a wait that rests on mentions alone.
fn warn_of_mentions(plan: &Plan, query: &Query, word: &OsStr, found: &[Found], warn: &mut dyn FnMut(String)) {
    if plan.mode == Mode::Words && found.iter().all(|found| found.how.is_mention()) {
        let others = if found.len() > 1 { format!(" and {} more", found.len() - 1) } else { String::new() };
        let hint = hints::for_misplaced(plan, word).unwrap_or_else(|| hints::EXACT.into());
        let first = Label::named(&found[0].process);
        warn(format!("nothing runs {query}; it is only an argument of {first}{others}\n  hint: {hint}"));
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
