//! One picture of the processes in question, indexed by parent.
//!
//! Each fact is read from `/proc` when it is first asked for, and once. So a snapshot must be young: make one for a
//! search or for a turn of the loop, and share it within that.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

use std::collections::{BTreeMap, BTreeSet};

use super::info::ProcessInfo;
use crate::Result;
use crate::sys::kill::{self, Holder};
use crate::sys::proc;
use crate::sys::stat::Stat;

#[derive(Debug, Default)]
pub struct Snapshot {
    nodes: BTreeMap<u32, Node>,
    /// Whether all of `/proc` has been read, which a kernel without lists of children makes necessary.
    is_scanned: bool,
}

/// Each field is `None` until it has been read.
#[derive(Debug, Default)]
struct Node {
    stat: Option<Option<Stat>>,
    children: Option<Vec<u32>>,
    info: Option<Box<ProcessInfo>>,
}

impl Snapshot {
    /// `None` if the process has gone, or is hidden.
    pub fn stat(&mut self, pid: u32) -> Result<Option<&Stat>> {
        Ok(match &mut self.nodes.entry(pid).or_default().stat {
            Some(stat) => stat.as_ref(),
            unread => unread.insert(proc::stat(pid)?).as_ref(),
        })
    }

    /// The process with its name and arguments.
    pub(crate) fn info(&mut self, pid: u32) -> Result<Option<&ProcessInfo>> {
        let Some(stat) = self.stat(pid)?.cloned() else { return Ok(None) };
        Ok(Some(match &mut self.nodes.entry(pid).or_default().info {
            Some(info) => info,
            unread => unread.insert(Box::new(ProcessInfo::with_stat(pid, stat)?)),
        }))
    }

    /// The parent, its parent and so on, as far as they can be seen.
    pub fn ancestors(&mut self, mut pid: u32) -> Result<Vec<u32>> {
        let mut line = Vec::new();
        let mut child_start = u64::MAX;
        // A parent that is younger than its child is a later holder of that PID.
        while let Some(stat) = self.stat(pid)?.filter(|stat| stat.start <= child_start)
            && stat.parent != 0
            && !line.contains(&stat.parent)
        {
            pid = stat.parent;
            child_start = stat.start;
            line.push(pid);
        }
        Ok(line)
    }

    /// The running children, oldest first as far as the kernel tells.
    pub fn children(&mut self, pid: u32) -> Result<Vec<(u32, Stat)>> {
        proc::check()?;
        let Some(parent) = self.stat(pid)?.cloned() else { return Ok(Vec::new()) };
        if !proc::lists_children() && !self.is_scanned {
            self.scan()?;
        }
        let listed = match &mut self.nodes.entry(pid).or_default().children {
            Some(listed) => listed.clone(),
            unread => unread.insert(proc::children(pid, &parent)?).clone(),
        };
        self.running(listed, |child| child.parent == pid && child.start >= parent.start)
    }

    /// The running descendants, parents before their children.
    pub fn descendants(&mut self, root: u32) -> Result<Vec<(u32, Stat)>> {
        let mut found = self.children(root)?;
        let mut seen = BTreeSet::from([root]);
        for index in 0.. {
            let Some(&(pid, _)) = found.get(index) else { break };
            if seen.insert(pid) {
                found.extend(self.children(pid)?);
            }
        }
        Ok(found)
    }

    /// Every running process that `/proc` shows, by rising PID.
    pub fn all(&mut self) -> Result<Vec<(u32, Stat)>> {
        self.running(proc::processes()?, |_| true)
    }

    fn running(&mut self, pids: Vec<u32>, accepts: impl Fn(&Stat) -> bool) -> Result<Vec<(u32, Stat)>> {
        let mut running = Vec::new();
        for pid in pids {
            running.extend(self.stat(pid)?.filter(|it| accepts(it) && !it.has_ended()).map(|it| (pid, it.clone())));
        }
        Ok(running)
    }

    fn scan(&mut self) -> Result<()> {
        for (pid, stat) in self.all()? {
            self.nodes.entry(stat.parent).or_default().children.get_or_insert_default().push(pid);
        }
        self.is_scanned = true;
        Ok(())
    }
}

/// This process and its ancestors, which a wait must not depend on, nor a stray signal hit.
pub(crate) fn self_and_ancestors() -> Result<Vec<u32>> {
    proc::check()?;
    let own = std::process::id();
    Ok([vec![own], Snapshot::default().ancestors(own)?].concat())
}

/// The PIDs that no process has any more, but that still name the session or process group of a running one.
pub fn gone_leaders() -> Result<BTreeSet<u32>> {
    let all = Snapshot::default().all()?;
    let mut leaders: BTreeSet<_> = all.iter().flat_map(|(_, stat)| [stat.group, stat.session]).collect();
    leaders.retain(|&pid| pid != 0 && kill::holder(pid) == Holder::Nobody);
    Ok(leaders)
}
