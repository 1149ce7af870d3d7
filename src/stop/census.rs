//! All that an init answers for: its descendants by parent links, and as PID 1 its whole namespace.

use std::path::Path;

use super::member::{self, Member};
use crate::process::snapshot::Snapshot;
use crate::sys::kill::{self, Children};
use crate::{Backend, Signal};

/// No `pid_max` is higher.
const PID_LIMIT: u32 = 1 << 22;
/// How many PIDs are tried at a time for children that `/proc` does not show.
const BLOCK: u32 = 1 << 15;

/// The running members, by rising PID. Where `/proc` is absent or hides processes, that may be only the children,
/// of which the caller names those that it has started.
pub fn census(started: &[u32], backend: Backend) -> Vec<Member> {
    let own = std::process::id();
    let has_children = kill::children() != Children::None;
    if !has_children && !kill::namespace_has_others() {
        return Vec::new();
    }
    let mut snapshot = Snapshot::default();
    // PID 1 must run where seccomp kills for a pidfd call.
    let backend = if own == 1 { Backend::Poll } else { backend };
    let seen = if own == 1 { snapshot.all() } else { snapshot.descendants(own) };
    let sees_all = seen.is_ok() && Path::new("/proc/1/status").exists();
    let others = seen.unwrap_or_default().into_iter().filter(|&(pid, _)| pid != own);
    let mut members: Vec<_> = others.map(|(pid, stat)| Member::listed(pid, stat, backend)).collect();

    // An interactive shell that has entered, as by `docker exec`, has no work to save. Such a shell ignores TSTP.
    let has_job_control = |member: &Member| Signal::new(libc::SIGTSTP).is_some_and(|stop| member.ignores(stop));
    let mut has_entered = |member: &Member| own == 1 && snapshot.ancestors(member.pid).is_ok_and(|it| !it.contains(&1));
    members.retain(|member| !(has_job_control(member) && has_entered(member)));

    let shows_a_child = members.iter().any(|member| member.parent() == own);
    let is_any_hidden = has_children && (!sees_all || !shows_a_child && kill::children() == Children::Running);
    let probed = if is_any_hidden { probe_for_children(own) } else { Vec::new() };
    members.extend(started.iter().copied().chain(probed).map(Member::unseen_child));
    if !sees_all && !has_children {
        members.push(Member::whole_namespace());
    }
    member::sort_by_pid(&mut members);
    members
}

/// The children in the first block of PIDs that has any, counted from our own.
fn probe_for_children(own: u32) -> Vec<u32> {
    let block = |first| (first..first + BLOCK).map(|pid| pid % PID_LIMIT).filter(|&pid| kill::is_child(pid)).collect();
    (own..own + PID_LIMIT)
        .step_by(BLOCK as usize)
        .map(block)
        .find(|found: &Vec<_>| !found.is_empty())
        .unwrap_or_default()
}
