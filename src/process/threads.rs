//! A process's status from the connector, which only reports single threads.

use std::collections::BTreeSet;

use crate::Process;
use crate::sys::connector::Record;
use crate::sys::proc;

#[derive(Debug)]
pub(crate) struct Threads {
    pid: u32,
    running: BTreeSet<u32>,
    last_status: Option<i32>,
    any_failed: bool,
}

impl Threads {
    /// Starts from the threads that run now. The connector must be listening already.
    pub(crate) fn of(process: &Process) -> Option<Self> {
        let list = |pid| {
            let mut running: BTreeSet<_> = proc::numbered(pid, "task")?.into_iter().collect();
            // The record of a main thread that has ended may have been sent long ago.
            if proc::stat(pid)?.is_none_or(|stat| stat.main_thread_ended()) {
                running.remove(&pid);
            }
            Ok(Some(running).filter(|running| !running.is_empty()))
        };
        Some(Self { pid: process.pid(), running: process.inspect(list).ok()??, last_status: None, any_failed: false })
    }

    pub(crate) fn on_record(&mut self, record: Record) {
        // The process is over; this is the next holder of its PID.
        if self.running.is_empty() {
            return;
        }
        match record {
            Record::Thread { pid, thread } if pid == self.pid => {
                self.running.insert(thread);
            }
            // Whichever thread called `exec` is now the only one, under the PID.
            Record::Exec { pid } if pid == self.pid => self.running = [pid].into(),
            Record::Exit { pid, thread, status } if pid == self.pid => {
                self.running.remove(&thread);
                self.last_status = Some(status);
                self.any_failed |= status != 0;
            }
            _ => {}
        }
    }

    pub(crate) fn all_ended(&self) -> bool {
        self.running.is_empty()
    }

    /// When a process exits, all its threads carry its status, except one that was already ending
    /// by itself. So a last 0 after a failure could be either's, and is not an answer.
    pub(crate) fn status(&self) -> Option<i32> {
        self.last_status.filter(|&status| self.all_ended() && (status != 0 || !self.any_failed))
    }
}
