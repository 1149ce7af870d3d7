//! The processes that a keeper's stop is for: its children, and at the last call all its descendants.

use crate::sys::bare;
use crate::sys::bare_proc::{self, ProcPath};

/// How many processes are dealt with at a time.
pub const MOST: usize = 1024;
/// Without `/proc`, this many PIDs from the command's on are tried at each step.
const NEAR: u32 = 4096;
/// The rest are swept in blocks of this size.
const BLOCK: u32 = 1 << 15;
/// No `pid_max` is higher.
const PID_LIMIT: u32 = 1 << 22;

/// A list of PIDs that needs no allocation. What does not fit is left out.
pub struct Pids {
    slots: [u32; MOST],
    length: usize,
}

impl Pids {
    fn push(&mut self, pid: u32) {
        if let Some(slot) = self.slots.get_mut(self.length) {
            *slot = pid;
            self.length += 1;
        }
    }

    pub fn as_slice(&self) -> &[u32] {
        &self.slots[..self.length]
    }
}

pub struct Finder {
    command: u32,
    /// Whether `/proc` is this PID namespace's, and lists children. `None` until a stop needs to know.
    has_proc: Option<bool>,
    /// How far past the command's PID the sweep has got.
    swept: u32,
}

impl Finder {
    pub fn new(command: u32) -> Self {
        Self { command, has_proc: None, swept: NEAR }
    }

    pub fn has_proc(&mut self) -> bool {
        *self.has_proc.get_or_insert_with(bare_proc::lists_own_children)
    }

    /// A child that has ended may have left orphans anywhere.
    pub fn sweep_again(&mut self) {
        self.swept = NEAR;
    }

    /// The keeper's children, the oldest first.
    pub fn children(&mut self) -> Pids {
        let mut children = Pids { slots: [0; MOST], length: 0 };
        if self.has_proc() {
            bare_proc::read_numbers(c"/proc/thread-self/children", &mut |pid| children.push(pid));
            return children;
        }
        let block = self.swept..PID_LIMIT.min(self.swept + BLOCK);
        self.swept = block.end;
        for distance in (0..NEAR).chain(block) {
            let pid = (self.command + distance) % PID_LIMIT;
            if bare::is_child(pid) {
                children.push(pid);
            }
        }
        children
    }

    /// Whether the whole range of PIDs has been tried since the last end of a child.
    pub fn has_swept_all(&self) -> bool {
        self.swept == PID_LIMIT
    }

    /// The keeper's descendants, each after its parent. Without `/proc`, only its children.
    pub fn descendants(&mut self) -> Pids {
        let mut found = self.children();
        let mut next = 0;
        while self.has_proc()
            && let Some(&parent) = found.as_slice().get(next)
        {
            next += 1;
            bare_proc::list_numbers(ProcPath::of(parent).join(b"task").as_c_str(), &mut |thread| {
                let list = ProcPath::of(parent).join(b"task").join_number(thread).join(b"children");
                bare_proc::read_numbers(list.as_c_str(), &mut |child| found.push(child));
            });
        }
        found
    }
}
