//! What it takes to find a wrapper's orphans when it has ended, without a scan of `/proc`.

use crate::process::snapshot::Snapshot;
use crate::sys::kill;
use crate::sys::proc::{self, LastPid};
use crate::{Process, Result};

/// With more new PIDs than this, listing `/proc` is the cheaper way to find the processes.
const MOST_TRIED: u32 = 4096;

/// A wrapper as of its last poll.
#[derive(Debug)]
pub(crate) struct Trail {
    pub process: Process,
    /// Its process group and start time, once they have been read.
    origin: Option<(u32, u64)>,
    descendants: Vec<u32>,
    /// The newest PID before `descendants` was read, if the kernel tells.
    newest: Option<u32>,
}

impl Trail {
    pub(crate) fn new(process: Process) -> Self {
        Self { process, origin: None, descendants: Vec::new(), newest: None }
    }

    /// The wrapper's children, or `None` if it has ended.
    pub(super) fn children(&mut self, snapshot: &mut Snapshot) -> Result<Option<Vec<u32>>> {
        let (pid, newest) = (self.process.pid(), LastPid::open()?.read());
        let origin = snapshot.info(pid)?.map(|info| (info.stat.group, info.stat.start));
        let descendants = snapshot.descendants(pid)?;
        // What was read is the wrapper's only if that still runs.
        if self.process.has_ended()? {
            return Ok(None);
        }
        (self.origin, self.newest) = (origin, newest);
        self.descendants = descendants.iter().map(|(pid, _)| *pid).collect();
        Ok(Some(descendants.into_iter().filter(|(_, stat)| stat.parent == pid).map(|(pid, _)| pid).collect()))
    }

    /// What the wrapper has left: its known descendants, and the newer orphans in its process group.
    /// `None` while one of them is between `fork` and `exec`.
    pub(super) fn orphans(&self, snapshot: &mut Snapshot) -> Result<Option<Vec<u32>>> {
        let Some((group, start)) = self.origin else { return Ok(Some(Vec::new())) };
        let mut newer = match self.newest.zip(LastPid::open()?.read()) {
            Some((then, now)) if (then..then + MOST_TRIED).contains(&now) => (then + 1..=now).collect(),
            _ => proc::processes()?,
        };
        newer.retain(|&pid| kill::group_and_session(pid).is_some_and(|(own, _)| own == group));
        let mut orphans = Vec::new();
        for &pid in self.descendants.iter().chain(&newer) {
            let Some(stat) = snapshot.stat(pid)?.filter(|stat| stat.start >= start).cloned() else { continue };
            let is_adopted = stat.parent == 1 || snapshot.stat(stat.parent)?.is_none_or(|parent| parent.group != group);
            if is_adopted || self.descendants.contains(&pid) {
                if stat.is_starting() {
                    return Ok(None);
                }
                orphans.push(pid);
            }
        }
        Ok(Some(orphans))
    }
}
