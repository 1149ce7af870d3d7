//! Showing bytes that another process chose.

use std::ffi::OsStr;
use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;

/// Makes a name, argument or path safe to print on one line of a terminal.
///
/// Backslashes, control characters, invalid UTF-8 and the characters that hide or reorder text
/// become escapes. Different inputs give different results.
///
/// ```
/// assert_eq!(after::escape("caf\u{e9}\n\x1b[2J"), "caf\u{e9}\\n\\x1b[2J");
/// ```
pub fn escape(text: impl AsRef<OsStr>) -> String {
    escape_bytes(text.as_ref().as_bytes())
}

pub(crate) fn escape_bytes(bytes: &[u8]) -> String {
    let mut shown = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' | '\0'..='\x1f' | '\x7f' => shown.extend((character as u8).escape_ascii().map(char::from)),
                '\u{80}'..='\u{9f}'
                | '\u{61c}'
                | '\u{200b}'..='\u{200f}'
                | '\u{2028}'..='\u{202e}'
                | '\u{2060}'..='\u{206f}'
                | '\u{feff}' => shown.extend(character.escape_unicode()),
                _ => shown.push(character),
            }
        }
        let _ = write!(shown, "{}", chunk.invalid().escape_ascii());
    }
    shown
}
