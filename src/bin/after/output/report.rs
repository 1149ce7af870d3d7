//! The events of a wait: JSON on standard output, words on standard error.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::process::ExitStatus;
use std::time::Duration;

use after::internal::Status;
use after::{Backend, Deadline, Process};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::{NAMED, print, say, some_of};
use crate::key::Key;
use crate::output::label::{Label, with_state};
use crate::output::live::Live;
use crate::plan::Plan;
use crate::status::tally::{Tally, in_words};

pub struct Report<'a> {
    plan: &'a Plan,
    pub live: Option<Live>,
    /// Under `--verbose`: the targets that were said to be stopped, and when to poll their states again.
    stopped: BTreeSet<u32>,
    pub poll_at: Deadline,
}

impl<'a> Report<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let live = if plan.quiet { None } else { Live::on_terminal() };
        Self {
            plan,
            live,
            stopped: BTreeSet::new(),
            poll_at: if plan.verbose { Deadline::after(Duration::ZERO) } else { Deadline::NEVER },
        }
    }

    /// Whether anyone will see names and statuses. If not, they are not even read.
    pub fn needs_status(&self) -> bool {
        self.plan.status || self.plan.json || self.plan.verbose || self.live.is_some()
    }

    /// The label for a process that is about to be waited for.
    pub fn label(&mut self, process: &Process) -> Label {
        if let Some(live) = &mut self.live {
            live.describe(process)
        } else if self.needs_status() {
            Label::named(process)
        } else {
            Label::Process { pid: process.pid(), name: None }
        }
    }

    /// Takes the live line away, to make room for other text.
    pub fn clear(&mut self) {
        if let Some(live) = &mut self.live {
            live.clear();
        }
    }

    pub fn warn(&mut self, message: impl Display) {
        self.clear();
        self.plan.warn(message);
    }

    pub fn note(&mut self, message: impl Display) {
        if self.plan.verbose {
            self.clear();
            say(message);
        }
    }

    fn event(&mut self, event: &str, label: &Label, status: Option<ExitStatus>) -> Result<(), Failure> {
        if !self.plan.json {
            return Ok(());
        }
        self.clear();
        print(&label.json(event, status))
    }

    pub fn waiting(&mut self, label: &Label, process: Option<&Process>) -> Result<(), Failure> {
        let how = match process.map(Process::backend) {
            Some(Backend::Poll) => "poll",
            Some(_) => "pidfd",
            None => match label {
                Label::Locks(_) => "poll",
                Label::Cgroup(_) => "cgroup.events",
                _ => "its session and process group",
            },
        };
        self.note(format_args!("waiting for {label} via {how}"));
        self.event("waiting", label, None)
    }

    /// Tells which targets have been suspended or continued, if it is time. No event would say so.
    pub fn poll_suspended<'k>(&mut self, keys: impl Iterator<Item = &'k Key>) {
        const MOST: usize = 1000;
        if !self.poll_at.has_passed() {
            return;
        }
        for key in keys.take(MOST) {
            let Some(process) = &key.process else { continue };
            if !process.is_stopped() {
                if self.stopped.remove(&process.pid()) {
                    self.note(format_args!("{} goes on", key.label));
                }
            } else if self.stopped.insert(process.pid()) {
                self.note(format_args!("{} is stopped", key.label));
            }
        }
        self.poll_at = Deadline::after(Duration::from_secs(1));
    }

    pub fn ended(&mut self, label: &Label, status: Status) -> Result<(), Failure> {
        self.note(format_args!("{label} {}", in_words(status)));
        if let Some(live) = &mut self.live {
            live.on_ended(label);
        }
        self.event("exited", label, status.known())
    }

    /// The terminal's closing line.
    pub fn close(&mut self, tally: &Tally) {
        let (Some(live), Some((label, status))) = (&mut self.live, &tally.verdict.0) else { return };
        let label = live.title(label);
        let summary = match tally.ends {
            1 => format!("{label} {}", in_words(*status)),
            ends if status.is_failure() => format!("{ends} targets ended; {label} {}", in_words(*status)),
            ends if status.known().is_some() => format!("{ends} targets exited with code 0"),
            ends => format!("{ends} targets ended"),
        };
        live.close(&summary);
    }

    /// Tells the timeout, and gives the error that names what is left.
    pub fn timed_out(&mut self, left: &[(Label, Vec<Process>)]) -> Result<Failure, Failure> {
        let mut missing = Vec::new();
        let mut running = Vec::new();
        let mut seen = BTreeSet::new();
        for (label, processes) in left {
            self.event("timeout", label, None)?;
            match label {
                Label::Query(_) => missing.push(label.to_string()),
                Label::Cgroup(_) => running.push(label.to_string()),
                Label::Locks(_) => {
                    running.push(label.with_holders());
                    continue;
                }
                Label::Process { .. } => {}
            }
            for process in processes.iter().filter(|process| seen.insert(process.pid())) {
                let name = (running.len() < NAMED).then(|| with_state(Label::named(process), Some(process)));
                running.push(name.unwrap_or_default());
            }
        }
        let mut message = String::from("timed out");
        for (heading, names) in [("still running", running), ("still looking for", missing)] {
            if !names.is_empty() {
                message += &format!("; {heading}: {}", some_of(names.iter()));
            }
        }
        Ok(Failure::new(Code::TimedOut, message))
    }
}
