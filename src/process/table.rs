//! The process table, kept up to date by reading only the PIDs that are new.
//!
//! The kernel hands out PIDs in rising order and tells the newest. So a refresh that has read every
//! PID up to the newest, and found none of them gone, has missed no process that runs: the first
//! that it missed would have a parent that it saw. One that was gone may have left a child, and
//! the refresh goes on to the PIDs that were handed out meanwhile.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::time::Duration;

use super::Process;
use crate::sys::kill::{self, Holder};
use crate::sys::proc::{Directory, LastPid};
use crate::{Backend, Deadline, Result, clock};

/// With more new PIDs than this, listing `/proc` is the cheaper way to find the processes.
const MOST_TRIED: u32 = 1024;
/// How many of the newest PIDs the first refresh tries, for the forks that are under way.
const FIRST_TRIED: u32 = 64;
/// A PID is handed out before its process shows. An absent PID is retried for this long.
const FORK_TIME: Duration = Duration::from_secs(1);
/// If two refreshes are further apart than this, the PIDs may have wrapped round in between.
const WRAP_TIME: Duration = Duration::from_millis(500);
/// How often one refresh goes on to newer PIDs.
const ROUNDS: usize = 16;

/// A process as it was when it was read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    pub pid: u32,
    /// 0 if it is outside this PID namespace, or not known.
    pub parent: u32,
    pub group: u32,
    pub session: u32,
    /// From boot to the fork, rounded down to a tick. `None` if `/proc` hides the process.
    pub start: Option<Duration>,
    ended: bool,
    /// The inode number of `/proc/PID` in the last listing, which changes when the PID is reused.
    inode: u64,
}

/// What a refresh has found.
#[derive(Debug, Default)]
pub(crate) struct Changes {
    /// The new processes, as they were first read.
    pub rows: Vec<Row>,
    /// The PIDs that the kernel has handed out, or has passed over as in use.
    pub passed: Vec<RangeInclusive<u32>>,
    /// When the previous refresh began, since boot.
    pub since: Duration,
}

#[derive(Debug)]
pub(crate) struct ProcessTable {
    /// Held open, so that nothing that is mounted over `/proc` can pass for an empty table.
    directory: Directory,
    counter: LastPid,
    /// The rows by PID. Some may be of processes that have gone since they were read.
    rows: BTreeMap<u32, Row>,
    /// The newest PID that was tried; `None` at first, and where the kernel does not tell.
    last_pid: Option<u32>,
    wraps_at: Deadline,
    absent: Vec<(u32, Deadline)>,
    /// How many rows the last listing left.
    listed: usize,
    refreshed_at: Duration,
    /// What [`take_changes`](Self::take_changes) has not given yet.
    changes: Changes,
}

