//! The life of a container: start the services, watch them, stop what is left.

mod forwarding;

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use after::Deadline;
use after::internal::{self, Addressee, Member, Services, Shutdown, Step};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::activation::Activation;
use crate::children::{Children, Reaped, zombie};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::launch::Inherited;
use crate::common::output::{describe, say, some_of};
use crate::common::stop::{self, Flags, Message};
use crate::daemon::Daemon;
use crate::plan::{Level, Plan};
use crate::sidecar::Sidecar;
use crate::signals::{self, Signals};
use crate::spawn::{Setting, spawn};
use crate::terminal::Terminal;

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Running,
    /// `--pause` has had its TERM or INT.
    Unpaused,
    /// A stop signal has come from outside.
    Draining(Addressee),
    /// The exit code is known, and what is left is being stopped.
    Closing,
}

pub struct Supervisor<'a> {
    plan: &'a Plan,
    poll: Poll,
    events: Events,
    signals: Signals,
    children: Children<'a>,
    terminal: Option<Terminal>,
    sidecar: Option<Sidecar>,
    daemon: Option<Daemon<'a>>,
    phase: Phase,
    shutdown: Shutdown,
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
            phase: Phase::Running,
            shutdown: Shutdown::new(plan.shutdown_settings()),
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
            Some(sidecar) => sidecar.start(&self.children.running(0)),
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

    /// Stops the services and other leftovers, and gives the final exit code. With nothing left it returns at once.
    pub fn close(&mut self, code: Code) -> Result<Code, Failure> {
        self.children.reap(None);
        if !self.children.any_left && self.members().is_empty() {
            return Ok(code);
        }
        let is_released = self.is_released();
        self.phase = Phase::Closing;
        self.shutdown.close();
        self.step_stop()?;
        self.sidecar = None;
        self.daemon = None;
        self.terminal = None;
        while !self.shutdown.is_over() {
            self.turn(Deadline::NEVER)?;
        }
        if let left @ [_, ..] = &self.members()[..] {
            self.plan.log(Level::Warning, format_args!("leaving what KILL did not end: {}", some_of(left.iter())));
        }
        let hides_a_kill = code.number() == 0 && self.shutdown.has_killed_a_service && !is_released;
        Ok(if hides_a_kill { Code::Like(ExitStatus::from_raw(libc::SIGKILL)) } else { code })
    }

    /// The exit code, once the run is over.
    fn outcome(&self) -> Option<Result<Code, Failure>> {
        let of_the_job = |code| if let Code::Like(main) = code { Code::Like(self.shutdown.status(main)) } else { code };
        if self.is_released() {
            return Some(Ok(Code::Success));
        }
        match self.phase {
            Phase::Unpaused => Some(Ok(Code::Success)),
            Phase::Running if self.plan.wait_all && self.children.any_left => None,
            Phase::Running => self.first_outcome(),
            Phase::Draining(_) if !self.shutdown.is_over() => None,
            Phase::Draining(Addressee::Survivors) => self.first_outcome(),
            Phase::Draining(_) => Some(self.main_outcome()?.map(of_the_job)),
            Phase::Closing => None,
        }
    }

    /// The exit code of the service that has ended first.
    fn first_outcome(&self) -> Option<Result<Code, Failure>> {
        let Some((service, status)) = self.children.first_end().and_then(|service| Some((service, service.status?)))
        else {
            return self.main_outcome();
        };
        if self.plan.services.len() > 1 && self.plan.shows(Level::Warning) && self.phase == Phase::Running {
            say(format_args!("{service} {}, which ends the run", describe(status)));
        }
        Some(Ok(Code::Like(status)))
    }

    /// The exit code of COMMAND, or of the daemon that it has started.
    fn main_outcome(&self) -> Option<Result<Code, Failure>> {
        let command = self.children.services.first()?.status.map(|status| Ok(Code::Like(status)));
        let Some(daemon) = &self.daemon else { return command };
        if !daemon.is_over() {
            return None;
        }
        match daemon.code() {
            None if self.phase == Phase::Running => Some(Err(daemon.never_came())),
            code => code.or(command),
        }
    }

    fn main_pid(&self) -> Option<u32> {
        let command = self.children.services.first().filter(|command| command.status.is_none());
        match &self.daemon {
            Some(daemon) if !daemon.is_awaited() => daemon.pid(),
            _ => command.map(|command| command.pid),
        }
    }

    /// Whether `--while` has ended the run.
    fn is_released(&self) -> bool {
        self.sidecar.as_ref().is_some_and(|sidecar| sidecar.is_over)
    }

    fn members(&self) -> Vec<Member> {
        internal::census(&self.children.running(0), self.plan.backend)
    }

    fn services(&self) -> Services {
        let others = self.children.services.iter().skip(1).map(|it| it.status.is_none().then_some(it.pid));
        let status = |code| if let Ok(Code::Like(status)) = code { status } else { ExitStatus::default() };
        Services {
            running: std::iter::once(self.main_pid()).chain(others).collect(),
            main_status: self.main_outcome().map(status),
        }
    }

    fn is_stopping(&self) -> bool {
        matches!(self.phase, Phase::Draining(_) | Phase::Closing)
    }

    fn step_due(&self) -> Deadline {
        if self.is_stopping() { self.shutdown.due(&self.services()) } else { Deadline::NEVER }
    }

    fn turn(&mut self, until: Deadline) -> Result<(), Failure> {
        let until = until.min(self.step_due()).min(self.daemon.as_ref().map_or(Deadline::NEVER, Daemon::due));
        match self.poll.poll(&mut self.events, (until != Deadline::NEVER).then(|| until.remaining())) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Err(Failure::cannot("wait for events", error));
            }
            _ => {}
        }
        // All signals are read before the reap, so that no later SIGCHLD is taken and lost.
        let caught: Vec<_> = std::iter::from_fn(|| self.signals.next()).collect();
        let main = self.main_pid();
        let reaped = self.children.reap(self.terminal.as_ref());
        self.follow_daemon(&reaped)?;
        for reaped in &reaped {
            self.on_reaped(reaped);
            if Some(reaped.pid) == main {
                self.on_main_reaped(reaped.pid, reaped.status)?;
            }
        }
        // After a key the heirs keep the terminal, so that the next key reaches them too.
        if self.children.running(0).is_empty() && !matches!(self.phase, Phase::Draining(Addressee::Told(_))) {
            self.terminal = None;
        }
        for caught in &caught {
            self.forward(caught)?;
        }
        if self.is_stopping() && (self.main_pid() != main || !self.children.any_left || self.step_due().has_passed()) {
            self.step_stop()?;
        }
        self.sidecar.as_mut().map_or(Ok(()), Sidecar::check)
    }

    fn step_stop(&mut self) -> Result<(), Failure> {
        let step = self.shutdown.step(&self.services())?;
        self.tell(&step);
        Ok(())
    }

    fn tell(&self, step: &Step) {
        let flags = Flags { group: self.phase == Phase::Draining(Addressee::Main), grace: true };
        for message in stop::describe(step, flags) {
            match message {
                Message::Warning(text) => self.plan.log(Level::Warning, text),
                Message::Event(text) => self.plan.log(Level::Event, text),
            }
        }
    }

    fn follow_daemon(&mut self, reaped: &[Reaped]) -> Result<(), Failure> {
        let Self { daemon: Some(daemon), children, phase, plan, shutdown, .. } = self else { return Ok(()) };
        let services = children.running(1);
        let is_orphan = |member: &Member| member.parent() == std::process::id() && !services.contains(&member.pid);
        let command_runs = children.services.first().is_some_and(|command| command.status.is_none());
        let may_write_it =
            || command_runs || internal::census(&services, plan.backend).iter().any(is_orphan) || zombie().is_some();
        // In a stop, only the first daemon is waited for.
        let is_too_late = matches!(phase, Phase::Draining(_)) && (shutdown.is_over() || !daemon.is_awaited());
        daemon.update(reaped, || !is_too_late && may_write_it())
    }

    fn on_reaped(&mut self, Reaped { pid, status, orphan }: &Reaped) {
        let failed = if self.is_stopping() {
            self.shutdown.on_reaped(*pid, *status).map(|name| format!("service {name}"))
        } else {
            let is_told = self.plan.warn_reaped || self.daemon.as_ref().is_some_and(|daemon| daemon.has_ended_as(*pid));
            if is_told || status.success() { None } else { orphan.clone() }
        };
        if let Some(name) = failed {
            self.plan.log(Level::Warning, format_args!("{name} {}", describe(*status)));
        }
    }
}
