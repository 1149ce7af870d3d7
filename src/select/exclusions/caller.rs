//! The caller of a search, its ancestors and their forks, and the jobs that they are starting.

use std::time::Duration;

use crate::clock;
use crate::process::info::ProcessInfo;
use crate::process::programs::JOB_PIDS;
use crate::process::{command_line, snapshot};
use crate::sys::proc;
use crate::{Deadline, Result};

/// A fork that is older, or has computed for longer, is not on its way to `exec`.
const STARTING_AGE: Duration = Duration::from_secs(5);
const STARTING_CPU: Duration = Duration::from_millis(50);
/// The longest that one search waits for jobs to start.
const TIMEOUT: Duration = Duration::from_secs(2);

/// The calling process and its ancestors.
pub(crate) struct Caller {
    /// The caller comes first.
    chain: Vec<ProcessInfo>,
    timeout: Deadline,
}

impl Caller {
    pub(crate) fn new() -> Result<Self> {
        let chain: Vec<_> = snapshot::self_and_ancestors()?.into_iter().map(ProcessInfo::of).collect::<Result<_>>()?;
        Ok(Self { chain: chain.into_iter().flatten().collect(), timeout: Deadline::after(TIMEOUT) })
    }

    pub(crate) fn ancestors(&self) -> impl Iterator<Item = &ProcessInfo> {
        self.chain.iter().skip(1)
    }

    pub(crate) fn contains(&self, pid: u32) -> bool {
        self.chain.iter().any(|member| member.pid == pid)
    }

    /// Whether a process with these arguments could be a fork of the caller or of an ancestor.
    pub(crate) fn shares(&self, arguments: &[u8]) -> bool {
        self.chain.iter().any(|member| member.arguments == arguments)
    }

    /// Whether the process is a subshell: a fork of the caller or of an ancestor that has not called `exec`.
    ///
    /// Parentage would not do. Every daemon is a child of init that has not called `exec`.
    pub(crate) fn is_fork(&self, other: &ProcessInfo) -> bool {
        let copies =
            |member: &ProcessInfo| member.arguments == other.arguments && member.stat.start <= other.stat.start;
        // A shell that became this program leaves forks whose arguments no ancestor has.
        let own_child = other.stat.parent == std::process::id() && other.stat.parent != 1;
        other.stat.is_unexeced_fork() && (own_child || self.chain.iter().any(copies))
    }

    /// Reads a process, after waiting for it to `exec` or sleep if it is a job that is starting.
    pub(crate) fn settle(&self, pid: u32) -> Result<Option<ProcessInfo>> {
        let mut pause = Duration::from_micros(100);
        loop {
            match ProcessInfo::of(pid)? {
                Some(info) if self.is_starting(&info)? && !self.timeout.has_passed() => std::thread::sleep(pause),
                info => return Ok(info),
            }
            pause = (pause * 2).min(Duration::from_millis(5));
        }
    }

    fn is_starting(&self, other: &ProcessInfo) -> Result<bool> {
        let stat = &other.stat;
        let young = stat.age() < STARTING_AGE;
        if self.contains(other.pid) || !stat.is_live_program() || !young && !other.arguments.is_empty() {
            return Ok(false);
        }
        let in_our_session = self.chain.first().is_some_and(|own| own.stat.session == stat.session);
        let before_exec = stat.is_unexeced_fork() && (in_our_session || self.is_fork(other));
        if stat.is_runnable() && (other.arguments.is_empty() || before_exec) && young {
            return Ok(clock::from_ticks(stat.cpu) < STARTING_CPU);
        }
        // That took two reads, and an `exec` may have come between them.
        let changed =
            |now: crate::sys::stat::Stat| now.comm != stat.comm || now.is_unexeced_fork() != stat.is_unexeced_fork();
        Ok(young && proc::stat(other.pid)?.is_some_and(changed))
    }
}

/// The words that the caller's shell turns into the PID of a job such as `%1`. `None` if it has no such words.
pub fn words_for_job(job: &str) -> Option<String> {
    let caller = Caller::new().ok();
    let shell = caller.iter().flat_map(Caller::ancestors).find(|info| !command_line::is_known_wrapper(&info.command()));
    match JOB_PIDS.iter().find(|(name, _)| shell.is_some_and(|shell| shell.name == name.as_bytes())) {
        Some((_, words)) => words.map(|words| words.replace("JOB", job)),
        None => Some(format!("$(jobs -p {job})")),
    }
}
