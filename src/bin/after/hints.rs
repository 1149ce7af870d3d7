//! What to try instead, for the slips that people make at the prompt.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use after::internal::{Found, find_program};
use after::{Mode, NearMiss, Pattern, Process, Selector, Signal, escape};

use crate::common::failure::Failure;
use crate::common::values;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;

const DASHES: &str = "to run a command afterwards, put '--' before it";
/// The way out of a wait that rests on wrappers or mentions.
pub const EXACT: &str = "with -x, only the program or script itself counts";

/// For a word that has matched nothing, and that was hardly meant as a pattern.
pub fn for_misplaced(plan: &Plan, word: &OsStr) -> Option<String> {
    let shown = escape(word);
    let is_signal = shown.parse::<Signal>().is_ok() && (plan.status || shown == shown.to_uppercase());
    let is_pidfile = [".pid", ".lock"].iter().any(|ending| shown.ends_with(ending)) && Path::new(word).is_file();
    if shown.starts_with('%') {
        Some(format!("only the shell knows its jobs; try 'after $(jobs -p {shown})'"))
    } else if is_pidfile || shown.ends_with(".pid") {
        Some(format!("to wait for the PID in a file, use 'after -F {shown}'"))
    } else if is_signal && plan.signal.is_none() {
        Some(format!("to send a signal, use '--signal {shown}' or '--stop={shown}'; -s is --status"))
    } else if is_signal && plan.stop {
        Some(format!("to stop with that signal, write '--stop={shown}'"))
    } else if is_list_of_pids(word) {
        Some("give each PID as a word of its own, or a comma list to --pid".into())
    } else {
        None
    }
}

/// For a word that has matched nothing, given what a looser pattern would have.
pub fn for_no_match(plan: &Plan, word: &OsStr, selector: &Selector, near_miss: Option<NearMiss>) -> Option<String> {
    let is_command = plan.command.is_none() && follows_a_target(plan, word) && find_program(word).is_some();
    let is_like_regex =
        plan.mode != Mode::Regex && word.as_encoded_bytes().iter().any(|byte| b"*^$|[\\(?".contains(byte));
    let hints = [
        for_misplaced(plan, word).or_else(|| near_miss.map(|near_miss| suggestion(plan, word, selector, &near_miss))),
        is_command.then(|| format!("{DASHES}: 'after TARGET -- {} ...'", escape(word))),
    ];
    let hints: Vec<_> = hints.into_iter().flatten().collect();
    if hints.is_empty() {
        return is_like_regex.then(|| "a pattern is plain text; for a regular expression, add -r".into());
    }
    Some(hints.join("\n  hint: "))
}

/// Whether the word is a pattern behind the first target, and so may have been meant as a command.
fn follows_a_target(plan: &Plan, word: &OsStr) -> bool {
    let pid_words = plan.words.iter().filter(|word| values::pid_in(word).is_some()).count();
    let has_other_targets = plan.pids.len() > pid_words
        || plan.queries.iter().any(|query| matches!(query, Query::Pidfile(_)))
        || !plan.cgroups.is_empty()
        || !plan.locks.is_empty();
    has_other_targets || plan.words.iter().skip(1).any(|later| later == word)
}

/// The longest row of words, from this one on, with which a found process's command line starts, if that is more than one.
pub fn unquoted_line<'a>(plan: &Plan, word: &OsStr, found: &'a [Found]) -> Option<(String, &'a Process)> {
    let words = &plan.words[plan.words.iter().position(|other| other == word)?..];
    let runner = |count: usize| {
        let line = words[..count].join(OsStr::new(" "));
        let pattern = plan.pattern(&line, Mode::Exact).ok()?;
        Some((escape(line), &found.iter().find(|found| found.matches(&pattern))?.process))
    };
    (2..=words.len()).map_while(runner).last()
}

/// The slip of giving a command line that starts with this word without quotes.
pub fn unquoted(word: &OsStr) -> Failure {
    Failure::usage(format_args!("each word is a target of its own, and '{}' is every one", escape(word)))
}

pub fn for_similar(process: &Process) -> String {
    format!("{} has a similar name", Label::named(process))
}

/// For an unknown option that follows what looks like a command, as in `after 42 ls -la`.
pub fn for_unknown_option(arguments: &[OsString]) -> Option<&'static str> {
    let is_option = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
    let is_command =
        |words: &[OsString]| !is_option(&words[0]) && !is_option(&words[1]) && find_program(&words[1]).is_some();
    let before_dashes = arguments.split(|word| word == "--").next()?;
    before_dashes.get(1..)?.windows(2).any(is_command).then_some(DASHES)
}

/// Whether one word holds several PIDs, as `"$(pgrep …)"` does.
fn is_list_of_pids(text: &OsStr) -> bool {
    let is_gap = |byte: &u8| byte.is_ascii_whitespace() || *byte == b',';
    let bytes = text.as_encoded_bytes();
    bytes.iter().any(is_gap) && bytes.iter().all(|byte| is_gap(byte) || byte.is_ascii_digit())
}

fn suggestion(plan: &Plan, word: &OsStr, selector: &Selector, NearMiss { pattern, process, .. }: &NearMiss) -> String {
    if let Some(hint) = versioned(word, selector) {
        return hint;
    } else if plan.signal.is_some() && pattern.mode() == Mode::Exact && pattern.ignores_case() == plan.ignore_case {
        let line = escape(process.command_line().unwrap_or_default());
        return format!("{} matches only loosely, and a signal takes the very words: {line}", Label::named(process));
    }
    let mode = match pattern.mode() {
        Mode::Exact => "-x ",
        Mode::Regex => "-r ",
        // A plain pattern would mean `--exact` again.
        Mode::Words if plan.signal.is_none() => "",
        _ => "-f ",
    };
    let case = if pattern.ignores_case() { "-i " } else { "" };
    let text = escape(word);
    let plain = text.chars().all(|character| character.is_alphanumeric() || "-_./".contains(character));
    let quote = if plain { "" } else { "\"" };
    format!("'after {mode}{case}{quote}{text}{quote}' would match {}", Label::named(process))
}

/// `python3` for `python`.
fn versioned(word: &OsStr, selector: &Selector) -> Option<String> {
    let word =
        word.to_str().filter(|word| word.chars().all(|character| character.is_alphanumeric() || character == '-'))?;
    let pattern = Pattern::new(format!(r"^(\S*/)?{word}-?[0-9][0-9.]*( |$)"), Mode::Regex).ok()?;
    let process = selector.clone().pattern(pattern).find().ok()?.into_iter().next()?;
    let line = escape(process.command_line()?);
    let program = line.split(' ').next()?.rsplit('/').next()?;
    Some(format!("'after {program}' would match {}", Label::named(&process)))
}
