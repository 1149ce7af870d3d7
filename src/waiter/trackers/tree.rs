//! A process and its descendants.
//!
//! **A tree ends only on evidence that it is empty.** When its last known member has ended, it asks
//! for a sync. Only if that brings no other member is it over.

use std::collections::BTreeSet;
use std::time::Duration;

use super::status::StatusTracker;
use crate::process::info::ProcessInfo;
use crate::process::programs::Kind;
use crate::process::table::{Changes, Row};
use crate::process::tree::TreeMembers;
use crate::process::{command_line, snapshot};
use crate::sys::connector::Record;
use crate::sys::kill::{self, Holder};
use crate::sys::proc;
use crate::waiter::event::{Outcome, Remark};
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Backend, Deadline, Error, Exit, Process, Result, Unknown};

/// How soon after a member's end a tree that still runs asks for a sync, to forget that member.
const FORGET_AFTER: Duration = Duration::from_millis(100);

const SESSION_POLL: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(crate) struct TreeTracker {
    root_pid: u32,
    /// `None` if the root was gone before it could be pinned.
    root: Option<Process>,
    backend: Backend,
    root_state: RootState,
    members: TreeMembers,
    sync: Sync,
    scope: Scope,
}

#[derive(Debug)]
pub(crate) enum Scope {
    AllDescendants,
    /// The same, for a root that was named by its number just now. If it has been reaped before the start, they are the
    /// session and the process group of that number. After an older handle, those could be a stranger's.
    ByNumber,
    /// Only those in these sessions. Nothing reports a `setsid`, so the members are polled, next at this time.
    Sessions(Vec<u32>, Deadline),
}

#[derive(Debug)]
enum RootState {
    /// The root runs, or its status is still to come.
    Tracked(StatusTracker),
    /// The tree's outcome, held back until the tree is empty.
    Ended(Option<Outcome>),
}

#[derive(Debug, PartialEq)]
enum Sync {
    /// Every child of a member that has ended is known.
    Settled,
    /// A member has ended while others run, and a sync will be requested at this time.
    Planned(Deadline),
    /// A sync with at least this number has been requested.
    Awaited(u64),
}

impl TreeTracker {
    pub(crate) fn new(root: Process, with_status: bool, scope: Scope) -> Self {
        let root_state = RootState::Tracked(StatusTracker::new(root.clone(), with_status));
        Self {
            root_pid: root.pid(),
            backend: root.allowed_backend(),
            root: Some(root),
            root_state,
            members: TreeMembers::default(),
            sync: Sync::Settled,
            scope,
        }
    }

    pub(crate) fn of_gone_leader(pid: u32, backend: Backend) -> Self {
        Self {
            root_pid: pid,
            backend,
            root: None,
            root_state: RootState::Ended(Some(Outcome::Ended(Exit::without_status(Unknown::Reaped)))),
            members: TreeMembers::default(),
            sync: Sync::Settled,
            scope: Scope::ByNumber,
        }
    }

    /// A session that a wrapper among the members has made for its command, as `su` does, belongs to the job.
    fn is_in_scope(&self, session: u32) -> bool {
        match &self.scope {
            Scope::AllDescendants | Scope::ByNumber => true,
            Scope::Sessions(own, _) => own.contains(&session) || self.is_made_by_a_wrapper(session),
        }
    }

    fn is_made_by_a_wrapper(&self, session: u32) -> bool {
        let Ok(Some(leader)) = proc::stat(session) else { return false };
        if !self.members.contains(leader.parent) {
            return false;
        }
        let Ok(Some(parent)) = ProcessInfo::of(leader.parent) else { return false };
        command_line::tool(&parent.command()).kind == Kind::Wrapper
    }

    /// Like [`is_in_scope`](Self::is_in_scope), and keeps such a session for when its leader has ended.
    fn takes_in(&mut self, session: u32) -> bool {
        let is_in_scope = self.is_in_scope(session);
        if let Scope::Sessions(own, _) = &mut self.scope
            && is_in_scope
            && !own.contains(&session)
        {
            own.push(session);
        }
        is_in_scope
    }

