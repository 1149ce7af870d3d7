//! Finding a program as `execvp` does.

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

/// The executable file that a command's first word stands for.
pub fn find_program(word: impl AsRef<OsStr>) -> Option<PathBuf> {
    let word = word.as_ref();
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0);
    if word.as_encoded_bytes().contains(&b'/') {
        return Some(word.into()).filter(is_program);
    }
    let directories = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    std::env::split_paths(&directories).map(|directory| directory.join(word)).find(is_program)
}
