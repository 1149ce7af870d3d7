//! The stop that a keeper makes by itself: TERM once for each of its children, as they come to it, and then KILL.

use core::time::Duration;

use crate::sys::bare::{self, Signal};

/// Nothing reports an adoption, so the children are polled.
pub const INTERVAL: Duration = Duration::from_millis(20);
/// Where `/proc` does not list the children, this many PIDs from the command's on are tried.
const PROBED: u32 = 4096;

pub struct PlainStop {
    /// The processes that have had TERM, and 0 for a free slot. Without a slot, a child waits for one.
    signalled: [u32; 1024],
}

impl PlainStop {
    pub fn new() -> Self {
        Self { signalled: [0; 1024] }
    }

    /// Notes that a process has its TERM, and says whether that is new.
    pub fn note(&mut self, pid: u32) -> bool {
        !self.signalled.contains(&pid) && {
            let slot = self.signalled.iter().position(|&old| old == 0);
            let slot = slot.or_else(|| self.signalled.iter().position(|&old| !bare::kill(old, Signal::None)));
            slot.map(|slot| self.signalled[slot] = pid).is_some()
        }
    }

    /// The youngest child comes first, so that the reader of a pipe does not take a cut stream for a whole one.
    pub fn step(&mut self, command: u32, kills: bool) {
        let mut text = [0; 4096];
        let length = bare::read_file(c"/proc/thread-self/children", &mut text).unwrap_or(0);
        // `/proc` may be that of another PID namespace, so the kernel is asked about each number.
        let is_listed = bare::numbers(&text[..length]).any(bare::is_child);
        let probed = command..command + if is_listed { 0 } else { PROBED };
        for child in bare::numbers(&text[..length]).chain(probed).rev().filter(|&pid| bare::is_child(pid)) {
            if kills {
                bare::kill(child, Signal::Kill);
            } else if self.note(child) {
                bare::kill(child, Signal::Term);
                bare::kill(child, Signal::Cont);
            }
        }
    }
}