    /// The session of a member, if that matters.
    fn session_of(&self, member: &Process) -> Option<u32> {
        if !matches!(self.scope, Scope::Sessions(..)) || self.root.as_ref().is_some_and(|root| member.is(root)) {
            return None;
        }
        kill::group_and_session(member.pid()).map(|(_, session)| session)
    }

    /// A member that has left the sessions has ended as far as this tree goes.
    fn drop_detached(&mut self, context: &mut Context<'_>) {
        let Scope::Sessions(_, poll_at) = &mut self.scope else { return };
        if poll_at.has_passed() {
            *poll_at = Deadline::after(SESSION_POLL);
            for member in Vec::from_iter(self.members.running().cloned()) {
                if self.session_of(&member).is_some_and(|session| !self.takes_in(session)) {
                    self.members.on_end(&member);
                    context.remark(Remark::Detached(member));
                }
            }
        }
    }

    /// The root as `/proc` shows it. `None` if it has been reaped.
    fn read_root(&self, context: &mut Context<'_>) -> Result<Option<Row>> {
        let Some(root) = &self.root else { return Ok(None) };
        let pid = root.pid();
        let row = context.table()?.read(pid)?.filter(|row| row.start.is_some() && root.holds_pid());
        if row.is_none() && !root.has_ended()? {
            let reason = format!("cannot follow the descendants of {pid}: /proc hides it from this user");
            return Err(Error::Unsupported { reason });
        }
        Ok(row)
    }

    /// Pins and watches a new member, if it still runs.
    fn pin(&self, pid: u32, started_by: Duration, context: &mut Context<'_>) -> Result<Option<(Process, Row)>> {
        if self.members.callers.contains(&pid) {
            return Ok(None);
        }
        let pinned = context.table()?.pin(pid, started_by, self.backend)?;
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
                if self.members.contains(row.pid) || !self.members.lead_to(&row) {
                    continue;
                }
                let is_in_scope = self.takes_in(row.session);
                let pinned = self.pin(row.pid, row.start.unwrap_or(Duration::MAX), context)?;
                let process = pinned.map(|(process, _)| process);
                if is_in_scope {
                    self.members.add_row(&row, process);
                    added.insert(row.pid);
                } else if let Some(process) = process {
                    context.remark(Remark::Detached(process));
                }
            }
            if added.is_empty() {
                return Ok(());
            }
            // The table may have read a child again since, and have it as an orphan or not at all.
            candidates = related(&added, rows.iter().chain(context.table()?.rows()));
        }
    }

    fn on_changes(&mut self, changes: &Changes, context: &mut Context<'_>) -> Result<()> {
        self.members.forget_passed(changes);
        for row in &changes.rows {
            self.members.forget_if_reused(row.pid, row.start.unwrap_or_default())?;
        }
        self.adopt(&changes.rows, context)
    }

    fn on_fork(&mut self, parent: u32, child: u32, at: Duration, context: &mut Context<'_>) -> Result<()> {
        self.members.forget_if_reused(child, at)?;
        if self.members.contained(parent, at) && !self.members.contains(child) {
            // If the record is read late, the PID may be another's by now.
            let pinned = self.pin(child, at, context)?;
            match pinned {
                Some((process, row)) if !self.takes_in(row.session) => context.remark(Remark::Detached(process)),
                pinned => self.members.add_fork(parent, child, at, pinned),
            }
        }
        Ok(())
    }

    fn plan_sync(&mut self, context: &mut Context<'_>) {
        if !self.members.need_sync() {
            return;
        }
        let is_due = matches!(self.sync, Sync::Planned(at) if at.has_passed());
        if is_due || !self.members.any_runs() {
            self.members.before_sync();
            self.sync = Sync::Awaited(context.request_sync());
        } else if self.sync == Sync::Settled {
            self.sync = Sync::Planned(Deadline::after(FORGET_AFTER));
        }
    }
}

