//! The life of a keeper: a subreaper whose `wait` fails only when no process of the job is left.
//!
//! It uses only `core`, and allocates nothing. It runs in the keeper's own program, or, where that cannot be
//! started, in a fork of the host.

use core::time::Duration;

use super::message::{Ending, LENGTH, Message, Orders};
use super::plain_stop::{INTERVAL, PlainStop};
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
    let signals = process.open_gate().and_then(|()| bare::signalfd()).unwrap_or_else(|error| fail(SOCKET, error));
    leave_hosts_group(orders.command);
    // A fork of the host can hold the socket open when the host itself has died.
    let host = orders.grace.and_then(|_| bare::pidfd(orders.host).ok()).unwrap_or(-1);
    send(Message::Started { keeper: bare::own_pid(), command: orders.command });

    let mut job = Job { orders, status: None };
    let mut stop = PlainStop::new();
    loop {
        job.reap();
        match bare::poll([SOCKET, host, signals], None) {
            [true, ..] => match receive() {
                Some(Message::Signalled(pid)) => drop(stop.note(pid)),
                Some(_) => bare::exit(0),
                None => break,
            },
            [_, true, _] => break,
            [.., has_signal] => drain(signals, has_signal),
        }
    }
    let Some(grace) = orders.grace else { bare::exit(0) };
    let kill_at = bare::since_boot().saturating_add(grace);
    loop {
        stop.step(orders.command, kill_at <= bare::since_boot());
        let [has_signal] = bare::poll([signals], Some(INTERVAL));
        drain(signals, has_signal);
        job.reap();
    }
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

/// Only SIGCHLD matters, and only to wake the keeper.
fn drain(signals: Fd, is_readable: bool) {
    if is_readable {
        let _ = bare::read(signals, &mut [0; 1024]);
    }
}

struct Job {
    orders: Orders,
    /// The command's wait status, once that is reaped.
    status: Option<i32>,
}

impl Job {
    /// Reaps all that has ended, and tells the host. With no child left, the keeper exits.
    fn reap(&mut self) {
        let had_ended = self.status.is_some();
        loop {
            match (bare::reap(false), self.status) {
                (Ok(Reaped::Child(pid, status)), None) if pid == self.orders.command => self.status = Some(status),
                (Ok(Reaped::Child(..)), _) => {}
                (Ok(Reaped::AllRun), Some(status)) if !had_ended && self.orders.reports_command => {
                    return send(Message::CommandEnded(self.ending(status)));
                }
                (Ok(Reaped::AllRun), _) => return,
                (Ok(Reaped::NoneLeft), Some(status)) => {
                    send(Message::Ended(self.ending(status)));
                    bare::exit(0);
                }
                _ => bare::exit(1),
            }
        }
    }

    fn ending(&self, status: i32) -> Ending {
        let [micros, peak_kb] = bare::usage(true);
        let peak_kb = if peak_kb > self.orders.inherited_kb { peak_kb } else { 0 };
        Ending { status, cpu_time: Duration::from_micros(micros), peak_kb }
    }
}
