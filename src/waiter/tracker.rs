//! The shape that every kind of target has, and what it may ask of the waiter.

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::os::fd::BorrowedFd;
use std::path::Path;
use std::time::Duration;

use mio::Interest;

use super::event::{News, Outcome, Remark};
use super::event_loop::{EventLoop, Id};
use super::files::FileWatcher;
use super::monitor::Monitor;
use super::notice::{Inbox, Notice};
use crate::process::snapshot::Snapshot;
use crate::process::table::ProcessTable;
use crate::stop::member::Member;
use crate::{Deadline, Error, Process, Result};

/// Follows one target to its end.
pub(crate) trait Tracker: Send + Sync {
    /// Subscribes to the notices that the tracker needs. After an error the target is not added.
    fn start(&mut self, context: &mut Context<'_>) -> Result<()>;

    /// Gives an outcome once the target is over. After a shortage of descriptors or memory the same
    /// notice comes again. Any other error fails the target.
    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>>;

    /// When the tracker wants [`Notice::Due`]. The notice may also come sooner.
    fn due(&self) -> Deadline {
        Deadline::NEVER
    }

    /// The processes that keep the target from ending.
    fn processes(&self) -> Result<Vec<Process>> {
        Ok(Vec::new())
    }

    /// The processes that a signal or a stop goes to.
    fn members(&self, _: &mut Snapshot) -> Result<Vec<Member>> {
        self.processes()?.into_iter().filter_map(|process| Member::pinned(process).transpose()).collect()
    }

    /// Comes before a signal or a stop. It fails if the [`members`](Self::members) are not the whole target.
    fn prepare_for_signal(&mut self) -> Result<()> {
        Ok(())
    }

    /// Comes before a stop with this grace, and says whether the waiter is to make that. Otherwise the target stops itself.
    fn on_stop(&mut self, _: Duration) -> Result<bool> {
        Ok(true)
    }

    /// A stop has sent this member its signal.
    fn on_signalled(&mut self, _: &Member) {}

    /// Whether the tracker has a source for this process's status beyond the process itself.
    fn promises_status(&self, _: &Process) -> bool {
        false
    }
}

/// A `Debug` bound would keep each tracker's formatting code in every program.
impl fmt::Debug for dyn Tracker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracker").field("due", &self.due()).finish_non_exhaustive()
    }
}

/// The waiter, as one tracker sees it. All that it asks for here ends with its target.
pub(crate) struct Context<'a> {
    pub(super) id: Id,
    pub(super) watched: &'a mut BTreeSet<Id>,
    pub(super) stop_requests: &'a mut Vec<(Id, Duration)>,
    pub(super) refusal: &'a mut Option<Error>,
    pub(super) event_loop: &'a mut EventLoop,
    pub(super) monitor: &'a mut Monitor,
    pub(super) files: &'a mut FileWatcher,
    pub(super) inbox: &'a mut Inbox,
    pub(super) news: &'a mut VecDeque<News<Id>>,
    /// What the trackers have read of `/proc` in this turn.
    pub(super) snapshot: &'a mut Snapshot,
}

impl Context<'_> {
    /// The least time between two rounds of anything that polls.
    pub(crate) fn interval(&self) -> Duration {
        self.event_loop.interval
    }

    pub(crate) fn remark(&mut self, remark: Remark) {
        self.news.push_back(News::Remark(remark));
    }

    /// Asks for [`Notice::Ended`].
    pub(crate) fn watch(&mut self, process: Process) -> Result<()> {
        let id = self.event_loop.new_id();
        self.event_loop.add(id, self.id, process)?;
        self.watched.insert(id);
        Ok(())
    }

    /// Has the waiter shorten the grace of its stop of the target.
    pub(crate) fn shorten_stop(&mut self, grace: Duration) {
        self.stop_requests.push((self.id, grace));
    }

    /// Makes a refusal to signal the error of this turn, unless that has one. The target goes on.
    pub(crate) fn refuse(&mut self, error: Error) {
        self.refusal.get_or_insert(error);
    }

    /// Asks for [`Notice::Ready`], at each edge.
    pub(crate) fn register(&self, fd: BorrowedFd<'_>, interest: Interest) -> Result<()> {
        self.event_loop.register(self.id, fd, interest)
    }

    /// Asks for [`Notice::Ready`] when this file appears or changes, in place of any earlier one, and
    /// says whether the kernel will tell. Ask again at each notice.
    pub(crate) fn watch_file(&mut self, path: &Path) -> bool {
        self.files.watch(self.id, path, self.event_loop)
    }

    /// Asks for [`Notice::Ready`] when any process closes this file, if the kernel will tell. `None` ends that.
    pub(crate) fn watch_closes(&mut self, path: Option<&Path>) {
        match path {
            Some(path) => self.files.watch_closes(self.id, path, self.event_loop),
            None => self.files.unwatch(self.id),
        }
    }

    /// Asks for [`Notice::Records`], and says whether the kernel gives any.
    pub(crate) fn subscribe_to_records(&mut self) -> Result<bool> {
        self.monitor.subscribe_to_records(self.id, self.event_loop, self.inbox)
    }

    /// Asks to be told of each process that is not in the [`table`](Self::table) now: by
    /// [`Notice::Records`] where the kernel gives them, and else by [`Notice::Table`].
    pub(crate) fn subscribe_to_table(&mut self) -> Result<()> {
        self.monitor.subscribe_to_table(self.id, self.event_loop, self.inbox)
    }

    pub(crate) fn table(&mut self) -> Result<&ProcessTable> {
        Ok(self.monitor.table()?)
    }

    /// Asks for [`Notice::Synced`], and gives the least number that answers this request.
    pub(crate) fn request_sync(&mut self) -> u64 {
        self.monitor.request_sync(self.id)
    }
}
