//! Stopping one target: TERM from the top down, a grace, KILL.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::pace::Pace;
use crate::sys::kill::{self, Holder};
use crate::sys::stat::Stat;
use crate::{Deadline, Process, Result, Signal};

/// How often to look for orphans, and for what was forked as KILL was sent.
const INTERVAL: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct Stop {
    /// Until then a process is left to its parent, which may want to stop it in its own way.
    all_at: Deadline,
    kill_at: Deadline,
    got_term: BTreeSet<u32>,
    was_refused: bool,
    pace: Pace,
}

impl Stop {
    pub(super) fn new(grace: Duration) -> Self {
        Self {
            all_at: Deadline::after(grace / 2),
            kill_at: Deadline::after(grace),
            got_term: BTreeSet::new(),
            was_refused: false,
            pace: Pace::with_share(0.1),
        }
    }

    pub(super) fn due(&self) -> Deadline {
        self.pace.due()
    }

    /// Sends what is due. Only the first refusal is an error, since the stop goes on.
    pub(super) fn step(&mut self, list: impl FnOnce() -> Result<Vec<Process>>) -> Result<()> {
        let processes = self.pace.run(INTERVAL, list)?;
        let pids: BTreeSet<_> = processes.iter().map(Process::pid).collect();
        // One list can miss a process that still runs.
        self.got_term.retain(|&pid| pids.contains(&pid) || kill::holder(pid) == Holder::Process);
        let mut result = Ok(());
        for process in &processes {
            let can_wait = |stat: Stat| pids.contains(&stat.parent) || stat.is_starting();
            let is_its_turn =
                || self.all_at.has_passed() || !process.stat().is_ok_and(|stat| stat.is_some_and(can_wait));
            if self.kill_at.has_passed() {
                result = result.and(process.signal(Signal::KILL));
            } else if !self.got_term.contains(&process.pid()) && is_its_turn() {
                self.got_term.insert(process.pid());
                result = result.and(process.signal(Signal::TERM));
                // A stopped process cannot clean up until it is continued.
                if process.is_stopped() {
                    result = result.and(process.signal(Signal::CONT));
                }
            }
        }
        if result.is_err() && std::mem::replace(&mut self.was_refused, true) { Ok(()) } else { result }
    }
}
