//! All that `after-init` answers for: its descendants by parent links, and as PID 1 its whole namespace.

use std::path::Path;

use after::internal::{Member, Snapshot};
use after::{Backend, Signal};

use crate::children::{Children, has_zombie, is_child};
use crate::signals::kill;

/// No `pid_max` is higher.
const PID_LIMIT: i32 = 1 << 22;
/// How many PIDs are tried at a time for children that `/proc` does not show.
const BLOCK: i32 = 1 << 15;
/// To `kill`, every process but PID 1.
pub const EVERYONE: i32 = -1;

pub fn is_pid_1() -> bool {
    std::process::id() == 1
}

/// As PID 1, whether another process is in the namespace. It may have entered from outside.
pub fn namespace_has_others() -> bool {
    is_pid_1() && kill(EVERYONE, 0).is_ok()
}

/// The running members. Where `/proc` is absent or hides processes, that may be only the children.
pub fn list(children: &Children<'_>, backend: Backend) -> Vec<Member> {
    if !children.any_left && !namespace_has_others() {
        return Vec::new();
    }
    let seen = if is_pid_1() { namespace() } else { descendants(backend) };
    let sees_all = seen.is_some() && Path::new("/proc/1/status").exists();
    let mut list = seen.unwrap_or_default();

    let shows_a_child = list.iter().any(|member| member.parent() == std::process::id());
    let mut known: Vec<_> = children.running(0).collect();
    if children.any_left && (!sees_all || !shows_a_child && !has_zombie()) {
        known.extend(probe_for_children());
    }
    for pid in known.into_iter().map(i32::cast_unsigned) {
        if !list.iter().any(|member| member.pid == pid) {
            list.push(Member::unseen_child(pid));
        }
    }
    if !sees_all && !children.any_left && namespace_has_others() {
        list.push(Member::whole_namespace());
    }
    list.iter_mut().for_each(|member| member.is_reaped_by_caller = true);
    list
}

fn descendants(backend: Backend) -> Option<Vec<Member>> {
    let descendants = Snapshot::default().descendants(std::process::id()).ok()?;
    Some(descendants.into_iter().map(|(pid, stat)| Member::listed(pid, stat, backend)).collect())
}

/// The namespace, without the interactive shells that have entered it, as by `docker exec`: they have no work to save.
fn namespace() -> Option<Vec<Member>> {
    // PID 1 must run where seccomp kills for a pidfd call.
    let mut snapshot = Snapshot::default();
    let others = snapshot.all().ok()?.into_iter().filter(|&(pid, _)| pid != 1);
    let mut members: Vec<_> = others.map(|(pid, stat)| Member::listed(pid, stat, Backend::Poll)).collect();
    let mut has_entered = |member: &Member| snapshot.ancestors(member.pid).is_ok_and(|line| !line.contains(&1));
    // A shell with job control never lets the terminal stop it.
    let has_job_control = |member: &Member| Signal::new(libc::SIGTSTP).is_some_and(|stop| member.ignores(stop));
    members.retain(|member| !(has_job_control(member) && has_entered(member)));
    Some(members)
}

/// The children in the first block of PIDs that has any, counted from our own.
fn probe_for_children() -> Vec<i32> {
    let own = std::process::id() as i32;
    let block = |first: i32| (first..first + BLOCK).map(|pid| pid % PID_LIMIT).filter(|&pid| is_child(pid)).collect();
    (own..own + PID_LIMIT)
        .step_by(BLOCK as usize)
        .map(block)
        .find(|found: &Vec<_>| !found.is_empty())
        .unwrap_or_default()
}
