//! A process's descendants, by parent links.

use std::collections::BTreeMap;

use super::Process;
use crate::Result;
use crate::sys::proc::Directory;

impl Process {
    /// Its running descendants as of one scan, parents before their children. The scan misses those
    /// that fork meanwhile, and orphans that were adopted elsewhere.
    /// [`Target::tree`](crate::Target::tree) keeps following them.
    ///
    /// # Errors
    ///
    /// As for [`ancestors`](Self::ancestors).
    pub fn descendants(&self) -> Result<Vec<Self>> {
        let Some(own) = self.stat()? else { return Ok(Vec::new()) };
        let directory = Directory::open()?;
        let mut children: BTreeMap<u32, Vec<(u32, u64)>> = BTreeMap::new();
        for (pid, _) in directory.processes()? {
            if let Some(stat) = directory.stat(pid)? {
                children.entry(stat.parent).or_default().push((pid, stat.start));
            }
        }

        let mut found = Vec::new();
        let mut parents = vec![(self.pid, own.start)];
        while let Some((parent, parent_start)) = parents.pop() {
            for (pid, start) in children.remove(&parent).unwrap_or_default() {
                // An older process names an earlier holder of that PID.
                if start < parent_start {
                    continue;
                }
                parents.push((pid, start));
                if let Some(process) = Self::open_listed(pid, self.allowed)?
                    && process.stat()?.is_some_and(|stat| stat.start == start && !stat.has_ended())
                {
                    found.push(process);
                }
            }
        }
        Ok(found)
    }
}
