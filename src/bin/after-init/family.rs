//! The services and all else below `after-init`: reaping and signalling them.

use std::ffi::c_int;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use after::{Backend, Process, Signal, escape};
use rustix::io::Errno;
use rustix::process::{WaitOptions, wait};

use crate::common::launch::Command;
use crate::common::output::{describe, say};
use crate::plan::{Level, Plan};
use crate::signals::kill;
use crate::terminal::Terminal;

pub struct Family<'a> {
    plan: &'a Plan,
    is_pid_1: bool,
    services: Vec<Service<'a>>,
    /// The status of the service that ended first.
    pub first_end: Option<ExitStatus>,
    pub has_children: bool,
}

struct Service<'a> {
    pid: i32,
    command: &'a Command,
    reaped: bool,
}

impl<'a> Family<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let own = rustix::process::getpid();
        if !own.is_init()
            && let Err(error) = rustix::process::set_child_subreaper(Some(own))
        {
            plan.log(Level::Warning, format_args!("cannot become a subreaper, so orphans will escape: {error}"));
        }
        Self { plan, is_pid_1: own.is_init(), services: Vec::new(), first_end: None, has_children: false }
    }

    pub fn add(&mut self, pid: i32, command: &'a Command) {
        self.services.push(Service { pid, command, reaped: false });
        self.has_children = true;
        self.plan.log(Level::Event, format_args!("started {pid} ({})", command.name()));
    }

    pub fn service_pids(&self) -> impl Iterator<Item = i32> {
        self.services.iter().filter(|service| !service.reaped).map(|service| service.pid)
    }

    /// Collects every child that has ended: one SIGCHLD may stand for many.
    pub fn reap(&mut self, terminal: Option<&Terminal>) {
        let options =
            if terminal.is_some() { WaitOptions::NOHANG | WaitOptions::UNTRACED } else { WaitOptions::NOHANG };
        loop {
            let zombie = if self.plan.warn_reaped { next_zombie() } else { None };
            let (pid, status) = match wait(options) {
                Ok(Some((pid, status))) => (pid.as_raw_pid(), ExitStatus::from_raw(status.as_raw())),
                other => return self.has_children = !matches!(other, Err(Errno::CHILD)),
            };
            let service = self.services.iter_mut().find(|service| service.pid == pid && !service.reaped);
            match (service, status.stopped_signal()) {
                (Some(_), Some(signal @ (libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU))) => {
                    if let Some(terminal) = terminal {
                        terminal.on_stop(pid, signal);
                    }
                }
                (_, Some(_)) => {}
                (Some(service), None) => {
                    service.reaped = true;
                    self.first_end.get_or_insert(status);
                    if self.plan.shows(Level::Event) {
                        say(format_args!("{pid} ({}) {}", service.command.name(), describe(status)));
                    }
                }
                (None, None) if self.plan.warn_reaped => {
                    let name = zombie.filter(|zombie| zombie.0 == pid).map(|zombie| format!(" ({})", zombie.1));
                    say(format_args!("reaped orphan {pid}{}, which {}", name.unwrap_or_default(), describe(status)));
                }
                (None, None) => {}
            }
        }
    }

    /// A service that is not reaped still holds its PID, so this cannot hit a stranger.
    pub fn signal_services(&self, signal: Signal, whole_group: bool) {
        for pid in self.service_pids() {
            if let Err(error) = kill(if whole_group { -pid } else { pid }, signal.number()) {
                self.plan.log(Level::Warning, format_args!("cannot send {signal} to {pid}: {error}"));
            }
        }
    }

    /// Signals the whole namespace as PID 1, and otherwise only this process's descendants.
    pub fn signal_all(&self, signals: &[c_int]) {
        if self.is_pid_1 {
            return signals.iter().for_each(|&signal| drop(kill(-1, signal)));
        }
        match Process::open_with(std::process::id(), self.plan.backend).and_then(|own| own.descendants()) {
            Ok(descendants) => {
                for process in descendants {
                    let sent = signals
                        .iter()
                        .filter_map(|&signal| Signal::new(signal))
                        .try_for_each(|signal| process.signal(signal));
                    sent.unwrap_or_else(|error| self.plan.log(Level::Warning, error));
                }
            }
            Err(error) => {
                self.plan.log(Level::Warning, format_args!("signalling only the services' process groups: {error}"));
                // While a child of ours is in a group, its id cannot have gone to a stranger.
                for group in self.services.iter().map(|service| service.pid).filter(|&group| has_child_in(group)) {
                    signals.iter().for_each(|&signal| drop(kill(-group, signal)));
                }
            }
        }
    }

    /// As PID 1 that includes processes that entered the namespace from outside, as by `docker exec`.
    pub fn is_anything_left(&self) -> bool {
        self.has_children || self.is_pid_1 && kill(-1, 0).is_ok()
    }
}

/// Looks at children without reaping one. `None` if there are none; else a zombie's PID, or 0.
fn peek(kind: libc::idtype_t, id: i32) -> Option<i32> {
    // SAFETY: zero is valid for `siginfo_t`, which the call fills in, and it then holds a PID.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        let found = libc::waitid(kind, id as libc::id_t, &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT) == 0;
        found.then(|| info.si_pid())
    }
}

fn has_child_in(group: i32) -> bool {
    peek(libc::P_PGID, group).is_some()
}

/// The PID and name of the child that will be reaped next, if `/proc` shows it.
fn next_zombie() -> Option<(i32, String)> {
    let pid = peek(libc::P_ALL, 0)?;
    Some((pid, escape(Process::open_with(pid as u32, Backend::Poll).ok()?.name()?)))
}
