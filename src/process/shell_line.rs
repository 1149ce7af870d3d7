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
pub(super) fn split(line: &[u8]) -> (Vec<Vec<Vec<u8>>>, Flow) {
    let mut split = Split { commands: Vec::new(), command: Vec::new(), flow: Flow::Straight, document_end: None };
    let mut word = Vec::new();
    let mut quote = None;
    let mut redirection = None;
    let mut is_at_word_start = true;
    let line = [line, b"\n"].concat();
    let mut rest = &line[..];
    while let Some(&byte) = rest.split_off_first() {
        match (quote, byte, rest.first()) {
            (None, b'(', Some(b')')) => split.note(Flow::Loop),
            (Some(b'"'), b'$', Some(b'(')) | (Some(b'"'), b'`', _) => split.note(Flow::Indirect),
            _ => {}
        }
        // An apostrophe in a here-document opens no quote beyond that.
        if byte == b'\n' && split.document_end.as_deref() == Some(first_line(rest).trim_ascii_start()) {
            split.document_end = None;
            quote = None;
            rest = &rest[first_line(rest).len()..];
        }
        let starts_a_word = std::mem::take(&mut is_at_word_start);
        match (quote, byte) {
            (Some(open), _) if byte == open => quote = None,
            (None | Some(b'"'), b'\\') => word.extend(rest.split_off_first().filter(|&&next| next != b'\n')),
            (None, b'\'' | b'"') => quote = Some(byte),
            (None, b'#') if starts_a_word => rest = &rest[first_line(rest).len()..],
            (None, b'<' | b'>') => {
                // Digits before it are a descriptor's number.
                let before = std::mem::take(&mut word);
                if redirection.is_none() && !before.iter().all(u8::is_ascii_digit) {
                    split.push_word(before);
                }
                redirection = Some(Redirection::read(byte, &mut rest));
            }
            (None, b' ' | b'\t' | b'\n' | b';' | b'&' | b'|' | b'(' | b')' | b'`') => {
                if !word.is_empty() {
                    let word = std::mem::take(&mut word);
                    match redirection.take() {
                        None => split.push_word(word),
                        Some(Redirection::HereDocument) => split.document_end = Some(word),
                        Some(Redirection::Other) => {}
                    }
                }
                if !b" \t".contains(&byte) {
                    split.end_command();
                    redirection = None;
                }
                // `$(date)#1` is one word.
                is_at_word_start = !b")`".contains(&byte);
            }
            _ => word.push(byte),
        }
    }
    split.end_command();
    (split.commands, split.flow)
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
