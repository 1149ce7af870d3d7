//! The locks that are held while their file exists, and take no kernel lock.

use std::path::Path;

/// How each one's name ends, and how the folder that it is in, or one above that, is told: by name, and by entries.
const LOCKS: &[(&str, Option<&str>, &[&str])] = &[
    // git, in a work tree and in a bare repository.
    (".lock", Some(".git"), &["."]),
    (".lock", None, &["HEAD", "objects/.", "refs/."]),
    // pacman and borg.
    ("/db.lck", None, &[]),
    ("/lock.exclusive", None, &[]),
];

/// Whether the path, which need not exist, is that of such a lock.
pub(super) fn is_lock(path: &Path) -> bool {
    let Ok(path) = std::path::absolute(path) else { return false };
    LOCKS.iter().any(|&(ending, name, entries)| {
        let is_home = |folder: &Path| {
            name.is_none_or(|it| folder.ends_with(it)) && entries.iter().all(|it| folder.join(it).exists())
        };
        // Without a mark to go by, a missing folder is more likely a slip than a free lock.
        let is_placed = || {
            if entries.is_empty() {
                path.parent().is_some_and(Path::is_dir)
            } else {
                path.ancestors().skip(1).any(is_home)
            }
        };
        path.components().as_path().as_os_str().as_encoded_bytes().ends_with(ending.as_bytes()) && is_placed()
    })
}
