//! Whether a process runs some words, or only mentions them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::command_line::{self, DEPTH, Use, Words};
use crate::process::info::{self, base_name, words};
use crate::sys::proc;

/// From the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Relation {
    /// They are among its arguments.
    Mentions,
    /// It is a launcher, such as `sudo` or `sh -c`, and they are its command.
    Launches,
    /// They start with its program, or with the script of its interpreter.
    Runs,
}

/// The words that are looked for.
#[derive(Clone, Debug)]
pub(crate) struct Phrase {
    text: Vec<u8>,
    /// The text whole, or its words.
    words: Vec<Vec<u8>>,
    /// The file that the first word names, if that is a path.
    file: Option<PathBuf>,
}

impl Phrase {
    pub(crate) fn new(text: &[u8], is_one_word: bool) -> Self {
        let words: Vec<_> = if is_one_word { vec![text.to_vec()] } else { words(text).map(Vec::from).collect() };
        let path = words.first().filter(|first| first.contains(&b'/'));
        let file = path.and_then(|path| Path::new(OsStr::from_bytes(path)).canonicalize().ok());
        Self { text: text.to_vec(), words, file }
    }

    /// `arguments` is as in `/proc/PID/cmdline`. Without a PID, paths are compared as text only.
    pub(crate) fn relation(&self, pid: Option<u32>, name: &[u8], arguments: &[u8]) -> Option<Relation> {
        if name == self.text {
            return Some(Relation::Runs);
        }
        // Nearly every process of a scan leaves here.
        memchr::memmem::find(arguments, base_name(self.words.first()?))?;

        let command = info::command(name, arguments);
        if self.starts(&command, &|| executable(pid?)) {
            return Some(Relation::Runs);
        }
        self.relation_to_arguments(pid, &command, DEPTH)
    }

    fn relation_to_arguments(&self, pid: Option<u32>, command: Words<'_>, depth: usize) -> Option<Relation> {
        let of_inner = |inner: Words<'_>| {
            let path =
                || Path::new(&format!("/proc/{}/cwd", pid?)).join(OsStr::from_bytes(inner[0])).canonicalize().ok();
            if self.starts(inner, &path) {
                return Some(Relation::Runs);
            }
            self.relation_to_arguments(pid, inner, depth.checked_sub(1)?)
        };
        let mention = |words| self.is_among(words).then_some(Relation::Mentions);
        let launched = |relation: Relation| relation.min(Relation::Launches);
        match command_line::parse(command) {
            Use::Interprets(script) => of_inner(script).or_else(|| mention(&command[..command.len() - script.len()])),
            Use::Launches(inner) => of_inner(inner).map(launched),
            Use::RunsLine(line) => {
                let commands = command_line::split_line(line);
                commands.iter().filter_map(|inner| of_inner(&command_line::borrow(inner))).max().map(launched)
            }
            Use::StandsBy => None,
            Use::Unknown => mention(command),
        }
    }

    /// Whether the command starts with the words. `file` gives the path of its program.
    fn starts(&self, command: Words<'_>, file: &dyn Fn() -> Option<PathBuf>) -> bool {
        let (Some((program, arguments)), Some((first, rest))) = (command.split_first(), self.words.split_first())
        else {
            return false;
        };
        if is_same(program, &self.text) {
            return true;
        }
        let program_name = info::undecorated(program);
        let is_the_file = || self.file.is_some() && base_name(program_name) == base_name(first) && file() == self.file;
        let is_the_program = is_same(program, first) || is_same(program_name, first) || is_the_file();
        is_the_program && begins_with(arguments.iter().flat_map(|argument| words(argument)), rest)
    }

    /// Whether the words stand in a row among those of the command.
    pub(crate) fn is_among(&self, command: Words<'_>) -> bool {
        let all: Vec<_> = command.iter().flat_map(|argument| words(argument)).collect();
        (0..all.len()).any(|start| begins_with(all[start..].iter().copied(), &self.words))
    }
}

fn begins_with<'a>(mut words: impl Iterator<Item = &'a [u8]>, wanted: &[Vec<u8>]) -> bool {
    wanted.iter().all(|wanted| words.next().is_some_and(|word| is_same(word, wanted)))
}

/// A leading directory does not count.
fn is_same(word: &[u8], wanted: &[u8]) -> bool {
    let wanted = wanted.strip_prefix(b"./").filter(|rest| !rest.is_empty()).unwrap_or(wanted);
    word.strip_suffix(wanted).is_some_and(|directory| directory.is_empty() || directory.ends_with(b"/"))
}

fn executable(pid: u32) -> Option<PathBuf> {
    Some(OsStr::from_bytes(&proc::executable(pid).ok()?).into())
}
