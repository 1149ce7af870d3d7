//! `--pidfile`: the daemon that COMMAND starts, and its successors.

use std::collections::VecDeque;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::ExitStatus;
use std::time::Duration;

use after::{Deadline, Pidfile, Process, escape};

use crate::children::{Reaped, is_child};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::describe;
use crate::plan::{Level, Plan};

/// How long the pidfile may name no successor after a clean exit, as in gunicorn's upgrade.
const UPGRADE_GAP: Duration = Duration::from_secs(2);
/// The file is read at every wake-up, and else after a pause that doubles from the one to the other.
const PAUSES: [Duration; 2] = [Duration::from_millis(5), Duration::from_millis(250)];
/// After this long without a daemon, the file's name is likely to be wrong.
const PATIENCE: Duration = Duration::from_secs(10);
/// How many ends are kept, for a daemon that ends before its pidfile is read.
const RECENT: usize = 64;

pub struct Daemon<'a> {
    plan: &'a Plan,
    path: &'a Path,
    /// The file as it was before COMMAND started. In a container, an old file's PID is likely to be in use.
    old_file: Option<FileVersion>,
    current: Option<Process>,
    /// The last one that has ended, and its status if that is known.
    ended: Option<(i32, Option<ExitStatus>)>,
    recent: VecDeque<(i32, ExitStatus)>,
    give_up_at: Deadline,
    warn_at: Deadline,
    pause: Duration,
    is_over: bool,
}

type FileVersion = (u64, i64, i64);

fn version(path: &Path) -> Option<FileVersion> {
    path.metadata().ok().map(|file| (file.ino(), file.mtime(), file.mtime_nsec()))
}

impl<'a> Daemon<'a> {
    pub fn new(plan: &'a Plan, path: &'a Path) -> Self {
        Self {
            plan,
            path,
            old_file: version(path),
            current: None,
            ended: None,
            recent: VecDeque::new(),
            give_up_at: Deadline::NEVER,
            warn_at: Deadline::after(PATIENCE),
            pause: PAUSES[0],
            is_over: false,
        }
    }

    pub fn pid(&self) -> Option<i32> {
        self.current.as_ref().map(|process| process.pid() as i32)
    }

    pub fn has_ended_as(&self, pid: i32) -> bool {
        self.ended.is_some_and(|(ended, _)| ended == pid)
    }

    /// A child's end comes with SIGCHLD. All else has to be looked for.
    pub fn due(&self) -> Deadline {
        if self.is_over || self.pid().is_some_and(is_child) { Deadline::NEVER } else { Deadline::after(self.pause) }
    }

    /// `may_come` says whether anything runs that could still write the file.
    pub fn update(&mut self, reaped: &[Reaped], may_come: impl FnOnce() -> bool) -> Result<(), Failure> {
        self.recent.extend(reaped.iter().map(|reaped| (reaped.pid, reaped.status)));
        if let Some(process) = &self.current {
            let pid = process.pid() as i32;
            if let Some(status) = self.status_of(pid) {
                self.on_end(pid, Some(status));
            } else if !is_child(pid) && process.has_ended()? {
                self.on_end(pid, process.wait()?.status().ok());
            }
        }
        if self.current.is_none() && !self.is_over {
            // Asked first: what has ended by then has written all that it will.
            let is_last_look = !may_come();
            self.read_pidfile();
            self.is_over = self.current.is_none() && (is_last_look || self.give_up_at.has_passed());
        }
        if self.warn_at.has_passed() {
            self.warn_at = Deadline::NEVER;
            self.plan.log(Level::Warning, format_args!("'{}' names no daemon yet", escape(self.path)));
        }
        self.recent.drain(..self.recent.len().saturating_sub(RECENT));
        self.pause = PAUSES[1].min(2 * self.pause);
        Ok(())
    }

    /// Whether there is no daemon, and will be none.
    pub fn is_over(&self) -> bool {
        self.is_over
    }

    /// That of the last daemon, if there has been one.
    pub fn code(&self) -> Option<Result<Code, Failure>> {
        let (pid, status) = self.ended?;
        let unknown = || format!("the status of daemon {pid} is unknown: its own parent has taken it");
        Some(status.map(Code::Like).ok_or_else(|| Failure::new(Code::Failed, unknown())))
    }

    pub fn never_came(&self) -> Failure {
        let failed = self.recent.iter().rfind(|(_, status)| !status.success());
        let cause = failed.map(|(pid, status)| format!("; {pid} {}", describe(*status))).unwrap_or_default();
        Failure::new(
            Code::Failed,
            format_args!("the command has left no daemon that '{}' names{cause}", escape(self.path)),
        )
    }

    fn status_of(&self, pid: i32) -> Option<ExitStatus> {
        self.recent.iter().rfind(|(ended, _)| *ended == pid).map(|&(_, status)| status)
    }

    fn on_end(&mut self, pid: i32, status: Option<ExitStatus>) {
        let has_failed = status.is_some_and(|status| !status.success());
        let level = if has_failed { Level::Warning } else { Level::Event };
        self.plan.log(level, format_args!("daemon {pid} {}", status.map_or("has ended".into(), describe)));
        self.give_up_at = Deadline::after(if has_failed { Duration::ZERO } else { UPGRADE_GAP });
        (self.current, self.ended) = (None, Some((pid, status)));
        (self.pause, self.warn_at) = (PAUSES[0], Deadline::NEVER);
    }

    /// A file that is missing, half-written or a stranger's is not there yet.
    fn read_pidfile(&mut self) {
        let is_new = version(self.path) != self.old_file;
        let pidfile = Pidfile::read(self.path, Deadline::after(Duration::ZERO)).ok().filter(|_| is_new);
        let Some(&id) = pidfile.as_ref().and_then(|pidfile| pidfile.ids().first()) else { return };
        let pid = id.pid() as i32;
        let is_ours = |process: &Process| {
            let descends = || process.ancestors().is_ok_and(|ancestors| ancestors.contains(&std::process::id()));
            is_child(pid) || descends()
        };
        if self.has_ended_as(pid) {
            return;
        }
        if let Some(process) = Process::open_with(id, self.plan.backend).ok().filter(is_ours) {
            self.plan.log(Level::Event, format_args!("the daemon is {pid}"));
            (self.current, self.warn_at) = (Some(process), Deadline::NEVER);
            self.recent.clear();
        } else if let Some(status) = self.status_of(pid) {
            self.on_end(pid, Some(status));
        }
    }
}
