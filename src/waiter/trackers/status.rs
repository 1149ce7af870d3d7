//! A process whose end is held back, briefly, until its status is known.

use std::time::Duration;

use crate::process::exit;
use crate::process::threads::Threads;
use crate::sys::connector::Record;
use crate::waiter::event::Outcome;
use crate::waiter::notice::Notice;
use crate::waiter::tracker::{Context, Tracker};
use crate::{Deadline, Exit, Process, Result, Unknown};

/// How long to wait for the reap, or for the connector's last record.
const TIMEOUT: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(crate) struct StatusTracker {
    process: Process,
    /// Whether the status is wanted. A tree tracks its root with this type either way.
    wanted: bool,
    /// The threads' exits from the proc connector, if the status needs it and it answers.
    threads: Option<Threads>,
    /// Once the process has ended: when to give up on its status.
    limit: Option<Deadline>,
    retry_at: Deadline,
}

impl StatusTracker {
    pub(crate) fn new(process: Process, wanted: bool) -> Self {
        Self { process, wanted, threads: None, limit: None, retry_at: Deadline::NEVER }
    }

    fn on_record(&mut self, record: Record) {
        let Some(threads) = &mut self.threads else { return };
        if !matches!(record, Record::Lost) {
            threads.on_record(record);
        } else if !threads.all_ended() {
            // Count afresh. For a process that ended in the gap, the connector has no answer.
            self.threads = Threads::of(&self.process);
        }
    }

    fn may_yet_learn(&self, exit: &Exit) -> bool {
        if let Some(status) = self.threads.as_ref().and_then(Threads::status) {
            exit.learn(status);
        }
        match exit.status() {
            Ok(_) => false,
            Err(Unknown::Hidden) => true,
            // The last thread's record is sent just after the end shows.
            Err(_) => self.threads.as_ref().is_some_and(|threads| !threads.all_ended()),
        }
    }
}

impl Tracker for StatusTracker {
    fn start(&mut self, context: &mut Context<'_>) -> Result<()> {
        if self.wanted && exit::risk(&self.process).is_some() && context.subscribe_to_records()? {
            self.threads = Threads::of(&self.process);
        }
        context.watch(self.process.clone())
    }

    fn handle(&mut self, notice: &Notice, _: &mut Context<'_>) -> Result<Option<Outcome>> {
        match notice {
            Notice::Ended(process) if process.is(&self.process) => self.limit = Some(Deadline::after(TIMEOUT)),
            Notice::Records(records) => {
                for &record in records.iter() {
                    self.on_record(record);
                }
            }
            _ => {}
        }
        let Some(limit) = self.limit else { return Ok(None) };
        let exit = Exit::of(self.process.clone());
        if self.wanted && self.may_yet_learn(&exit) && !limit.has_passed() {
            self.retry_at = Deadline::after(RETRY);
            return Ok(None);
        }
        self.retry_at = Deadline::NEVER;
        Ok(Some(Outcome::Ended(exit)))
    }

    fn due(&self) -> Deadline {
        self.retry_at
    }

    fn processes(&self) -> Result<Vec<Process>> {
        Ok(if self.limit.is_none() { vec![self.process.clone()] } else { Vec::new() })
    }

    fn promises_status(&self, process: &Process) -> bool {
        self.threads.is_some() && process.pid() == self.process.pid()
    }
}
