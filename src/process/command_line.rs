//! Reads a command line as its program would, to learn what that runs.

use super::programs::{BYSTANDERS, FIND_ACTIONS, RUNNERS, Runner, SHELL_KEYWORDS, SHELLS};
use crate::process::info::{base_name, undecorated};

pub(crate) type Words<'a> = &'a [&'a [u8]];

/// What a command does with its arguments.
pub(crate) enum Use<'a> {
    /// The program is an interpreter, and these are its script and the script's arguments.
    Interprets(Words<'a>),
    Launches {
        command: Words<'a>,
        passes_status: bool,
    },
    /// The program runs this command for each file that its other arguments select.
    LaunchesForEach(Words<'a>),
    /// The program gives this line to a shell.
    RunsLine(&'a [u8]),
    /// The program is an editor, pager, log viewer or supervisor.
    StandsBy,
    Unknown,
}

pub(crate) fn parse<'a>(command: Words<'a>) -> Use<'a> {
    let Some((program, arguments)) = command.split_first() else { return Use::Unknown };
    let is_named = |names| is_one_of(program, names);
    if BYSTANDERS.into_iter().any(is_named) {
        return Use::StandsBy;
    } else if is_named("find") {
        let action = arguments.iter().position(|word| has(FIND_ACTIONS, word));
        return action.map_or(Use::Unknown, |action| Use::LaunchesForEach(&arguments[action + 1..]));
    }
    RUNNERS.iter().find(|runner| is_named(runner.names)).map_or(Use::Unknown, |runner| what_it_runs(runner, arguments))
}

pub(crate) fn is_shell(command: Words<'_>) -> bool {
    match command {
        [program, applet, ..] if is_one_of(program, "busybox") => is_one_of(applet, SHELLS),
        [program, ..] => is_one_of(program, SHELLS),
        [] => false,
    }
}

/// Whether the program has one of these names, with or without a version.
pub(crate) fn is_one_of(program: &[u8], names: &str) -> bool {
    let name = undecorated(base_name(program));
    let version = name.iter().rev().take_while(|byte| b"0123456789.-".contains(byte)).count();
    has(names, name) || has(names, &name[..name.len() - version])
}

fn has(list: &str, word: &[u8]) -> bool {
    list.split_ascii_whitespace().any(|entry| entry.as_bytes() == word)
}

fn what_it_runs<'a>(runner: &Runner, mut rest: Words<'a>) -> Use<'a> {
    let (mut operands, mut needs_verb, mut line_follows) = (runner.operands, !runner.verbs.is_empty(), false);
    while let [word, tail @ ..] = rest {
        let here = std::mem::replace(&mut rest, tail);
        if word.starts_with(b"-") {
            for (option, has_its_value) in options(word, runner.joins_options) {
                line_follows |= has(runner.with_line, &option);
                if has(runner.with_code, &option) || has(runner.with_script, &option) && has_its_value {
                    return Use::Unknown;
                } else if has(runner.with_script, &option) {
                    return Use::Interprets(rest);
                } else if has(runner.with_value, &option) {
                    rest = rest.get(usize::from(!has_its_value)..).unwrap_or_default();
                    break;
                }
            }
        } else if line_follows {
            return Use::RunsLine(word);
        } else if needs_verb && !has(runner.verbs, word) {
            break;
        } else if needs_verb {
            needs_verb = false;
        } else if operands > 0 {
            operands -= 1;
        } else if !runner.is_launcher {
            return Use::Interprets(here);
        } else if !is_assignment(word) {
            return Use::Launches { command: here, passes_status: runner.passes_status };
        }
    }
    Use::Unknown
}

/// The options in one word, each with whether more of the word follows it.
fn options(word: &[u8], are_joined: bool) -> Vec<(Vec<u8>, bool)> {
    if word.starts_with(b"--") || !are_joined {
        return vec![(word.to_vec(), false)];
    }
    (1..word.len()).map(|index| (vec![b'-', word[index]], index + 1 < word.len())).collect()
}

fn is_assignment(word: &[u8]) -> bool {
    let name = word.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
    name > 0 && word.get(name) == Some(&b'=')
}

/// The simple commands of a shell's line, without quotes, redirections, keywords and assignments.
pub(crate) fn split_line(line: &[u8]) -> Vec<Vec<Vec<u8>>> {
    let mut commands = vec![Vec::new()];
    let mut word = Vec::new();
    let (mut quote, mut is_redirection) = (None, false);
    let mut bytes = line.iter().copied().chain([b'\n']).peekable();
    while let Some(byte) = bytes.next() {
        match (quote, byte) {
            (Some(open), _) if byte == open => quote = None,
            (None | Some(b'"'), b'\\') => word.extend(bytes.next().filter(|&next| next != b'\n')),
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'<' | b'>') => {
                // Digits before it are a descriptor's number.
                let before = std::mem::take(&mut word);
                if !is_redirection && !before.iter().all(u8::is_ascii_digit) {
                    push_word(&mut commands, before);
                }
                is_redirection = true;
                bytes.next_if(|next| b"&|".contains(next));
            }
            (None, b' ' | b'\t' | b'\n' | b';' | b'&' | b'|' | b'(' | b')' | b'`') => {
                if !word.is_empty() {
                    let word = std::mem::take(&mut word);
                    if !std::mem::take(&mut is_redirection) {
                        push_word(&mut commands, word);
                    }
                }
                if !b" \t".contains(&byte) {
                    commands.push(Vec::new());
                    is_redirection = false;
                }
            }
            _ => word.push(byte),
        }
    }
    commands.retain(|command| !command.is_empty());
    commands
}

fn push_word(commands: &mut [Vec<Vec<u8>>], word: Vec<u8>) {
    if let Some(command) = commands.last_mut()
        && !(command.is_empty() && (has(SHELL_KEYWORDS, &word) || is_assignment(&word)))
    {
        command.push(word);
    }
}

/// Whether the test holds for the command, or for any that it interprets or launches.
pub(crate) fn any_command(command: Words<'_>, depth: usize, test: &dyn Fn(Words<'_>) -> bool) -> bool {
    test(command)
        || depth > 0
            && match parse(command) {
                Use::Interprets(inner) | Use::Launches { command: inner, .. } | Use::LaunchesForEach(inner) => {
                    any_command(inner, depth - 1, test)
                }
                Use::RunsLine(line) => {
                    split_line(line).iter().any(|inner| any_command(&borrow(inner), depth - 1, test))
                }
                Use::StandsBy | Use::Unknown => false,
            }
}

/// How many interpreters and launchers deep a command line is read.
pub(crate) const DEPTH: usize = 16;

pub(crate) fn borrow(command: &[Vec<u8>]) -> Vec<&[u8]> {
    command.iter().map(Vec::as_slice).collect()
}
