//! A word with a slash names one file. This tells whether a process's program or script is that file.

use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::process::info::base_name;
use crate::sys::file::FileId;
use crate::sys::proc;

#[derive(Clone, Debug)]
pub(super) struct NamedFile {
    /// Absolute, and without links if the file exists.
    path: PathBuf,
    /// `None` if the caller's folder has no such file.
    identity: Option<FileId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sameness {
    Same,
    Other,
    /// The process has changed its folder, or may not be inspected.
    Unresolved,
}

impl NamedFile {
    pub(super) fn new(word: &[u8]) -> Option<Self> {
        if !word.contains(&b'/') {
            return None;
        }
        let path = to_path(word);
        Some(Self {
            path: path.canonicalize().or_else(|_| std::path::absolute(path)).ok()?,
            identity: FileId::of(path).ok(),
        })
    }

    pub(super) fn exists(&self) -> bool {
        self.identity.is_some()
    }

    /// `word` is the process's first argument, which need not be a path to its executable.
    pub(super) fn is_program_of(&self, pid: u32, word: &[u8]) -> Sameness {
        let link = PathBuf::from(format!("/proc/{pid}/exe"));
        let (Ok(executable), Ok(running)) = (proc::executable(pid), link.metadata()) else {
            return if word.contains(&b'/') { self.is_word_of(pid, word) } else { Sameness::Unresolved };
        };
        // An upgrade replaces the file under a program that goes on running.
        let is_replaced = running.nlink() == 0 && to_path(&executable) == self.path;
        if is_replaced || self.identity == Some(running.into()) {
            Sameness::Same
        } else if word.contains(&b'/') && base_name(word) != base_name(&executable) {
            self.is_word_of(pid, word)
        } else {
            Sameness::Other
        }
    }

    /// Resolves a path against the process's own root and folder.
    pub(super) fn is_word_of(&self, pid: u32, word: &[u8]) -> Sameness {
        let path = to_path(word);
        let found = match path.strip_prefix("/") {
            Ok(below_root) => match FileId::of(&Path::new(&format!("/proc/{pid}/root")).join(below_root)) {
                // Another user's root cannot be read, and is nearly always ours.
                Err(error) if error.kind() == ErrorKind::PermissionDenied => FileId::of(path),
                found => found,
            },
            Err(_) => FileId::of(&Path::new(&format!("/proc/{pid}/cwd")).join(path)),
        };
        match found {
            Ok(found) if Some(found) == self.identity => Sameness::Same,
            Ok(_) => Sameness::Other,
            Err(_) if path == self.path => Sameness::Same,
            Err(_) if path.is_absolute() => Sameness::Other,
            Err(_) => Sameness::Unresolved,
        }
    }
}

fn to_path(word: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(word))
}
