//! The targets that a pidfile names, and why it may not count.

use std::path::Path;

use after::internal::{self, Obstacle};
use after::{Error, Pidfile, Process};

use super::pinned::{Pinned, absent, by_id};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::limits;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;

/// `total_bytes` counts what has been read of all pidfiles.
pub fn by_pidfile(
    plan: &Plan,
    query: &Query,
    path: &Path,
    own: u32,
    total_bytes: &mut u64,
) -> Result<Vec<Pinned>, Failure> {
    let read = if path.as_os_str() == "-" {
        Pidfile::read_from(rustix::stdio::stdin(), "standard input", plan.deadline)
    } else {
        Pidfile::read(path, plan.deadline)
    };
    let pidfile = match read {
        Err(Error::Missing { .. }) => return absent(plan, Label::query(query), format!("{query} does not exist")),
        Err(Error::Gone { .. }) if !plan.strict => return Ok(vec![Pinned::Gone(Label::query(query))]),
        Ok(pidfile) if pidfile.ids().is_empty() => {
            return absent(plan, Label::query(query), format!("nothing matched: {query} is empty"));
        }
        other => other?,
    };
    *total_bytes += internal::size_of(&pidfile) as u64;
    limits::check_pidfile_bytes(*total_bytes)?;
    let mut targets = Vec::new();
    let mut refused = None;
    let mut staleness = None;
    let mut headroom = internal::Headroom::default();
    for &id in pidfile.ids() {
        let target = match by_id(plan, id, own, &mut headroom) {
            // The process has ended, or its number would not have been given to a thread.
            Err(Error::Thread { thread, .. }) if internal::is_older_than_thread(&pidfile, thread) => {
                let why = explain(plan, query, &Obstacle::Ended(thread));
                if plan.strict {
                    return Err(Failure::new(Code::NoMatch, why));
                }
                staleness = staleness.or(Some(why));
                Pinned::Gone(Label::Process { pid: thread, name: None })
            }
            target => target?,
        };
        if let Pinned::Process(process) = &target {
            match internal::obstacle(&pidfile, process, plan.guard.as_ref().map(|guard| &guard.selector))? {
                Some(stale @ Obstacle::Stale(_)) if plan.signal.is_some() => {
                    let hint = "nothing was signalled; if it is the right process, add --name NAME, or give its PID";
                    return Err(
                        Failure::new(Code::Failed, explain(plan, query, &stale)).hint(format!("{hint}, {}", id.pid()))
                    );
                }
                Some(stale @ Obstacle::Stale(_)) => {
                    staleness = staleness.or_else(|| Some(explain(plan, query, &stale)))
                }
                Some(obstacle) => {
                    refused = Some(explain(plan, query, &obstacle));
                    continue;
                }
                None => {}
            }
        }
        targets.push(target);
    }
    if let Some(why) = staleness {
        plan.warn(why);
    }
    match refused {
        Some(why) if targets.is_empty() => absent(plan, Label::query(query), format!("nothing matched: {why}")),
        _ => Ok(targets),
    }
}

/// Why a pidfile that exists does not count, in words.
pub fn explain(plan: &Plan, query: &Query, obstacle: &Obstacle) -> String {
    match obstacle {
        Obstacle::Unreadable => format!("cannot read {query}: Permission denied"),
        Obstacle::Ended(pid) => format!("{query} is stale: {pid} has ended"),
        Obstacle::Stale(process) => format!("{query} looks stale: it is older than {}", Label::named(process)),
        Obstacle::Refused(process) => format!("in {query}, {}", refusal(plan, process)),
    }
}

/// That a process has failed the guard, in words.
pub fn refusal(plan: &Plan, process: &Process) -> String {
    format!("{} does not pass {}", Label::named(process), plan.guard.as_ref().map_or("", |guard| &guard.wanted))
}
