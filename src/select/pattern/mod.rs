//! Whether a name and a command line match.

mod file;
pub(crate) mod matching;
mod near;
mod phrase;

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use regex_lite::{Regex, RegexBuilder};

use self::matching::{Doubt, Match, Usage};
use self::near::Likeness;
use self::phrase::Phrase;
use crate::escape::escape_bytes;
use crate::process::command_line::{self, DEPTH, Role, Words};
use crate::process::info::{self, ProcessInfo, join, words};
use crate::{Error, Result};

const MOST_BYTES: usize = 64 << 10;
/// A regular expression needs memory for each pair of a state and a capturing group: with these limits, about 50 MB.
const MOST_COMPILED_BYTES: usize = 512 << 10;
const MOST_GROUPS: usize = 100;

/// How a [`Pattern`] is compared with a process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// The processes that *run* the words, or failing that, those that *mention* them.
    ///
    /// A process runs them if they start with its program (by name, by path, or as the first word
    /// of a rewritten title), with the script, module or jar of its interpreter, or with the command
    /// of a wrapper such as `sudo` or `sh -c`. So `make` finds `/usr/bin/make -j8` and `sudo make`,
    /// but not `cmake`. A word with a slash names one file, however the process spells it.
    ///
    /// It mentions them if they are among its other arguments, as `film.mkv` is for ffmpeg. That
    /// counts if no process runs them, or if it is an ancestor of one that does. It never counts
    /// for an editor, pager, log viewer or supervisor. The value in a `key=value` counts neither for
    /// an ancestor, nor if the word is a command on `PATH`.
    #[default]
    Words,
    /// Only the processes that run the words by their program or script: never a wrapper or a mention.
    Exact,
    /// Any part of the command line, with its arguments joined by spaces.
    Full,
    /// A regular expression over that command line, in the syntax of the `regex-lite` crate.
    Regex,
}

/// What to look for in a process's name or command line.
///
/// ```
/// use after::{Mode, Pattern, Selector};
///
/// let builds = Selector::matching(Pattern::new("^cargo (build|test)", Mode::Regex)?).find()?;
/// println!("{} builds are running", builds.len());
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Pattern {
    original: Vec<u8>,
    /// In lower case if case is ignored.
    text: Vec<u8>,
    mode: Mode,
    ignore_case: bool,
    /// For a near miss: what a process that does not match must have instead.
    likeness: Option<Likeness>,
    /// Whether a match is none if it rests on a cut name or on a guess at the program's options.
    is_strict: bool,
    phrase: Phrase,
    regex: Option<Regex>,
}

impl Pattern {
    /// A pattern that minds case.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if it is blank or over 64 KiB, or a regular expression that is faulty, has over 100
    /// capturing groups or compiles to over 512 KiB.
    pub fn new(text: impl AsRef<OsStr>, mode: Mode) -> Result<Self> {
        Self::build(text.as_ref().as_bytes(), mode, false)
    }

    /// A pattern that ignores case; for a regular expression, only that of ASCII letters.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new).
    pub fn ignoring_case(text: impl AsRef<OsStr>, mode: Mode) -> Result<Self> {
        Self::build(text.as_ref().as_bytes(), mode, true)
    }

    fn build(text: &[u8], mode: Mode, ignore_case: bool) -> Result<Self> {
        let invalid = |why: &dyn std::fmt::Display| {
            let (start, more) = if text.len() > 200 { (&text[..40], "...") } else { (text, "") };
            Error::Invalid { reason: format!("'{}{more}' is not a pattern: {why}", escape_bytes(start)) }
        };
        if words(text).next().is_none() {
            return Err(invalid(&"it is blank"));
        } else if text.len() > MOST_BYTES {
            return Err(invalid(&format_args!("it has {} bytes, and the limit is {MOST_BYTES}", text.len())));
        }
        let compile = || {
            let source = std::str::from_utf8(text).map_err(|_| invalid(&"a regular expression must be UTF-8"))?;
            let built = RegexBuilder::new(source).case_insensitive(ignore_case).size_limit(MOST_COMPILED_BYTES).build();
            let regex = built.map_err(|error| invalid(&error))?;
            match regex.captures_len() - 1 {
                ..=MOST_GROUPS => Ok(regex),
                groups => Err(invalid(&format_args!(
                    "it has {groups} groups, and the limit is {MOST_GROUPS}; (?:...) is free"
                ))),
            }
        };
        let regex = if mode == Mode::Regex { Some(compile()?) } else { None };
        let folded = fold(text, ignore_case).into_owned();
        let phrase = Phrase::new(&folded, text);
        Ok(Self {
            original: text.to_vec(),
            text: folded,
            mode,
            ignore_case,
            likeness: None,
            is_strict: false,
            phrase,
            regex,
        })
    }

