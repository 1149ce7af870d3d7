//! Finding a program as `execvp` does.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use after::Selector;

/// The executable file that a command's first word stands for.
pub fn find_program(word: impl AsRef<OsStr>) -> Option<PathBuf> {
    after::internal::find_program_in(word.as_ref(), std::env::var_os("PATH").as_deref(), "".as_ref())
}

/// If the pattern starts with a command that could be run from here, a process that only mentions
/// it cannot stand in for the command: it has not its status, and is not the start that is awaited.
pub fn without_mentions_of_command(selector: Selector, pattern: &OsStr) -> Selector {
    let first_word = pattern.as_bytes().split(u8::is_ascii_whitespace).find(|word| !word.is_empty());
    let is_command = first_word.is_some_and(|word| find_program(OsStr::from_bytes(word)).is_some());
    if is_command { after::internal::without_lone_mentions(selector) } else { selector }
}
