//! The targets that a pidfile names, and why it may not count.

use std::path::Path;

use after::{Error, Pidfile, Process, ProcessId};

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
    for process in targets.iter().filter_map(Pinned::process) {
        let Some(stale) = staleness(plan, query, &pidfile, process) else { continue };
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

/// The right name outweighs the file's age, which a step of the clock can spoil.
fn staleness(plan: &Plan, query: &Query, pidfile: &Pidfile, process: &Process) -> Option<String> {
    let is_named = plan.guard.as_ref().is_some_and(|guard| guard.has_name);
    (!is_named && pidfile.looks_stale(process))
        .then(|| format!("{query} looks stale: it is older than {}", Label::named(process)))
}

/// Why `--appear` passes over a pidfile that is there.
pub fn why_passed_over(plan: &Plan, query: &Query) -> Option<String> {
    let Query::Pidfile(path) = query else { return None };
    let pidfile = Pidfile::read(path, plan.deadline).ok()?;
    let why = |id: &ProcessId| match Process::open_with(*id, plan.backend) {
        Ok(process) if !process.has_ended().ok()? => staleness(plan, query, &pidfile, &process).or_else(|| {
            let why = refusal(plan, &Pinned::Process { process, nested: false }).ok()??;
            Some(format!("in {query}, {why}"))
        }),
        _ => Some(format!("{query} is stale: {} has ended", id.pid())),
    };
    let reasons: Vec<_> = pidfile.ids().iter().map(why).collect::<Option<_>>()?;
    reasons.first().map(|why| format!("{why}; waiting for it to be written again"))
}
