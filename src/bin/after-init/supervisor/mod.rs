//! The life of a container: start the services, watch them, stop what is left.

mod forwarding;

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use after::{Deadline, Signal};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::activation::Activation;
use crate::children::{Children, Reaped};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::launch::Inherited;
use crate::common::output::{describe, say};
use crate::daemon::Daemon;
use crate::members::{self, Members, own_pid};
use crate::plan::{Level, Plan};
use crate::sidecar::Sidecar;
use crate::signals::{self, Signals};
use crate::spawn::{Setting, spawn};
use crate::stop::Stop;
use crate::terminal::Terminal;

/// How often a stop looks for orphans, and for ends that send no SIGCHLD.
const RECHECK: Duration = Duration::from_millis(10);
/// KILL is repeated for what was forked meanwhile, and given up for what cannot be killed.
const KILL_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Supervisor<'a> {
    plan: &'a Plan,
    poll: Poll,
    events: Events,
    signals: Signals,
    children: Children<'a>,
    terminal: Option<Terminal>,
    sidecar: Option<Sidecar>,
    daemon: Option<Daemon<'a>>,
    stop: Stop<'a>,
    /// The stop signal from outside, as it was forwarded, if one came while the main process ran.
    request: Option<Signal>,
    /// When the other services get it, if the main process is still busy.
    services_at: Deadline,
    step_at: Deadline,
}

impl<'a> Supervisor<'a> {
    pub fn new(plan: &'a Plan, signals: Signals) -> Result<Self, Failure> {
        if let Some(signal) = plan.parent_death {
            signals::follow_parent(signal)?;
        }
        let sidecar = if plan.while_targets.is_empty() { None } else { Some(Sidecar::new(plan)?) };
        let poll = Poll::new().map_err(|error| Failure::cannot("create an epoll instance", error))?;
        // One token serves: every wake-up looks at everything.
        for fd in [signals.as_raw_fd()].into_iter().chain(sidecar.iter().map(|sidecar| sidecar.waiter.as_raw_fd())) {
            let registered = poll.registry().register(&mut SourceFd(&fd), Token(0), Interest::READABLE);
            registered.map_err(|error| Failure::cannot("watch a descriptor", error))?;
        }
        Ok(Self {
            plan,
            poll,
            events: Events::with_capacity(2),
            signals,
            children: Children::new(plan),
            terminal: Terminal::controlling(),
            sidecar,
            daemon: plan.pidfile.as_deref().map(|path| Daemon::new(plan, path)),
            stop: Stop::new(plan),
            request: None,
            services_at: Deadline::NEVER,
            step_at: Deadline::NEVER,
        })
    }

    pub fn start(&mut self, inherited: &Inherited) -> Result<(), Failure> {
        if self.is_released() {
            return Ok(());
        }
        // These two are for the first service alone.
        let mut terminal = self.terminal.as_ref().filter(|terminal| terminal.is_for_command());
        let mut activation = Activation::take_over();
        for service in &self.plan.services {
            let setting = Setting {
                inherited,
                signals: &self.signals,
                terminal: terminal.take(),
                activation: activation.as_ref(),
            };
            self.children.add(spawn(service, setting)?, service.command.name());
            if let Some(activation) = activation.take() {
                activation.give_up();
            }
        }
        match &mut self.sidecar {
            Some(sidecar) => sidecar.start(&Vec::from_iter(self.children.running(0).map(i32::cast_unsigned))),
            None => Ok(()),
        }
    }

    /// Forwards and reaps until the run is over, and gives its exit code, or `None` at the deadline.
    pub fn watch(&mut self, deadline: Deadline) -> Result<Option<Code>, Failure> {
        loop {
            if let Some(code) = self.outcome() {
                return code.map(Some);
            } else if deadline.has_passed() {
                return Ok(None);
            }
            self.turn(deadline)?;
        }
    }

    /// The stop signal from the top down, the grace, KILL. With nothing left it returns at once.
    pub fn stop_the_rest(&mut self) -> Result<(), Failure> {
        (self.sidecar, self.daemon, self.terminal, self.services_at) = (None, None, None, Deadline::NEVER);
        self.children.reap(None);
        self.begin_stop(Signal::TERM);
        let kill_at = Deadline::after(self.plan.grace);
        while self.is_anything_left() && !kill_at.has_passed() {
            self.turn(kill_at)?;
        }

        self.step_at = Deadline::NEVER;
        let (give_up_at, mut named) = (Deadline::after(KILL_TIMEOUT), BTreeSet::new());
        while self.is_anything_left() {
            let members = self.members().list;
            if give_up_at.has_passed() {
                let names: Vec<_> = members.iter().map(ToString::to_string).collect();
                self.plan.log(Level::Warning, format_args!("leaving what KILL did not end: {}", names.join(", ")));
                break;
            }
            self.stop.kill(&members, &mut named);
            self.turn(Deadline::after(RECHECK))?;
        }
        Ok(())
    }

