//! The life of a keeper: a subreaper whose `wait` fails only when no process of the job is left.
//!
//! It uses only `core`, and no allocator. It runs in the keeper's own program, or, where that cannot be
//! started, in a fork of the host.

use core::time::Duration;

use super::member::Member;
use super::message::{Ending, LENGTH, Leftovers, Message, Orders, Stopper};
use super::outputs::{MOST_OUTPUTS, Outputs};
use super::plumbing::EndedRun;
use super::stop::KeepersStop;
use crate::stop::rules::stage::{LAST_CALL, Stage};
use crate::sys::bare::{self, Fd, Reaped};
use crate::sys::bare_file::{File, PipeId};
use crate::sys::bare_pipes;
use crate::sys::split::{Fresh, KEEPER_NAME, SOCKET};

/// How long after its grace a waiter's stop must be over: the last call, as long again for a log's reader, and a margin.
const WAITERS_LEEWAY: Duration = LAST_CALL.saturating_mul(2).saturating_add(Duration::from_millis(200));

pub fn fail(socket: Fd, error: i32) -> ! {
    let _ = bare::write(socket, &Message::Failed(error).encode());
    bare::exit(1)
}

/// The next message, with the descriptor that has come with it. `None` once the host has closed its end.
pub fn receive() -> (Option<Message>, Option<File>) {
    let mut bytes = [0; LENGTH];
    let file = File::receive(SOCKET, &mut bytes).unwrap_or(None);
    (Message::decode(&bytes), file)
}

fn send(message: Message) {
    let _ = bare::write(SOCKET, &message.encode());
}

