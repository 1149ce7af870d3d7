//! One process of a job that is being stopped: what `/proc` says of it, and how to signal it.

use std::fmt;

use rustix::io::Errno;

use super::rules::conduct::Conduct;
use super::rules::place::Reaction;
use crate::escape::escape_bytes;
use crate::process::programs::{Program, UNKNOWN};
use crate::process::{command_line, info, pipes};
use crate::sys::stat::Stat;
use crate::sys::{kill, proc};
use crate::{Backend, Error, Process, Result, Signal};

/// The stop signals that a terminal's keys send, and that every background job of a script ignores.
pub(super) const KEYS: [Signal; 2] = [Signal::INT, Signal::QUIT];

/// A PID with the start time, which together outlast PID reuse.
pub(crate) type Identity = (u32, u64);

#[derive(Clone, Debug)]
pub struct Member {
    pub pid: u32,
    /// `None` if `/proc` does not show the process.
    pub stat: Option<Stat>,
    /// The stop signal for this member. With `None` its turn passes without one.
    pub(crate) signal: Option<Signal>,
    address: Address,
}

#[derive(Clone, Debug)]
enum Address {
    Pinned(Process),
    /// The process is pinned only when there is a signal for it.
    Listed(Backend),
    /// An unreaped child of the caller, whose PID cannot be reused, or an init's main process.
    Child,
    /// All processes of the namespace in which the caller is PID 1.
    Namespace,
}

impl Member {
    /// `None` if the process has ended.
    pub(crate) fn pinned(process: Process) -> Result<Option<Self>> {
        let stat = match process.stat() {
            Err(Error::NoProc { .. }) => None,
            stat => stat?,
        };
        Ok((!process.has_ended()?).then(|| Self::new(process.pid(), stat, Address::Pinned(process))))
    }

    pub(crate) fn listed(pid: u32, stat: Stat, backend: Backend) -> Self {
        Self::new(pid, Some(stat), Address::Listed(backend))
    }

    /// An init's main process, with the signal for it.
    pub(super) fn started(pid: u32, signal: Signal) -> Self {
        let stat = proc::check().and_then(|()| proc::stat(pid)).ok().flatten();
        Self { signal: Some(signal), ..Self::new(pid, stat, Address::Child) }
    }

    pub(crate) fn unseen_child(pid: u32) -> Self {
        Self::new(pid, None, Address::Child)
    }

    pub(crate) fn whole_namespace() -> Self {
        Self::new(0, None, Address::Namespace)
    }

    fn new(pid: u32, stat: Option<Stat>, address: Address) -> Self {
        Self { pid, stat, signal: Some(Signal::TERM), address }
    }

    /// The parent's PID, which is 0 outside this PID namespace.
    pub fn parent(&self) -> u32 {
        self.stat.as_ref().map_or_else(std::process::id, |stat| stat.parent)
    }

    pub(crate) fn group(&self) -> Option<u32> {
        self.stat.as_ref().map(|stat| stat.group).or_else(|| Some(kill::group_and_session(self.pid)?.0))
    }

    pub(crate) fn identity(&self) -> Identity {
        (self.pid, self.stat.as_ref().map_or(0, |stat| stat.start))
    }

    pub(crate) fn ignores(&self, signal: Signal) -> bool {
        self.stat.as_ref().is_some_and(|stat| stat.ignores(signal))
    }

    pub(super) fn handles(&self, signal: Signal) -> bool {
        self.stat.as_ref().is_some_and(|stat| stat.handles(signal))
    }

    /// TERM in place of an INT or QUIT that the process ignores.
    pub(crate) fn heeded(&self, signal: Signal) -> Signal {
        if KEYS.contains(&signal) && self.ignores(signal) { Signal::TERM } else { signal }
    }

    pub(super) fn is_starting(&self) -> bool {
        let has_handlers = self.handles(Signal::INT) || self.signal.is_some_and(|signal| self.handles(signal));
        has_handlers && self.stat.as_ref().is_some_and(Stat::is_starting)
    }

    /// Its conduct, as yet without its children, and its row in the table of programs.
    pub(super) fn conduct(&self) -> Result<(Conduct, &'static Program)> {
        let Some(stat) = &self.stat else { return Ok((Conduct::default(), &UNKNOWN)) };
        let command = command_line::from_tool_on(&info::command(&stat.comm, &proc::command_line(self.pid, stat)?));
        let program = command_line::program(&command);
        let has_terminal = || pipes::input_is_terminal(self.pid);
        Ok((Conduct::new(program.on_stop, &command.join(&0), stat.handlers, &has_terminal), program))
    }

    /// Its reaction, and the signal that it is to get.
    pub(super) fn plan(&self, conduct: &Conduct) -> (Reaction, Option<Signal>) {
        let (Some(_), Some(signal)) = (&self.stat, self.signal) else { return (Reaction::Handles, self.signal) };
        match conduct.plan(signal.number()) {
            (Reaction::Dies, _) if !signal.is_fatal_by_default() => (Reaction::Handles, Some(signal)),
            (reaction, number) => (reaction, number.and_then(Signal::new)),
        }
    }

    /// `None` if the process has ended, or is known only by its number.
    pub(super) fn pin(&self) -> Result<Option<Process>> {
        match (&self.address, &self.stat) {
            (Address::Pinned(process), _) => Ok(Some(process.clone())),
            (Address::Listed(backend), Some(stat)) => Process::open_described(self.pid, stat, *backend),
            _ => Ok(None),
        }
    }

    /// A process that has ended meanwhile is no error.
    pub fn send(&self, signal: Signal) -> Result<()> {
        let sent = match self.address {
            Address::Pinned(_) | Address::Listed(_) => return self.pin()?.map_or(Ok(()), |it| it.signal(signal)),
            Address::Namespace => kill::send_to_namespace(signal),
            Address::Child => kill::send(self.pid, signal),
        };
        match sent {
            Ok(()) | Err(Errno::SRCH) => Ok(()),
            Err(cause) => Err(Error::Refused { pid: self.pid, name: None, signal, cause: cause.into() }),
        }
    }
}

/// Also keeps only the first member with each PID.
pub(super) fn sort_by_pid(members: &mut Vec<Member>) {
    sort_by(members, &|member| member.pid as usize);
    members.dedup_by_key(|member| member.pid);
}

/// The key is no type parameter, since each copy of the sort would add some kB to `after-init`.
pub(super) fn sort_by(members: &mut [Member], key: &dyn Fn(&Member) -> usize) {
    members.sort_by_key(key);
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.stat, &self.address) {
            (Some(stat), _) => write!(f, "{} ({})", self.pid, escape_bytes(&stat.comm)),
            (_, Address::Namespace) => f.write_str("what has entered the namespace"),
            _ => write!(f, "{}", self.pid),
        }
    }
}
