//! Calls that name a process by its number.

use rustix::io::{Errno, Result};

pub use super::bare::is_child;
use super::{last_errno, to_pid};
use crate::Signal;

pub(super) fn raw(signal: Signal) -> rustix::process::Signal {
    // SAFETY: a `Signal` is never 0 or out of range, and this value is only ever sent: it is not
    // used to block or handle a signal that the C library reserves.
    unsafe { rustix::process::Signal::from_raw_unchecked(signal.number()) }
}

pub(crate) fn send(pid: u32, signal: Signal) -> Result<()> {
    rustix::process::kill_process(to_pid(pid)?, raw(signal))
}

/// Group 1 is refused, since to `kill` it means every process.
fn send_to_group(group: u32, signal: Signal) -> Result<()> {
    rustix::process::kill_process_group(to_pid(if group == 1 { 0 } else { group })?, raw(signal))
}

/// Signals the process group that the process leads, and says whether that has worked. A daemon, or a service that has
/// moved, may lead none: it then gets the signal alone.
pub fn send_to_group_or_leader(pid: u32, signal: Signal, to_group: bool) -> std::io::Result<bool> {
    if to_group && send_to_group(pid, signal).is_ok() {
        return Ok(true);
    }
    send(pid, signal)?;
    Ok(false)
}

pub(crate) fn may_signal(pid: u32) -> bool {
    to_pid(pid).and_then(rustix::process::test_kill_process) != Err(Errno::PERM)
}

/// As PID 1, whether another process is in the namespace. It may have entered from outside.
pub(crate) fn namespace_has_others() -> bool {
    std::process::id() == 1 && rustix::process::test_kill_process_group(rustix::process::Pid::INIT).is_ok()
}

/// Signals every other process of the PID namespace. Only its PID 1 may.
pub(crate) fn send_to_namespace(signal: Signal) -> Result<()> {
    if std::process::id() != 1 {
        return Err(Errno::PERM);
    }
    // To `kill`, process group 1 means every process.
    rustix::process::kill_process_group(to_pid(1)?, raw(signal))
}

/// What holds a PID now. Zombies count, and `hidepid` hides nothing from this test.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    Nobody,
    Process,
    Thread,
}

pub(crate) fn holder(pid: u32) -> Holder {
    let taken = || to_pid(pid).and_then(rustix::process::test_kill_process) != Err(Errno::SRCH);
    if !taken() {
        return Holder::Nobody;
    }
    // SAFETY: `tgkill` takes only integers, and signal 0 is not delivered.
    let leads = unsafe { libc::syscall(libc::SYS_tgkill, pid, pid, 0) } == 0;
    if leads || last_errno() != Errno::SRCH {
        Holder::Process
    } else if taken() {
        Holder::Thread
    } else {
        Holder::Nobody
    }
}

/// Whether any process, zombies too, is in that process group.
pub(crate) fn group_exists(group: u32) -> bool {
    // To `kill`, group 1 would mean every process.
    group == 1 || to_pid(group).and_then(rustix::process::test_kill_process_group) != Err(Errno::SRCH)
}

/// The kernel tells these of any process, whatever `/proc` hides. Either is 0 if it is outside this
/// PID namespace, which rustix's types cannot hold.
pub(crate) fn group_and_session(pid: u32) -> Option<(u32, u32)> {
    let pid = to_pid(pid).ok()?.as_raw_pid();
    // SAFETY: the calls take only an integer.
    let (group, session) = unsafe { (libc::getpgid(pid), libc::getsid(pid)) };
    Some((group.try_into().ok()?, session.try_into().ok()?))
}

/// Whether this process adopts orphans.
pub(crate) fn is_subreaper() -> bool {
    rustix::process::child_subreaper().is_ok_and(|flag| flag.is_some())
}

/// The state of this process's children.
#[derive(Debug, PartialEq, Eq)]
pub enum Children {
    None,
    Running,
    /// At least this one has ended, and is not reaped yet.
    Zombie(u32),
}

pub fn children() -> Children {
    look_at_children(libc::P_ALL, 0)
}

/// Like [`children`], for one PID.
pub(crate) fn child(pid: u32) -> Children {
    look_at_children(libc::P_PID, pid)
}

fn look_at_children(kind: libc::idtype_t, id: u32) -> Children {
    // SAFETY: zero is valid for `siginfo_t`, which the call fills in, and it then holds a PID.
    unsafe {
        let mut info: libc::siginfo_t = std::mem::zeroed();
        if libc::waitid(kind, id, &mut info, libc::WEXITED | libc::WNOHANG | libc::WNOWAIT) != 0 {
            return Children::None;
        }
        if info.si_pid() == 0 { Children::Running } else { Children::Zombie(info.si_pid() as u32) }
    }
}
