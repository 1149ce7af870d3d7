//! A process and its descendants.
//!
//! **A tree ends only on evidence that it is empty.** When its last known member has ended, it asks
//! for a sync. Only if that brings no other member is it over.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::status::StatusTracker;
use crate::process::table::Row;
use crate::sys::connector::Record;
use crate::sys::{kill, proc};
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Error, Exit, Process, Result, clock};

/// How soon after a member's end a tree that still runs asks for a sync, to forget that member.
const FORGET_AFTER: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct TreeTracker {
    root: Process,
    root_tracker: StatusTracker,
    root_outcome: Option<Outcome>,
    /// By PID. One that has ended stays while its number can still lead to others.
    members: BTreeMap<u32, Member>,
    running: usize,
    /// The caller and its ancestors: their children count, but they would wait for us in turn.
    callers: Vec<u32>,
    /// The processes that may adopt the tree's orphans.
    reapers: Vec<u32>,
    /// The members that have ended since the last request for a sync, and before it.
    ended: Vec<u32>,
    ended_before_sync: Vec<u32>,
    awaited_sync: u64,
    sync_at: Deadline,
}

#[derive(Debug)]
struct Member {
    /// `None` once it has ended, and for the callers.
    process: Option<Process>,
    /// It was forked between these times since boot.
    forked: [Duration; 2],
    session: u32,
}

impl Member {
    fn of(row: &Row, process: Option<Process>) -> Self {
        let forked = match row.start {
            Some(start) => [start, start + clock::from_ticks(1) - Duration::from_nanos(1)],
            None => [Duration::ZERO, clock::since_boot()],
        };
        Self { process, forked, session: row.session }
    }
}

impl TreeTracker {
    pub(crate) fn new(root: Process, with_status: bool) -> Self {
        Self {
            root_tracker: StatusTracker::new(root.clone(), with_status),
            root,
            root_outcome: None,
            members: BTreeMap::new(),
            running: 0,
            callers: Vec::new(),
            reapers: vec![1],
            ended: Vec::new(),
            ended_before_sync: Vec::new(),
            awaited_sync: 0,
            sync_at: Deadline::NEVER,
        }
    }

    /// A session holds only descendants of its leader. A process group may hold others, such as the
    /// rest of a pipeline, so only the orphans in it count.
    fn owns(&self, row: &Row) -> bool {
        // An old row may name an earlier holder of a member's PID.
        let is_older = |member: &Member| row.start.is_none_or(|start| member.forked[0] <= start);
        let is_member = |pid| self.members.get(&pid).is_some_and(is_older);
        let is_orphan = self.reapers.contains(&row.parent);
        is_member(row.parent) || is_member(row.session) || is_member(row.group) && is_orphan
    }

    fn insert(&mut self, pid: u32, member: Member) {
        match member.process {
            Some(_) => self.running += 1,
            None if self.callers.contains(&pid) => {}
            None => self.ended.push(pid),
        }
        self.members.insert(pid, member);
    }

    /// Forgets a member if a process that was forked at that time has taken over its PID.
    fn forget_if_reused(&mut self, pid: u32, forked: Duration) -> Result<()> {
        let Some(member) = self.members.get(&pid).filter(|member| member.forked[1] < forked) else { return Ok(()) };
        if let Some(process) = &member.process {
            if !process.has_ended()? {
                return Ok(());
            }
            self.running -= 1;
            self.ended.push(pid);
        }
        self.members.remove(&pid);
        Ok(())
    }

    /// Pins and watches a new member, if it still runs.
    fn pin(&self, pid: u32, started_by: Duration, context: &mut Context<'_>) -> Result<Option<(Process, Row)>> {
        if self.callers.contains(&pid) {
            return Ok(None);
        }
        let pinned = context.table()?.pin(pid, started_by, self.root.allowed_backend())?;
        if let Some((process, _)) = &pinned {
            context.watch(process.clone())?;
        }
        Ok(pinned)
    }

    /// Takes in those of the rows that belong to the tree, and all that they lead to.
    fn adopt(&mut self, rows: &[Row], context: &mut Context<'_>) -> Result<()> {
        let mut candidates = rows.to_vec();
        loop {
            let mut added = BTreeSet::new();
            for row in candidates {
                if !self.members.contains_key(&row.pid) && self.owns(&row) {
                    let pinned = self.pin(row.pid, row.start.unwrap_or(Duration::MAX), context)?;
                    self.insert(row.pid, Member::of(&row, pinned.map(|(process, _)| process)));
                    added.insert(row.pid);
                }
            }
            if added.is_empty() {
                return Ok(());
            }
            // The table may have read a child again since, and have it as an orphan or not at all.
            candidates = related(&added, rows.iter().chain(context.table()?.rows()));
        }
    }

    fn on_fork(&mut self, parent: u32, child: u32, at: Duration, context: &mut Context<'_>) -> Result<()> {
        self.forget_if_reused(child, at)?;
        let Some(parent) = self.members.get(&parent).filter(|parent| parent.forked[0] <= at) else { return Ok(()) };
        if !self.members.contains_key(&child) {
            // If the record is read late, the PID may be another's by now.
            let (process, row) = self.pin(child, at, context)?.unzip();
            let session = row.map_or(parent.session, |row| row.session);
            self.insert(child, Member { process, forked: [Duration::ZERO, at], session });
        }
        Ok(())
    }

