//! Who gets a signal that comes from outside.

use after::Signal;
use after::internal::Ledger;

use super::{Phase, Supervisor};
use crate::members::{self, EVERYONE};
use crate::plan::Level;
use crate::shutdown::draining::Draining;
use crate::shutdown::families::Owner;
use crate::signals::{self, Caught};

/// Each can be a container's STOPSIGNAL.
const STOP_SIGNALS: [Signal; 3] = [Signal::TERM, Signal::INT, Signal::QUIT];

impl Supervisor<'_> {
    pub(super) fn forward(&mut self, caught: &Caught) {
        let Some(signal) = self.plan.rewritten(caught.signal) else { return };
        let Some(first) = self.plan.services.first() else {
            if matches!(self.phase, Phase::Running) && [Signal::TERM, Signal::INT].contains(&signal) {
                self.phase = Phase::Unpaused;
            }
            return;
        };
        self.plan.log(Level::Signal, format_args!("forwarding {signal}"));
        let is_stop = STOP_SIGNALS.contains(&caught.signal) || STOP_SIGNALS.contains(&signal);
        let to_group = self.plan.group || caught.from_terminal;
        let main = self.main_pid().filter(|_| !matches!(self.phase, Phase::Closing(_)));
        match (is_stop, main) {
            // Once the main process has ended, each of the others gets one stop signal.
            (true, None) if !matches!(self.phase, Phase::Running) => {}
            (true, _) => self.begin_draining(main, first.stop_signal.unwrap_or(signal), to_group),
            (false, Some(main)) => {
                for pid in [main].into_iter().chain(self.children.running(1)) {
                    self.send(pid, signal, to_group);
                }
            }
            (false, None) if members::is_pid_1() => drop(signals::kill(EVERYONE, signal.number())),
            (false, None) => {
                for member in self.members() {
                    let _ = member.send(signal);
                }
            }
        }
    }

    /// The families are noted before the signal, since a wrapper that dies of it leaves only orphans.
    fn begin_draining(&mut self, main: Option<i32>, signal: Signal, to_group: bool) {
        let members = self.members();
        self.note_services(1, &members);
        if let Some(main) = main {
            self.families.assign(main as u32, Owner::Main, &members);
        }
        // A daemon that has not written its pidfile yet is one of the orphans.
        let are_heirs = main.is_none() || self.daemon.as_ref().is_some_and(|daemon| daemon.is_awaited());
        self.families.update(&members, Some(if are_heirs { Owner::Main } else { Owner::Nobody }), None);

        // The main process has outlived another signal, which was evidently no stop for it.
        if matches!(&self.phase, Phase::Draining(earlier) if earlier.signal != signal) {
            self.ledger = Ledger::default();
        }
        let mut draining = Draining::new(self.plan, signal, main.is_none() && self.plan.wait_all);
        if let Some(main) = main {
            let went_to_group = self.send(main, signal, to_group);
            draining.note_sent(main as u32, went_to_group, &members, &mut self.ledger);
        }
        self.phase = Phase::Draining(draining);
    }

    /// Says whether the signal went to a group: a daemon, or a service that has moved, may lead none.
    fn send(&self, pid: i32, signal: Signal, to_group: bool) -> bool {
        let went_to_group = to_group && signals::kill(-pid, signal.number()).is_ok();
        if !went_to_group && let Err(error) = signals::kill(pid, signal.number()) {
            self.plan.log(Level::Warning, format_args!("cannot send {signal} to {pid}: {error}"));
        }
        went_to_group
    }
}
