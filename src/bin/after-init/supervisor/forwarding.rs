//! Who gets a signal that comes from outside.

use std::process::ExitStatus;

use after::Signal;
use after::internal::{self, Addressee, Shutdown};

use super::{Phase, Supervisor};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::stop::STOP_SIGNALS;
use crate::plan::Level;
use crate::signals::Caught;

impl Supervisor<'_> {
    pub(super) fn forward(&mut self, caught: &Caught) -> Result<(), Failure> {
        let Some(signal) = self.plan.rewritten(caught.signal) else { return Ok(()) };
        let Some(first) = self.plan.services.first() else {
            if self.phase == Phase::Running && [Signal::TERM, Signal::INT].contains(&signal) {
                self.phase = Phase::Unpaused;
            }
            return Ok(());
        };
        self.plan.log(Level::Signal, format_args!("forwarding {signal}"));
        let to_group = self.plan.group || caught.from_terminal;
        let main = if self.phase == Phase::Closing { None } else { self.main_pid() };
        if !STOP_SIGNALS.contains(&caught.signal) && !STOP_SIGNALS.contains(&signal) {
            self.pass_on(signal, main, to_group);
            return Ok(());
        }
        let signal = first.stop_signal.unwrap_or(signal);
        let to = match (main, self.phase) {
            (Some(main), _) if self.shutdown.signal() == Some(signal) => {
                self.send(main, signal, to_group);
                return Ok(());
            }
            (Some(_), _) if to_group => Addressee::Group,
            (Some(_), _) if self.daemon.as_ref().is_some_and(|daemon| daemon.is_awaited()) => Addressee::Orphans,
            (Some(_), _) => Addressee::Main,
            (None, Phase::Running) if self.plan.wait_all => Addressee::Survivors,
            (None, Phase::Running | Phase::Draining(Addressee::Told(_))) => Addressee::Orphans,
            // Once the main process has ended, each of the others gets one stop signal.
            (None, _) => return Ok(()),
        };
        self.drain(signal, to)
    }

    /// The terminal's keys bypass this process. Only the status of a main process that had the terminal tells of one.
    pub(super) fn on_main_reaped(&mut self, main: u32, status: ExitStatus) -> Result<(), Failure> {
        let key = [Signal::INT, Signal::QUIT].into_iter().find(|key| Code::Like(status).number() == 128 + key.number());
        let had_terminal = || self.terminal.as_ref().is_some_and(|terminal| terminal.foreground() == main as i32);
        match key {
            Some(key) if self.phase == Phase::Running && !self.plan.wait_all && had_terminal() => {
                self.drain(key, Addressee::Told(main))
            }
            _ => Ok(()),
        }
    }

    /// An earlier stop is forgotten: the main process has outlived its signal, which was evidently no stop for it.
    fn drain(&mut self, signal: Signal, to: Addressee) -> Result<(), Failure> {
        self.shutdown = Shutdown::new(self.plan.shutdown_settings());
        self.phase = Phase::Draining(to);
        let step = self.shutdown.drain(signal, to, &self.services())?;
        self.tell(&step);
        Ok(())
    }

    /// A signal that is no stop goes to the services, and to the main process or those that stand for it.
    fn pass_on(&mut self, signal: Signal, main: Option<u32>, to_group: bool) {
        let is_for_survivors = main.is_none() && self.plan.wait_all;
        let others = if is_for_survivors {
            self.members()
        } else if main.is_none() && self.phase != Phase::Running {
            self.shutdown.heads(&self.services())
        } else {
            Vec::new()
        };
        // The services are among the survivors.
        if !is_for_survivors {
            for pid in main.into_iter().chain(self.children.running(1)) {
                self.send(pid, signal, to_group);
            }
        }
        for member in others {
            let _ = member.send(signal);
        }
    }

    fn send(&self, pid: u32, signal: Signal, to_group: bool) {
        if let Err(error) = internal::send_to_group_or_leader(pid, signal, to_group) {
            self.plan.log(Level::Warning, format_args!("cannot send {signal} to {pid}: {error}"));
        }
    }
}
