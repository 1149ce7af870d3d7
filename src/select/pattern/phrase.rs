//! Whether a process runs some words, wraps a command that does, or only mentions them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::file::{NamedFile, Sameness};
use super::matching::{Doubt, Match, Usage};
use crate::path;
use crate::process::command_line::{self, DEPTH, Inner, Role, Words};
use crate::process::info::{self, COMM_LIMIT, base_name, words};
use crate::sys::proc;

/// The words that are looked for.
#[derive(Clone, Debug)]
pub(super) struct Phrase {
    text: Vec<u8>,
    words: Vec<Word>,
    /// The scripts and main classes that the first word, as a command, turns into.
    scripts: &'static str,
}

#[derive(Clone, Debug)]
struct Word {
    text: Vec<u8>,
    file: Option<NamedFile>,
}

/// Where in a command line a word stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Position {
    Program,
    /// A wrapper's command, which is looked for on `PATH` unless it has a slash.
    Command,
    Script,
    /// The script of a program that may be given a class in its place.
    ScriptOrClass,
}

impl Phrase {
    /// `text` may be in lower case, and `typed` is the same as it was typed.
    pub(super) fn new(text: &[u8], typed: &[u8]) -> Self {
        let word = |(text, typed): (&[u8], &[u8])| Word { text: text.to_vec(), file: NamedFile::new(typed) };
        // A path may have spaces.
        let whole = word((text, typed));
        let words = if whole.file.as_ref().is_some_and(NamedFile::exists) {
            vec![whole]
        } else {
            words(text).zip(words(typed)).map(word).collect()
        };
        let scripts =
            words.first().map_or("", |first| command_line::program(std::slice::from_ref(&first.text)).becomes);
        Self { text: text.to_vec(), words, scripts }
    }

    /// `arguments` is as in `/proc/PID/cmdline`. Without a PID, paths are compared as text only.
    pub(super) fn match_of(&self, pid: Option<u32>, name: &[u8], arguments: &[u8]) -> Option<Match> {
        // `ps` and `top` show only the start of a long name.
        let is_cut = name.len() >= COMM_LIMIT && name[..COMM_LIMIT].trim_ascii_end() == self.text.trim_ascii_end();
        if name == self.text || is_cut && name.len() == COMM_LIMIT {
            return Some(Match::RUNS);
        }
        match self.in_arguments(pid, name, arguments) {
            Some(found) if found.runs() => Some(found),
            _ if is_cut => Some(Match { doubt: Some(Doubt::CutName), ..Match::RUNS }),
            found => found,
        }
    }

    fn in_arguments(&self, pid: Option<u32>, name: &[u8], arguments: &[u8]) -> Option<Match> {
        // Nearly every process of a scan leaves here.
        if self.scripts.is_empty() {
            memchr::memmem::find(arguments, base_name(&self.words.first()?.text))?;
        }
        // A name with a space is a title, as npm's is, unless the executable has that name too.
        let is_executables = || proc::executable(pid?).ok().filter(|path| base_name(path).eq_ignore_ascii_case(name));
        let command = if name.contains(&b' ') && is_executables().is_some() {
            info::split(arguments).map(<[u8]>::to_vec).collect()
        } else {
            info::command(name, arguments)
        };
        self.in_command(pid, &command, Position::Program, DEPTH)
    }

    fn in_command(&self, pid: Option<u32>, command: &Words, position: Position, depth: usize) -> Option<Match> {
        if let Some(is_resolved) = self.starts(pid, command, position) {
            return Some(Match { doubt: (!is_resolved).then_some(Doubt::File), ..Match::RUNS });
        } else if let Some(found) = self.starts_around_options(pid, command, position) {
            return Some(found);
        } else if command_line::is_bystander(command) {
            return None;
        }
        let Some(Inner { role, commands, flow, is_guess }) = command_line::inner(command) else {
            return self.mention_in(command);
        };
        let position = if role == Role::Itself { script_position(command) } else { Position::Command };
        let inside = commands.iter().filter_map(|inner| self.in_command(pid, inner, position, depth.checked_sub(1)?));
        let mut found = inside.reduce(Match::or);
        if is_guess && let Some(found) = &mut found {
            found.doubt = Some(Doubt::Options);
        }
        // An interpreter's options name its files, and so do the tests before find's `-exec`.
        if found.is_none() && (role == Role::Itself || !command_line::program(command).with_script.is_empty()) {
            found = self.mention_in(&command[..command.len() - commands.first()?.len()]);
        }
        Some(found?.through(role, flow))
    }

    fn mention_in(&self, command: &Words) -> Option<Match> {
        // A program or script that has turned out to be another file does not mention this one.
        let names_a_file = self.words.iter().any(|word| word.file.is_some());
        let arguments = if names_a_file { command.get(1..)? } else { command };
        self.usage_among(arguments).map(Match::by)
    }

