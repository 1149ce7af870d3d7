//! Signalling and stopping a waiter's targets.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Waiter;
use super::dispatch::Dispatcher;
use super::event_loop::Id;
use crate::{Result, Signal, Target};

impl<K> Waiter<K> {
    /// Sends a signal, once, to all that [`running`](Self::running) lists, with the care of
    /// [`Process::signal`](crate::Process::signal). A process that a tree or cgroup forks at that moment may be missed.
    ///
    /// # Errors
    ///
    /// The first [`Error::Refused`](crate::Error::Refused), after all others were signalled;
    /// [`Error::Unsupported`](crate::Error::Unsupported), before any is, if a cgroup has processes
    /// in another PID namespace; otherwise as for [`wait`](Self::wait).
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        self.signal_targets(&Vec::from_iter(self.keys.iter().map(|(id, _)| id)), signal)
    }

    /// Like [`signal`](Self::signal), for the oldest target with this key. It says whether there is one.
    ///
    /// # Errors
    ///
    /// As for `signal`.
    pub fn signal_one(&mut self, key: &K, signal: Signal) -> Result<bool>
    where
        K: PartialEq,
    {
        let Some(id) = self.find(key) else { return Ok(false) };
        self.signal_targets(&[id], signal).map(|()| true)
    }

    /// Stops the oldest target with this key, and says whether there is one. Its event comes as usual.
    ///
    /// Each of its processes gets TERM once, from the top down: the topmost now, and the others when
    /// they are orphaned or half the grace has passed. A fork that is just starting gets it a moment
    /// later. After the grace, all get KILL. With a grace of zero they get only that. The later steps
    /// happen within the calls that wait.
    ///
    /// # Errors
    ///
    /// As for [`signal`](Self::signal). The stop goes on after a refusal, and a later one is an
    /// error of the wait.
    pub fn stop(&mut self, key: &K, grace: Duration) -> Result<bool>
    where
        K: PartialEq,
    {
        let Some(id) = self.find(key) else { return Ok(false) };
        self.catch_up()?;
        let dispatcher = self.dispatcher.get_or_insert_with(|| Box::new(Dispatcher::new()));
        // A plain process has had no tracker so far.
        if let Some(process) = self.event_loop.get(id).cloned() {
            self.event_loop.remove(id);
            dispatcher.add(id, Target::from(process).0.into_tracker(), &mut self.event_loop)?;
        }
        let stopped = dispatcher.stop(id, grace, &mut self.event_loop);
        self.event_loop.wake_by(self.due())?;
        stopped.map(|()| true)
    }

    fn signal_targets(&mut self, ids: &[Id], signal: Signal) -> Result<()> {
        for tracker in ids.iter().filter_map(|&id| self.dispatcher.as_ref()?.get(id)) {
            tracker.check_reachable()?;
        }
        self.catch_up()?;
        let processes: Vec<_> = ids.iter().map(|&id| self.processes(id)).collect::<Result<_>>()?;
        let mut seen = BTreeSet::new();
        let mut result = Ok(());
        for process in processes.iter().flatten().filter(|process| seen.insert(process.pid())) {
            result = result.and(process.signal(signal));
        }
        result
    }
}