    /// How it is compared.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Whether case is ignored.
    pub fn ignores_case(&self) -> bool {
        self.ignore_case
    }

    /// The same text in the modes that find more, the nearest first.
    pub(crate) fn looser(&self) -> Vec<Self> {
        let mut modes = match self.mode {
            Mode::Exact => vec![Mode::Exact, Mode::Words, Mode::Full],
            Mode::Words => vec![Mode::Words, Mode::Full],
            mode => vec![mode],
        };
        if self.mode != Mode::Regex && self.text.iter().any(|byte| b"*^$|[\\(?+".contains(byte)) {
            modes.push(Mode::Regex);
        }
        let all = modes.into_iter().flat_map(|mode| [(mode, false), (mode, true)]);
        all.filter(|&(mode, ignore_case)| {
            ignore_case >= self.ignore_case && (self.is_strict || (mode, ignore_case) != (self.mode, self.ignore_case))
        })
        .filter_map(|(mode, ignore_case)| Self::build(&self.original, mode, ignore_case).ok())
        .collect()
    }

    /// The patterns for a near miss, the nearest first. Where it is normal that nothing matches, they leave out what
    /// would often find a process by chance.
    pub(crate) fn near(&self, is_miss_normal: bool) -> Vec<Self> {
        let like = |text: &[u8], mode, likeness: Likeness| {
            Some(Self { likeness: Some(likeness), ..Self::build(text, mode, true).ok()? })
        };
        let mut near = self.looser();
        if is_miss_normal {
            near.retain(|other| self.is_slightly_stricter_than(other));
        }
        if is_miss_normal && self.needs_name() {
            near.extend(like(&self.original, Mode::Exact, near::starts_name));
            near.extend(like(&self.original, Mode::Full, near::is_part_of_line));
        }
        if is_miss_normal && self.mode != Mode::Regex && !self.ignore_case {
            let mode = if self.is_strict && self.needs_name() { Mode::Words } else { self.mode };
            near.extend(Self::build(&self.original, mode, true));
        }
        if self.mode != Mode::Regex {
            let names = near::names_of_job(&self.original);
            near.extend(names.iter().filter_map(|name| like(name, Mode::Exact, near::is_name_but_for_version)));
        }
        near
    }

    fn is_slightly_stricter_than(&self, looser: &Self) -> bool {
        let is_slight = match looser.mode {
            // A wait would take what a signal leaves out.
            Mode::Exact | Mode::Words => self.is_strict,
            Mode::Full => false,
            Mode::Regex => self.text.iter().any(|byte| b"*^".contains(byte)),
        };
        is_slight && looser.ignore_case == self.ignore_case
    }

    /// Whether it is one of those [`near`](Self::near) patterns that no option of `after` gives.
    pub(crate) fn is_similar(&self) -> bool {
        self.likeness.is_some()
    }

    /// Whether the name matters for a process that has a command line.
    pub(crate) fn needs_name(&self) -> bool {
        matches!(self.mode, Mode::Words | Mode::Exact)
    }

    /// How a process matches, if it does. `arguments` is as in `/proc/PID/cmdline`.
    pub(crate) fn match_of(&self, pid: Option<u32>, name: &[u8], arguments: &[u8]) -> Option<Match> {
        let as_words = || self.phrase.match_of(pid, &fold(name, self.ignore_case), &fold(arguments, self.ignore_case));
        if let Some(resembles) = self.likeness {
            let is_similar = resembles(&self.text, &fold(name, true), &fold(arguments, true))
                || self.phrase.has_scripts() && as_words().is_some_and(Match::runs);
            // A process that has the very words in its line was left out for a reason.
            let is_near = is_similar && (self.mode == Mode::Exact || as_words().is_none());
            return is_near.then_some(Match::RUNS);
        } else if !self.needs_name() {
            if !self.is_in(if arguments.is_empty() { name } else { arguments }) {
                return None;
            }
            let found = as_words().unwrap_or_else(|| self.literal_match(&info::command(name, arguments), DEPTH));
            return Some(Match { doubt: None, skips_options: false, ..found });
        }
        let found = as_words()?;
        let is_loose = matches!(found.doubt, Some(Doubt::CutName | Doubt::Options));
        if self.mode == Mode::Exact && !found.runs() || self.is_strict && is_loose {
            return None;
        }
        Some(found)
    }

