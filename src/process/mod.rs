//! A handle to one process that PID reuse cannot fool.

pub(crate) mod command_line;
pub(crate) mod exit;
pub(crate) mod info;
pub(crate) mod pipes;
pub(crate) mod programs;
pub(crate) mod shell_line;
pub(crate) mod short_list;
pub(crate) mod snapshot;
pub(crate) mod table;
pub(crate) mod threads;
pub(crate) mod tree;
pub(crate) mod waiting;

use std::ffi::OsString;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStringExt;
use std::process::Child;
use std::sync::Arc;
use std::time::Duration;

use rustix::io::Errno;

use self::info::ProcessInfo;
use self::snapshot::Snapshot;
use crate::error::OsResult;
use crate::fallback::Pin;
use crate::sys::stat::Stat;
use crate::sys::{Headroom, kill, pidfd, proc};
use crate::{Error, ProcessId, Result, Signal};

/// How the end of a process is noticed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// A pidfd, or polling where pidfds are missing or forbidden, or descriptors run short.
    #[default]
    Auto,
    /// A pidfd or an error.
    Pidfd,
    /// Polling `/proc`. No pidfd call is made, which suits seccomp filters that kill.
    Poll,
}

/// One process, child or not. The handle keeps meaning that process when its PID is reused.
///
/// It holds one descriptor, which clones share. Under [`Backend::Auto`] the last 64 descriptors
/// below the limit are left to the caller, and further processes are known by their start time.
///
/// ```
/// use after::{Process, Signal};
/// use std::time::Duration;
///
/// let mut child = std::process::Command::new("sleep").arg("60").spawn()?;
/// let process = Process::open(child.id())?;
/// assert!(process.wait_timeout(Duration::from_millis(10))?.is_none());
///
/// process.signal(Signal::TERM)?;
/// process.wait()?;
/// assert!(!child.wait()?.success()); // Reaping is still the parent's job.
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Process {
    pid: u32,
    allowed: Backend,
    handle: Arc<Handle>,
}

#[derive(Debug)]
enum Handle {
    Pidfd(OwnedFd),
    Polled(Pin),
}

impl Process {
    /// Pins the process that has this PID now. That takes no rights over it, and works on a zombie.
    ///
    /// If the process that the caller means was reaped earlier, the PID may be another's by now.
    /// Only a parent, or a [`ProcessId`] with an inode number, can rule that out.
    ///
    /// # Errors
    ///
    /// [`Error::Gone`] if there is none, [`Error::Thread`] for a thread's id, [`Error::Invalid`]
    /// for 0, and [`Error::NoProc`] if neither pidfds nor `/proc` work.
    pub fn open(pid: u32) -> Result<Self> {
        Self::open_with(pid, Backend::Auto)
    }

    /// Like [`open`](Self::open), with a choice of back end, and for `PID:INODE` too.
    ///
    /// # Errors
    ///
    /// As for `open`; a different inode number is [`Error::Gone`]. [`Error::Unsupported`] if the
    /// number cannot be checked, and [`Error::Os`] if [`Backend::Pidfd`] gets no pidfd.
    pub fn open_with(id: impl Into<ProcessId>, backend: Backend) -> Result<Self> {
        Self::open_within(id.into(), backend, &mut Headroom::default())
    }

    pub(crate) fn open_within(id: ProcessId, backend: Backend, headroom: &mut Headroom) -> Result<Self> {
        if !id.is_valid() {
            return Err(crate::id::invalid(&id.pid().to_string()));
        }
        Ok(Self { pid: id.pid(), allowed: backend, handle: Arc::new(Handle::open(id, backend, headroom)?) })
    }

