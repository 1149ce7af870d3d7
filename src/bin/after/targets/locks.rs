//! The targets of `--lock`.

use std::collections::BTreeSet;
use std::path::Path;

use after::{Error, Lock, Pidfile, Process, escape, internal};

use super::pinned::{Pinned, absent};
use crate::common::failure::Failure;
use crate::hints::LOCK_IS_PIDFILE;
use crate::output::label::Label;
use crate::plan::Plan;

/// The locks are one target, since they must be free together. Under `--any` and `--count` each stands alone.
pub fn by_locks(plan: &Plan) -> Result<Vec<Pinned>, Failure> {
    let mut targets = Vec::new();
    let mut locks = Vec::new();
    let mut seen = BTreeSet::new();
    for path in plan.locks.iter().filter(|path| seen.insert(*path)) {
        match Lock::open(path, plan.backend) {
            Err(Error::Missing { .. }) => targets.extend(missing(plan, path)?),
            lock => locks.push(lock?),
        }
    }
    for lock in &locks {
        if !plan.quiet {
            warn(plan, lock)?;
        }
        // A stop covers the holders' descendants too, and waits for all of them.
        if plan.stop {
            let callers = Process::open_with(std::process::id(), plan.backend)?.ancestors()?;
            let holders = internal::seen_holders(lock)?.into_iter().filter(|holder| !callers.contains(&holder.pid()));
            targets.extend(holders.map(Pinned::Process));
        }
    }
    if plan.count.is_some() {
        targets.extend(locks.into_iter().map(|lock| Pinned::Locks(vec![lock])));
    } else if !locks.is_empty() {
        targets.push(Pinned::Locks(locks));
    }
    Ok(targets)
}

/// A link to a host and a PID, as browsers make, leads to no file, though its lock may well be held.
fn missing(plan: &Plan, path: &Path) -> Result<Vec<Pinned>, Failure> {
    let name = escape(path);
    let why = match path.is_symlink().then(|| Pidfile::read(path, plan.deadline)) {
        Some(Ok(_)) => format!("'{name}' is a link to a PID, and has no lock\n  hint: {LOCK_IS_PIDFILE}"),
        Some(Err(error @ Error::Unusable { .. })) => error.to_string(),
        _ => return absent(plan, Label::lock(path), format!("nothing matched: '{name}' does not exist")),
    };
    if plan.exited {
        plan.warn(&why);
    }
    absent(plan, Label::lock(path), format!("nothing matched: {why}"))
}

fn warn(plan: &Plan, lock: &Lock) -> Result<(), Failure> {
    let name = escape(lock.path());
    if !lock.sees_every_holder() {
        plan.warn(format_args!(
            "cannot confirm that '{name}' is free: it cannot be opened, and here /proc/locks may hide a holder"
        ));
    } else if let Some(process) = named_process(plan, lock.path())
        && !internal::is_held(lock)?
    {
        let owner = Label::named(&process);
        plan.warn(format_args!("'{name}' is not locked, but names {owner}\n  hint: {LOCK_IS_PIDFILE}"));
    } else if is_folder_named_as_lock(lock.path()) && !internal::is_held(lock)? {
        let hint = "if it is held for as long as it exists, use 'while [ -e FOLDER ]; do sleep 1; done'";
        plan.warn(format_args!("the folder '{name}' has no kernel lock, and so counts as free\n  hint: {hint}"));
    }
    Ok(())
}

/// Scripts often take a lock by `mkdir`.
fn is_folder_named_as_lock(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    (name.contains("lock") || name.contains("lck")) && path.is_dir()
}

/// Many lock files carry no kernel lock, and only hold their owner's PID.
fn named_process(plan: &Plan, path: &Path) -> Option<Process> {
    const LARGEST: u64 = 4096;
    path.metadata().ok().filter(|file| file.is_file() && (1..=LARGEST).contains(&file.len()))?;
    let pidfile = Pidfile::read(path, plan.deadline).ok()?;
    let process = Process::open_with(*pidfile.ids().first()?, plan.backend).ok()?;
    (!process.has_ended().ok()? && !pidfile.looks_stale(&process)).then_some(process)
}