    /// `Some` if the command starts with the words, with whether their files were resolved.
    fn starts(&self, pid: Option<u32>, command: &Words, position: Position) -> Option<bool> {
        let (program, arguments) = command.split_first()?;
        let (first, mut rest) = self.words.split_first()?;
        if !rest.is_empty() && is_same(program, &self.text) {
            return Some(first.file.is_none());
        }
        let script = command_line::script(command).unwrap_or_default();
        let is_alias = (position != Position::Program || !script.is_empty()) && self.is_script_of_command(program);
        let is_resolved = if is_alias { first.file.is_none() } else { first.names(pid, program, position)? };
        let [script_name, script_arguments @ ..] = &script[..] else {
            return begins_with(arguments, rest).then_some(is_resolved);
        };

        // The interpreter's options and subcommand count only as far as the pattern has them too.
        let mut follows_option = false;
        for option in &arguments[..arguments.len() - script.len()] {
            let is_own_word = command_line::is_own_word(command_line::program(command), option);
            follows_option = (follows_option || is_own_word) && rest.first().is_some_and(|word| word.text == *option);
            if follows_option {
                rest = &rest[1..];
            }
        }
        let Some((wanted, wanted_arguments)) = rest.split_first() else { return Some(is_resolved) };
        match wanted.names(pid, script_name, script_position(command)) {
            Some(is_script_resolved) => {
                begins_with(script_arguments, wanted_arguments).then_some(is_resolved && is_script_resolved)
            }
            // The script's name may have spaces.
            None => (wanted.file.is_none() && begins_with(&script, rest)).then_some(is_resolved),
        }
    }

    /// The match of a command that has the words but for options after its program, as `restic -r repo backup` has
    /// `restic backup`.
    fn starts_around_options(&self, pid: Option<u32>, command: &Words, position: Position) -> Option<Match> {
        let (first, rest) = self.words.split_first()?;
        if rest.is_empty() || command_line::inner(command).is_some() {
            return None;
        }
        let start =
            command_line::starts(command).into_iter().find(|start| begins_with(&command[start.index..], rest))?;
        if first.names(pid, &command[0], position) != Some(true) {
            return None;
        }
        Some(Match { doubt: start.is_guess.then_some(Doubt::Options), skips_options: true, ..Match::RUNS })
    }

    /// Whether the first word is a command that runs under another name, as `mvn` does.
    pub(super) fn has_scripts(&self) -> bool {
        !self.scripts.is_empty()
    }

    fn is_script_of_command(&self, script: &[u8]) -> bool {
        let name = base_name(script);
        self.scripts.split_whitespace().any(|known| {
            let start = known.strip_suffix('*').map_or(Some(name), |start| name.get(..start.len()));
            start.is_some_and(|start| start.eq_ignore_ascii_case(known.trim_end_matches('*').as_bytes()))
        })
    }

    /// What the words are to the command, if they stand in a row among its own.
    pub(super) fn usage_among(&self, command: &Words) -> Option<Usage> {
        let is_it = |word: &[u8]| is_same(word, &self.text);
        let is_value = |argument: &Vec<u8>| argument.splitn(2, |&byte| byte == b'=').skip(1).any(is_it);
        // The key in `key=/folder/word` would pass for a part of the folder.
        let is_argument = |argument: &Vec<u8>| is_it(argument) && !is_value(argument);
        let mut all: Vec<_> = command.iter().flat_map(|argument| words(argument)).map(<[u8]>::to_vec).collect();
        let has_value = command.iter().chain(&all).any(is_value);
        all.retain(|word| !is_value(word));
        if command.iter().any(is_argument) || (0..all.len()).any(|start| begins_with(&all[start..], &self.words)) {
            Some(Usage::Argument)
        } else {
            has_value.then_some(Usage::Value)
        }
    }

    /// Whether the first word is a command that could be run from here.
    pub(super) fn is_command(&self) -> bool {
        self.words.first().is_some_and(|first| path::find_program(OsStr::from_bytes(&first.text)).is_some())
    }
}

impl Word {
    /// `Some` if a program or script is the one that this word names, with whether that is certain.
    fn names(&self, pid: Option<u32>, found: &[u8], position: Position) -> Option<bool> {
        let plain = info::undecorated(found);
        let is_spelled_alike = is_same(found, &self.text) || is_same(plain, &self.text);
        let (Some(file), Some(pid)) = (&self.file, pid) else {
            let is_class = position == Position::ScriptOrClass && simple_name(found) == Some(&self.text);
            return (is_spelled_alike || is_class).then_some(true);
        };
        if base_name(plain) != base_name(&self.text) {
            return None;
        }
        let sameness = match position {
            Position::Program => file.is_program_of(pid, plain),
            Position::Command if !found.contains(&b'/') => Sameness::Other,
            _ => file.is_word_of(pid, found),
        };
        match sameness {
            Sameness::Same => Some(true),
            // With no such file here, the word can only be the end of a path elsewhere.
            _ if !file.exists() => is_spelled_alike.then_some(false),
            Sameness::Unresolved => Some(false),
            Sameness::Other => None,
        }
    }
}

fn script_position(command: &Words) -> Position {
    if command_line::program(command).takes_class { Position::ScriptOrClass } else { Position::Script }
}

/// A class's name without its package, as `jps` shows it.
fn simple_name(class: &[u8]) -> Option<&[u8]> {
    class.rsplit(|byte| b"./".contains(byte)).next().filter(|last| ![&b"jar"[..], b"war", b"java"].contains(last))
}

fn begins_with(arguments: &Words, wanted: &[Word]) -> bool {
    let mut words = arguments.iter().flat_map(|argument| words(argument));
    wanted.iter().all(|wanted| words.next().is_some_and(|word| is_same(word, &wanted.text)))
}

/// A leading directory does not count.
fn is_same(word: &[u8], wanted: &[u8]) -> bool {
    let wanted = wanted.strip_prefix(b"./").filter(|rest| !rest.is_empty()).unwrap_or(wanted);
    word.strip_suffix(wanted).is_some_and(|directory| directory.is_empty() || directory.ends_with(b"/"))
}
