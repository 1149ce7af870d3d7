//! Telling what a stop has sent, and which statuses that explains.

use std::process::ExitStatus;

use after::Signal;
use after::internal::{Sent, kill_warning};

use crate::common::code::Code;
use crate::plan::{Level, Plan};

pub fn tell(plan: &Plan, sent: &[Sent]) {
    if let Some(warning) = kill_warning(sent) {
        plan.log(Level::Warning, warning);
    }
    for Sent { member, signal, error, .. } in sent.iter().filter(|sent| !sent.is_forced) {
        match error {
            Some(error) => plan.log(Level::Warning, error),
            None => plan.log(Level::Event, format_args!("sending {signal} to {member}")),
        }
    }
}

/// Whether a process died of the signal, or says so by exiting with 128+n, as a wrapper does.
pub fn died_of(status: ExitStatus, signal: Signal) -> bool {
    Code::Like(status).number() == 128 + signal.number()
}

/// Whether a status is a failure that none of these signals explains.
pub fn failed_by_itself(status: ExitStatus, sent: impl IntoIterator<Item = Signal>) -> bool {
    !status.success() && !sent.into_iter().any(|signal| died_of(status, signal))
}
