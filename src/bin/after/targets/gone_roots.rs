//! `--tree` for a PID that is gone, as that of a launcher which has only started its jobs.

use std::cell::LazyCell;

use after::{ProcessId, internal};

use super::pinned::Pinned;
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::some_of;
use crate::output::label::Label;
use crate::plan::Plan;

/// Makes a tree of each such PID that has left a session or a process group, and warns of the others.
pub fn find_their_trees(plan: &Plan, targets: &mut [Pinned]) -> Result<(), Failure> {
    // Without `/proc` no tree can be found, and the warning says so.
    let leaders = LazyCell::new(|| internal::gone_leaders().unwrap_or_default());
    let mut lost = Vec::new();
    for target in targets {
        let Pinned::Gone(Label::Process { pid, .. }) = *target else { continue };
        if leaders.contains(&pid) {
            refuse_doubtful_signal(plan, pid)?;
            *target = Pinned::GoneLeader(pid);
        } else {
            lost.push(pid);
        }
    }
    if !lost.is_empty() && !plan.exited {
        plan.warn(format_args!(
            "the tree of {} is empty, since its root was already gone; what that has started in another process group is not waited for",
            some_of(lost.iter())
        ));
    }
    Ok(())
}

/// A pidfile's age, `--name` and an inode each guard against a PID that was used again, and each needs the process.
/// Many a daemon is in a session whose leader has gone.
fn refuse_doubtful_signal(plan: &Plan, pid: u32) -> Result<(), Failure> {
    if plan.signal.is_none() || plan.guard.is_none() && plan.pids.contains(&ProcessId::from(pid)) {
        return Ok(());
    }
    let doubt = format!("{pid} is gone, and the session or process group of that number may be another job's");
    Err(Failure::new(Code::Failed, doubt)
        .hint(format_args!("nothing was signalled; if it is the job, give {pid} alone")))
}