    fn outcome(&self) -> Option<Result<Code, Failure>> {
        if self.is_released() || self.plan.services.is_empty() && self.request.is_some() {
            return Some(Ok(Code::Success));
        } else if self.request.is_some() {
            return self.main_outcome();
        } else if self.plan.wait_all && self.children.any_left {
            return None;
        }
        let Some((service, status)) = self.children.first_end().and_then(|service| Some((service, service.status?)))
        else {
            return self.main_outcome();
        };
        if self.plan.services.len() > 1 && self.plan.shows(Level::Warning) && !self.stop.is_under_way() {
            say(format_args!("{service} {}, which ends the run", describe(status)));
        }
        Some(Ok(Code::Like(status)))
    }

    /// That of COMMAND, or of the daemon that it has started.
    fn main_outcome(&self) -> Option<Result<Code, Failure>> {
        let command = self.children.services.first()?.status;
        let Some(daemon) = &self.daemon else { return command.map(|status| Ok(Code::Like(status))) };
        match daemon.code() {
            _ if !daemon.is_over() => None,
            None if self.request.is_none() => Some(Err(daemon.never_came())),
            None => command.map(|status| Ok(Code::Like(status))),
            code => code,
        }
    }

    fn main_pid(&self) -> Option<i32> {
        let command = self.children.services.first().filter(|command| command.status.is_none());
        self.daemon.as_ref().and_then(Daemon::pid).or(command.map(|command| command.pid))
    }

    /// Whether `--while` has ended the run.
    fn is_released(&self) -> bool {
        self.sidecar.as_ref().is_some_and(|sidecar| sidecar.is_over)
    }

    fn members(&self) -> Members {
        members::list(self.children.running(0), self.children.any_left, self.plan.backend)
    }

    fn is_anything_left(&self) -> bool {
        self.children.any_left || members::namespace_has_others() && !self.members().list.is_empty()
    }

    fn begin_stop(&mut self, signal: Signal) {
        self.stop.begin(signal);
        self.step_stop();
    }

    fn step_stop(&mut self) {
        let began = Instant::now();
        if self.children.any_left || members::namespace_has_others() {
            self.stop.step(&self.members().list);
        }
        self.step_at = Deadline::after(RECHECK.max(4 * began.elapsed()));
    }

    fn turn(&mut self, until: Deadline) -> Result<(), Failure> {
        let until = until
            .min(self.services_at)
            .min(self.step_at)
            .min(self.daemon.as_ref().map_or(Deadline::NEVER, Daemon::due));
        match self.poll.poll(&mut self.events, (until != Deadline::NEVER).then(|| until.remaining())) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Err(Failure::cannot("wait for events", error));
            }
            _ => {}
        }
        // All are read before the reap, so that no later SIGCHLD is taken and lost.
        let caught: Vec<_> = std::iter::from_fn(|| self.signals.next()).collect();
        let reaped = self.children.reap(self.terminal.as_ref());
        self.follow_daemon(&reaped)?;
        self.warn_of_crashes(&reaped);
        if self.children.running(0).next().is_none() {
            self.terminal = None;
        }
        for caught in &caught {
            self.forward(caught);
        }
        if let Some(signal) = self.request.filter(|_| self.services_at.has_passed()) {
            self.services_at = Deadline::NEVER;
            for pid in Vec::from_iter(self.children.running(1)) {
                self.send_stop(pid, signal, self.plan.group);
            }
        }
        if self.step_at.has_passed() {
            self.step_stop();
        }
        self.sidecar.as_mut().map_or(Ok(()), Sidecar::check)
    }

    fn follow_daemon(&mut self, reaped: &[Reaped]) -> Result<(), Failure> {
        let Some(mut daemon) = self.daemon.take() else { return Ok(()) };
        let before = daemon.pid();
        let is_no_other_service = |pid| !self.children.running(1).any(|service| service == pid);
        let may_come = || {
            let command_runs = self.main_pid().is_some();
            let has_orphans = || {
                self.members().list.iter().any(|member| member.parent == own_pid() && is_no_other_service(member.pid))
            };
            if self.request.is_some() {
                command_runs && before.is_none()
            } else {
                command_runs || self.children.any_left && has_orphans()
            }
        };
        daemon.update(reaped, may_come)?;
        let newcomer = daemon.pid().filter(|&pid| Some(pid) != before && !self.stop.has_reached(pid));
        self.daemon = Some(daemon);
        if let (Some(pid), Some(signal)) = (newcomer, self.request) {
            self.send_stop(pid, signal, self.plan.group);
        }
        Ok(())
    }

    fn warn_of_crashes(&self, reaped: &[Reaped]) {
        for Reaped { pid, status, orphan } in reaped {
            let is_told = self.plan.warn_reaped || self.daemon.as_ref().is_some_and(|daemon| daemon.has_ended_as(*pid));
            let is_expected = status.success() || self.request.is_some() || self.stop.is_under_way();
            if let Some(orphan) = orphan.as_ref().filter(|_| !is_told && !is_expected) {
                self.plan.log(Level::Warning, format_args!("{orphan} {}", describe(*status)));
            }
        }
    }
}
