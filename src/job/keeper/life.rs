//! The life of a keeper: a subreaper whose `wait` fails only when no process of the job is left.
//!
//! It uses only `core`, and allocates nothing. It runs in the keeper's own program, or, where that cannot be
//! started, in a fork of the host.

use core::time::Duration;

use super::message::{Ending, HOSTS_TURN, LENGTH, Leftovers, Message, Orders, Schedule, Stopper};
use super::stop::{INTERVAL, KeepersStop};
use crate::sys::bare::{self, Fd, Reaped};
use crate::sys::split::{Fresh, KEEPER_NAME, SOCKET};

pub fn fail(socket: Fd, error: i32) -> ! {
    let _ = bare::write(socket, &Message::Failed(error).encode());
    bare::exit(1)
}

/// `None` once the host has closed its end.
pub fn receive() -> Option<Message> {
    let mut bytes = [0; LENGTH];
    bare::read(SOCKET, &mut bytes).ok().and_then(|_| Message::decode(&bytes))
}

fn send(message: Message) {
    let _ = bare::write(SOCKET, &message.encode());
}

pub fn keep(process: Fresh, orders: Orders) -> ! {
    bare::detach(KEEPER_NAME);
    let signals = process.open_gate().unwrap_or_else(|error| fail(SOCKET, error));
    leave_hosts_group(orders.command);
    let mut life = Life {
        orders,
        host: [SOCKET, hosts_pidfd(&orders).unwrap_or(-1)],
        status: None,
        deadline: Schedule::NEVER,
        stop: Schedule::NEVER,
        stopper: Stopper::Keeper,
        shares_hosts_pids: bare::parent() == orders.host,
        own_stop: KeepersStop::new(orders.command),
    };
    send(Message::Started(orders.command));
    loop {
        let has_ended = life.reap();
        // After the reap, so that a stop of which the command has died is known.
        life.hear_host();
        if has_ended {
            life.on_commands_end();
        }
        // Only SIGCHLD matters, and only to wake the keeper.
        if let [true, ..] = bare::poll([signals, life.host[0], life.host[1]], Some(life.step_stop())) {
            let _ = bare::read(signals, &mut [0; 1024]);
        }
    }
}

/// A fork of the host can hold the socket open when the host itself has died. In another PID namespace the host's number
/// would be a stranger's, and the socket has to do.
fn hosts_pidfd(orders: &Orders) -> Option<Fd> {
    if orders.on_drop.is_some() && bare::parent() == orders.host { bare::pidfd(orders.host).ok() } else { None }
}

/// A KILL for the host's process group must miss the keeper. Yet job control must treat the command as the host's child.
///
/// A group is orphaned if no member has a parent in another group of the same session. So the keeper stays in the session
/// for a command with its own group, which would otherwise get no TSTP. It leaves for a command in the host's group:
/// if the host is a daemon, the job's end would orphan that group anew, and a stopped member would bring HUP on it.
fn leave_hosts_group(command: u32) {
    if !bare::shares_group_with(command) || bare::lead_a_session().is_err() {
        bare::lead_a_group();
    }
}

struct Life {
    orders: Orders,
    /// The socket and the host's pidfd, or -1 once the host has let go.
    host: [Fd; 2],
    /// The command's wait status, once that is reaped.
    status: Option<i32>,
    deadline: Schedule,
    /// The stop that has begun or fallen due for another reason.
    stop: Schedule,
    stopper: Stopper,
    /// Whether the keeper is in the host's PID namespace.
    shares_hosts_pids: bool,
    own_stop: KeepersStop,
}

impl Life {
    /// Reaps all that has ended, and says whether the command was among it. With no child left, the keeper exits.
    fn reap(&mut self) -> bool {
        let had_ended = self.status.is_some();
        loop {
            match bare::reap() {
                Reaped::Child(pid, status) => {
                    if pid == self.orders.command {
                        self.status.get_or_insert(status);
                    }
                    self.own_stop.on_reaped(pid, status);
                }
                Reaped::AllRun => return self.status.is_some() && !had_ended,
                Reaped::NoneLeft => self.end(),
            }
        }
    }

    fn end(&self) -> ! {
        let [micros, peak_kb] = bare::usage(true);
        let peak_kb = if peak_kb > self.orders.inherited_kb { peak_kb } else { 0 };
        if let Some(status) = self.status {
            send(Message::Ended(Ending {
                status,
                at: bare::since_boot(),
                cpu_time: Duration::from_micros(micros),
                peak_kb,
            }));
        }
        bare::exit(0)
    }

    fn hear_host(&mut self) {
        while let [has_message, has_died] = bare::poll(self.host, Some(Duration::ZERO))
            && (has_message || has_died)
        {
            let message = if has_message { receive() } else { None };
            match message {
                Some(Message::Deadline(deadline)) => self.deadline = deadline,
                Some(Message::Stop(grace, stopper)) => self.begin_stop(grace, stopper),
                Some(Message::Handover(stopper)) => self.stopper = stopper,
                // The numbers of a host in another PID namespace mean nothing here.
                Some(Message::Advice(..)) if !self.shares_hosts_pids => {}
                Some(Message::Advice(pid, advice)) => self.own_stop.on_advice(pid, advice),
                Some(Message::Signal(signal)) => self.signal_command(signal),
                _ => self.on_hosts_end(),
            }
        }
    }

    /// The command's PID is its own until the keeper reaps it, so this cannot reach another process.
    fn signal_command(&self, signal: i32) {
        let sent = if self.status.is_none() { bare::send_signal(self.orders.command, signal) } else { Ok(()) };
        send(Message::Sent(sent.err().unwrap_or(0)));
    }

    /// The host has dropped the job, or has died.
    fn on_hosts_end(&mut self) {
        if self.orders.on_drop.is_none() && !self.is_stopping() {
            bare::exit(0);
        }
        self.begin_stop(self.orders.on_drop.unwrap_or(Duration::MAX), Stopper::Keeper);
        self.host = [-1; 2];
    }

    fn begin_stop(&mut self, grace: Duration, stopper: Stopper) {
        self.stop = self.stop.or_sooner(Schedule::begun(bare::since_boot(), grace));
        self.stopper = stopper;
    }

    fn is_stopping(&self) -> bool {
        self.stop.or_sooner(self.deadline).due <= bare::since_boot()
    }

    /// A stop that has begun is for the whole job, whatever was to become of the leftovers.
    fn on_commands_end(&mut self) {
        match self.orders.leftovers {
            Leftovers::Leave if !self.is_stopping() => self.end(),
            Leftovers::Stop(grace) if !self.is_stopping() => {
                self.stop = Schedule::after_hosts_turn(bare::since_boot(), grace);
                send(Message::LeftoversDue(self.stop.due));
            }
            _ => {}
        }
    }

    /// Sends what is due, and gives the time to the next step.
    fn step_stop(&mut self) -> Duration {
        let schedule = self.stop.or_sooner(self.deadline);
        let schedule = match self.stopper {
            Stopper::Keeper => schedule,
            Stopper::Host => schedule.behind_hosts_stop(),
            Stopper::Undecided(since) => Schedule { due: since, ..schedule },
        };
        let now = bare::since_boot();
        let begins_at = schedule.due.saturating_add(HOSTS_TURN);
        if now < begins_at {
            return begins_at - now;
        }
        self.own_stop.step(schedule, now);
        INTERVAL
    }
}
