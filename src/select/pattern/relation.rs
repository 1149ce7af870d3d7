//! Whether a process runs some words, launches them, or only mentions them.

use super::file::{NamedFile, Sameness};
use crate::process::command_line::{self, DEPTH, Use, Words, is_one_of};
use crate::process::info::{self, COMM_LIMIT, base_name, words};
use crate::process::programs::{COMMANDS_OF_SCRIPTS, NAMED_BY_CLASS, SHELL_CLOSERS};
use crate::sys::proc;

/// From the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Relation {
    /// The words are among the process's arguments.
    Mentions,
    /// The process is a launcher, such as `sudo` or `sh -c`, and the words are its command.
    Launches,
    /// The words start with the process's program, or with the script of its interpreter.
    Runs,
}

/// How a process matches.
#[derive(Clone, Copy, Debug)]
pub struct Finding {
    /// What the command line does with the words.
    pub relation: Relation,
    /// `false` if the words name a file, and the process may mean another of that name.
    pub is_resolved: bool,
    /// Whether the process starts a command with the words, and may exit with 0 though that has failed.
    pub hides_status: bool,
    /// Whether a shell line has other commands behind the one with the words. If not, the shell may `exec` that one.
    pub has_sequel: bool,
}

impl Finding {
    pub(crate) const fn plain(relation: Relation) -> Self {
        Self { relation, is_resolved: true, hides_status: false, has_sequel: false }
    }

    fn launched(self, passes_status: bool) -> Self {
        Self {
            relation: self.relation.min(Relation::Launches),
            hides_status: self.hides_status || !passes_status,
            ..self
        }
    }
}

