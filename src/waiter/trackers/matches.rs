//! The matches of patterns. Each is a target of its own, and their trackers share the [`Runs`].
//!
//! Nothing reports an `exec` to every user, so a wrapper's tracker polls it for as long as the runs want that.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::pace::Pace;

use crate::select::runs::verdict::Status;
use crate::select::runs::{Admission, EndedRun, Purpose, Runs};
use crate::select::selector::found::Found;
use crate::waiter::event::{Outcome, Remark};
use crate::waiter::event_loop::Id;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Process, Result, Selector, Target, Waiter};

/// The share of a core that the polling of all wrappers may take.
const SHARE: f64 = 0.02;
/// How soon to look again at an orphan that is between `fork` and `exec`.
const RETRY: Duration = Duration::from_millis(1);

/// All matches of one wait. `L` is the caller's label for a process.
#[derive(Clone)]
pub struct Matches<L>(Arc<Mutex<Shared<L>>>);

struct Shared<L> {
    runs: Runs<L>,
    /// Each process's target.
    ids: BTreeMap<u32, Id>,
    /// How many of the targets are being polled.
    polled: usize,
}

impl<L: Clone + Send + 'static> Matches<L> {
    pub fn new(purpose: Purpose) -> Self {
        Self(Arc::new(Mutex::new(Shared { runs: Runs::new(purpose), ids: BTreeMap::new(), polled: 0 })))
    }

    fn lock(&self) -> MutexGuard<'_, Shared<L>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes in what one search has found. Each new process is to be added with its [`target`](Self::target).
    pub fn admit<K>(&self, selector: &Selector, found: Vec<Found>, waiter: &mut Waiter<K>) -> Result<Vec<Admission>> {
        // A process that has a target already may have become a wrapper that must be polled.
        waiter.wake_trackers();
        self.lock().runs.admit_found(selector, found)
    }

    /// Takes in a process that was given by its PID, and that a search may find too.
    pub fn admit_process(&self, process: Process) -> Admission {
        self.lock().runs.admit_process(process)
    }

    /// `inner` is the target that the process would have without a search: itself, or its tree.
    pub fn target(&self, process: Process, inner: Target) -> Target {
        let inner = inner.0.into_tracker();
        Target::tracked_by(MatchTracker { matches: self.clone(), inner, process, outcome: None, poll_at: None })
    }

    /// The search that `--follow` makes when all that this one has found is over.
    pub fn successors(&self, selector: &Selector) -> Selector {
        self.lock().runs.successors(selector)
    }

    /// What a process's status counts as, and so what to [`record`](Self::record).
    pub fn counted(&self, pid: u32, status: Status) -> Status {
        self.lock().runs.counted(pid, status)
    }

    /// Records a process's status, and gives the runs that end with it.
    pub fn record(&self, pid: u32, label: &L, status: Status) -> Vec<EndedRun<L>> {
        let mut shared = self.lock();
        shared.ids.remove(&pid);
        shared.runs.record(pid, label, status)
    }
}

struct MatchTracker<L> {
    matches: Matches<L>,
    inner: Box<dyn Tracker>,
    process: Process,
    /// The inner tracker's outcome, held back until the process's orphans are known.
    outcome: Option<Outcome>,
    /// `None` while the process is not polled.
    poll_at: Option<Deadline>,
}

impl<L: Clone + Send + 'static> MatchTracker<L> {
    /// Polls the process if the runs want that, or looks for its orphans if it has ended.
    fn watch(&mut self, shared: &mut Shared<L>, context: &mut Context<'_>) -> Result<()> {
        let pid = self.process.pid();
        let others_polled = shared.polled - usize::from(self.poll_at.is_some());
        let mut admitted = Vec::new();
        if self.outcome.is_some() {
            let is_complete = shared.runs.on_end(pid, &mut admitted)?;
            self.poll_at = if is_complete { None } else { Some(Deadline::after(RETRY)) };
        } else if !shared.runs.wants_polling(pid) {
            self.poll_at = None;
        } else if self.poll_at.is_none_or(Deadline::has_passed) {
            let mut pace = Pace::with_share(SHARE / (others_polled + 1) as f64);
            admitted = pace.run(context.interval(), || shared.runs.poll(&self.process, context.snapshot))?;
            self.poll_at = Some(pace.due());
            if shared.runs.is_time_to_name(pid) {
                context.remark(Remark::OnlyWrapperLeft(self.process.clone()));
            }
        }
        if self.outcome.is_none() && shared.runs.is_let_go(pid) {
            self.outcome = Some(Outcome::LetGo);
            self.poll_at = None;
        }
        shared.polled = others_polled + usize::from(self.poll_at.is_some());
        for admission in admitted {
            context.remark(Remark::Appeared(admission));
        }
        Ok(())
    }
}

impl<L: Clone + Send + 'static> Tracker for MatchTracker<L> {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        self.matches.lock().ids.insert(self.process.pid(), context.id);
        self.inner.start(context)?;
        // The first poll comes now, since the wrapper may end before the next turn.
        self.outcome = self.handle(&Notice::Due, context)?;
        if self.outcome.is_some() {
            context.inbox.push_back((context.id, Notice::Due));
        }
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        if self.outcome.is_none() {
            self.outcome = self.inner.handle(notice, context)?;
        }
        let matches = self.matches.clone();
        let shared = &mut *matches.lock();
        self.watch(shared, context)?;
        let to_wake = shared.runs.to_wake.drain(..).filter_map(|pid| shared.ids.get(&pid));
        context.inbox.extend(to_wake.map(|&id| (id, Notice::Due)));
        Ok(if self.poll_at.is_none() { self.outcome.take() } else { None })
    }

    fn due(&self) -> Deadline {
        self.inner.due().min(self.poll_at.unwrap_or(Deadline::NEVER))
    }

    fn processes(&self) -> Result<Vec<Process>> {
        self.inner.processes()
    }

    fn promises_status(&self, process: &Process) -> bool {
        self.inner.promises_status(process)
    }
}
