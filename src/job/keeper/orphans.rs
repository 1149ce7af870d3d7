//! Whether a keeper can be an orphan, or must stay the host's child.
//!
//! A container's PID 1, such as `sleep infinity`, may reap nothing, and a build would fill it with zombies. So
//! one keeper at a time is checked a while after its end. If it is still a zombie, the later ones stay children.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::Deadline;
use crate::sys::split::KEEPER_NAME;
use crate::sys::{kill, proc};

/// Some inits reap only about once a second.
const REAP_TIME: Duration = Duration::from_secs(3);

/// A keeper's PID, and when to check it. The lock is never waited for, since a fork of the host may inherit it locked.
static SAMPLE: Mutex<Option<(u32, Deadline)>> = Mutex::new(None);
static ARE_LEFT_UNREAPED: AtomicBool = AtomicBool::new(false);

pub(super) fn note_end(keeper: u32) {
    if let Ok(mut sample) = SAMPLE.try_lock() {
        sample.get_or_insert((keeper, Deadline::after(REAP_TIME)));
    }
}

pub(super) fn are_reaped_elsewhere() -> bool {
    let due = SAMPLE.try_lock().ok().and_then(|mut sample| sample.take_if(|(_, check_at)| check_at.has_passed()));
    let stat = due.and_then(|(pid, _)| proc::stat(pid).ok().flatten());
    if stat.is_some_and(|stat| stat.has_ended() && stat.comm == KEEPER_NAME.to_bytes()) {
        ARE_LEFT_UNREAPED.store(true, Ordering::Relaxed);
    }
    // A host that adopts orphans would only get the keeper back.
    std::process::id() != 1 && !kill::is_subreaper() && !ARE_LEFT_UNREAPED.load(Ordering::Relaxed)
}