    pub(crate) fn match_in(&self, info: &ProcessInfo) -> Option<Match> {
        let found = self.match_of(Some(info.pid), &info.name, &info.arguments)?;
        if found.role != Role::Itself && info.stat.is_unexeced_fork() && command_line::is_known_wrapper(&info.command())
        {
            return Some(Match { role: Role::HIDES_STATUS, is_wrappers_fork: true, ..found });
        }
        Some(found)
    }

    /// Text that is no whole word is a mention, by the innermost command that has all of it.
    fn literal_match(&self, command: &Words, depth: usize) -> Match {
        if depth > 0
            && let Some(inner) = command_line::inner(command)
            && let Some(with_text) = inner.commands.iter().find(|command| self.is_in(&command.join(&0)))
        {
            return self.literal_match(with_text, depth - 1).through(inner.role, inner.flow);
        }
        Match::by(Usage::Argument)
    }

    /// Whether the pattern starts with a command that could be run from here.
    pub(crate) fn is_command(&self) -> bool {
        self.phrase.is_command()
    }

    /// The text as it was given.
    pub(crate) fn original(&self) -> &[u8] {
        &self.original
    }

    pub(crate) fn matches(&self, name: &[u8], arguments: &[u8]) -> bool {
        self.match_of(None, name, arguments).is_some()
    }

    /// Whether the pattern stands anywhere in the command, whatever that does with its arguments.
    pub(crate) fn is_among(&self, command: &Words) -> bool {
        let line = command.join(&0);
        if self.needs_name() {
            self.phrase.usage_among(&[fold(&line, self.ignore_case).into()]).is_some()
        } else {
            self.is_in(&line)
        }
    }

    fn is_in(&self, line: &[u8]) -> bool {
        let has_text = |line: &[u8]| memchr::memmem::find(&fold(line, self.ignore_case), &self.text).is_some();
        match &self.regex {
            Some(regex) => regex.is_match(&String::from_utf8_lossy(&join(line))),
            // Only such a text can span two arguments; for the others the copy is spared.
            None if self.text.iter().any(|byte| b" \0".contains(byte)) => has_text(&join(line)),
            None => has_text(line),
        }
    }
}

fn fold(text: &[u8], ignore_case: bool) -> Cow<'_, [u8]> {
    if !ignore_case || text.is_ascii() && !text.iter().any(u8::is_ascii_uppercase) {
        return text.into();
    } else if text.is_ascii() {
        return text.to_ascii_lowercase().into();
    }
    let mut lower = Vec::new();
    for chunk in text.utf8_chunks() {
        lower.extend(chunk.valid().chars().flat_map(char::to_lowercase).collect::<String>().bytes());
        lower.extend(chunk.invalid());
    }
    lower.into()
}

/// A pattern for a signal: without the matches that rest on a cut name, or on a guess at a program's options.
pub fn strict(pattern: Pattern) -> Pattern {
    Pattern { is_strict: true, ..pattern }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::{Mode, Pattern};

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn words_match_whole_and_in_a_row(line in vec("(/c/)?[ab]{1,2}", 1..6), wanted in vec("[ab]{1,2}", 1..3)) {
            let names: Vec<_> = line.iter().map(|word| word.trim_start_matches("/c/")).collect();
            let matches = Pattern::new(wanted.join(" "), Mode::Words)?.matches(b"", line.join("\0").as_bytes());
            prop_assert_eq!(matches, names.windows(wanted.len()).any(|window| window == wanted));
        }

        #[test]
        fn full_agrees_with_a_literal_regex(line in vec("[aAb.é]{1,3}", 1..5), text in "[aAb.é][aAb. ]{0,2}") {
            let arguments = line.join("\0") + "\0";
            let full = Pattern::new(&text, Mode::Full)?.matches(b"", arguments.as_bytes());
            prop_assert_eq!(full, line.join(" ").contains(&text));
            prop_assert_eq!(full, Pattern::new(regex_lite::escape(&text), Mode::Regex)?.matches(b"", arguments.as_bytes()));
        }

        #[test]
        fn ignoring_case_finds_any_spelling(name in "[a-zéж]{1,8}", junk in vec(any::<u8>(), 0..8)) {
            for mode in [Mode::Words, Mode::Exact, Mode::Full] {
                let arguments = [name.as_bytes(), b"\0", &junk].concat();
                prop_assert!(Pattern::ignoring_case(name.to_uppercase(), mode)?.matches(b"", &arguments));
                prop_assert!(!Pattern::new(name.to_uppercase(), mode)?.matches(name.as_bytes(), name.as_bytes()));
            }
        }
    }
}
