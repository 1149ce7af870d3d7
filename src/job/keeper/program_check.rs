//! Finds out that a command's `exec` is sure to fail, before std does.
//!
//! After a failure in its fork, std waits for its child, and panics if another thread of the host has reaped that. So the
//! usual failures are kept from it. In any doubt the check finds nothing, and the `exec` decides.

use std::ffi::{CString, OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Command;

use rustix::fs::{FileType, stat};
use rustix::io::Errno;

use crate::sys::spawn::is_search_path;

/// Where `execvp` looks without a `PATH`, in one C library or another.
const DEFAULT_PATH: &str = "/usr/local/bin:/bin:/usr/bin";

/// Each file that the command's program could be.
pub(super) struct Candidates {
    files: Vec<CString>,
    /// The host's `PATH` when they were listed.
    own_path: Option<OsString>,
}

impl Candidates {
    /// `None` if they cannot be known. A preloaded library, such as fakechroot's, may give `exec` other files.
    pub(super) fn of(command: &Command) -> Option<Self> {
        let program = command.get_program();
        if program.is_empty() || std::env::var_os("LD_PRELOAD").is_some() {
            return None;
        }
        let own_path = std::env::var_os("PATH");
        let folders: Vec<_> = if program.as_bytes().contains(&b'/') {
            vec!["".into()]
        } else if let Some((_, search_path)) = command.get_envs().find(|(name, _)| *name == "PATH") {
            std::env::split_paths(search_path.unwrap_or(OsStr::new(DEFAULT_PATH))).collect()
        } else {
            // A `Command` does not show whether its environment was cleared.
            own_path.iter().flat_map(std::env::split_paths).chain(std::env::split_paths(DEFAULT_PATH)).collect()
        };
        let path = |folder: &Path| CString::new(folder.join(program).into_os_string().into_vec()).ok();
        Some(Self { files: folders.iter().filter_map(|folder| path(folder)).collect(), own_path })
    }

    /// The error that `exec` is sure to give. This allocates nothing, and is called just before that `exec`, so the
    /// folder, the user and the root are the command's own.
    pub(super) fn sure_failure(&self) -> Option<Errno> {
        // A `pre_exec` closure may have set another.
        if !is_search_path(self.own_path.as_deref()) {
            return None;
        }
        let mut failure = Errno::NOENT;
        for candidate in &self.files {
            match stat(candidate.as_c_str()) {
                Ok(file) if FileType::from_raw_mode(file.st_mode).is_file() && file.st_mode & 0o111 != 0 => {
                    return None;
                }
                Ok(_) | Err(Errno::ACCESS) => failure = Errno::ACCESS,
                Err(Errno::NOENT) => {}
                Err(Errno::NOTDIR) if self.files.len() > 1 => {}
                Err(_) => return None,
            }
        }
        Some(failure)
    }
}

/// Fails as the command's change of folder would, if that folder is not there.
pub(super) fn check_folder(command: &Command) -> std::io::Result<()> {
    match command.get_current_dir().map(Path::metadata) {
        Some(Err(error)) if error.kind() == std::io::ErrorKind::NotFound => Err(error),
        _ => Ok(()),
    }
}
