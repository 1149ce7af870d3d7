//! `--pidfile`: the daemon that COMMAND starts, and its successors.

use std::collections::VecDeque;
use std::path::Path;
use std::process::ExitStatus;
use std::time::Duration;

use after::internal::{AwaitedPidfile, Obstacle, Reading, exit_of, is_child};
use after::{Deadline, Process, escape};

use crate::children::Reaped;
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::describe;
use crate::plan::{Level, Plan};

/// How long the pidfile may name no successor after a clean exit, as in gunicorn's upgrade.
const UPGRADE_GAP: Duration = Duration::from_secs(2);
/// The file is read at every wake-up, and polled at an interval that doubles from the first to the second.
const INTERVALS: [Duration; 2] = [Duration::from_millis(5), Duration::from_millis(250)];
/// After this long without a daemon, the file's name is likely to be wrong.
const WARN_AFTER: Duration = Duration::from_secs(10);
/// How many reaped children are remembered, for a daemon that ends before its pidfile is read.
const RECENT: usize = 64;

pub struct Daemon<'a> {
    plan: &'a Plan,
    pidfile: AwaitedPidfile,
    state: State,
    recent: VecDeque<(u32, ExitStatus)>,
    interval: Duration,
}

enum State {
    /// The file has named no daemon yet.
    Awaited {
        warn_at: Deadline,
    },
    Running(Process),
    /// The daemon has ended, and the file may name a successor until that time.
    Ended(End, Deadline),
    /// There will be no other daemon.
    Over(Option<End>),
}

#[derive(Clone, Copy)]
struct End {
    pid: u32,
    /// `None` if another parent has reaped it.
    status: Option<ExitStatus>,
}

impl<'a> Daemon<'a> {
    pub fn new(plan: &'a Plan, path: &Path) -> Self {
        // In a container, an old file's PID is likely to be in use again.
        let pidfile = AwaitedPidfile::written_from_now(path.into(), plan.backend);
        let state = State::Awaited { warn_at: Deadline::after(WARN_AFTER) };
        Self { plan, pidfile, state, recent: VecDeque::new(), interval: INTERVALS[0] }
    }

    pub fn pid(&self) -> Option<u32> {
        if let State::Running(process) = &self.state { Some(process.pid()) } else { None }
    }

    /// Whether the file has named no daemon so far.
    pub fn is_awaited(&self) -> bool {
        matches!(self.state, State::Awaited { .. })
    }

    fn last_end(&self) -> Option<End> {
        if let State::Ended(end, _) | State::Over(Some(end)) = self.state { Some(end) } else { None }
    }

    pub fn has_ended_as(&self, pid: u32) -> bool {
        self.last_end().is_some_and(|end| end.pid == pid)
    }

    /// A child's end comes with SIGCHLD. The file, and a daemon that is not our child, are polled.
    pub fn due(&self) -> Deadline {
        if self.is_over() || self.pid().is_some_and(is_child) {
            Deadline::NEVER
        } else {
            Deadline::after(self.interval)
        }
    }

    /// `may_come` says whether anything runs that could still write the file.
    pub fn update(&mut self, reaped: &[Reaped], may_come: impl FnOnce() -> bool) -> Result<(), Failure> {
        self.recent.extend(reaped.iter().map(|reaped| (reaped.pid, reaped.status)));
        if let State::Running(process) = &self.state {
            let pid = process.pid();
            if let Some(status) = self.status_of(pid) {
                self.on_end(End { pid, status: Some(status) });
            } else if !is_child(pid) && process.has_ended()? {
                self.on_end(End { pid, status: exit_of(process.clone()).status().ok() });
            }
        }
        if let State::Awaited { .. } | State::Ended(..) = self.state {
            // Asked before the reading: what has ended by then has written all that it will.
            let is_last_reading = !may_come();
            let began = Deadline::after(Duration::ZERO);
            let is_whole = self.read_pidfile();
            self.move_on(began, is_whole, is_last_reading);
        }
        self.recent.drain(..self.recent.len().saturating_sub(RECENT));
        self.interval = INTERVALS[1].min(2 * self.interval);
        Ok(())
    }

    /// Gives up on a daemon, or warns, if the time for that has come.
    fn move_on(&mut self, read_at: Deadline, file_is_whole: bool, is_last_reading: bool) {
        match self.state {
            State::Awaited { .. } if file_is_whole && is_last_reading => self.state = State::Over(None),
            State::Awaited { warn_at } if warn_at.has_passed() => {
                self.state = State::Awaited { warn_at: Deadline::NEVER };
                self.plan.log(Level::Warning, format_args!("'{}' names no daemon yet", escape(&self.pidfile.path)));
            }
            State::Ended(end, until) if file_is_whole && (is_last_reading || until <= read_at) => {
                self.state = State::Over(Some(end));
            }
            _ => {}
        }
    }

    /// Whether there is no daemon, and will be none.
    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Over(_))
    }

    /// The exit code of the last daemon, if one has ended.
    pub fn code(&self) -> Option<Result<Code, Failure>> {
        let End { pid, status } = self.last_end()?;
        let unknown = || format!("the status of daemon {pid} is unknown: its own parent has taken it");
        Some(status.map(Code::Like).ok_or_else(|| Failure::new(Code::Failed, unknown())))
    }

    pub fn never_came(&self) -> Failure {
        let failed = self.recent.iter().rfind(|(_, status)| !status.success());
        let cause = failed.map(|(pid, status)| format!("; {pid} {}", describe(*status))).unwrap_or_default();
        let path = escape(&self.pidfile.path);
        Failure::new(Code::Failed, format_args!("the command has left no daemon that '{path}' names{cause}"))
    }

    fn status_of(&self, pid: u32) -> Option<ExitStatus> {
        self.recent.iter().rfind(|(ended, _)| *ended == pid).map(|&(_, status)| status)
    }

    fn on_end(&mut self, end: End) {
        let has_failed = end.status.is_some_and(|status| !status.success());
        let level = if has_failed { Level::Warning } else { Level::Event };
        self.plan.log(level, format_args!("daemon {} {}", end.pid, end.status.map_or("has ended".into(), describe)));
        self.state = State::Ended(end, Deadline::after(if has_failed { Duration::ZERO } else { UPGRADE_GAP }));
        self.interval = INTERVALS[0];
    }

    /// Follows the descendant that the file names, if any. Gives `false` if the file is half-written.
    fn read_pidfile(&mut self) -> bool {
        let (pid, process) = match self.pidfile.read() {
            Ok(Reading::HalfWritten(_)) => return false,
            Ok(Reading::Names(mut named)) => (named[0].pid(), Some(named.swap_remove(0))),
            // A child that has ended is pinned too, since its status comes with the next reap.
            Ok(Reading::PassedOver(Obstacle::Ended(pid))) if is_child(pid) => {
                (pid, Process::open_with(pid, self.plan.backend).ok())
            }
            Ok(Reading::PassedOver(Obstacle::Ended(pid))) => (pid, None),
            _ => return true,
        };
        if self.has_ended_as(pid) {
            return true;
        }
        let descends = |process: &Process| process.ancestors().is_ok_and(|line| line.contains(&std::process::id()));
        match (process.filter(|process| is_child(pid) || descends(process)), self.status_of(pid)) {
            (Some(process), _) => {
                self.plan.log(Level::Event, format_args!("the daemon is {pid}"));
                self.state = State::Running(process);
                self.recent.clear();
            }
            (None, status @ Some(_)) => self.on_end(End { pid, status }),
            (None, None) => {}
        }
        true
    }
}
