//! The pass over all of `/proc`. It is the hot path of a search: two small reads for each process.

use std::collections::BTreeSet;

use crate::Pattern;
use crate::Result;
use crate::process::info::complete_name;
use crate::select::exclusions::caller::Caller;
use crate::sys::proc;

/// How many of the newest processes are checked for being a job that is just starting.
const RECENT: usize = 32;
/// How often to look for processes that subshells have started during the scan.
const ROUNDS: usize = 4;

/// For each pattern, the PIDs that match it and none before it. They are candidates: nothing is
/// pinned yet.
pub(super) fn scan(patterns: &[&Pattern], caller: &Caller) -> Result<Vec<Vec<u32>>> {
    let mut candidates = vec![Vec::new(); patterns.len()];
    let mut reader = Reader::new()?;
    let mut seen = BTreeSet::new();
    for _ in 0..ROUNDS {
        let mut pids: Vec<u32> = proc::processes()?.into_iter().filter(|pid| !seen.contains(pid)).collect();
        // Oldest first, also after the numbers have wrapped around.
        let last = proc::LastPid::open()?.read().unwrap_or(0);
        let wrapped = pids.partition_point(|&pid| pid <= last);
        pids.rotate_left(wrapped);

        let mut subshells = false;
        for (index, &pid) in pids.iter().enumerate() {
            let recent = index + RECENT >= pids.len();
            if !recent && !reader.read(pid, patterns[0].needs_name())? {
                continue;
            }
            if recent || reader.arguments.is_empty() || caller.shares(&reader.arguments) {
                let settled = caller.settle(pid)?;
                // One that has gone may have been a subshell too, and have left a job.
                subshells |= settled.as_ref().is_none_or(|info| caller.is_fork(info) && !caller.contains(pid));
                let Some(info) = settled else { continue };
                reader.name = info.name;
                reader.arguments = info.arguments;
            }
            if let Some(first) = patterns.iter().position(|pattern| reader.matches(pid, pattern)) {
                candidates[first].push(pid);
            }
        }
        if !subshells {
            break;
        }
        seen.extend(pids);
    }
    Ok(candidates)
}

/// The name and arguments of one process after another, in the same buffers.
pub(super) struct Reader {
    directory: proc::Directory,
    name: Vec<u8>,
    arguments: Vec<u8>,
}

impl Reader {
    pub(super) fn new() -> Result<Self> {
        Ok(Self { directory: proc::Directory::open()?, name: Vec::new(), arguments: Vec::new() })
    }

    /// Whether the process that was read last, which has this PID, matches.
    pub(super) fn matches(&self, pid: u32, pattern: &Pattern) -> bool {
        pattern.match_of(Some(pid), &self.name, &self.arguments).is_some()
    }

    /// Gives `false` if the process has gone.
    pub(super) fn read(&mut self, pid: u32, with_name: bool) -> Result<bool> {
        self.name.clear();
        if !self.directory.read_into(pid, "cmdline", &mut self.arguments)? {
            return Ok(false);
        }
        if with_name && self.directory.read_into(pid, "comm", &mut self.name)? {
            self.name.pop(); // The newline.
            complete_name(pid, &mut self.name, &self.arguments);
        }
        Ok(true)
    }
}
