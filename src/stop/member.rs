//! One process of a job that is being stopped: what `/proc` says of it, and how to signal it.

use std::fmt;

use rustix::io::Errno;

use crate::escape::escape_bytes;
use crate::process::command_line;
use crate::process::info;
use crate::process::programs::OnStop;
use crate::sys::stat::Stat;
use crate::sys::{kill, proc};
use crate::{Backend, Error, Process, Result, Signal};

#[derive(Clone, Debug)]
pub struct Member {
    pub pid: u32,
    /// `None` if `/proc` does not show the process.
    pub stat: Option<Stat>,
    /// The stop signal for this member. With `None` its turn passes without one.
    pub signal: Option<Signal>,
    /// Set by a caller that reaps the orphans and wants their statuses. A dying shell can still reap a child
    /// that exits at once, so the children of a shell that the signal ends are then signalled as orphans.
    pub is_reaped_by_caller: bool,
    address: Address,
}

#[derive(Clone, Debug)]
enum Address {
    Pinned(Process),
    /// The process is pinned only when there is a signal for it.
    Listed(Backend),
    /// An unreaped child of the caller, whose PID cannot be reused.
    Child,
    /// All processes of the namespace in which the caller is PID 1.
    Namespace,
}

impl Member {
    /// `None` if the process has ended.
    pub fn pinned(process: Process) -> Result<Option<Self>> {
        let stat = match process.stat() {
            Err(Error::NoProc { .. }) => None,
            stat => stat?,
        };
        Ok((!process.has_ended()?).then(|| Self::new(process.pid(), stat, Address::Pinned(process))))
    }

    pub fn listed(pid: u32, stat: Stat, backend: Backend) -> Self {
        Self::new(pid, Some(stat), Address::Listed(backend))
    }

    pub fn unseen_child(pid: u32) -> Self {
        Self::new(pid, None, Address::Child)
    }

    pub fn whole_namespace() -> Self {
        Self::new(0, None, Address::Namespace)
    }

    fn new(pid: u32, stat: Option<Stat>, address: Address) -> Self {
        Self { pid, stat, signal: Some(Signal::TERM), is_reaped_by_caller: false, address }
    }

    /// The parent's PID, which is 0 outside this PID namespace.
    pub fn parent(&self) -> u32 {
        self.stat.as_ref().map_or_else(std::process::id, |stat| stat.parent)
    }

    pub fn group(&self) -> Option<u32> {
        self.stat.as_ref().map(|stat| stat.group).or_else(|| Some(kill::group_and_session(self.pid)?.0))
    }

    /// The PID with the start time, which together outlast PID reuse.
    pub fn identity(&self) -> (u32, u64) {
        (self.pid, self.stat.as_ref().map_or(0, |stat| stat.start))
    }

    pub fn ignores(&self, signal: Signal) -> bool {
        self.stat.as_ref().is_some_and(|stat| stat.ignores(signal))
    }

    /// TERM in place of an INT or QUIT that the process ignores, as every background job of a script does.
    pub fn heeded(&self, signal: Signal) -> Signal {
        if [Signal::INT, Signal::QUIT].contains(&signal) && self.ignores(signal) { Signal::TERM } else { signal }
    }

    pub(super) fn is_starting(&self) -> bool {
        let handles = |stat: &Stat| [self.signal, Some(Signal::INT)].into_iter().flatten().any(|it| stat.handles(it));
        self.stat.as_ref().is_some_and(|stat| stat.is_starting() && handles(stat))
    }

    /// Whether the signal would get no further than this process: it is a shell without a trap, or a
    /// wrapper that is known to behave like one.
    pub(super) fn is_bare_shell(&self, children: &[&Self]) -> Result<bool> {
        let (Some(stat), Some(signal)) = (&self.stat, self.signal) else { return Ok(false) };
        let on_stop = command_line::tool(&info::command(&stat.comm, &proc::command_line(self.pid, stat)?)).on_stop;
        if on_stop == OnStop::PassesOnlyTerm {
            return Ok(signal != Signal::TERM);
        } else if on_stop == OnStop::PassesToShell && signal == Signal::INT {
            return children.iter().try_fold(true, |all, child| Ok(all && child.is_bare_shell(&[])?));
        }
        // An INT trap cannot be seen in /proc, so a TERM trap is taken as a sign of one.
        let has_trap = stat.catches(Signal::TERM) || signal != Signal::INT && stat.catches(signal);
        let dies = signal.is_fatal_by_default() && !stat.handles(signal) && !stat.ignores(signal);
        Ok(on_stop == OnStop::Shell && !(has_trap || dies && self.is_reaped_by_caller))
    }

    /// A process that has ended meanwhile is no error.
    pub fn send(&self, signal: Signal) -> Result<()> {
        let sent = match (&self.address, &self.stat) {
            (Address::Pinned(process), _) => return process.signal(signal),
            (Address::Listed(backend), Some(stat)) => {
                let process = Process::open_described(self.pid, stat, *backend)?;
                return process.map_or(Ok(()), |process| process.signal(signal));
            }
            (Address::Namespace, _) => kill::send_to_namespace(signal),
            _ => kill::send(self.pid, signal),
        };
        match sent {
            Ok(()) | Err(Errno::SRCH) => Ok(()),
            Err(cause) => Err(Error::Refused { pid: self.pid, name: None, signal, cause: cause.into() }),
        }
    }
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
