//! One or more files' locks. **They are free when all of them have been free at every poll for a while.**
//!
//! A lock is free for a moment as it passes to a waiting process, or between two commands of a script.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use crate::pace::Pace;
use crate::process::snapshot::{self, Snapshot};
use crate::stop::member::Member;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Error, Exit, Lock, Process, Result, Unknown, escape};

/// For how long the locks must be free, by default.
pub const QUIET_TIME: Duration = Duration::from_millis(50);
/// The polling intervals while a lock is held, and while all are free.
const SLOW_POLL: Duration = Duration::from_millis(40);
const QUICK_POLL: Duration = Duration::from_millis(3);

#[derive(Debug)]
pub(crate) struct LockTracker {
    /// The one that was last seen held comes first.
    locks: Vec<Lock>,
    quiet_time: Duration,
    state: State,
    /// The file whose closing inotify reports. A holder's exit closes it; an unlock is only polled for.
    watched: Option<PathBuf>,
    /// Keeps the polling of a held lock cheap, where that takes a scan of `/proc`.
    pace: Pace,
    /// The holders when the first signal was sent. Whoever takes a lock later is a bystander.
    signalled: Option<BTreeSet<(u32, u64)>>,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Held,
    /// A held lock's file was closed. inotify says so just before the kernel drops the lock.
    Closed {
        poll_at: Deadline,
    },
    Free {
        until: Deadline,
        poll_at: Deadline,
    },
}

impl LockTracker {
    pub(crate) fn new(locks: Vec<Lock>, quiet_time: Duration) -> Self {
        Self { locks, quiet_time, state: State::Held, watched: None, pace: Pace::with_share(0.01), signalled: None }
    }

    fn is_any_held(&mut self) -> Result<bool> {
        for index in 0..self.locks.len() {
            if self.locks[index].poll()? {
                self.locks.swap(0, index);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The caller's ancestors may hold a lock too, but get no signal.
    fn holders(lock: &Lock) -> Result<Vec<Member>> {
        let callers = snapshot::self_and_ancestors()?;
        let others = lock.seen_holders()?.into_iter().filter(|holder| !callers.contains(&holder.pid()));
        others.filter_map(|holder| Member::pinned(holder).transpose()).collect()
    }
}

impl Tracker for LockTracker {
    fn start(&mut self, _: &mut Context<'_>) -> Result<()> {
        Ok(())
    }

    fn handle(&mut self, notice: &Notice, context: &mut Context<'_>) -> Result<Option<Outcome>> {
        let is_event = matches!(notice, Notice::Ready);
        let now = Deadline::now();
        let started = crate::clock::thread_cpu_time();
        let is_held = self.is_any_held()?;
        let poll_at = Deadline::after(QUICK_POLL);
        // After an event the watch rests until the next regular poll, or a program that keeps opening the file
        // would wake the loop each time.
        if is_held && is_event {
            self.watched = None;
            context.watch_closes(None);
        } else if is_held && matches!(self.state, State::Held) && self.watched.as_deref() != Some(self.locks[0].path())
        {
            context.watch_closes(Some(self.watched.insert(self.locks[0].path().into())));
        }
        self.state = match (is_held, self.state) {
            (true, _) if is_event => State::Closed { poll_at },
            (true, _) => State::Held,
            (false, State::Free { until, .. }) => State::Free { until, poll_at },
            (false, _) => State::Free { until: Deadline::after(self.quiet_time), poll_at },
        };
        self.pace.rest(started, SLOW_POLL.max(context.interval()));
        let is_over = matches!(self.state, State::Free { until, .. } if until <= now || self.quiet_time.is_zero());
        Ok(is_over.then(|| Outcome::Ended(Exit::without_status(Unknown::Lock))))
    }

    fn due(&self) -> Deadline {
        match self.state {
            State::Held => self.pace.due(),
            State::Closed { poll_at } => poll_at,
            State::Free { until, poll_at } => until.min(poll_at),
        }
    }

    fn processes(&self) -> Result<Vec<Process>> {
        let callers = snapshot::self_and_ancestors()?;
        let holders: Vec<_> = self.locks.iter().map(Lock::holders).collect::<Result<_>>()?;
        Ok(holders.into_iter().flatten().flatten().filter(|holder| !callers.contains(&holder.pid())).collect())
    }

    /// Those that held a lock at the first signal and still do, and their children that share it.
    fn members(&self, _: &mut Snapshot) -> Result<Vec<Member>> {
        let holders: Vec<_> = self.locks.iter().map(Self::holders).collect::<Result<_>>()?;
        let holders = holders.concat();
        let was_signalled = |holder: &&Member| self.signalled.as_ref().is_none_or(|it| it.contains(&holder.identity()));
        let first: BTreeSet<_> = holders.iter().filter(was_signalled).map(|holder| holder.pid).collect();
        Ok(holders
            .into_iter()
            .filter(|holder| first.contains(&holder.pid) || first.contains(&holder.parent()))
            .collect())
    }

    fn prepare_for_signal(&mut self) -> Result<()> {
        if self.signalled.is_some() {
            return Ok(());
        }
        let mut signalled = BTreeSet::new();
        for lock in &self.locks {
            let holders = Self::holders(lock)?;
            // Asked twice, since the holder may have been on its way out.
            if holders.is_empty() && lock.is_held()? && Self::holders(lock)?.is_empty() && lock.is_held()? {
                let reason = format!("the holder of '{}' cannot be seen from here, nor signalled", escape(lock.path()));
                return Err(Error::Unsupported { reason });
            }
            signalled.extend(holders.iter().map(Member::identity));
        }
        self.signalled = Some(signalled);
        Ok(())
    }
}