/// The words that are looked for.
#[derive(Clone, Debug)]
pub(super) struct Phrase {
    text: Vec<u8>,
    words: Vec<Word>,
    /// The scripts and main classes that the first word, as a command, turns into.
    scripts: Vec<&'static str>,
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
    /// A launcher's command, which is looked for on `PATH` unless it has a slash.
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
        let whole = Some(word((text, typed))).filter(|whole| whole.file.as_ref().is_some_and(NamedFile::exists));
        let words = whole.map_or_else(|| words(text).zip(words(typed)).map(word).collect(), |whole| vec![whole]);
        let is_first = |names| words.first().is_some_and(|first: &Word| is_one_of(&first.text, names));
        let commands = COMMANDS_OF_SCRIPTS.iter().filter(|(names, _)| is_first(names));
        let scripts = commands.flat_map(|(_, scripts)| scripts.split_whitespace()).collect();
        Self { text: text.to_vec(), words, scripts }
    }

    /// `arguments` is as in `/proc/PID/cmdline`. Without a PID, paths are compared as text only.
    pub(super) fn finding(&self, pid: Option<u32>, name: &[u8], arguments: &[u8]) -> Option<Finding> {
        // `ps` and `top` show only the start of a long name.
        if name == self.text
            || name.len() >= COMM_LIMIT && name[..COMM_LIMIT].trim_ascii_end() == self.text.trim_ascii_end()
        {
            return Some(Finding::plain(Relation::Runs));
        }
        // Nearly every process of a scan leaves here.
        if self.scripts.is_empty() {
            memchr::memmem::find(arguments, base_name(&self.words.first()?.text))?;
        }
        // A name with a space is a title, as npm's is, unless the executable has that name too.
        let is_executables = || proc::executable(pid?).ok().filter(|path| base_name(path).eq_ignore_ascii_case(name));
        let is_one_word = name.contains(&b' ') && is_executables().is_some();
        let command = if is_one_word { info::split(arguments).collect() } else { info::command(name, arguments) };
        self.in_command(pid, &command, Position::Program, DEPTH)
    }

    fn in_command(&self, pid: Option<u32>, command: Words<'_>, position: Position, depth: usize) -> Option<Finding> {
        if let Some(is_resolved) = self.starts(pid, command, position) {
            return Some(Finding { is_resolved, ..Finding::plain(Relation::Runs) });
        }
        let inner = |inner: Words<'_>, position| self.in_command(pid, inner, position, depth.checked_sub(1)?);
        // A program or script that has turned out to be another file does not mention this one.
        let skipped = usize::from(self.words.iter().any(|word| word.file.is_some()));
        let mention =
            |words: Words<'_>| self.is_among(words.get(skipped..)?).then_some(Finding::plain(Relation::Mentions));
        match command_line::parse(command) {
            Use::Interprets(script) => {
                inner(script, script_position(command)).or_else(|| mention(&command[..command.len() - script.len()]))
            }
            Use::Launches { command, passes_status } => {
                inner(command, Position::Command).map(|it| it.launched(passes_status))
            }
            Use::LaunchesForEach(each) => {
                inner(each, Position::Command).or_else(|| mention(command)).map(|finding| finding.launched(false))
            }
            Use::RunsLine(line) => {
                let mut commands = command_line::split_line(line);
                commands.retain(|command| !is_one_of(&command[0], SHELL_CLOSERS));
                let of_command = |(index, command): (usize, &Vec<_>)| {
                    let finding = inner(&command_line::borrow(command), Position::Command)?.launched(false);
                    Some(Finding { has_sequel: finding.has_sequel || index + 1 < commands.len(), ..finding })
                };
                commands
                    .iter()
                    .enumerate()
                    .filter_map(of_command)
                    .max_by_key(|it| (it.relation, it.is_resolved, !it.has_sequel))
            }
            Use::StandsBy => None,
            Use::Unknown => mention(command),
        }
    }

    /// `Some` if the command starts with the words, with whether their files were resolved.
    fn starts(&self, pid: Option<u32>, command: Words<'_>, position: Position) -> Option<bool> {
        let ((program, arguments), (first, mut rest)) = (command.split_first()?, self.words.split_first()?);
        if !rest.is_empty() && is_same(program, &self.text) {
            return Some(first.file.is_none());
        }
        let is_alias = position != Position::Program && self.is_script_of_command(program);
        let is_resolved = if is_alias { first.file.is_none() } else { first.names(pid, program, position)? };
        let Use::Interprets(script @ [script_name, script_arguments @ ..]) = command_line::parse(command) else {
            return begins_with(arguments, rest).then_some(is_resolved);
        };

        // The interpreter's options count only as far as the pattern has them too.
        let mut follows_option = false;
        for option in &arguments[..arguments.len() - script.len()] {
            follows_option =
                (follows_option || option.starts_with(b"-")) && rest.first().is_some_and(|word| word.text == *option);
            rest = &rest[usize::from(follows_option)..];
        }
        let Some((wanted, wanted_arguments)) = rest.split_first() else { return Some(is_resolved) };
        match wanted.names(pid, script_name, script_position(command)) {
            Some(is_script_resolved) => {
                begins_with(script_arguments, wanted_arguments).then_some(is_resolved && is_script_resolved)
            }
            // The script's name may have spaces.
            None => (wanted.file.is_none() && begins_with(script, rest)).then_some(is_resolved),
        }
    }

    fn is_script_of_command(&self, script: &[u8]) -> bool {
        let name = base_name(script);
        self.scripts
            .iter()
            .any(|known| name.get(..known.len()).is_some_and(|it| it.eq_ignore_ascii_case(known.as_bytes())))
    }

    /// Whether the words stand in a row among those of the command.
    pub(super) fn is_among(&self, command: Words<'_>) -> bool {
        let all: Vec<_> = command.iter().flat_map(|argument| words(argument)).collect();
        command.iter().any(|argument| is_same(argument, &self.text))
            || (0..all.len()).any(|start| begins_with(&all[start..], &self.words))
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

fn script_position(command: Words<'_>) -> Position {
    if is_one_of(command[0], NAMED_BY_CLASS) { Position::ScriptOrClass } else { Position::Script }
}

/// A class's name without its package, as `jps` shows it.
fn simple_name(class: &[u8]) -> Option<&[u8]> {
    class.rsplit(|byte| b"./".contains(byte)).next().filter(|last| ![&b"jar"[..], b"war", b"java"].contains(last))
}

fn begins_with(arguments: Words<'_>, wanted: &[Word]) -> bool {
    let mut words = arguments.iter().flat_map(|argument| words(argument));
    wanted.iter().all(|wanted| words.next().is_some_and(|word| is_same(word, &wanted.text)))
}

/// A leading directory does not count.
fn is_same(word: &[u8], wanted: &[u8]) -> bool {
    let wanted = wanted.strip_prefix(b"./").filter(|rest| !rest.is_empty()).unwrap_or(wanted);
    word.strip_suffix(wanted).is_some_and(|directory| directory.is_empty() || directory.ends_with(b"/"))
}
