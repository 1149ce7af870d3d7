//! The life of a container: start the services, watch them, stop what is left.

mod forwarding;

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use after::Deadline;
use after::internal::{Ledger, Member};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::activation::Activation;
use crate::children::{Children, Reaped, has_zombie};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::launch::Inherited;
use crate::common::output::{describe, say};
use crate::daemon::Daemon;
use crate::members;
use crate::plan::{Level, Plan};
use crate::shutdown::closing::{Closing, name_failed_service};
use crate::shutdown::draining::Draining;
use crate::shutdown::families::{Families, Owner};
use crate::sidecar::Sidecar;
use crate::signals::{self, Signals};
use crate::spawn::{Setting, spawn};
use crate::terminal::Terminal;

enum Phase<'a> {
    Running,
    /// `--pause` has had its TERM or INT.
    Unpaused,
    /// A stop signal has come from outside.
    Draining(Draining<'a>),
    /// The exit code is known, and what is left is being stopped.
    Closing(Closing<'a>),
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
    phase: Phase<'a>,
    families: Families,
    ledger: Ledger,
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
            families: Families::default(),
            ledger: Ledger::default(),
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

    /// Stops the services and other leftovers, and gives the final exit code. With nothing left it returns at once.
    pub fn close(&mut self, code: Code) -> Result<Code, Failure> {
        self.children.reap(None);
        if !self.is_anything_left() {
            return Ok(code);
        }
        let (is_released, members) = (self.is_released(), self.members());
        self.note_services(0, &members);
        if let Some(daemon) = self.daemon.as_ref().and_then(Daemon::pid) {
            self.families.assign(daemon as u32, Owner::Service(0), &members);
        }
        (self.sidecar, self.daemon, self.terminal) = (None, None, None);
        self.phase = Phase::Closing(Closing::new(self.plan));
        while let Phase::Closing(closing) = &self.phase
            && self.is_anything_left()
        {
            if closing.stop.has_given_up() {
                let names: Vec<_> = self.members().iter().map(Member::to_string).collect();
                self.plan.log(Level::Warning, format_args!("leaving what KILL did not end: {}", names.join(", ")));
                break;
            }
            self.turn(Deadline::NEVER)?;
        }
        let has_lost_work = matches!(&self.phase, Phase::Closing(closing) if closing.has_killed_a_service);
        let is_dishonest = code.number() == 0 && has_lost_work && !is_released;
        Ok(if is_dishonest { Code::Like(ExitStatus::from_raw(libc::SIGKILL)) } else { code })
    }

    /// The exit code, once the run is over.
    fn outcome(&self) -> Option<Result<Code, Failure>> {
        match &self.phase {
            _ if self.is_released() => Some(Ok(Code::Success)),
            Phase::Unpaused => Some(Ok(Code::Success)),
            Phase::Running if self.plan.wait_all && self.children.any_left => None,
            Phase::Running => self.first_outcome(),
            Phase::Draining(draining) if !draining.is_over() => None,
            Phase::Draining(draining) if draining.has_no_main => self.first_outcome(),
            Phase::Draining(draining) => Some(self.main_outcome()?.map(|code| draining.code(code))),
            Phase::Closing(_) => None,
        }
    }

    /// The exit code of the service that has ended first.
    fn first_outcome(&self) -> Option<Result<Code, Failure>> {
        let Some((service, status)) = self.children.first_end().and_then(|service| Some((service, service.status?)))
        else {
            return self.main_outcome();
        };
        if self.plan.services.len() > 1 && self.plan.shows(Level::Warning) && matches!(self.phase, Phase::Running) {
            say(format_args!("{service} {}, which ends the run", describe(status)));
        }
        Some(Ok(Code::Like(status)))
    }

    /// The exit code of COMMAND, or of the daemon that it has started.
    fn main_outcome(&self) -> Option<Result<Code, Failure>> {
        let command = self.children.services.first()?.status.map(|status| Ok(Code::Like(status)));
        let Some(daemon) = &self.daemon else { return command };
        match daemon.code() {
            _ if !daemon.is_over() => None,
            None if matches!(self.phase, Phase::Running) => Some(Err(daemon.never_came())),
            code => code.or(command),
        }
    }

    fn main_pid(&self) -> Option<i32> {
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
        members::list(&self.children, self.plan.backend)
    }

    /// Notes the families of the running services, from the one with this index on.
    fn note_services(&mut self, from: usize, members: &[Member]) {
        for (index, service) in self.children.services.iter().enumerate().skip(from) {
            if service.status.is_none() {
                self.families.assign(service.pid as u32, Owner::Service(index), members);
            }
        }
    }

    fn is_anything_left(&self) -> bool {
        self.children.any_left || !self.members().is_empty()
    }

    fn turn(&mut self, until: Deadline) -> Result<(), Failure> {
        let step_at = match &self.phase {
            Phase::Running | Phase::Unpaused => Deadline::NEVER,
            Phase::Draining(draining) => draining.due(),
            Phase::Closing(closing) => closing.due(),
        };
        let until = until.min(step_at).min(self.daemon.as_ref().map_or(Deadline::NEVER, Daemon::due));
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
        reaped.iter().for_each(|reaped| self.on_reaped(reaped, main));
        if self.children.running(0).next().is_none() {
            self.terminal = None;
        }
        for caught in &caught {
            self.forward(caught);
        }
        self.step_stop(main)?;
        self.sidecar.as_mut().map_or(Ok(()), Sidecar::check)
    }

    /// `earlier_main` is the main process as it was before this turn.
    fn step_stop(&mut self, earlier_main: Option<i32>) -> Result<(), Failure> {
        let main = self.main_pid();
        let has_changed = main != earlier_main || !self.children.any_left;
        match &mut self.phase {
            Phase::Draining(draining) if has_changed || draining.due().has_passed() => {
                draining.step(main.map(i32::cast_unsigned), &self.children, &mut self.families, &mut self.ledger)
            }
            Phase::Closing(closing) if closing.due().has_passed() => {
                closing.step(&self.children, &mut self.families, &mut self.ledger)
            }
            _ => Ok(()),
        }
    }

    fn follow_daemon(&mut self, reaped: &[Reaped]) -> Result<(), Failure> {
        let Self { daemon: Some(daemon), children, phase, plan, .. } = self else { return Ok(()) };
        let is_orphan = |member: &Member| {
            member.parent() == std::process::id() && !children.running(1).any(|service| service as u32 == member.pid)
        };
        let command_runs = children.services.first().is_some_and(|command| command.status.is_none());
        let may_write_it =
            || command_runs || members::list(children, plan.backend).iter().any(is_orphan) || has_zombie();
        // In a stop, only the first daemon is waited for.
        let is_too_late = matches!(phase, Phase::Draining(draining) if draining.is_over() || !daemon.is_awaited());
        daemon.update(reaped, || !is_too_late && may_write_it())
    }

    fn on_reaped(&mut self, reaped: &Reaped, main: Option<i32>) {
        let Reaped { pid, status, orphan } = reaped;
        match &mut self.phase {
            Phase::Running | Phase::Unpaused => {
                let is_told =
                    self.plan.warn_reaped || self.daemon.as_ref().is_some_and(|daemon| daemon.has_ended_as(*pid));
                if let Some(orphan) = orphan.as_ref().filter(|_| !is_told && !status.success()) {
                    self.plan.log(Level::Warning, format_args!("{orphan} {}", describe(*status)));
                }
            }
            Phase::Draining(_) if main == Some(*pid) => {}
            Phase::Draining(draining) => {
                draining.on_reaped(reaped, &self.families);
                name_failed_service(self.plan, reaped, &self.families);
            }
            Phase::Closing(_) => name_failed_service(self.plan, reaped, &self.families),
        }
    }
}
