//! Who descends from whom, as far as scans of `/proc` can tell.

use std::collections::BTreeMap;

use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::{Backend, Process, Result};

/// All processes as last seen. A refresh reads only the newcomers.
#[derive(Debug, Default)]
pub(crate) struct Census {
    rows: BTreeMap<u32, Stat>,
    inodes: BTreeMap<u32, u64>,
}

impl Census {
    pub(crate) fn refresh(&mut self, read_again: impl Fn(u32) -> bool) -> Result<()> {
        let inodes: BTreeMap<_, _> = proc::processes()?.into_iter().collect();
        self.rows.retain(|&pid, _| inodes.get(&pid) == self.inodes.get(&pid) && !read_again(pid));
        self.inodes = inodes;
        for &pid in self.inodes.keys() {
            if !self.rows.contains_key(&pid) {
                self.rows.extend(proc::stat(pid)?.map(|stat| (pid, stat)));
            }
        }
        Ok(())
    }

    fn start(&self, pid: u32) -> Option<u64> {
        self.rows.get(&pid).map(|row| row.start)
    }
}

/// A family of processes, each as its PID and start time.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lineage {
    known: BTreeMap<u32, u64>,
    /// The leaders of sessions and process groups that hold nothing but the family. Whoever turns
    /// up in one belongs to it, even as an orphan.
    circles: BTreeMap<u32, u64>,
}

impl Lineage {
    /// Whether `/proc` shows the process.
    pub(crate) fn include(&mut self, process: &Process) -> Result<bool> {
        Ok(process.stat()?.map(|stat| self.known.insert(process.pid(), stat.start)).is_some())
    }

    pub(crate) fn contains(&self, pid: u32) -> bool {
        self.known.contains_key(&pid)
    }

    /// Takes in, and gives back, the family's members that are new in the census.
    pub(crate) fn grow(&mut self, census: &Census) -> Vec<(u32, u64)> {
        self.known.retain(|&pid, start| census.start(pid) == Some(*start));
        // The kernel keeps a leader's number reserved until its circle is empty.
        self.circles.retain(|&leader, start| match census.start(leader) {
            Some(now) => now == *start,
            None => census.rows.values().any(|row| row.group == leader || row.session == leader),
        });
        let mut found = Vec::new();
        loop {
            let before = (found.len(), self.circles.len());
            for (&pid, row) in &census.rows {
                if !self.contains(pid) && self.claims(row) {
                    self.known.insert(pid, row.start);
                    found.push((pid, row.start));
                }
            }
            for (&pid, &start) in &self.known {
                // A group may hold strangers, such as the rest of a pipeline. A session cannot.
                let ours = || census.rows.iter().all(|(&other, row)| row.group != pid || self.contains(other));
                let row = &census.rows[&pid];
                if !self.circles.contains_key(&pid) && (row.session == pid || row.group == pid && ours()) {
                    self.circles.insert(pid, start);
                }
            }
            if before == (found.len(), self.circles.len()) {
                return found;
            }
        }
    }

    fn claims(&self, row: &Stat) -> bool {
        // An old row may name a parent whose number has since gone to a member.
        self.known.get(&row.parent).is_some_and(|&start| start <= row.start)
            || self.circles.contains_key(&row.session)
            || self.circles.contains_key(&row.group)
    }
}

/// Pins those of the found processes that still run.
pub(crate) fn pin(found: &[(u32, u64)], backend: Backend) -> Result<Vec<Process>> {
    let mut pinned = Vec::new();
    for &(pid, start) in found {
        if let Some(process) = Process::open_listed(pid, backend)?
            && process.stat()?.is_some_and(|stat| stat.start == start && !stat.has_ended())
        {
            pinned.push(process);
        }
    }
    Ok(pinned)
}