pub fn keep(process: Fresh, orders: Orders) -> ! {
    bare::detach(KEEPER_NAME);
    let signals = process.open_gate().unwrap_or_else(|error| fail(SOCKET, error));
    leave_hosts_group(orders.command);
    let shares_hosts_pids = bare::parent() == orders.host;
    let stops_leftovers = matches!(orders.leftovers, Leftovers::Stop(_));
    let mut life = Life {
        orders,
        has_host: true,
        // In another PID namespace the host's number would be a stranger's.
        hosts_pidfd: if orders.on_drop.is_some() && shares_hosts_pids { File::pidfd(orders.host) } else { None },
        shares_hosts_pids,
        commands_input: if stops_leftovers { bare_pipes::behind(orders.command, 0) } else { None },
        status: None,
        deadline: None,
        stop: None,
        stopper: Stopper::Keeper,
        refused_signal: None,
        input: None,
        outputs: Outputs::new(orders.host),
    };
    send(Message::Started(orders.command));
    loop {
        let has_ended = life.reap();
        life.check_deadline();
        // After the reap, so that a stop of which the command has died is known.
        life.hear_host();
        if has_ended {
            life.on_commands_end();
        }
        life.step_stop();
        life.sleep(signals);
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

struct Life {
    orders: Orders,
    /// Whether the host still has the job.
    has_host: bool,
    /// A fork of the host can hold the socket open when the host itself has died.
    hosts_pidfd: Option<File>,
    /// Whether the keeper is in the host's PID namespace.
    shares_hosts_pids: bool,
    /// The pipe that the command has started with as its input, if the stop of the leftovers will need that.
    commands_input: Option<PipeId>,
    /// The command's wait status, once that is reaped.
    status: Option<i32>,
    deadline: Option<Deadline>,
    /// `None` until a stop has begun.
    stop: Option<KeepersStop>,
    stopper: Stopper,
    /// The signal of the last refusal that the host was told of. A host that reads nothing must not block the keeper.
    refused_signal: Option<i32>,
    /// After a drop, the job's input does not end before the first signals are out, as it would pass for a whole stream.
    input: Option<File>,
    outputs: Outputs,
}

struct Deadline {
    /// Since boot.
    at: Duration,
    grace: Duration,
    alarm: Option<File>,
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
                    if let Some(stop) = &mut self.stop {
                        stop.on_reaped(pid, status);
                    }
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

    fn check_deadline(&mut self) {
        if let Some(deadline) = self.deadline.take_if(|deadline| deadline.at <= bare::since_boot()) {
            self.begin_stop(deadline.grace);
        }
    }

    /// The descriptors that tell of the host, or -1 once that has let go of the job.
    fn host_fds(&self) -> [Fd; 2] {
        if self.has_host { [SOCKET, self.hosts_pidfd.as_ref().map_or(-1, File::fd)] } else { [-1; 2] }
    }

    fn hear_host(&mut self) {
        while let [has_message, has_died] = bare::poll(self.host_fds(), Some(Duration::ZERO))
            && (has_message || has_died)
        {
            match if has_message { receive() } else { (None, None) } {
                (Some(Message::Deadline(at, grace)), _) => {
                    self.deadline = Some(Deadline { at, grace, alarm: File::alarm(at) });
                    self.check_deadline();
                }
                (Some(Message::Stop(grace, stopper)), _) => self.on_hosts_stop(grace, stopper),
                (Some(Message::Told(pid)), _) => self.on_told(pid),
                (Some(Message::Input), end) => self.input = end,
                (Some(Message::Output(others)), Some(end)) => self.outputs.keep(end, others),
                (Some(Message::Signal(signal)), _) => self.signal_command(signal),
                (Some(_), _) => {}
                (None, _) => self.on_hosts_end(),
            }
        }
    }

    /// Whoever has begun a stop goes on with it, so no process gets TERM from both.
    fn on_hosts_stop(&mut self, grace: Duration, stopper: Stopper) {
        if self.stop.is_none() {
            self.stopper = stopper;
        }
        self.begin_stop(grace).always_continues = false;
        self.step_stop();
        send(Message::Stopping(self.stopper));
    }

    /// The numbers of a host in another PID namespace mean nothing here.
    fn on_told(&mut self, pid: u32) {
        if let Some(stop) = self.stop.as_mut().filter(|_| self.shares_hosts_pids) {
            stop.members.told_by_a_waiter.push(pid);
        }
    }

    /// The command's PID is its own until the keeper reaps it, so this cannot reach another process.
    fn signal_command(&self, signal: i32) {
        let sent = if self.status.is_none() { bare::send_signal(self.orders.command, signal) } else { Ok(()) };
        send(Message::Sent(sent.err().unwrap_or(0)));
    }

    /// The host has dropped the job, or has died.
    fn on_hosts_end(&mut self) {
        if self.orders.on_drop.is_none() && self.stop.is_none() {
            bare::exit(0);
        }
        self.has_host = false;
        self.stopper = Stopper::Keeper;
        self.begin_stop(self.orders.on_drop.unwrap_or(Duration::MAX));
    }

    /// Begins a stop, or shortens the grace of the one that has begun.
    #[inline(never)]
    fn begin_stop(&mut self, grace: Duration) -> &mut KeepersStop {
        let now = bare::since_boot();
        let stop = self.stop.get_or_insert_with(|| KeepersStop::new(self.orders.command, grace, now));
        stop.stage.shorten(now, grace);
        stop.due = now;
        stop
    }

    /// A stop that has begun is for the whole job, whatever was to become of the leftovers.
    fn on_commands_end(&mut self) {
        match self.orders.leftovers {
            Leftovers::Leave if self.stop.is_none() => self.end(),
            Leftovers::Stop(grace) if self.stop.is_none() => {
                let input = self.commands_input;
                self.begin_stop(grace).plumbing.ended_run = Some(EndedRun { input });
            }
            _ => {}
        }
    }

    /// When the keeper has to make a step. Of a waiter's stop it makes only the end, if the waiter has missed that.
    fn step_due(&self) -> Duration {
        match &self.stop {
            None => Duration::MAX,
            Some(stop) if self.stopper == Stopper::Keeper || stop.stage == Stage::Kill => stop.due,
            Some(stop) => stop.stage.end().map_or(Duration::MAX, |end| end.saturating_add(WAITERS_LEEWAY)),
        }
    }

    /// The buffers of a step would otherwise be on the stack of a keeper that only waits.
    #[inline(never)]
    fn step_stop(&mut self) {
        if bare::since_boot() < self.step_due() {
            return;
        }
        let Some(stop) = &mut self.stop else { return };
        self.stopper = Stopper::Keeper;
        let mut keep_outputs = |members: &[Member]| {
            self.outputs.find(members);
            if !self.has_host {
                self.outputs.open_found(members);
                self.outputs.check_readers();
            }
        };
        if let Some(refusal) = stop.step(&mut keep_outputs)
            && self.refused_signal.replace(refusal.signal) != Some(refusal.signal)
        {
            send(Message::Refused(refusal));
        }
        self.input = None;
    }

    /// Sleeps until there may be something to do, and discards the output that has come meanwhile.
    fn sleep(&mut self, signals: Fd) {
        let due = self.step_due().min(self.deadline.as_ref().map_or(Duration::MAX, |deadline| deadline.at));
        let alarm = self.deadline.as_ref().and_then(|deadline| deadline.alarm.as_ref()).map_or(-1, File::fd);
        let [socket, host] = self.host_fds();
        let [a, b, c, d] = if self.has_host { [-1; MOST_OUTPUTS] } else { self.outputs.to_discard() };
        let timeout = due.saturating_sub(bare::since_boot());
        let [has_signal, _, _, _, outputs @ ..] = bare::poll([signals, socket, host, alarm, a, b, c, d], Some(timeout));
        if has_signal {
            // Only SIGCHLD matters, and only to wake the keeper.
            let _ = bare::read(signals, &mut [0; 1024]);
        }
        for index in (0..MOST_OUTPUTS).filter(|&index| outputs[index]) {
            self.outputs.discard(index);
        }
    }
}
