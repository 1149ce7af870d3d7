//! What to try instead, for the slips that people make at the prompt.
//!
//! A hint says only what to add or to change. A command that was built anew could lose an option such as `--list`, and
//! would copy COMMAND's secrets into a log.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use after::internal::{self, Found, find_program};
use after::{Mode, NearMiss, Pattern, Pidfile, Process, Selector, Signal, escape};

use crate::common::failure::Failure;
use crate::common::values;
use crate::common::values::pid_in;
use crate::output::label::Label;
use crate::plan::{Plan, flag_of};
use crate::query::Query;

pub const LOCK_IS_PIDFILE: &str = "to wait for the PID in it, put -F in place of --lock";

/// For a word that has matched nothing, and that was hardly meant as a pattern.
pub fn for_misplaced(plan: &Plan, word: &OsStr) -> Option<String> {
    let shown = escape(word);
    let is_signal = shown.parse::<Signal>().is_ok() && (plan.status || shown == shown.to_uppercase());
    let path = Path::new(word);
    let is_lock = shown.ends_with(".lock") && path.is_file();
    if shown.starts_with('%') {
        Some(match internal::words_for_job(&shown) {
            Some(words) => format!("only the shell knows its jobs; put {words} in place of {shown}"),
            None => format!("only the shell knows its jobs; 'jobs -l {shown}' shows the PID"),
        })
    } else if is_lock && !Pidfile::read(path, plan.deadline).is_ok_and(|pidfile| !pidfile.ids().is_empty()) {
        Some(format!("to wait until a file is not locked, put --lock before '{shown}'"))
    } else if is_lock || shown.ends_with(".pid") {
        Some(format!("to wait for the PID in it, put -F before '{shown}'"))
    } else if time_for_follow(plan) == Some(word) {
        Some(for_time(word))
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

/// For a process that only may be the job that the word means.
pub fn for_pid(plan: &Plan, word: &OsStr, process: &Process) -> String {
    let pid = process.pid();
    let word = escape(word);
    let options = plan.search_options.join(" and ");
    if options.is_empty() {
        format!("if that is the job, put {pid} in place of '{word}'")
    } else if plan.queries.len() > 1 {
        // The other patterns need those options, and beside a mode's flag a bare number is a pattern.
        format!("if that is the job, put '-p {pid}' in place of '{word}'")
    } else {
        format!("if that is the job, put {pid} in place of '{word}', and drop {options}")
    }
}

/// How to make these processes targets too.
pub fn more_targets(plan: &Plan, processes: &[Process]) -> String {
    let pids: Vec<_> = processes.iter().map(|process| process.pid().to_string()).collect();
    let place = if plan.command.is_some() { " before the '--'" } else { "" };
    format!("add '-p {}'{place}", pids.join(","))
}

/// The word that was likely meant as the time of `--follow`. A bare number is a PID, unless it comes first and is small.
fn time_for_follow(plan: &Plan) -> Option<&OsStr> {
    if !plan.follow || plan.gap.is_some() {
        return None;
    }
    let is_time = |(index, word): &(usize, &OsString)| {
        let is_pid = pid_in(word).is_some() && (*index > 0 || word.len() > 3);
        !is_pid && word.to_str().is_some_and(|word| values::duration(word).is_ok())
    };
    plan.words.iter().enumerate().find(is_time).map(|(_, word)| word.as_os_str())
}

fn for_time(word: &OsStr) -> String {
    format!("for a time, write '--follow={}'", escape(word))
}

/// The warning for a time behind `--follow` that no failed search will show: a PID, or a pattern that is yet to appear.
pub fn for_time_as_target(plan: &Plan) -> Option<String> {
    let word = time_for_follow(plan).filter(|word| plan.appear || pid_in(word).is_some())?;
    Some(format!("'{}' is taken for a target\n  hint: {}", escape(word), for_time(word)))
}

/// What follows the message that a word has matched nothing. Under `--exited` that is normal, and slips that
/// nothing speaks for are left out.
pub fn for_no_match(plan: &Plan, word: &OsStr, selector: &Selector, near_miss: Option<NearMiss>) -> Option<String> {
    let mut similar = String::new();
    let mut hints = Vec::from_iter(for_misplaced(plan, word));
    match near_miss.filter(|_| hints.is_empty()) {
        Some(near_miss) if !may_offer_a_guess(plan) => similar = likeness(word, &near_miss),
        // `node web` may be meant as one job. With a PID in place of `web`, the other word would still mean every node.
        Some(near_miss) if plan.queries.len() > 1 && plan.words.len() > 1 => {
            similar = likeness(word, &near_miss);
            hints.push(
                "each word is a target of its own; for one job, give its PID or its command line in quotes".into(),
            );
        }
        // An option such as `-f` would change the other words too, and make a pattern of a PID.
        Some(near_miss) if internal::is_only_similar(&near_miss) || plan.words.len() > 1 => {
            similar = likeness(word, &near_miss);
            hints.push(for_pid(plan, word, &near_miss.process));
        }
        // A wider search would signal all that it finds, and only one of those is named.
        Some(near_miss) if plan.signal.is_some() => {
            similar = likeness(word, &near_miss);
            hints.push(for_pid(plan, word, &near_miss.process));
            hints.extend(wider_listing(plan, &near_miss.pattern));
        }
        Some(near_miss) => hints.push(suggestion(plan, word, selector, &near_miss)),
        None => {}
    }
    if !plan.exited && plan.command.is_none() && follows_a_target(plan, word) && find_program(word).is_some() {
        hints.push(format!("to run a command afterwards, put '--' before '{}'", escape(word)));
    }
    let is_like_regex = word.as_encoded_bytes().iter().any(|byte| b"*^$|[\\(?".contains(byte));
    if !plan.exited && hints.is_empty() && is_like_regex && plan.mode != Mode::Regex {
        hints.push("a pattern is plain text; for a regular expression, add -r".into());
    }
    let help = hints.iter().fold(similar, |text, hint| format!("{text}\n  hint: {hint}"));
    if help.is_empty() { None } else { Some(help) }
}

/// With a signal, `--exited` says that the job may well have ended. What resembles it is then likely a stranger.
pub fn may_offer_a_guess(plan: &Plan) -> bool {
    !plan.exited || plan.signal.is_none()
}

fn likeness(word: &OsStr, NearMiss { pattern, process, .. }: &NearMiss) -> String {
    let is_name = pattern.mode() == Mode::Exact && !word.as_encoded_bytes().contains(&b' ');
    let part = if is_name { "name" } else { "command line" };
    format!("; {} has a similar {part}: {}", Label::named(process), line_of(process))
}

/// A process's command line for a message. Of a long one, as Java's often is, the middle is left out.
pub fn line_of(process: &Process) -> String {
    const HALF: usize = 150;
    let line: Vec<_> = escape(process.command_line().unwrap_or_default()).chars().collect();
    if line.len() <= 2 * HALF {
        return String::from_iter(line);
    }
    format!("{} ... {}", String::from_iter(&line[..HALF]), String::from_iter(&line[line.len() - HALF..]))
}

/// The change of options that makes the plan search like this.
fn change_of_search(plan: &Plan, mode: Mode, ignore_case: bool) -> String {
    let mut changes = Vec::new();
    if mode != plan.mode {
        changes.extend(match (plan.chosen_mode.and_then(flag_of), flag_of(mode)) {
            (Some(old), Some(new)) => Some(format!("put {new} in place of {old}")),
            (Some(old), None) => Some(format!("drop {old}")),
            (None, new) => new.map(|new| format!("add {new}")),
        });
    }
    if ignore_case && !plan.ignore_case {
        changes.push("add -i".into());
    }
    changes.join(" and ")
}

/// Whether the word is a pattern behind the first target, and so may have been meant as a command.
fn follows_a_target(plan: &Plan, word: &OsStr) -> bool {
    let pid_words = plan.words.iter().filter(|word| pid_in(word).is_some()).count();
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

/// For an unknown option that follows what looks like a command, as in `after 42 ls -la`.
pub fn for_unknown_option(arguments: &[OsString]) -> Option<&'static str> {
    let is_option = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
    let is_command =
        |words: &[OsString]| !is_option(&words[0]) && !is_option(&words[1]) && find_program(&words[1]).is_some();
    let before_dashes = arguments.split(|word| word == "--").next()?;
    before_dashes.get(1..)?.windows(2).any(is_command).then_some("to run a command afterwards, put '--' before it")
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
    }
    let change = change_of_search(plan, pattern.mode(), pattern.ignores_case());
    format!("{change} to match {}: {}", Label::named(process), line_of(process))
}

/// With a signal, a plain pattern means `--exact`, so only `--full` is wider.
fn wider_listing(plan: &Plan, pattern: &Pattern) -> Option<String> {
    let mode = if pattern.mode() == Mode::Words { Mode::Full } else { pattern.mode() };
    let change = change_of_search(plan, mode, pattern.ignores_case());
    let list = if plan.list { "" } else { ", with --list," };
    (!change.is_empty()).then(|| format!("{change}{list} to see all that are like it"))
}

/// `python3` for `python`.
fn versioned(word: &OsStr, selector: &Selector) -> Option<String> {
    let word =
        word.to_str().filter(|word| word.chars().all(|character| character.is_alphanumeric() || character == '-'))?;
    let pattern = Pattern::new(format!(r"^(\S*/)?{word}-?[0-9][0-9.]*( |$)"), Mode::Regex).ok()?;
    let process = selector.clone().pattern(pattern).find().ok()?.into_iter().next()?;
    let line = escape(process.command_line()?);
    let program = line.split(' ').next()?.rsplit('/').next()?;
    Some(format!("put '{program}' in place of '{word}' to match {}: {}", Label::named(&process), line_of(&process)))
}
