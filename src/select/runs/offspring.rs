//! The processes that a wrapper has started: its children, and its orphans, which no longer show whose they are.

use crate::Result;
use crate::process::command_line;
use crate::process::programs::OnStop;
use crate::process::snapshot::Snapshot;
use crate::sys::kill;
use crate::sys::proc::{self, LastPid};
use crate::sys::stat::Stat;

/// With more new PIDs than this, listing `/proc` is the cheaper way to find the processes.
const MOST_TRIED: u32 = 4096;
/// How often the search for an ended wrapper's orphans is repeated while processes are being started.
const ROUNDS: usize = 4;

/// What is known of one wrapper's offspring, as of its last poll.
#[derive(Debug)]
pub(super) struct Offspring {
    /// The wrapper's start time.
    start: u64,
    /// Its ancestors, one of which adopts its orphans.
    ancestors: Vec<u32>,
    descendants: Vec<u32>,
    /// The newest PID at the poll before the last, and at the last. A process can lose its parent during a poll, so each
    /// is examined twice.
    newest: [u32; 2],
}

impl Offspring {
    /// The processes up to the PID `searched_up_to` are known from the search.
    pub(super) fn new(searched_up_to: u32, start: u64, ancestors: Vec<u32>) -> Self {
        Self { start, ancestors, descendants: Vec::new(), newest: [searched_up_to; 2] }
    }

    /// The processes that have become orphans since the last call, given the wrapper's descendants now.
    /// `None` while one of them is between `fork` and `exec`.
    pub(super) fn new_orphans(&mut self, descendants: Vec<u32>, snapshot: &mut Snapshot) -> Result<Option<Vec<u32>>> {
        let newest = LastPid::open()?.read();
        let mut orphans = Vec::new();
        for pid in self.descendants.iter().copied().chain(self.newer_than_last_polls(newest)?) {
            if descendants.contains(&pid) || orphans.contains(&pid) {
                continue;
            }
            let Some(stat) = snapshot.stat(pid)?.cloned() else { continue };
            if stat.start >= self.start && (self.descendants.contains(&pid) || self.is_adopted(&stat, snapshot)?) {
                if stat.is_starting() {
                    return Ok(None);
                }
                orphans.push(pid);
            }
        }
        self.descendants = descendants;
        self.newest = [self.newest[1], newest.unwrap_or(0)];
        Ok(Some(orphans))
    }

    /// Like [`new_orphans`](Self::new_orphans), for a wrapper that has ended. An orphan such as `setsid` may fork and
    /// exit while it is looked for, so `admit` is called for each round of them. Gives `false` in place of `None`.
    pub(super) fn last_orphans(&mut self, admit: &mut dyn FnMut(&[u32], &mut Snapshot) -> Result<()>) -> Result<bool> {
        for _ in 0..ROUNDS {
            let snapshot = &mut Snapshot::default();
            let Some(orphans) = self.new_orphans(Vec::new(), snapshot)? else { return Ok(false) };
            admit(&orphans, snapshot)?;
            if LastPid::open()?.read() == Some(self.newest[1]) {
                break;
            }
        }
        Ok(true)
    }

    fn newer_than_last_polls(&self, newest: Option<u32>) -> Result<Vec<u32>> {
        let then = self.newest[0];
        match newest {
            Some(now) if (then..then + MOST_TRIED).contains(&now) => {
                Ok((then + 1..=now).filter(|&pid| kill::group_and_session(pid).is_some()).collect())
            }
            _ => proc::processes(),
        }
    }

    /// Whether the process may be an orphan of the wrapper. Those go to PID 1, or to an ancestor that is a subreaper.
    /// `/proc` does not show which that is, but a shell is none, and a child in its parent's process group was not adopted.
    fn is_adopted(&self, stat: &Stat, snapshot: &mut Snapshot) -> Result<bool> {
        if stat.parent == 1 {
            return Ok(true);
        } else if !self.ancestors.contains(&stat.parent) {
            return Ok(false);
        }
        let Some(parent) = snapshot.info(stat.parent)? else { return Ok(true) };
        Ok(parent.stat.group != stat.group && command_line::program(&parent.command()).on_stop != OnStop::Shell)
    }
}
