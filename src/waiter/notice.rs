//! What a tracker is told.

use std::collections::VecDeque;
use std::sync::Arc;

use super::event_loop::Id;
use crate::Process;
use crate::process::table::Changes;
use crate::sys::connector::Record;

#[derive(Clone, Debug)]
pub(crate) enum Notice {
    /// A process that the tracker watches has ended.
    Ended(Process),
    /// One of the tracker's descriptors is ready, or its watched file has changed.
    Ready,
    /// The tracker's due time has come, or something has changed that may move it.
    Due,
    /// The proc connector's next records.
    Records(Arc<[Record]>),
    /// What is new in the process table.
    Table(Arc<Changes>),
    /// The sync with this number is complete: the tracker has been told of every process that ran then.
    Synced(u64),
}

/// The notices that wait for delivery, each with its tracker's id.
pub(super) type Inbox = VecDeque<(Id, Notice)>;
