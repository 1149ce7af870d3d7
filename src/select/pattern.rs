//! Whether a name and a command line match.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use regex_lite::{Regex, RegexBuilder};

use crate::escape::escape_bytes;
use crate::process::info::{base_name, join, program};
use crate::{Error, Result};

/// How a [`Pattern`] is compared with a process.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// The name, or whole consecutive words of the command line, where a leading directory does not
    /// count: `make` finds `/usr/bin/make -j8` and `sudo make`, but not `cmake` or `vi makefile`.
    #[default]
    Words,
    /// The program's name only, also past the kernel's 15 bytes.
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
    regex: Option<Regex>,
}

impl Pattern {
    /// A pattern that minds case.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if it is blank, or a faulty regular expression.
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
        let invalid = |why: &dyn std::fmt::Display| Error::Invalid {
            reason: format!("'{}' is not a pattern: {why}", escape_bytes(text)),
        };
        if words(text).next().is_none() {
            return Err(invalid(&"it is blank"));
        }
        let compile = || {
            let source = std::str::from_utf8(text).map_err(|_| invalid(&"a regular expression must be UTF-8"))?;
            RegexBuilder::new(source).case_insensitive(ignore_case).build().map_err(|error| invalid(&error))
        };
        let regex = (mode == Mode::Regex).then(compile).transpose()?;
        Ok(Self { original: text.to_vec(), text: fold(text, ignore_case).into_owned(), mode, ignore_case, regex })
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
    pub(super) fn looser(&self) -> Vec<Self> {
        let mut modes = match self.mode {
            Mode::Exact => vec![Mode::Exact, Mode::Words, Mode::Full],
            Mode::Words => vec![Mode::Words, Mode::Full],
            mode => vec![mode],
        };
        if self.mode != Mode::Regex && self.text.iter().any(|byte| b"*^$|[".contains(byte)) {
            modes.push(Mode::Regex);
        }
        let all = modes.into_iter().flat_map(|mode| [(mode, false), (mode, true)]);
        all.filter(|&(mode, ignore_case)| {
            ignore_case >= self.ignore_case && (mode, ignore_case) != (self.mode, self.ignore_case)
        })
        .filter_map(|(mode, ignore_case)| Self::build(&self.original, mode, ignore_case).ok())
        .collect()
    }

    /// Whether the name matters for a process that has a command line.
    pub(super) fn needs_name(&self) -> bool {
        matches!(self.mode, Mode::Words | Mode::Exact)
    }

    /// `arguments` is as in `/proc/PID/cmdline`. Where it is empty, the name stands in.
    pub(super) fn matches(&self, name: &[u8], arguments: &[u8]) -> bool {
        let line = if arguments.is_empty() { name } else { arguments };
        if let Some(regex) = &self.regex {
            return regex.is_match(&String::from_utf8_lossy(&join(line)));
        }
        let is_in = |line: &[u8]| memchr::memmem::find(&fold(line, self.ignore_case), &self.text).is_some();
        let is = |name| fold(name, self.ignore_case) == self.text;
        match self.mode {
            Mode::Exact => is(name) || is(base_name(program(arguments))),
            Mode::Words => is(name) || has_words(&fold(arguments, self.ignore_case), &self.text),
            // Only such a text can span two arguments; for the others the copy is spared.
            _ if self.text.iter().any(|byte| b" \0".contains(byte)) => is_in(&join(line)),
            _ => is_in(line),
        }
    }
}

fn fold(text: &[u8], ignore_case: bool) -> Cow<'_, [u8]> {
    if !ignore_case {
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

/// Spaces divide words as NULs do: daemons rewrite their arguments into one string.
pub(super) fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> + Clone {
    text.split(|&byte| byte == 0 || byte.is_ascii_whitespace()).filter(|word| !word.is_empty())
}

fn has_words(arguments: &[u8], pattern: &[u8]) -> bool {
    let same = |word: &[u8], wanted: &[u8]| {
        let wanted = wanted.strip_prefix(b"./").filter(|rest| !rest.is_empty()).unwrap_or(wanted);
        word.strip_suffix(wanted).is_some_and(|directory| directory.is_empty() || directory.ends_with(b"/"))
    };
    let mut rest = words(arguments);
    loop {
        let mut here = rest.clone();
        if words(pattern).all(|wanted| here.next().is_some_and(|word| same(word, wanted))) {
            return true;
        } else if rest.next().is_none() {
            return false;
        }
    }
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
