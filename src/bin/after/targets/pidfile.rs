//! The targets that a pidfile names, and why it may not count.

use std::path::Path;

use after::internal::Obstacle;
use after::{Error, Pidfile};

use super::pinned::{Pinned, absent, by_id, refusal};
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::query::Query;

pub fn by_pidfile(plan: &Plan, query: &Query, path: &Path, own: u32) -> Result<Vec<Pinned>, Failure> {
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
    let (mut targets, mut refused) = (Vec::new(), None);
    for &id in pidfile.ids() {
        let target = by_id(plan, id, own)?;
        match refusal(plan, &target)? {
            Some(why) => refused = Some(why),
            None => targets.push(target),
        }
    }
    if let Some(why) = refused.filter(|_| targets.is_empty()) {
        return absent(plan, Label::query(query), format!("nothing matched: in {query}, {why}"));
    }
    // The right name outweighs the file's age, which a step of the clock can spoil.
    let age_counts = !plan.guard.as_ref().is_some_and(|guard| guard.has_name);
    for process in
        targets.iter().filter_map(Pinned::process).filter(|process| age_counts && pidfile.looks_stale(process))
    {
        let stale = explain(plan, query, &Obstacle::Stale(process.clone()));
        if plan.signal.is_some() {
            let hint = format!(
                "nothing was signalled; if it is the right process, add --name NAME, or give its PID, {}",
                process.pid()
            );
            return Err(Failure::new(Code::Failed, stale).hint(hint));
        }
        plan.warn(stale);
    }
    Ok(targets)
}

/// Why a pidfile that exists does not count, in words.
pub fn explain(plan: &Plan, query: &Query, obstacle: &Obstacle) -> String {
    match obstacle {
        Obstacle::Unreadable => format!("cannot read {query}: Permission denied"),
        Obstacle::Ended(pid) => format!("{query} is stale: {pid} has ended"),
        Obstacle::Stale(process) => format!("{query} looks stale: it is older than {}", Label::named(process)),
        Obstacle::Refused(process) => {
            let wanted = plan.guard.as_ref().map_or("", |guard| &guard.wanted);
            format!("in {query}, {} does not pass {wanted}", Label::named(process))
        }
    }
}
