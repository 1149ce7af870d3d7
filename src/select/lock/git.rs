//! git takes no kernel lock: `index.lock` and its other `.lock` files are held while they exist.

use std::path::Path;

/// Whether the path, which need not exist, is that of a `.lock` file in a repository's own folder.
pub(super) fn is_lock(path: &Path) -> bool {
    // A bare repository may have any name.
    let is_repository = |folder: &Path| {
        if folder.ends_with(".git") {
            return folder.is_dir();
        }
        folder.join("HEAD").is_file() && folder.join("objects").is_dir() && folder.join("refs").is_dir()
    };
    path.extension().is_some_and(|extension| extension == "lock")
        && std::path::absolute(path).is_ok_and(|path| path.ancestors().skip(1).any(is_repository))
}
