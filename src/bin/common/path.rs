//! Finding a program as `execvp` does.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

/// The executable file that a command's first word stands for.
pub fn find_program(word: impl AsRef<OsStr>) -> Option<PathBuf> {
    let word = word.as_ref();
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0);
    if word.as_bytes().contains(&b'/') {
        return Some(word.into()).filter(is_program);
    }
    let directories = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    std::env::split_paths(&directories).map(|directory| directory.join(word)).find(is_program)
}

/// Whether a pattern's first word is a command that could be run from here.
pub fn starts_with_command(pattern: &OsStr) -> bool {
    let first_word = pattern.as_bytes().split(u8::is_ascii_whitespace).find(|word| !word.is_empty());
    first_word.is_some_and(|word| find_program(OsStr::from_bytes(word)).is_some())
}
