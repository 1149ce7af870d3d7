//! The children of `after-init`, services and orphans: reaping them.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use after::{Backend, Process, escape, internal};
use rustix::io::Errno;
use rustix::process::{WaitOptions, wait};

use crate::common::output::{describe, say};
use crate::plan::{Level, Plan};
use crate::terminal::Terminal;

pub struct Children<'a> {
    plan: &'a Plan,
    /// COMMAND first.
    pub services: Vec<Service>,
    /// The index of the service that ended first.
    first_end: Option<usize>,
    pub any_left: bool,
}

pub struct Service {
    pub pid: u32,
    name: String,
    /// `None` until the service is reaped. So long its PID is its own, and a signal cannot hit a stranger.
    pub status: Option<ExitStatus>,
}

pub struct Reaped {
    pub pid: u32,
    pub status: ExitStatus,
    /// An orphan's PID and name, where it may be told.
    pub orphan: Option<String>,
}

impl std::fmt::Display for Service {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} ({})", self.pid, self.name)
    }
}

impl<'a> Children<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let own = rustix::process::getpid();
        if !own.is_init()
            && let Err(error) = rustix::process::set_child_subreaper(Some(own))
        {
            plan.log(Level::Warning, format_args!("cannot become a subreaper, so orphans will escape: {error}"));
        }
        Self { plan, services: Vec::new(), first_end: None, any_left: false }
    }

    pub fn add(&mut self, pid: u32, name: String) {
        let service = Service { pid, name, status: None };
        self.plan.log(Level::Event, format_args!("started {service}"));
        self.services.push(service);
        self.any_left = true;
    }

    /// The PIDs of the services that run, from the one with this index on.
    pub fn running(&self, from: usize) -> Vec<u32> {
        self.services.iter().skip(from).filter(|service| service.status.is_none()).map(|service| service.pid).collect()
    }

    pub fn first_end(&self) -> Option<&Service> {
        self.services.get(self.first_end?)
    }

    /// Collects every child that has ended: one SIGCHLD may stand for many.
    pub fn reap(&mut self, terminal: Option<&Terminal>) -> Vec<Reaped> {
        let options =
            if terminal.is_some() { WaitOptions::NOHANG | WaitOptions::UNTRACED } else { WaitOptions::NOHANG };
        let names_orphans = self.plan.warn_reaped || self.plan.wait_all;
        let mut reaped = Vec::new();
        loop {
            let zombie = if names_orphans { next_zombie() } else { None };
            let (pid, status) = match wait(options) {
                Ok(Some((pid, status))) => (pid.as_raw_pid() as u32, ExitStatus::from_raw(status.as_raw())),
                other => {
                    self.any_left = !matches!(other, Err(Errno::CHILD));
                    return reaped;
                }
            };
            let index = self.services.iter().position(|service| service.pid == pid && service.status.is_none());
            match (index, status.stopped_signal(), terminal) {
                (Some(_), Some(signal @ (libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU)), Some(terminal)) => {
                    terminal.on_stop(pid as i32, signal);
                }
                (_, Some(_), _) => {}
                (Some(index), None, _) => {
                    self.on_service_end(index, status);
                    reaped.push(Reaped { pid, status, orphan: None });
                }
                (None, None, _) => {
                    let name = zombie.filter(|zombie| zombie.0 == pid).map(|zombie| format!(" ({})", zombie.1));
                    let orphan = names_orphans.then(|| format!("{pid}{}", name.unwrap_or_default()));
                    if self.plan.warn_reaped
                        && let Some(orphan) = &orphan
                    {
                        say(format_args!("reaped orphan {orphan}, which {}", describe(status)));
                    }
                    reaped.push(Reaped { pid, status, orphan });
                }
            }
        }
    }

    fn on_service_end(&mut self, index: usize, status: ExitStatus) {
        self.services[index].status = Some(status);
        let has_started_its_daemon = index == 0 && self.plan.pidfile.is_some() && status.success();
        if !has_started_its_daemon {
            self.first_end.get_or_insert(index);
        }
        if self.plan.shows(Level::Event) {
            say(format_args!("{} {}", self.services[index], describe(status)));
        }
    }
}

/// The PID of the child that will be reaped next, if one has ended.
pub fn zombie() -> Option<u32> {
    if let internal::Children::Zombie(pid) = internal::children() { Some(pid) } else { None }
}

/// That PID with the child's name, if `/proc` shows it.
fn next_zombie() -> Option<(u32, String)> {
    let pid = zombie()?;
    Some((pid, escape(Process::open_with(pid, Backend::Poll).ok()?.name()?)))
}
