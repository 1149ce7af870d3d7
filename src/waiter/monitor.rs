//! News of the machine's processes, from the proc connector and the process table. All trackers
//! share one of each, which is open only while one of them has subscribed.

use std::collections::BTreeSet;
use std::os::fd::AsFd;

use mio::Interest;

use super::event_loop::{CONNECTOR, EventLoop, Id};
use super::notice::{Inbox, Notice};
use crate::error::OsResult;
use crate::pace::Pace;
use crate::process::table::ProcessTable;
use crate::sys::connector::{Connector, Record};
use crate::{Deadline, Result};

#[derive(Debug)]
pub(super) struct Monitor {
    /// While the connector is open, every fork on the machine wakes the loop.
    connector: Option<Connector>,
    is_refused: bool,
    wants_records: BTreeSet<Id>,
    table: Option<ProcessTable>,
    wants_rows: BTreeSet<Id>,
    /// When to refresh the table, while there is no connector.
    pace: Pace,
    /// Whether processes may have been missed, so that the table must be refreshed now.
    stale: bool,
    wants_sync: BTreeSet<Id>,
    /// How many syncs are complete.
    syncs: u64,
}

impl Monitor {
    pub(super) fn new() -> Self {
        Self {
            connector: None,
            is_refused: false,
            wants_records: BTreeSet::new(),
            table: None,
            wants_rows: BTreeSet::new(),
            pace: Pace::with_share(0.04),
            stale: false,
            wants_sync: BTreeSet::new(),
            syncs: 0,
        }
    }

    /// Sends the tracker all records from now on, and says whether there will be any.
    pub(super) fn subscribe_to_records(&mut self, id: Id, event_loop: &EventLoop, inbox: &mut Inbox) -> Result<bool> {
        self.connect(event_loop);
        // What is queued may be about an earlier holder of the newcomer's PID.
        self.catch_up(event_loop, inbox)?;
        self.wants_records.insert(id);
        Ok(self.connector.is_some())
    }

    /// Brings the table up to date, and sends the tracker its new rows and the records of forks from now on.
    pub(super) fn subscribe_to_table(&mut self, id: Id, event_loop: &EventLoop, inbox: &mut Inbox) -> Result<()> {
        self.connect(event_loop);
        self.catch_up(event_loop, inbox)?;
        self.refresh(event_loop, inbox)?;
        self.wants_rows.insert(id);
        Ok(())
    }

    pub(super) fn unsubscribe(&mut self, id: Id, event_loop: &EventLoop) {
        for subscribers in [&mut self.wants_records, &mut self.wants_rows, &mut self.wants_sync] {
            subscribers.remove(&id);
        }
        if self.wants_records.is_empty()
            && self.wants_rows.is_empty()
            && let Some(connector) = self.connector.take()
        {
            event_loop.deregister(connector.as_fd());
        }
    }

    /// The trackers that would miss a process if the monitor failed. The others only lose a shortcut.
    pub(super) fn dependants(&self) -> Vec<Id> {
        self.wants_rows.iter().copied().collect()
    }

    /// The table is slow to fill, so it stays open after its last subscriber until this call, in case another comes.
    pub(super) fn close_unused_table(&mut self) {
        if self.wants_rows.is_empty() {
            self.table = None;
        }
    }

    pub(super) fn table(&mut self) -> Result<&mut ProcessTable> {
        Ok(match &mut self.table {
            Some(table) => table,
            none => none.insert(ProcessTable::new()?),
        })
    }

    /// Gives the number of the first sync that begins after this call.
    pub(super) fn request_sync(&mut self, id: Id) -> u64 {
        self.wants_sync.insert(id);
        self.syncs + 1
    }

    pub(super) fn due(&self) -> Deadline {
        if self.wants_rows.is_empty() {
            Deadline::NEVER
        } else if self.stale || !self.wants_sync.is_empty() {
            Deadline::PAST
        } else if self.connector.is_some() {
            Deadline::NEVER
        } else {
            self.pace.due()
        }
    }

    pub(super) fn make_due(&mut self) {
        self.pace.make_due();
    }

    /// Posts the records that are queued, and after a gap in them the new rows.
    pub(super) fn catch_up(&mut self, event_loop: &EventLoop, inbox: &mut Inbox) -> Result<()> {
        // Only the table can tell which PIDs have changed hands in a gap, so it comes first.
        if self.stale && !self.wants_rows.is_empty() {
            self.refresh(event_loop, inbox)?;
        }
        let Some(connector) = &mut self.connector else { return Ok(()) };
        let records = connector.drain().context("read the proc connector")?;
        if !records.is_empty() {
            self.stale |= matches!(records.last(), Some(Record::Lost));
            let has_forks = records.iter().any(|record| matches!(record, Record::Fork { .. }));
            let notice = Notice::Records(records.into());
            if has_forks {
                post(self.wants_records.union(&self.wants_rows), &notice, inbox);
            } else {
                post(&self.wants_records, &notice, inbox);
            }
        }
        Ok(())
    }

    /// Posts all new processes. If none can have been missed, the trackers that asked get [`Notice::Synced`].
    pub(super) fn sync(&mut self, event_loop: &EventLoop, inbox: &mut Inbox) -> Result<()> {
        self.connect(event_loop);
        // An unbroken series of records tells of every fork, and needs no table.
        self.stale |= self.connector.is_none();
        self.catch_up(event_loop, inbox)?;
        if !self.stale {
            self.syncs += 1;
            post(&self.wants_sync, &Notice::Synced(self.syncs), inbox);
            self.wants_sync.clear();
        }
        Ok(())
    }

    fn refresh(&mut self, event_loop: &EventLoop, inbox: &mut Inbox) -> Result<()> {
        let started = crate::clock::thread_cpu_time();
        let table = self.table()?;
        let complete = table.refresh();
        let changes = table.take_changes();
        self.pace.rest(started, event_loop.interval);
        if !changes.rows.is_empty() || !changes.passed.is_empty() {
            post(&self.wants_rows, &Notice::Table(changes.into()), inbox);
        }
        self.stale = !matches!(complete, Ok(true));
        complete.map(drop)
    }

    fn connect(&mut self, event_loop: &EventLoop) {
        if self.connector.is_some() || self.is_refused {
            return;
        }
        match Connector::open() {
            Ok(None) => self.is_refused = true,
            Ok(Some(connector)) if event_loop.register(CONNECTOR, connector.as_fd(), Interest::READABLE).is_ok() => {
                self.connector = Some(connector);
                self.stale |= !self.wants_rows.is_empty();
            }
            // Descriptors or memory are short, so the next sync tries again.
            _ => {}
        }
    }
}

fn post<'a>(subscribers: impl IntoIterator<Item = &'a Id>, notice: &Notice, inbox: &mut Inbox) {
    inbox.extend(subscribers.into_iter().map(|&id| (id, notice.clone())));
}