    /// Pins a process that came up in a listing, unless it has gone since.
    pub(crate) fn open_listed(id: impl Into<ProcessId>, backend: Backend) -> Result<Option<Self>> {
        match Self::open_with(id, backend) {
            Err(Error::Gone { .. } | Error::Thread { .. }) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Pins the process that `stat` was read from, unless it has ended since.
    pub(crate) fn open_described(pid: u32, stat: &Stat, backend: Backend) -> Result<Option<Self>> {
        let Some(process) = Self::open_listed(pid, backend)? else { return Ok(None) };
        Ok(proc::stat(pid)?.is_some_and(|now| now.start == stat.start && !now.has_ended()).then_some(process))
    }

    /// The PID that it has, or had.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// The back end in use: [`Backend::Pidfd`] or [`Backend::Poll`].
    pub fn backend(&self) -> Backend {
        if self.pidfd().is_some() { Backend::Pidfd } else { Backend::Poll }
    }

    /// Whether every thread has ended. A zombie has ended; a stopped process has not.
    ///
    /// # Errors
    ///
    /// [`Error::Os`] if the kernel cannot be asked, as when polling finds no free descriptor.
    pub fn has_ended(&self) -> Result<bool> {
        match &*self.handle {
            Handle::Pidfd(fd) => pidfd::has_ended(fd).context("poll a pidfd"),
            Handle::Polled(pin) => pin.has_ended(),
        }
    }

    /// Whether a signal or a debugger has stopped it. `false` if `/proc` does not show it.
    pub fn is_stopped(&self) -> bool {
        matches!(self.stat(), Ok(Some(stat)) if stat.is_stopped())
    }

    /// Sends a signal, unless the process has ended.
    ///
    /// Through a pidfd it cannot reach another process. Otherwise identity is checked first, and
    /// the process would have to be reaped, and its PID reused, between that check and `kill`.
    ///
    /// # Errors
    ///
    /// [`Error::Refused`] without the right to signal it.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        if self.has_ended()? {
            return Ok(());
        }
        let sent = match self.pidfd().map(|fd| pidfd::send(fd, signal)) {
            // A seccomp filter may allow pidfds and still forbid this call.
            Some(Err(Errno::NOSYS | Errno::PERM)) if self.allowed == Backend::Auto && !pidfd::can_send() => {
                kill::send(self.pid, signal)
            }
            Some(result) => result,
            None => kill::send(self.pid, signal),
        };
        match sent {
            Ok(()) | Err(Errno::SRCH) => Ok(()),
            Err(cause) => Err(Error::Refused { pid: self.pid, name: self.name(), signal, cause: cause.into() }),
        }
    }

    /// The program's name, also past the kernel's 15 bytes. `None` once it is reaped, or if `/proc`
    /// does not show it. The process chooses these bytes: show them through [`escape`](crate::escape()).
    pub fn name(&self) -> Option<OsString> {
        self.inspect(ProcessInfo::of).ok()?.map(|info| OsString::from_vec(info.name))
    }

    /// The arguments, joined by spaces; empty for a zombie or kernel thread. Otherwise like
    /// [`name`](Self::name).
    pub fn command_line(&self) -> Option<OsString> {
        self.inspect(ProcessInfo::of).ok()?.map(|info| OsString::from_vec(info.joined_arguments()))
    }

    /// The PIDs of its parent, that one's parent and so on, as they are now. Empty once it is reaped.
    ///
    /// # Errors
    ///
    /// [`Error::NoProc`] or [`Error::Os`] if `/proc` cannot be read.
    pub fn ancestors(&self) -> Result<Vec<u32>> {
        Ok(self.inspect(|pid| Snapshot::default().ancestors(pid).map(Some))?.unwrap_or_default())
    }

    /// Its running descendants, parents before their children. The list misses those that fork or
    /// change their parent meanwhile, and orphans that were adopted elsewhere.
    /// [`Target::tree`](crate::Target::tree) keeps following them.
    ///
    /// # Errors
    ///
    /// As for [`ancestors`](Self::ancestors).
    pub fn descendants(&self) -> Result<Vec<Self>> {
        let listed = self.inspect(|pid| Snapshot::default().descendants(pid).map(Some))?.unwrap_or_default();
        listed.iter().filter_map(|(pid, stat)| Self::open_described(*pid, stat, self.allowed).transpose()).collect()
    }

