//! Finding a program as `execvp` does.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

/// The executable file that a command's first word stands for.
pub fn find_program(word: impl AsRef<OsStr>) -> Option<PathBuf> {
    find_program_in(word.as_ref(), std::env::var_os("PATH").as_deref(), "".as_ref())
}

/// Like [`find_program`], with that `PATH` and from that folder. A relative result is relative to the folder.
pub(crate) fn find_program_in(word: &OsStr, search_path: Option<&OsStr>, folder: &Path) -> Option<PathBuf> {
    let is_executable = |file: std::fs::Metadata| file.is_file() && file.permissions().mode() & 0o111 != 0;
    let is_program = |path: &PathBuf| folder.join(path).metadata().is_ok_and(is_executable);
    if word.as_bytes().contains(&b'/') {
        return Some(word.into()).filter(is_program);
    }
    std::env::split_paths(search_path.unwrap_or("/bin:/usr/bin".as_ref()))
        .map(|directory| directory.join(word))
        .find(is_program)
}
