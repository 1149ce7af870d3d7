//! The members of a tree, and for how long an ended member's PID still identifies its children.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Process;
use super::table::{Changes, Row};
use crate::sys::kill;
use crate::{Result, clock};

#[derive(Debug, Default)]
pub(crate) struct TreeMembers {
    by_pid: BTreeMap<u32, TreeMember>,
    running: usize,
    /// The caller and its ancestors: their children count, but they would wait for us in turn.
    pub callers: Vec<u32>,
    /// The processes that may adopt the tree's orphans.
    pub reapers: Vec<u32>,
    /// A root that was gone before the tree began. Nothing shows who in its process group descends from it, so all count.
    gone_leader: Option<u32>,
    /// Whether a member has ended since the last request for a sync, and the time of that request.
    need_sync: bool,
    sync_requested: Duration,
}

/// Times are since boot.
#[derive(Debug)]
struct TreeMember {
    /// `None` once the member has ended, and for the caller and its ancestors.
    process: Option<Process>,
    /// The earliest and latest time at which the member was forked.
    forked: [Duration; 2],
    ended_by: Option<Duration>,
    /// The member's process group and session when it was read; 0 once all its children are known.
    group: u32,
    session: u32,
}

impl TreeMember {
    fn ended_before(&self, time: Duration) -> bool {
        self.ended_by.is_some_and(|ended| ended < time)
    }
}

impl TreeMembers {
    pub(crate) fn contains(&self, pid: u32) -> bool {
        self.by_pid.contains_key(&pid)
    }

    /// Whether the PID is that of a member which had been forked by that time.
    pub(crate) fn contained(&self, pid: u32, at: Duration) -> bool {
        self.by_pid.get(&pid).is_some_and(|member| member.forked[0] <= at)
    }

    pub(crate) fn any_runs(&self) -> bool {
        self.running > 0
    }

    pub(crate) fn running(&self) -> impl Iterator<Item = &Process> {
        self.by_pid.values().filter_map(|member| member.process.as_ref())
    }

    /// A session holds only descendants of its leader. A process group may hold others, such as the
    /// rest of a pipeline, so only the orphans in it count.
    pub(crate) fn lead_to(&self, row: &Row) -> bool {
        // An old row may name an earlier holder of a member's PID.
        let is_member = |pid| self.contained(pid, row.start.unwrap_or(Duration::MAX));
        let is_orphan = row.parent == 1 || self.reapers.contains(&row.parent);
        let counts_in_group = is_orphan || self.gone_leader == Some(row.group);
        is_member(row.parent) || is_member(row.session) || is_member(row.group) && counts_in_group
    }

    /// Adds a root that has been reaped, so that its number leads to its session and its process group.
    pub(crate) fn add_gone_leader(&mut self, pid: u32) {
        self.gone_leader = Some(pid);
        let forked = [Duration::ZERO, clock::since_boot()];
        self.add(pid, TreeMember { process: None, forked, ended_by: None, group: pid, session: pid });
    }

    pub(crate) fn add_row(&mut self, row: &Row, process: Option<Process>) {
        let forked = match row.start {
            Some(start) => [start, start + clock::from_ticks(1) - Duration::from_nanos(1)],
            None => [Duration::ZERO, clock::since_boot()],
        };
        self.add(row.pid, TreeMember { process, forked, ended_by: None, group: row.group, session: row.session });
    }

    /// A child that was gone too soon to be pinned is taken to have stayed where its parent was.
    pub(crate) fn add_fork(&mut self, parent: u32, child: u32, at: Duration, pinned: Option<(Process, Row)>) {
        let inherited = self.by_pid.get(&parent).map_or((0, 0), |parent| (parent.group, parent.session));
        let (process, row) = pinned.unzip();
        let (group, session) = row.map_or(inherited, |row| (row.group, row.session));
        self.add(child, TreeMember { process, forked: [Duration::ZERO, at], ended_by: None, group, session });
    }

    fn add(&mut self, pid: u32, mut member: TreeMember) {
        if member.process.is_some() {
            self.running += 1;
        } else if !self.callers.contains(&pid) {
            member.ended_by = Some(clock::since_boot());
            self.need_sync = true;
        }
        self.by_pid.insert(pid, member);
    }

    pub(crate) fn on_end(&mut self, process: &Process) {
        if let Some(member) = self.by_pid.get_mut(&process.pid())
            && member.process.take_if(|known| known.is(process)).is_some()
        {
            member.ended_by = Some(clock::since_boot());
            self.running -= 1;
            self.need_sync = true;
        }
    }

    /// Whether a member has ended since [`before_sync`](Self::before_sync), and may have left a child.
    pub(crate) fn need_sync(&self) -> bool {
        self.need_sync
    }

    pub(crate) fn before_sync(&mut self) {
        self.need_sync = false;
        self.sync_requested = clock::since_boot();
    }

    /// Forgets the members that had ended before the sync, whose children are all known now. Only a session
    /// or process group can keep their numbers in use.
    pub(crate) fn after_sync(&mut self) {
        let is_done = |member: &TreeMember| member.ended_before(self.sync_requested);
        let others = self.by_pid.values().filter(|member| !is_done(member));
        let sessions: BTreeSet<_> = others.map(|member| member.session).collect();
        self.by_pid.retain(|&pid, member| {
            if !is_done(member) {
                return true;
            }
            member.group = 0;
            member.session = 0;
            sessions.contains(&pid) || kill::group_exists(pid)
        });
    }

    /// Forgets a member if a process that was forked at that time has taken over its PID.
    pub(crate) fn forget_if_reused(&mut self, pid: u32, forked: Duration) -> Result<()> {
        let Some(member) = self.by_pid.get(&pid).filter(|member| member.forked[1] < forked) else { return Ok(()) };
        if let Some(process) = &member.process {
            if !process.has_ended()? {
                return Ok(());
            }
            self.running -= 1;
            self.need_sync = true;
        }
        self.by_pid.remove(&pid);
        Ok(())
    }

    /// When PIDs wrap round to that of an ended member, a stranger may take it, lead a
    /// session and exit, all unseen. So the member is forgotten, unless a member's group or session has kept
    /// the number in use, or its own children could not be seen until now.
    pub(crate) fn forget_passed(&mut self, changes: &Changes) {
        let passed = changes.passed.iter().flat_map(|pids| self.by_pid.range(pids.clone()));
        let mut done: BTreeSet<_> =
            passed.filter(|(_, member)| member.ended_before(changes.since)).map(|(&pid, _)| pid).collect();
        if done.is_empty() {
            return;
        }
        for member in self.by_pid.values() {
            let now = member.process.as_ref().and_then(|process| kill::group_and_session(process.pid()));
            let (group, session) = now.unwrap_or((member.group, member.session));
            done.remove(&group);
            done.remove(&session);
        }
        self.by_pid.retain(|pid, _| !done.contains(pid));
    }
}
