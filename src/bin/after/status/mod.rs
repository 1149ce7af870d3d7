//! The targets' statuses: from the library, or by tracing, or at least a warning at the start.

pub mod tally;

use after::internal::{self, Status};
use after::{Exit, Process, Unknown};

use crate::output::label::Label;
use crate::output::report::Report;
use crate::plan::Plan;
use crate::told::Cause;
use crate::trace::{self, Traces};

#[derive(Default)]
pub struct Statuses {
    pub traces: Traces,
}

impl Statuses {
    /// For a target whose status the library cannot promise: traces it if that is allowed, or warns of a likely loss.
    pub fn secure(&mut self, plan: &Plan, label: &Label, process: &Process, risk: Unknown, report: &mut Report<'_>) {
        let mut cause = Cause::StatusAtRisk;
        let mut advice = String::new();
        if plan.trace {
            let Err(why) = self.traces.attach(process) else { return report.note(format_args!("tracing {label}")) };
            advice = format!("\n  cannot trace it: {why}");
            cause = Cause::Untraceable(why.to_string());
        }
        if plan.quiet || risk == Unknown::Hidden && internal::is_reaped_promptly(process) || !plan.told.is_new(cause) {
            return;
        }
        if !plan.trace && trace::obstacle(process).is_none() {
            advice = "\n  hint: --trace would get it, by attaching to the process".into();
        }
        report.warn(format_args!("the status of {label} may stay unknown: {risk}{advice}"));
    }

    pub fn of(&mut self, exit: &Exit) -> Status {
        match exit.pid().and_then(|pid| self.traces.status(pid)) {
            Some(status) => Status::Known(status),
            None => exit.status().map_or_else(Status::Unknown, Status::Known),
        }
    }
}
