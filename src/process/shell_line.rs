//! Splits the line that a shell was given with `-c` into commands.

/// The words of a shell's own that may stand before a command.
const KEYWORDS: [&str; 11] = ["exec", "command", "if", "then", "elif", "else", "while", "until", "do", "!", "{"];

pub(super) fn is_assignment(word: &[u8]) -> bool {
    let name = word.iter().take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_').count();
    name > 0 && word.get(name) == Some(&b'=')
}

/// The simple commands of a shell's line, without quotes, redirections, keywords and assignments.
pub(super) fn split(line: &[u8]) -> Vec<Vec<Vec<u8>>> {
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
        && !(command.is_empty() && (KEYWORDS.iter().any(|keyword| keyword.as_bytes() == word) || is_assignment(&word)))
    {
        command.push(word);
    }
}
