//! Splits the line that a shell was given with `-c` into commands.

/// The words of a shell's own that may stand before a command.
const KEYWORDS: [&str; 11] = ["exec", "command", "if", "then", "elif", "else", "while", "until", "do", "!", "{"];
/// The first words of what can run a command more than once.
const LOOPS: [&str; 7] = ["while", "until", "for", "select", "repeat", "foreach", "function"];
/// The commands by which the shell itself runs text that is not in its line.
const INCLUDES: [&str; 3] = [".", "source", "eval"];

/// How far a line tells how often each command runs. The surest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Flow {
    /// Each command stands in the line, and runs once at most.
    Straight,
    /// The shell also runs commands that the line does not spell out, as by `source`, `$COMMAND` or `"$(...)"`.
    Indirect,
    /// A command can run any number of times, in a loop or a function.
    Loop,
}

pub(super) fn is_assignment(word: &[u8]) -> bool {
    let name = word.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
    name > 0 && word.get(name) == Some(&b'=')
}

/// The simple commands of a shell's line, without quotes, comments, redirections, keywords and assignments.
/// The lines of a here-document count as commands, since they may be for another shell.
///
/// A command that is missed could end a wait early, and one too many only prolongs it. So from a `#` that may be no
/// comment, the text is read a second time, with nothing that could hide a command.
pub(super) fn split(line: &[u8]) -> (Vec<Vec<Vec<u8>>>, Flow) {
    let mut split = Split { commands: Vec::new(), command: Vec::new(), flow: Flow::Straight, document_end: None };
    let comments = split.read(line, Reading::AsShell);
    if let Some(doubtful) = first_doubtful(line, &comments) {
        split.read(&line[doubtful..], Reading::Bare);
    }
    (split.commands, split.flow)
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reading {
    AsShell,
    /// Quotes are dropped, and `#` is a letter like any other.
    Bare,
}

/// The first of these comments that may be none. Within `${l%% #*}`, `[[ $l =~ (#|$) ]]` or `"$(grep " #")"`, a `#`
/// starts no comment, and such constructs are not followed to their end. One that starts a line is taken for sure.
fn first_doubtful(text: &[u8], comments: &[usize]) -> Option<usize> {
    let first_construct = text.iter().position(|byte| b"({[`\\".contains(byte))?;
    let starts_a_line = |start: usize| text[..start].iter().rfind(|byte| !b" \t".contains(byte)) == Some(&b'\n');
    comments.iter().copied().find(|&start| start > first_construct && !starts_a_line(start))
}

fn first_line(text: &[u8]) -> &[u8] {
    &text[..memchr::memchr(b'\n', text).unwrap_or(text.len())]
}

enum Redirection {
    HereDocument,
    Other,
}

impl Redirection {
    /// Takes the rest of the operator that starts with this byte.
    fn read(first: u8, rest: &mut &[u8]) -> Self {
        let (kind, length) = match (first, *rest) {
            (b'<', [b'<', b'<', ..]) => (Self::Other, 2),
            (b'<', [b'<', b'-', ..]) => (Self::HereDocument, 2),
            (b'<', [b'<', ..]) => (Self::HereDocument, 1),
            (_, [b'&' | b'|', ..]) => (Self::Other, 1),
            _ => (Self::Other, 0),
        };
        *rest = &rest[length..];
        kind
    }
}

/// What has been read of a line so far.
struct Split {
    commands: Vec<Vec<Vec<u8>>>,
    /// The command that has not ended yet.
    command: Vec<Vec<u8>>,
    flow: Flow,
    /// The line that will end a here-document.
    document_end: Option<Vec<u8>>,
}

impl Split {
    /// Adds the commands of a text, and gives the positions of the comments that it has skipped.
    fn read(&mut self, text: &[u8], reading: Reading) -> Vec<usize> {
        let mut comments = Vec::new();
        let mut word = Vec::new();
        let mut quote = None;
        let mut redirection = None;
        let mut is_at_word_start = true;
        let mut has_quotes = false;
        let terminated = [text, b"\n"].concat();
        let mut rest = &terminated[..];
        while let Some(&byte) = rest.split_off_first() {
            match (quote, byte, rest.first()) {
                (None, b'(', Some(b')')) => self.note(Flow::Loop),
                (Some(b'"'), b'$', Some(b'(')) | (Some(b'"'), b'`', _) => self.note(Flow::Indirect),
                _ => {}
            }
            // An apostrophe in a here-document opens no quote beyond that.
            if byte == b'\n' && self.document_end.as_deref() == Some(first_line(rest).trim_ascii_start()) {
                self.document_end = None;
                quote = None;
                rest = &rest[first_line(rest).len()..];
            }
            let starts_a_word = std::mem::take(&mut is_at_word_start);
            match (quote, byte) {
                (Some(open), _) if byte == open => quote = None,
                (None | Some(b'"'), b'\\') => word.extend(rest.split_off_first().filter(|&&next| next != b'\n')),
                (None, b'\'' | b'"') if reading == Reading::Bare => {}
                (None, b'\'' | b'"') => {
                    quote = Some(byte);
                    has_quotes = true;
                }
                (None, b'#') if starts_a_word && reading == Reading::AsShell => {
                    comments.push(text.len() - rest.len());
                    rest = &rest[first_line(rest).len()..];
                }
                (None, b'<' | b'>') => {
                    // Digits before it are a descriptor's number.
                    let before = std::mem::take(&mut word);
                    if redirection.is_none() && !before.iter().all(u8::is_ascii_digit) {
                        self.push_word(before);
                    }
                    has_quotes = false;
                    redirection = Some(Redirection::read(byte, &mut rest));
                }
                (None, b' ' | b'\t' | b'\n' | b';' | b'&' | b'|' | b'(' | b')' | b'`') => {
                    // `""` is a word, though an empty one.
                    if !word.is_empty() || has_quotes {
                        let word = std::mem::take(&mut word);
                        match redirection.take() {
                            None => self.push_word(word),
                            Some(Redirection::HereDocument) => self.document_end = Some(word),
                            Some(Redirection::Other) => {}
                        }
                    }
                    has_quotes = false;
                    if !b" \t".contains(&byte) {
                        self.end_command();
                        redirection = None;
                    }
                    // `$(date)#1` is one word.
                    is_at_word_start = !b")`".contains(&byte);
                }
                _ => word.push(byte),
            }
        }
        self.end_command();
        comments
    }

    fn note(&mut self, flow: Flow) {
        self.flow = self.flow.max(flow);
    }

    fn push_word(&mut self, word: Vec<u8>) {
        let is_among = |list: &[&str]| list.iter().any(|entry| entry.as_bytes() == word);
        if self.command.is_empty() {
            if is_among(&LOOPS) {
                self.note(Flow::Loop);
            } else if is_among(&INCLUDES) || word.starts_with(b"$") {
                self.note(Flow::Indirect);
            }
            if is_among(&KEYWORDS) || is_assignment(&word) {
                return;
            }
        }
        self.command.push(word);
    }

    fn end_command(&mut self) {
        if !self.command.is_empty() {
            self.commands.push(std::mem::take(&mut self.command));
        }
    }
}
