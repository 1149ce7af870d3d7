//! The targets' statuses: from the library, or by tracing, or at least a warning at the start.

pub mod tally;

use after::internal::Status;
use after::{Exit, Process, Unknown};

use crate::output::label::Label;
use crate::output::report::Report;
use crate::plan::Plan;
use crate::trace::{self, Traces};

#[derive(Default)]
pub struct Statuses {
    pub traces: Traces,
    has_warned: bool,
}

impl Statuses {
    /// For a target whose status the library cannot promise: traces it if that is allowed, or warns.
    pub fn secure(&mut self, plan: &Plan, label: &Label, process: &Process, risk: Unknown, report: &mut Report<'_>) {
        let advice = if plan.trace {
            let Err(cause) = self.traces.attach(process) else { return report.note(format_args!("tracing {label}")) };
            format!("\n  cannot trace it: {cause}")
        } else if self.has_warned || plan.quiet {
            return;
        } else if trace::obstacle(process).is_none() {
            "\n  hint: --trace would get it, by attaching to the process".into()
        } else {
            String::new()
        };
        self.has_warned = true;
        report.warn(format_args!("the status of {label} may stay unknown: {risk}{advice}"));
    }

    pub fn of(&mut self, exit: &Exit) -> Status {
        match exit.pid().and_then(|pid| self.traces.status(pid)) {
            Some(status) => Status::Known(status),
            None => exit.status().map_or_else(Status::Unknown, Status::Known),
        }
    }
}
