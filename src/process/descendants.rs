//! A process's descendants, by parent links.

use std::collections::{BTreeMap, BTreeSet};

use super::Process;
use crate::Result;
use crate::sys::proc::{self, Directory};
use crate::sys::stat::Stat;

impl Process {
    /// Its running descendants, parents before their children. The list misses those that fork or
    /// change their parent meanwhile, and orphans that were adopted elsewhere.
    /// [`Target::tree`](crate::Target::tree) keeps following them.
    ///
    /// # Errors
    ///
    /// As for [`ancestors`](Self::ancestors).
    pub fn descendants(&self) -> Result<Vec<Self>> {
        let mut found = Vec::new();
        for (pid, stat) in self.inspect(|pid| descendants(pid).map(Some))?.unwrap_or_default() {
            found.extend(Self::open_described(pid, &stat, self.allowed)?);
        }
        Ok(found)
    }
}

/// The running descendants of the process that has this PID, parents before their children.
#[allow(clippy::missing_errors_doc, reason = "only `internal` exports it")]
pub fn descendants(root: u32) -> Result<Vec<(u32, Stat)>> {
    let directory = Directory::open()?;
    let scanned = if proc::lists_children() { None } else { Some(children_by_scan(&directory)?) };
    let mut found = Vec::new();
    let mut seen = BTreeSet::from([root]);
    let mut to_read = directory.stat(root)?.map_or(Vec::new(), |stat| vec![(root, stat); 2]);
    // The root is read first, and again last: as a subreaper it may have adopted an orphan meanwhile.
    while let Some((parent, parent_stat)) = &to_read.pop() {
        let parent_start = parent_stat.start;
        let children = match &scanned {
            Some(children) => children.get(parent).cloned().unwrap_or_default(),
            None => proc::children(*parent, parent_stat)?,
        };
        for pid in children {
            // Either PID may have been reused since it was listed.
            let is_descendant = |stat: &Stat| seen.contains(&stat.parent) && stat.start >= parent_start;
            if !seen.contains(&pid)
                && let Some(stat) = directory.stat(pid)?.filter(|stat| is_descendant(stat) && !stat.has_ended())
            {
                seen.insert(pid);
                to_read.push((pid, stat.clone()));
                found.push((pid, stat));
            }
        }
    }
    Ok(found)
}

fn children_by_scan(directory: &Directory) -> Result<BTreeMap<u32, Vec<u32>>> {
    let mut children: BTreeMap<u32, Vec<u32>> = BTreeMap::new();
    for (pid, _) in directory.processes()? {
        if let Some(stat) = directory.stat(pid)? {
            children.entry(stat.parent).or_default().push(pid);
        }
    }
    Ok(children)
}