    fn on_end(&mut self, process: &Process) {
        if let Some(member) = self.members.get_mut(&process.pid())
            && member.process.take_if(|known| known.is(process)).is_some()
        {
            self.running -= 1;
            self.ended.push(process.pid());
        }
    }

    /// Their children are all known now. Only a session or process group can keep their numbers in use.
    fn forget_ended(&mut self) {
        let mut ended = std::mem::take(&mut self.ended_before_sync);
        ended.retain(|pid| {
            !self.callers.contains(pid) && self.members.get(pid).is_some_and(|member| member.process.is_none())
        });
        let gone: BTreeMap<_, _> = ended.iter().filter_map(|pid| self.members.remove_entry(pid)).collect();
        let sessions: BTreeSet<_> = self.members.values().map(|member| member.session).collect();
        for (pid, member) in gone {
            if sessions.contains(&pid) || kill::group_exists(pid) {
                self.members.insert(pid, member);
                self.ended_before_sync.push(pid);
            }
        }
    }

    fn plan_sync(&mut self, context: &mut Context<'_>) {
        if self.ended.is_empty() {
            return;
        }
        if self.running == 0 || self.sync_at.has_passed() {
            self.ended_before_sync.append(&mut self.ended);
            self.awaited_sync = context.request_sync();
            self.sync_at = Deadline::NEVER;
        } else if self.sync_at == Deadline::NEVER {
            self.sync_at = Deadline::after(FORGET_AFTER);
        }
    }
}

impl Tracker for TreeTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        let pid = self.root.pid();
        self.callers = proc::self_and_ancestors()?;
        context.subscribe_to_table()?;
        let row = context.table()?.read(pid)?.filter(|row| row.start.is_some() && self.root.holds_pid());
        if row.is_none() && !self.root.has_ended()? {
            let reason = format!("cannot follow the descendants of {pid}: /proc hides it from this user");
            return Err(Error::Unsupported { reason });
        }

        let is_caller = pid == std::process::id();
        if is_caller {
            self.root_outcome = Some(Outcome::Ended(Exit::of(self.root.clone())));
        } else {
            self.root_tracker.start(context)?;
        }
        if let Some(row) = row {
            self.reapers.extend(ancestors(row.parent, context)?);
            self.insert(pid, Member::of(&row, (!is_caller).then(|| self.root.clone())));
            let rows = related(&[pid].into(), context.table()?.rows());
            self.adopt(&rows, context)?;
            // The parent's children in the root's group were the rest of a pipeline. Later ones are
            // orphans, if the parent is a subreaper, which only the parent itself can tell.
            if row.parent != std::process::id() || kill::is_subreaper() {
                self.reapers.push(row.parent);
            }
        }
        if self.running == 0 {
            self.ended.push(pid);
        }
        self.plan_sync(context);
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        match notice {
            Notice::Ended(process) => self.on_end(process),
            Notice::Records(records) => {
                for record in records.iter() {
                    if let Record::Fork { parent, child, at } = *record {
                        self.on_fork(parent, child, at, context)?;
                    }
                }
            }
            Notice::Rows(rows) => {
                for row in rows.iter() {
                    self.forget_if_reused(row.pid, row.start.unwrap_or_default())?;
                }
                self.adopt(rows, context)?;
            }
            Notice::Synced(number) if *number >= self.awaited_sync => {
                self.awaited_sync = 0;
                if self.running > 0 || !self.ended.is_empty() {
                    self.forget_ended();
                }
            }
            _ => {}
        }
        if self.root_outcome.is_none() {
            self.root_outcome = self.root_tracker.handle(notice, context)?;
        }
        self.plan_sync(context);
        let is_empty = self.running == 0 && self.awaited_sync == 0;
        Ok(self.root_outcome.take_if(|_| is_empty))
    }

    fn due(&self) -> Deadline {
        self.sync_at.min(self.root_tracker.due())
    }

    fn processes(&self) -> Result<Vec<Process>> {
        Ok(self.members.values().filter_map(|member| member.process.clone()).collect())
    }

    fn promises_status(&self, process: &Process) -> bool {
        self.root_tracker.promises_status(process)
    }
}

/// The rows that name one of these PIDs as their parent, process group or session.
fn related<'a>(pids: &BTreeSet<u32>, rows: impl Iterator<Item = &'a Row>) -> Vec<Row> {
    rows.filter(|row| [row.parent, row.group, row.session].iter().any(|pid| pids.contains(pid))).copied().collect()
}

fn ancestors(mut pid: u32, context: &mut Context<'_>) -> Result<Vec<u32>> {
    let table = context.table()?;
    let mut ancestors = Vec::new();
    while let Some(row) = table.get(pid).filter(|row| row.parent != 0 && !ancestors.contains(&row.parent)) {
        ancestors.push(row.parent);
        pid = row.parent;
    }
    Ok(ancestors)
}
