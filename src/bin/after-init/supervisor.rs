//! The life of a container: start the services, watch them, stop what is left.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::time::Duration;

use after::{Deadline, Signal};
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::launch::Inherited;
use crate::common::tuning;
use crate::family::Family;
use crate::plan::{Level, Plan};
use crate::sidecar::Sidecar;
use crate::signals::{self, Caught, Signals};
use crate::spawn::spawn;
use crate::terminal::Terminal;

/// A command that is done by then is not worth releasing pages for.
const SHORT_RUN: Duration = Duration::from_millis(20);
/// How often to look for an end that sends no SIGCHLD.
const RECHECK: Duration = Duration::from_millis(20);
/// KILL is repeated for what was forked meanwhile, and given up for what cannot be killed.
const KILL_ROUND: Duration = Duration::from_millis(250);
const KILL_ROUNDS: usize = 8;

pub struct Supervisor<'a> {
    plan: &'a Plan,
    poll: Poll,
    events: Events,
    signals: Signals,
    family: Family<'a>,
    terminal: Option<Terminal>,
    sidecar: Option<Sidecar>,
    /// Whether signals go to all that is left, rather than to the services.
    winding_down: bool,
    told_to_stop: bool,
    release_at: Deadline,
}

impl<'a> Supervisor<'a> {
    pub fn new(plan: &'a Plan, signals: Signals) -> Result<Self, Failure> {
        plan.parent_death.map(follow_parent).transpose()?;
        let sidecar = (!plan.while_targets.is_empty()).then(|| Sidecar::new(plan)).transpose()?;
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
            family: Family::new(plan),
            terminal: Terminal::controlling(),
            sidecar,
            winding_down: false,
            told_to_stop: false,
            release_at: Deadline::after(SHORT_RUN),
        })
    }

    pub fn start(&mut self, inherited: &Inherited) -> Result<(), Failure> {
        if self.is_released() {
            return Ok(());
        }
        let mut terminal = self.terminal.as_ref().filter(|terminal| terminal.is_for_command());
        for command in &self.plan.services {
            self.family.add(spawn(command, inherited, &self.signals, terminal.take())?, command);
        }
        let services: Vec<_> = self.family.service_pids().map(i32::cast_unsigned).collect();
        self.sidecar.iter_mut().try_for_each(|sidecar| sidecar.start(&services))
    }

    /// Forwards and reaps until the run is over, and gives its exit code.
    pub fn watch(&mut self) -> Result<Code, Failure> {
        loop {
            let lingers = self.plan.wait_all && self.family.has_children && !self.told_to_stop;
            match self.family.first_end {
                Some(status) if !lingers => return Ok(Code::Like(status)),
                _ if self.is_released() || self.plan.services.is_empty() && self.told_to_stop => {
                    return Ok(Code::Success);
                }
                Some(_) if self.family.service_pids().next().is_none() => self.wind_down(),
                _ => {}
            }
            if self.release_at.has_passed() {
                self.release_at = Deadline::NEVER;
                tuning::release_pages();
            }
            self.turn(self.release_at)?;
        }
    }

    /// TERM, the grace, KILL. With nothing left it returns at once.
    pub fn stop_the_rest(&mut self) -> Result<(), Failure> {
        self.sidecar = None;
        self.wind_down();
        self.family.reap(None);
        // A stopped process cannot clean up until it is continued.
        self.stop_with(&[libc::SIGTERM, libc::SIGCONT], "TERM", self.plan.grace)?;
        (0..KILL_ROUNDS).try_for_each(|_| self.stop_with(&[libc::SIGKILL], "KILL", KILL_ROUND))?;
        if self.family.has_children {
            self.plan.log(Level::Warning, "leaving processes that KILL did not end");
        }
        Ok(())
    }

    fn stop_with(&mut self, signals: &[i32], name: &str, patience: Duration) -> Result<(), Failure> {
        if self.family.is_anything_left() {
            self.plan.log(Level::Event, format_args!("sending {name} to what is left"));
            self.family.signal_all(signals);
        }
        let deadline = Deadline::after(patience);
        while self.family.is_anything_left() && !deadline.has_passed() {
            self.turn(if self.family.has_children { deadline } else { deadline.min(Deadline::after(RECHECK)) })?;
        }
        Ok(())
    }

    /// Whether `--while` has ended the run.
    fn is_released(&self) -> bool {
        self.sidecar.as_ref().is_some_and(|sidecar| sidecar.is_over)
    }

    fn wind_down(&mut self) {
        self.winding_down = true;
        self.terminal = None;
    }

    fn turn(&mut self, until: Deadline) -> Result<(), Failure> {
        match self.poll.poll(&mut self.events, (until != Deadline::NEVER).then(|| until.remaining())) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Err(Failure::cannot("wait for events", error));
            }
            _ => {}
        }
        while let Some(caught) = self.signals.next() {
            self.forward(&caught);
        }
        self.family.reap(self.terminal.as_ref());
        self.sidecar.iter_mut().try_for_each(Sidecar::check)
    }

    fn forward(&mut self, caught: &Caught) {
        let Some(signal) = self.plan.rewritten(caught.signal) else { return };
        if self.plan.services.is_empty() {
            return self.told_to_stop |= matches!(signal.number(), libc::SIGTERM | libc::SIGINT);
        }
        self.plan.log(Level::Signal, format_args!("forwarding {signal}"));
        if self.winding_down {
            self.family.signal_all(&[signal.number()]);
        } else {
            // The survivors of `--wait-all` do not get this one, so they are stopped later.
            self.told_to_stop |= caught.signal == Signal::TERM;
            self.family.signal_services(signal, self.plan.group || caught.from_terminal);
        }
    }
}

/// `--parent-death`.
fn follow_parent(signal: Signal) -> Result<(), Failure> {
    let parent = rustix::process::getppid();
    // SAFETY: this `prctl` takes only an integer.
    if unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, signal.number() as libc::c_ulong) } != 0 {
        return Err(Failure::cannot("ask for a parent-death signal", std::io::Error::last_os_error()));
    }
    if rustix::process::getppid() != parent {
        let _ = signals::kill(std::process::id() as i32, signal.number());
    }
    Ok(())
}
