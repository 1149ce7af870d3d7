//! All that `after-init` answers for: its descendants by parent links, and as PID 1 its whole namespace.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use after::internal::{self, Stat};
use after::{Backend, Process, Signal, escape};

use crate::children::{has_zombie, is_child};
use crate::signals::kill;

/// No `pid_max` is higher.
const PID_LIMIT: i32 = 1 << 22;
/// How many PIDs are tried at a time for children that `/proc` does not show.
const BLOCK: i32 = 1 << 15;
/// To `kill`, every process but PID 1.
pub const EVERYONE: i32 = -1;

#[derive(Default)]
pub struct Member {
    pub pid: i32,
    pub parent: i32,
    pub is_stopped: bool,
    /// Runnable, and it has hardly run. A fork then has its parent's handlers still, and would lose a signal to them.
    pub is_starting: bool,
    name: Option<String>,
    stat: Option<Stat>,
    /// A PID is enough for a child, and for PID 1, in whose namespace there are no strangers.
    process: Option<Process>,
}

pub struct Members {
    pub list: Vec<Member>,
    /// Whether `/proc` shows everything. If not, the list may hold only children.
    pub is_whole: bool,
}

impl Member {
    /// `None` if it has ended, or cannot be seen.
    fn read(pid: i32, process: Option<Process>) -> Option<Self> {
        let stat = internal::stat(pid as u32).ok()?.filter(|stat| !stat.has_ended())?;
        Some(Self {
            pid,
            parent: stat.parent as i32,
            is_stopped: stat.is_stopped(),
            is_starting: stat.is_starting(),
            name: Some(escape(OsStr::from_bytes(&stat.comm))),
            stat: Some(stat),
            process,
        })
    }

    /// For all we know it is stopped.
    fn unseen(pid: i32) -> Self {
        Self { pid, parent: own_pid(), is_stopped: true, ..Self::default() }
    }

    pub fn group(&self) -> i32 {
        // SAFETY: the call takes only an integer.
        unsafe { libc::getpgid(self.pid) }
    }

    pub fn ignores(&self, signal: Signal) -> bool {
        self.stat.as_ref().is_some_and(|stat| stat.ignores(signal))
    }

    pub fn handles(&self, signal: Signal) -> bool {
        self.stat.as_ref().is_some_and(|stat| stat.handles(signal))
    }

    /// One that has gone meanwhile is no error.
    pub fn signal(&self, signal: Signal) -> io::Result<()> {
        match &self.process {
            Some(process) => Ok(process.signal(signal)?),
            None => kill(self.pid, signal.number()).or_else(|error| match error.raw_os_error() {
                Some(libc::ESRCH) => Ok(()),
                _ => Err(io::Error::other(format!("cannot send {signal} to {self}: {error}"))),
            }),
        }
    }
}

impl std::fmt::Display for Member {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{} ({name})", self.pid),
            None if self.pid == EVERYONE => f.write_str("what has entered the namespace"),
            None => write!(f, "{}", self.pid),
        }
    }
}

pub fn own_pid() -> i32 {
    std::process::id() as i32
}

/// As PID 1, whether another process is in the namespace. It may have entered from outside.
pub fn namespace_has_others() -> bool {
    own_pid() == 1 && kill(EVERYONE, 0).is_ok()
}

/// `services` are the children that are known to run.
pub fn list(services: impl Iterator<Item = i32>, has_children: bool, backend: Backend) -> Members {
    let seen = if own_pid() == 1 { namespace() } else { descendants(backend) };
    let is_whole = seen.is_some() && Path::new("/proc/1/status").exists();
    let mut list = seen.unwrap_or_default();

    let shows_a_child = list.iter().any(|member| member.parent == own_pid());
    let mut children: Vec<_> = services.collect();
    if has_children && (!is_whole || !shows_a_child && !has_zombie()) {
        children.extend(try_pids());
    }
    for pid in children {
        if !list.iter().any(|member| member.pid == pid) {
            list.push(Member::unseen(pid));
        }
    }
    if !is_whole && !has_children && namespace_has_others() {
        list.push(Member::unseen(EVERYONE));
    }
    Members { list, is_whole }
}

fn descendants(backend: Backend) -> Option<Vec<Member>> {
    let descendants = Process::open_with(std::process::id(), backend).ok()?.descendants().ok()?;
    Some(descendants.into_iter().filter_map(|process| Member::read(process.pid() as i32, Some(process))).collect())
}

/// Without the interactive shells that have entered it, as by `docker exec`: they have no work to save.
fn namespace() -> Option<Vec<Member>> {
    let pids = internal::processes().ok()?.into_iter().filter(|&pid| pid != 1);
    let mut members: Vec<_> = pids.filter_map(|pid| Member::read(pid as i32, None)).collect();

    let parents: Vec<_> = members.iter().map(|member| (member.pid, member.parent)).collect();
    let parent_of = |pid: &i32| parents.iter().find(|(child, _)| child == pid).map(|&(_, parent)| parent);
    let has_entered = |member: &Member| {
        let ancestors = std::iter::successors(Some(member.parent), parent_of);
        ancestors.take(parents.len()).any(|pid| pid == 0)
    };
    // A shell with job control never lets the terminal stop it.
    let has_job_control = |member: &Member| Signal::new(libc::SIGTSTP).is_some_and(|stop| member.ignores(stop));
    members.retain(|member| !(has_job_control(member) && has_entered(member)));
    Some(members)
}

/// The children in the first block of PIDs that has any, counted from our own.
fn try_pids() -> Vec<i32> {
    let block = |first: i32| (first..first + BLOCK).map(|pid| pid % PID_LIMIT).filter(|&pid| is_child(pid)).collect();
    (own_pid()..own_pid() + PID_LIMIT)
        .step_by(BLOCK as usize)
        .map(block)
        .find(|found: &Vec<_>| !found.is_empty())
        .unwrap_or_default()
}