    /// Whether both are clones of one handle.
    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.handle, &other.handle)
    }

    pub(crate) fn allowed_backend(&self) -> Backend {
        self.allowed
    }

    pub(crate) fn pidfd(&self) -> Option<&OwnedFd> {
        match &*self.handle {
            Handle::Pidfd(fd) => Some(fd),
            Handle::Polled(_) => None,
        }
    }

    /// Reads from `/proc/PID`, which is about this process only if that holds the PID afterwards.
    pub(crate) fn inspect<T>(&self, read: impl FnOnce(u32) -> Result<Option<T>>) -> Result<Option<T>> {
        proc::check()?;
        let Some(value) = read(self.pid)? else { return Ok(None) };
        Ok(self.holds_pid().then_some(value))
    }

    pub(crate) fn holds_pid(&self) -> bool {
        match &*self.handle {
            Handle::Pidfd(fd) => pidfd::holds_pid(fd),
            Handle::Polled(pin) => pin.holds_pid(),
        }
    }

    pub(crate) fn stat(&self) -> Result<Option<Stat>> {
        self.inspect(proc::stat)
    }
}

impl TryFrom<&Child> for Process {
    type Error = Error;

    /// Like [`Process::open`], but never a stranger: [`Error::Gone`] if the child has been reaped.
    fn try_from(child: &Child) -> Result<Self> {
        let process = Self::open(child.id())?;
        if kill::is_child(child.id()) { Ok(process) } else { Err(Error::Gone { pid: child.id() }) }
    }
}

impl Handle {
    fn open(id: ProcessId, backend: Backend, headroom: &mut Headroom) -> Result<Self> {
        let pid = id.pid();
        let uncheckable =
            |why: &str| Error::Unsupported { reason: format!("cannot check the inode of process {pid}: {why}") };
        let opened = if backend == Backend::Poll { None } else { Some(pidfd::open(pid)) };
        let fd = match opened {
            Some(Ok(fd)) => fd,
            Some(Err(Errno::SRCH)) => return Err(Error::Gone { pid }),
            // A thread, or a process in the middle of its reap. A filter may give these too.
            Some(Err(Errno::INVAL | Errno::NOENT)) if kill::holder(pid) != kill::Holder::Process => {
                return Err(if id.inode().is_some() { Error::Gone { pid } } else { proc::not_a_process(pid) });
            }
            Some(Err(cause)) if backend == Backend::Pidfd => return Err(cause).context("open a pidfd"),
            _ if id.inode().is_some() => return Err(uncheckable("that takes a pidfd, and /proc is being polled")),
            _ => return Pin::new(pid).map(Self::Polled),
        };
        if id.inode().is_some() {
            match pidfd::inode(&fd).context("read a pidfd's inode")? {
                None => return Err(uncheckable("pidfds have inode numbers of their own from Linux 6.9")),
                inode if inode != id.inode() => return Err(Error::Gone { pid }),
                _ => {}
            }
        }
        if backend == Backend::Auto
            && headroom.is_scarce(&fd)
            && let Ok(pin) = Pin::new(pid)
            && pidfd::holds_pid(&fd)
        {
            return Ok(Self::Polled(pin));
        }
        Ok(Self::Pidfd(fd))
    }
}

/// What the programs show of a process, from one reading of `/proc`.
#[derive(Debug)]
pub struct Description {
    /// As [`Process::name`] gives it.
    pub name: OsString,
    /// The script that it runs, if it is an interpreter with another name.
    pub script: Option<OsString>,
    /// The time since its start. `None` if it has ended.
    pub age: Option<Duration>,
}

impl Description {
    /// `None` once the process is reaped, or if `/proc` does not show it.
    pub fn of(process: &Process) -> Option<Self> {
        let info = process.inspect(ProcessInfo::of).ok()??;
        let script = command_line::script(&info.command()).unwrap_or_default();
        let script = script.first().map(|path| info::base_name(path)).filter(|script| *script != info.name);
        Some(Self {
            script: script.map(|script| OsString::from_vec(script.to_vec())),
            age: if info.stat.has_ended() { None } else { Some(info.stat.age()) },
            name: OsString::from_vec(info.name),
        })
    }
}

/// A handle for no process, with any descriptor in the place of its pidfd.
pub fn process_behind(fd: OwnedFd) -> Process {
    Process { pid: 0, allowed: Backend::Pidfd, handle: Arc::new(Handle::Pidfd(fd)) }
}