impl Tracker for TreeTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        let pid = self.root_pid;
        self.members.callers = snapshot::self_and_ancestors()?;
        // The root is read first: it may be reaped during the first scan, and leave a session behind.
        let row = self.read_root(context)?;
        context.subscribe_to_table()?;

        let is_caller = pid == std::process::id();
        if is_caller && let Some(root) = &self.root {
            self.root_state = RootState::Ended(Some(Outcome::Ended(Exit::of(root.clone()))));
        } else if let RootState::Tracked(tracker) = &mut self.root_state {
            tracker.start(context)?;
        }
        if let Some(row) = row {
            self.members.reapers.extend(snapshot::Snapshot::default().ancestors(row.parent)?);
            self.members.add_row(&row, self.root.clone().filter(|_| !is_caller));
            if let Some(start) = context.table()?.get(pid).and_then(|now| now.start) {
                self.members.forget_if_reused(pid, start)?;
            }
            let rows = related(&[pid].into(), context.table()?.rows());
            self.adopt(&rows, context)?;
            // The parent's children in the root's group were the rest of a pipeline. Later ones are
            // orphans, if the parent is a subreaper, which only the parent itself can tell.
            if row.parent != std::process::id() || kill::is_subreaper() {
                self.members.reapers.push(row.parent);
            }
        } else if matches!(self.scope, Scope::ByNumber) && kill::holder(pid) == Holder::Nobody {
            self.members.add_gone_leader(pid);
            let rows = related(&[pid].into(), context.table()?.rows());
            self.adopt(&rows, context)?;
        }
        if !self.members.any_runs() {
            self.sync = Sync::Awaited(context.request_sync());
        }
        self.plan_sync(context);
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        match notice {
            Notice::Ended(process) => self.members.on_end(process),
            Notice::Records(records) => {
                for record in records.iter() {
                    if let Record::Fork { parent, child, at } = *record {
                        self.on_fork(parent, child, at, context)?;
                    }
                }
            }
            Notice::Table(changes) => self.on_changes(changes, context)?,
            Notice::Synced(number) if matches!(self.sync, Sync::Awaited(least) if *number >= least) => {
                self.sync = Sync::Settled;
                if self.members.any_runs() || self.members.need_sync() {
                    self.members.after_sync();
                }
            }
            _ => {}
        }
        if let RootState::Tracked(tracker) = &mut self.root_state
            && let Some(outcome) = tracker.handle(notice, context)?
        {
            self.root_state = RootState::Ended(Some(outcome));
        }
        self.drop_detached(context);
        self.plan_sync(context);
        Ok(match (&mut self.root_state, &self.sync) {
            (RootState::Ended(outcome), Sync::Settled) if !self.members.any_runs() => outcome.take(),
            _ => None,
        })
    }

    fn due(&self) -> Deadline {
        let sync_at = if let Sync::Planned(at) = self.sync { at } else { Deadline::NEVER };
        let poll_at = if let Scope::Sessions(_, at) = self.scope { at } else { Deadline::NEVER };
        let status_at =
            if let RootState::Tracked(tracker) = &self.root_state { tracker.due() } else { Deadline::NEVER };
        sync_at.min(poll_at).min(status_at)
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let stays = |member: &&Process| self.session_of(member).is_none_or(|session| self.is_in_scope(session));
        Ok(self.members.running().filter(stays).cloned().collect())
    }

    fn promises_status(&self, process: &Process) -> bool {
        matches!(&self.root_state, RootState::Tracked(tracker) if tracker.promises_status(process))
    }
}

/// The rows that name one of these PIDs as their parent, process group or session.
fn related<'a>(pids: &BTreeSet<u32>, rows: impl Iterator<Item = &'a Row>) -> Vec<Row> {
    rows.filter(|row| [row.parent, row.group, row.session].iter().any(|pid| pids.contains(pid))).copied().collect()
}
