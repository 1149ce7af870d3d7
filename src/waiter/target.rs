//! What a waiter takes.

use std::time::Duration;

use super::tracker::Tracker;
use super::trackers::cgroup::CgroupTracker;
use super::trackers::lock::{LockTracker, QUIET_TIME};
use super::trackers::pidfile::PidfileTracker;
use super::trackers::selector::SelectorTracker;
use super::trackers::status::StatusTracker;
use super::trackers::tree::{Scope, TreeTracker};
use crate::select::search::Source;
use crate::sys::kill;
use crate::{Backend, Cgroup, Deadline, Lock, Process, Search};

/// Something to wait for. A [`Process`], a [`Job`](crate::Job), a [`Cgroup`], a [`Lock`] and a [`Search`] convert into one.
///
/// ```
/// use after::{Deadline, Event, Process, Target, Waiter};
///
/// let mut child = std::process::Command::new("sh").args(["-c", "sleep 0.1; exit 3"]).spawn()?;
/// let mut waiter = Waiter::new()?;
/// waiter.add("job", Target::tree(Process::open(child.id())?).with_status())?;
///
/// let Event::Ended("job", exit) = waiter.wait(Deadline::NEVER)? else { unreachable!() };
/// assert_eq!(exit.status()?.code(), Some(3));
/// # child.wait()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Target(pub(super) Kind);

#[derive(Debug)]
pub(super) enum Kind {
    Process { process: Process, tree: Option<Scope>, status: bool },
    Other(Box<dyn Tracker>),
}

impl Kind {
    pub(super) fn into_tracker(self) -> Box<dyn Tracker> {
        match self {
            Self::Process { process, tree: Some(scope), status } => Box::new(TreeTracker::new(process, status, scope)),
            Self::Process { process, tree: None, status } => Box::new(StatusTracker::new(process, status)),
            Self::Other(tracker) => tracker,
        }
    }
}

impl Target {
    pub(crate) fn tracked_by(tracker: impl Tracker + 'static) -> Self {
        Self(Kind::Other(Box::new(tracker)))
    }

    /// A process and all its descendants, also those forked or orphaned later. The calling process
    /// is never part of a tree, and its ancestors only as the root.
    ///
    /// It ends only on evidence that it is empty. Where the proc connector answers, the kernel
    /// reports every fork. Elsewhere the new PIDs are read from `/proc`, and a process escapes if it is
    /// orphaned before that, and is in no session or process group that a known member leads or led.
    /// To start a command that nothing escapes, use [`Job`](crate::Job).
    pub fn tree(root: Process) -> Self {
        Self(Kind::Process { process: root, tree: Some(Scope::AllDescendants), status: false })
    }

    /// Has the waiter do all it can for [`Exit::status`](crate::Exit::status): ask at the moment of the end, listen to
    /// the proc connector if that helps, and hold the event back for up to a second if the status
    /// would come with the reap. It changes nothing for another kind of target.
    #[must_use]
    pub fn with_status(mut self) -> Self {
        if let Kind::Process { status, .. } = &mut self.0 {
            *status = true;
        }
        self
    }
}

impl From<Process> for Target {
    fn from(process: Process) -> Self {
        Self(Kind::Process { process, tree: None, status: false })
    }
}

impl From<Cgroup> for Target {
    fn from(cgroup: Cgroup) -> Self {
        Self::tracked_by(CgroupTracker::new(cgroup))
    }
}

impl From<Lock> for Target {
    fn from(lock: Lock) -> Self {
        locks(vec![lock], QUIET_TIME)
    }
}

impl From<Search> for Target {
    fn from(search: Search) -> Self {
        match search.source {
            Source::Selector(selector) => Self::tracked_by(SelectorTracker::new(selector, search.timeout)),
            Source::Pidfile(pidfile) => Self::tracked_by(PidfileTracker::new(pidfile, search.timeout)),
        }
    }
}

/// Like [`Target::tree`], for a root that was pinned just now. If it is reaped before the target is added, the tree
/// is that of [`tree_of_gone_leader`].
pub fn tree_by_number(root: Process) -> Target {
    Target(Kind::Process { process: root, tree: Some(Scope::ByNumber), status: false })
}

/// The session and the process group of a process that has been reaped, with all that their members start.
pub fn tree_of_gone_leader(pid: u32, backend: Backend) -> Target {
    Target::tracked_by(TreeTracker::of_gone_leader(pid, backend))
}

/// A process and its descendants in the same session, or in one that a wrapper among them has made.
pub fn tree_in_session(root: Process) -> Target {
    let session = kill::group_and_session(root.pid()).map_or(0, |(_, session)| session);
    Target(Kind::Process { process: root, tree: Some(Scope::Sessions(vec![session], Deadline::PAST)), status: false })
}

/// One target for one or more locks, which ends when all have been free for that long.
pub fn locks(locks: Vec<Lock>, quiet_time: Duration) -> Target {
    Target::tracked_by(LockTracker::new(locks, quiet_time))
}
