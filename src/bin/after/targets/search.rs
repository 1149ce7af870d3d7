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
use crate::told::Cause;

/// `index` is that of the search among the plan's queries.
pub fn by_search(plan: &Plan, index: usize, word: Option<&OsStr>, selector: &Selector) -> Result<Vec<Pinned>, Failure> {
    let query = &plan.queries[index];
    let (found, near_miss) = internal::find(selector, plan.exited)?;
    if let Some(word) = word
        && plan.signal.is_some()
        // This takes a second search, which delays the signal. A guess at a lone word is rare.
        && (near_miss.is_some() || word.as_encoded_bytes().iter().any(u8::is_ascii_whitespace))
    {
        tell_of_spared(plan, word, selector, found.is_empty())?;
    }
    if !found.is_empty() {
        return Ok(Vec::from_iter(matches(plan, index, found, &mut |warning| plan.warn(warning))?));
    }
    let mut message = format!("no process matches {query}");
    if let Some(help) = word.and_then(|word| hints::for_no_match(plan, word, selector, near_miss)) {
        message += &help;
        if plan.exited {
            plan.warn(&message);
        }
    }
    absent(plan, Label::query(query), message)
}

/// The target for what a search has found, after the warnings that it calls for.
pub fn matches(
    plan: &Plan,
    index: usize,
    mut found: Vec<Found>,
    warn: &mut dyn FnMut(String),
) -> Result<Option<Pinned>, Failure> {
    let query = &plan.queries[index];
    if found.is_empty() {
        return Ok(None);
    }
    if let Query::Search { pattern: Some(word), .. } = query {
        check_quotes(plan, word, &found, warn)?;
        warn_of_mentions(plan, query, word, &found, warn);
        sort_out_unresolved(plan, word, &mut found, warn)?;
        // A runner's line says more than that of its wrapper.
        let with_options = found.iter().filter(|found| found.how.skips_options).min_by_key(|found| !found.how.runs());
        if let Some(warning) = with_options.and_then(|found| options_between(plan, &found.process)) {
            warn(warning);
        }
    }
    Ok(Some(Pinned::Matches { query: index, found }))
}

/// The warning for the first process that has options between the words of its pattern.
pub fn options_between(plan: &Plan, process: &Process) -> Option<String> {
    if !plan.told.is_new(Cause::OptionsBetween) {
        return None;
    }
    Some(format!("{} has options between the pattern's words: {}", Label::named(process), hints::line_of(process)))
}

/// The warning for a wait that has rested on wrappers alone for some time.
pub fn only_wrapper_left(wrapper: &Process) -> String {
    let name = Label::named(wrapper);
    let line = hints::line_of(wrapper);
    let doubt = format!("still waiting for {name}, a wrapper that may start the job or have become it: {line}");
    let hint = "with -x, only the program or script itself counts; add -e if that may have ended";
    format!("no runner is seen; {doubt}\n  hint: {hint}")
}

/// Tells of the processes that a wait would take for the job, and that get no signal because their options are not
/// known. If there is nothing else, that is a failure even under `--exited`: the job may well be running.
fn tell_of_spared(plan: &Plan, word: &OsStr, selector: &Selector, is_alone: bool) -> Result<(), Failure> {
    if plan.mode != Mode::Exact {
        return Ok(());
    }
    let (for_a_wait, _) = internal::find(&selector.clone().pattern(plan.pattern(word, Mode::Exact)?), true)?;
    let spared: Vec<_> = for_a_wait.iter().filter(|found| found.how.doubt == Some(Doubt::Options)).collect();
    let Some(first) = spared.first() else { return Ok(()) };
    let names = some_of(spared.iter().map(|found| Label::named(&found.process)));
    let line = hints::line_of(&first.process);
    let doubt = format!("cannot tell whether '{}' is {names}, whose options are not known: {line}", escape(word));
    if is_alone {
        let mut failure = Failure::new(Code::NoMatch, format_args!("{doubt}; nothing was signalled"));
        if hints::may_offer_a_guess(plan) {
            failure = failure.hint(hints::for_pid(plan, word, &first.process));
        }
        return Err(failure);
    }
    plan.warn(format_args!("{doubt}; sending no signal there"));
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
    if plan.told.is_new(Cause::Unquoted(word.into())) {
        warn(hints::unquoted(word).hint(cure).message);
    }
    Ok(())
}

/// Warns of a wait that rests on mentions alone.
fn warn_of_mentions(plan: &Plan, query: &Query, word: &OsStr, found: &[Found], warn: &mut dyn FnMut(String)) {
    let has_only_mentions = plan.mode == Mode::Words && found.iter().all(|found| found.how.is_mention());
    if has_only_mentions && plan.told.is_new(Cause::OnlyMentions(word.into())) {
        let others = if found.len() > 1 { format!(" and {} more", found.len() - 1) } else { String::new() };
        let first = &found[0].process;
        let way_out = || {
            if found.len() == 1 {
                return hints::for_pid(plan, word, first);
            }
            format!("--list shows them; put the job's PIDs in place of {query}")
        };
        let hint = hints::for_misplaced(plan, word).unwrap_or_else(way_out);
        warn(format!(
            "nothing runs {query}; it is only an argument of {}{others}\n  hint: {hint}",
            Label::named(first)
        ));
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
        if plan.told.is_new(Cause::UnresolvedFile(word.into())) {
            warn(format!("{doubt}; waiting all the same"));
        }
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
