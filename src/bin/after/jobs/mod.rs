//! The jobs that searches have found: a topmost match with all the matches below it.
//!
//! The topmost processes that run the pattern, and the wrappers above them, give the job's status. What runs
//! below a runner is that runner's business. A wrapper's 0 counts only if a runner was seen below it.

mod job;
mod lookout;

use std::collections::BTreeMap;
use std::time::Duration;

use after::internal::Pace;
use after::{Deadline, Process};

pub use self::job::Admission;
use self::job::Job;
pub use self::lookout::Change;
use crate::common::failure::Failure;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::status::verdict::Status;
use crate::targets::pinned::Match;

/// Nothing reports an `exec` to every user, so wrappers are polled, within this share of a core.
const SHARE: f64 = 0.02;
const INTERVAL: Duration = Duration::from_millis(15);

pub struct Jobs<'a> {
    plan: &'a Plan,
    /// By the PID of the topmost match.
    jobs: BTreeMap<u32, Job<'a>>,
    /// For each match that runs, the key of its job.
    job_of: BTreeMap<u32, u32>,
    pace: Pace,
    is_polling: bool,
}

impl<'a> Jobs<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, jobs: BTreeMap::new(), job_of: BTreeMap::new(), pace: Pace::with_share(SHARE), is_polling: false }
    }

    /// Puts a match into the job of the matches above it, or into a new one.
    pub fn admit(&mut self, process: &Process, found: &Match) -> Admission {
        let key = found.above.iter().find_map(|pid| self.job_of.get(pid)).copied().unwrap_or(process.pid());
        self.job_of.insert(process.pid(), key);
        let job = self.jobs.entry(key).or_insert_with(|| Job::new(self.plan, found.query));
        let admission = job.admit(process, found);
        self.is_polling |= job.wants_polling();
        admission
    }

    /// For the last wrapper of a job that has had no runner: the runners that it has left as orphans.
    pub fn before_end(&self, pid: u32) -> Result<Vec<Change>, Failure> {
        let job = self.job_of.get(&pid).and_then(|key| self.jobs.get(key));
        job.map_or(Ok(Vec::new()), |job| lookout::orphans(job, pid))
    }

    /// Notes the end of a match, and gives the job's result if that was its last.
    pub fn on_end(&mut self, label: Label, status: Status) -> Option<(Label, Status)> {
        let key = self.job_of.remove(&label.pid()?)?;
        let job = self.jobs.get_mut(&key)?;
        job.on_end(label, status);
        if job.members.is_empty() {
            return self.jobs.remove(&key)?.result();
        } else if job.wants_polling() {
            self.is_polling = true;
            self.pace.make_due();
        }
        None
    }

    pub fn due(&self) -> Deadline {
        if self.is_polling { self.pace.due() } else { Deadline::NEVER }
    }

    /// Polls the wrappers, if that is due.
    pub fn poll(&mut self) -> Result<Vec<Change>, Failure> {
        let mut changes = Vec::new();
        if self.due().has_passed() {
            let started = self.pace.start();
            self.is_polling = false;
            for job in self.jobs.values_mut().filter(|job| job.wants_polling()) {
                self.is_polling = true;
                changes.extend(lookout::poll(job)?);
            }
            self.pace.rest(started, self.plan.interval.unwrap_or(INTERVAL));
        }
        Ok(changes)
    }
}
