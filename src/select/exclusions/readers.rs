//! The processes that read the caller's output, and so cannot end before it does.

use std::collections::BTreeSet;

use crate::Result;
use crate::process::pipes;
use crate::sys::file::FileId;

/// Those of the processes that come after the caller in a pipeline, however far.
pub(crate) fn among(pids: impl Iterator<Item = u32>) -> Result<BTreeSet<u32>> {
    let mut readers = BTreeSet::new();
    let mut pipes = outputs(std::process::id());
    if pipes.is_empty() {
        return Ok(readers);
    }
    // Any descriptor counts, since a shell's fork has the pipe before that becomes its input.
    let inputs: Vec<_> = pids.map(|pid| Ok((pid, pipes::open_in(pid, false)?))).collect::<Result<_>>()?;
    while let Some(pipe) = pipes.pop() {
        for (pid, _) in inputs.iter().filter(|(_, inputs)| inputs.iter().any(|input| input.1 == pipe)) {
            if readers.insert(*pid) {
                pipes.extend(outputs(*pid));
            }
        }
    }
    Ok(readers)
}

/// The pipes behind standard output and standard error.
fn outputs(pid: u32) -> Vec<FileId> {
    [1, 2].into_iter().filter_map(|fd| pipes::behind(pid, fd)).collect()
}
