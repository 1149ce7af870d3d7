//! Who gets a signal that comes from outside.

use after::{Deadline, Signal};

use super::Supervisor;
use crate::members::{EVERYONE, own_pid};
use crate::plan::Level;
use crate::signals::{self, Caught};

/// Each can be a container's STOPSIGNAL.
const STOP_SIGNALS: [Signal; 3] = [Signal::TERM, Signal::INT, Signal::QUIT];

impl Supervisor<'_> {
    pub(super) fn forward(&mut self, caught: &Caught) {
        let Some(signal) = self.plan.rewritten(caught.signal) else { return };
        if self.plan.services.is_empty() {
            self.request = self.request.or(Some(signal).filter(|signal| [Signal::TERM, Signal::INT].contains(signal)));
            return;
        }
        self.plan.log(Level::Signal, format_args!("forwarding {signal}"));
        let is_stop = STOP_SIGNALS.contains(&caught.signal) || STOP_SIGNALS.contains(&signal);
        let to_group = self.plan.group || caught.from_terminal;
        match (is_stop, self.main_pid().filter(|_| !self.stop.is_under_way())) {
            (true, Some(main)) => {
                if self.request.replace(signal).is_none() {
                    self.services_at = Deadline::after(self.plan.grace);
                }
                self.send_stop(main, signal, to_group);
            }
            // The daemon has not come yet, and need not.
            (true, None) if self.daemon.is_some() && !self.plan.wait_all => {
                self.request = Some(signal);
                self.begin_stop(caught.signal);
            }
            (true, None) => self.begin_stop(caught.signal),
            (false, Some(main)) => {
                for pid in [main].into_iter().chain(self.children.running(1)) {
                    self.send(pid, signal, to_group);
                }
            }
            (false, None) if own_pid() == 1 => drop(signals::kill(EVERYONE, signal.number())),
            (false, None) => {
                for member in self.members().list {
                    let _ = member.signal(signal);
                }
            }
        }
    }

    pub(super) fn send_stop(&mut self, pid: i32, signal: Signal, to_group: bool) {
        self.stop.note(pid);
        if self.send(pid, signal, to_group) {
            self.stop.note_group(pid, signal, &self.members());
        }
    }

    /// Says whether it went to a group: a daemon, or a service that has moved, may lead none.
    fn send(&self, pid: i32, signal: Signal, to_group: bool) -> bool {
        let went_to_group = to_group && signals::kill(-pid, signal.number()).is_ok();
        if !went_to_group && let Err(error) = signals::kill(pid, signal.number()) {
            self.plan.log(Level::Warning, format_args!("cannot send {signal} to {pid}: {error}"));
        }
        went_to_group
    }
}
