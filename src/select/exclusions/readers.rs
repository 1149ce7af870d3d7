//! The processes that read the caller's output, and so cannot end before it does.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use crate::Result;
use crate::sys::proc;

/// Those of the processes that come after the caller in a pipeline, however far.
pub(crate) fn among(pids: impl Iterator<Item = u32>) -> Result<BTreeSet<u32>> {
    let mut readers = BTreeSet::new();
    let mut pipes = outputs(std::process::id());
    if pipes.is_empty() {
        return Ok(readers);
    }
    let inputs: Vec<_> = pids.map(|pid| Ok((pid, inputs(pid)?))).collect::<Result<_>>()?;
    while let Some(pipe) = pipes.pop() {
        for (pid, _) in inputs.iter().filter(|(_, inputs)| inputs.contains(&pipe)) {
            if readers.insert(*pid) {
                pipes.extend(outputs(*pid));
            }
        }
    }
    Ok(readers)
}

/// The pipes behind standard output and standard error.
fn outputs(pid: u32) -> Vec<PathBuf> {
    let is_fifo =
        |link: &PathBuf| link.metadata().is_ok_and(|file| std::os::unix::fs::FileTypeExt::is_fifo(&file.file_type()));
    [1, 2].map(|fd| link(pid, fd)).into_iter().filter(is_fifo).filter_map(|link| link.read_link().ok()).collect()
}

/// All that it has open for reading only: a shell's fork has the pipe before that becomes its input.
fn inputs(pid: u32) -> Result<Vec<PathBuf>> {
    let only_reads =
        |link: &PathBuf| link.symlink_metadata().is_ok_and(|link| link.permissions().mode() & 0o600 == 0o400);
    let links = proc::numbered(pid, "fd")?.into_iter().map(|fd| link(pid, fd));
    Ok(links.filter(only_reads).filter_map(|link| link.read_link().ok()).collect())
}

fn link(pid: u32, fd: u32) -> PathBuf {
    format!("/proc/{pid}/fd/{fd}").into()
}
