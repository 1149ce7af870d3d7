//! Looking into another user's `/proc/PID` as root without `CAP_SYS_PTRACE`, as in a Docker container.
//!
//! The kernel opens a process's `fd` and `io` to a caller whose file system ids are that process's user and group.

use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::{self, DumpableBehavior, Pid};
use rustix::thread::{CapabilitySet, capabilities};

static IS_ENABLED: AtomicBool = AtomicBool::new(false);

/// Has this process change its file system ids for a moment, if it has the need and the right. That is for the programs,
/// and never for a library's host.
pub fn enable_acting_as_owner() {
    let Ok(sets) = capabilities(None) else { return };
    let may_change_ids = sets.effective.contains(CapabilitySet::SETUID | CapabilitySet::SETGID);
    IS_ENABLED.store(may_change_ids && !sets.effective.contains(CapabilitySet::SYS_PTRACE), Ordering::Relaxed);
}

/// While this lives, the calling thread has the file system ids of a process's owner.
pub(crate) struct AsOwner {
    own_ids: (libc::uid_t, libc::gid_t),
    /// The kernel clears these two with each change of the ids.
    dumpable: Option<DumpableBehavior>,
    parent_death: Option<process::Signal>,
    parent: Option<Pid>,
}

impl AsOwner {
    /// `None` if there is no need or no right, or the process has gone.
    pub(crate) fn of(pid: u32) -> Option<Self> {
        if !IS_ENABLED.load(Ordering::Relaxed) {
            return None;
        }
        let owner = rustix::fs::stat(format!("/proc/{pid}")).ok()?;
        let own_ids = (process::geteuid().as_raw(), process::getegid().as_raw());
        if (owner.st_uid, owner.st_gid) == own_ids {
            return None;
        }
        let guard = Self {
            own_ids,
            dumpable: process::dumpable_behavior().ok(),
            parent_death: process::parent_process_death_signal().ok().flatten(),
            parent: process::getppid(),
        };
        set_ids((owner.st_uid, owner.st_gid));
        Some(guard)
    }
}

impl Drop for AsOwner {
    fn drop(&mut self) {
        set_ids(self.own_ids);
        if let Some(dumpable) = self.dumpable {
            let _ = process::set_dumpable_behavior(dumpable);
        }
        let Some(signal) = self.parent_death else { return };
        let _ = process::set_parent_process_death_signal(Some(signal));
        if process::getppid() != self.parent {
            let _ = process::kill_process(process::getpid(), signal);
        }
    }
}

fn set_ids((user, group): (libc::uid_t, libc::gid_t)) {
    // SAFETY: the calls take only an integer.
    unsafe {
        libc::setfsgid(group);
        libc::setfsuid(user);
    }
}