impl ProcessTable {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            directory: Directory::open()?,
            counter: LastPid::open()?,
            rows: BTreeMap::new(),
            last_pid: None,
            wraps_at: Deadline::PAST,
            absent: Vec::new(),
            listed: 0,
            refreshed_at: Duration::ZERO,
            changes: Changes::default(),
        })
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &Row> {
        self.rows.values()
    }

    pub(crate) fn get(&self, pid: u32) -> Option<&Row> {
        self.rows.get(&pid)
    }

    pub(crate) fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    /// Takes in the new processes. Gives `false` if they come and go too fast to be sure of all.
    pub(crate) fn refresh(&mut self) -> Result<bool> {
        self.changes.since = self.refreshed_at;
        self.refreshed_at = clock::since_boot();
        for (pid, _) in self.absent.clone() {
            self.take_in(pid)?;
        }
        self.absent.retain(|(pid, until)| !until.has_passed() && !self.rows.contains_key(pid));
        for _ in 0..ROUNDS {
            if self.round()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives `false` if a new process was gone before it could be read.
    fn round(&mut self) -> Result<bool> {
        let Some(newest) = self.counter.read() else {
            self.last_pid = None;
            return self.list();
        };
        let mut all_there = true;
        if self.last_pid != Some(newest) {
            match self.last_pid {
                Some(last) if last < newest => self.changes.passed.push(last + 1..=newest),
                Some(last) => self.changes.passed.extend([last + 1..=u32::MAX, 1..=newest]),
                None => {}
            }
            let floor = newest.saturating_sub(MOST_TRIED);
            let within_reach = self.last_pid.filter(|last| (floor..newest).contains(last));
            let outgrown = self.rows.len() > 2 * self.listed + 64;
            if within_reach.is_none() || self.wraps_at.has_passed() || outgrown {
                all_there = self.list()?;
            }
            let until = Deadline::after(FORK_TIME);
            for pid in within_reach.unwrap_or(newest.saturating_sub(FIRST_TRIED)) + 1..=newest {
                if !self.take_in(pid)? {
                    all_there = false;
                    if !self.rows.contains_key(&pid) {
                        self.absent.push((pid, until));
                    }
                }
            }
            self.last_pid = Some(newest);
        }
        self.wraps_at = Deadline::after(WRAP_TIME);
        Ok(all_there)
    }

    /// Like [`round`](Self::round), from a listing. It also drops the rows of what has gone.
    fn list(&mut self) -> Result<bool> {
        let inodes: BTreeMap<u32, u64> = self.directory.processes()?.into_iter().collect();
        self.rows.retain(|pid, _| inodes.contains_key(pid));
        let mut all_there = true;
        // From the oldest PID on, so that no child is linked to an earlier holder of its parent's.
        let newest = self.counter.read().unwrap_or(0);
        for (&pid, &inode) in inodes.range(newest + 1..).chain(inodes.range(..=newest)) {
            // An orphan has a new parent by now.
            let is_current = |row: &Row| row.inode == inode && (row.parent == 0 || inodes.contains_key(&row.parent));
            if !self.rows.get(&pid).is_some_and(is_current) {
                all_there &= self.take_in(pid)?;
                if let Some(row) = self.rows.get_mut(&pid) {
                    row.inode = inode;
                }
            }
        }
        self.listed = self.rows.len();
        Ok(all_there)
    }

    /// Reads one PID into the table, and says whether something runs under it.
    ///
    /// Each row leads to its parent's. So a parent that was passed over is read first, and the
    /// children of one that has gone are read again.
    fn take_in(&mut self, first: u32) -> Result<bool> {
        let mut to_read = vec![first];
        let mut tried_parents = BTreeSet::new();
        while let Some(pid) = to_read.pop() {
            let row = self.read(pid)?;
            let unknown_parent = row.map(|row| row.parent).filter(|&pid| pid != 0 && !self.rows.contains_key(&pid));
            if let Some(parent) = unknown_parent
                && tried_parents.insert(parent)
            {
                to_read.extend([pid, parent]);
                continue;
            }
            let earlier = match row {
                Some(row) => self.rows.insert(pid, row),
                None => self.rows.remove(&pid),
            };
            if earlier.map(|earlier| earlier.start) == row.map(|row| row.start) {
                continue;
            }
            self.changes.rows.extend(row);
            if earlier.is_some() {
                to_read.extend(self.rows().filter(|child| child.parent == pid).map(|child| child.pid));
            }
        }
        Ok(self.rows.get(&first).is_some_and(|row| !row.ended))
    }

    /// The process that has this PID now. Where its `stat` is refused, the kernel still tells its
    /// session and process group.
    pub(crate) fn read(&self, pid: u32) -> Result<Option<Row>> {
        if kill::holder(pid) != Holder::Process {
            return Ok(None);
        }
        Ok(match self.directory.stat(pid)? {
            Some(stat) => Some(Row {
                pid,
                parent: stat.parent,
                group: stat.group,
                session: stat.session,
                start: Some(clock::from_ticks(stat.start)),
                ended: stat.has_ended(),
                inode: 0,
            }),
            None => kill::group_and_session(pid).map(|(group, session)| Row {
                pid,
                parent: 0,
                group,
                session,
                start: None,
                ended: false,
                inode: 0,
            }),
        })
    }

    /// Pins the process with this PID if it still runs and had started by that time, since boot.
    pub(crate) fn pin(&self, pid: u32, started_by: Duration, backend: Backend) -> Result<Option<(Process, Row)>> {
        let Some(process) = Process::open_listed(pid, backend)? else { return Ok(None) };
        let is_it = |row: &Row| !row.ended && row.start.is_none_or(|start| start <= started_by);
        Ok(self.read(pid)?.filter(is_it).map(|row| (process, row)))
    }
}
