//! Signalling and stopping a waiter's targets.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Waiter;
use super::event::{News, Outcome, Remark};
use super::event_loop::Id;
use crate::process::snapshot::Snapshot;
use crate::stop::member::Member;
use crate::{Deadline, Result, Signal};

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
        self.signal_targets(&self.ids(), signal)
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
    /// Each of its processes gets TERM once, from the top down:
    ///
    /// - A process is left to its ancestors for as long as they live, unless they are wrappers such as a shell without a trap.
    /// - A pipe's reader sees the end of its input if the writers have exited with 0. After a failure it gets TERM instead,
    ///   unless that end is harmless, as in `server 2>&1 | gzip`, or the target feeds it itself. For that the stop holds the
    ///   pipe open, which takes a descriptor and the right to look into both processes. The manual's page on stopping a job
    ///   has the kinds of pipe, and the limits.
    /// - At the end of the grace, whoever has not had TERM gets it, and KILL follows a fifth of the grace
    ///   later, a second at most. If all have had TERM, KILL comes at once. A reader that comes after its writers is left
    ///   out, and has as long again after that KILL.
    ///
    /// With a grace of zero they get only KILL, and with `Duration::MAX` never. A second call can
    /// shorten the grace. The later steps happen within the calls that wait, unless the target is a [`Job`](crate::Job)
    /// that had begun to stop before.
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
        self.stop_targets(vec![id], Some(Signal::TERM), grace).map(|()| true)
    }

    /// Like [`stop`](Self::stop), for all present targets as one job. A build tool does this on Ctrl-C.
    ///
    /// # Errors
    ///
    /// As for `stop`.
    pub fn stop_all(&mut self, grace: Duration) -> Result<()> {
        self.stop_targets(self.ids(), Some(Signal::TERM), grace)
    }

    pub(crate) fn ids(&self) -> Vec<Id> {
        self.keys.iter().map(|(id, _)| id).collect()
    }

    /// Without a signal, there is only the KILL at the end of the grace.
    pub(crate) fn stop_targets(&mut self, ids: Vec<Id>, signal: Option<Signal>, grace: Duration) -> Result<()> {
        self.prepare_for_signal(&ids)?;
        let mut own = Vec::new();
        for id in ids {
            if self.dispatcher.as_mut().map_or(Ok(true), |dispatcher| dispatcher.announce_stop(id, grace))? {
                own.push(id);
            }
        }
        self.stops.get_or_insert_default().begin(own, signal, grace);
        self.catch_up()
    }

    /// Sends what the stops have due. The first refusal is the error, and the stops go on.
    pub(super) fn step_stops(&mut self) -> Result<()> {
        if let Some(dispatcher) = &mut self.dispatcher {
            for (id, grace) in dispatcher.stop_requests.drain(..) {
                self.stops.get_or_insert_default().begin(vec![id], Some(Signal::TERM), grace);
            }
        }
        let Some(mut stops) = self.stops.take() else { return Ok(()) };
        let mut steps = Vec::new();
        let mut snapshot = Snapshot::default();
        let stepped = stops.step(&mut steps, |id| match self.members(id, &mut snapshot) {
            Err(error) if !error.is_shortage() => {
                self.forget(id);
                self.news.push_back(News::Over(id, Outcome::Failed(error)));
                Ok(None)
            }
            members => members,
        });
        if stops.due() != Deadline::NEVER {
            self.stops = Some(stops);
        }
        let mut refusal = None;
        for (mut step, owners) in steps.into_iter().filter(|(step, _)| !step.is_empty()) {
            for sent in &mut step.sent {
                if let Some(tracker) = self.dispatcher.as_mut().and_then(|it| it.get_mut(owners[&sent.member.pid])) {
                    tracker.on_signalled(&sent.member);
                }
                refusal = refusal.or(sent.error.take());
            }
            self.news.push_back(News::Remark(Remark::Stepped(Box::new(step))));
        }
        stepped.and(refusal.map_or(Ok(()), Err))
    }

    /// The processes that a signal for this target goes to. `None` if the target is over.
    fn members(&self, id: Id, snapshot: &mut Snapshot) -> Result<Option<Vec<Member>>> {
        match (self.tracker(id), self.event_loop.get(id)) {
            (Some(tracker), _) => tracker.members(snapshot).map(Some),
            (None, Some(process)) => Ok(Some(Vec::from_iter(Member::pinned(process.clone())?))),
            (None, None) => Ok(None),
        }
    }

    fn prepare_for_signal(&mut self, ids: &[Id]) -> Result<()> {
        let Some(dispatcher) = &mut self.dispatcher else { return Ok(()) };
        for &id in ids {
            if let Some(tracker) = dispatcher.get_mut(id) {
                tracker.prepare_for_signal()?;
            }
        }
        Ok(())
    }

    /// The members of these targets as of now, each once.
    pub(crate) fn members_of(&mut self, ids: &[Id]) -> Result<Vec<Member>> {
        self.prepare_for_signal(ids)?;
        self.catch_up()?;
        let mut snapshot = Snapshot::default();
        let members: Vec<_> = ids.iter().map(|&id| self.members(id, &mut snapshot)).collect::<Result<_>>()?;
        let mut seen = BTreeSet::new();
        Ok(members.into_iter().flatten().flatten().filter(|member| seen.insert(member.pid)).collect())
    }

    fn signal_targets(&mut self, ids: &[Id], signal: Signal) -> Result<()> {
        let mut result = Ok(());
        for member in self.members_of(ids)? {
            result = result.and(member.send(signal));
        }
        result
    }
}
