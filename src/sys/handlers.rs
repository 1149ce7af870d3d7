//! What a process has arranged for each signal, as its `stat` shows. A job's keeper shares this file, so it uses only `core`.

/// These have the same numbers on every processor.
pub(crate) const HUP: i32 = 1;
pub(crate) const INT: i32 = 2;
pub(crate) const QUIT: i32 = 3;
pub(crate) const KILL: i32 = 9;
pub(crate) const TERM: i32 = 15;

/// Of the flags in `stat`: the process has begun to exit.
pub(crate) const EXITING: u32 = 0x4;
/// It has not called `exec`, and so may still have its parent's handlers.
pub(crate) const FORKED_WITHOUT_EXEC: u32 = 0x40;

/// Sets of the first 31 signals, in which bit 0 is signal 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Handlers {
    pub blocked: u64,
    pub ignored: u64,
    pub caught: u64,
}

impl Handlers {
    pub(crate) fn ignores(self, signal: i32) -> bool {
        contains(self.ignored, signal)
    }

    pub(crate) fn catches(self, signal: i32) -> bool {
        contains(self.caught, signal)
    }

    /// Whether the process has a handler for the signal, or has blocked it, as for a signalfd.
    pub(crate) fn handles(self, signal: i32) -> bool {
        contains(self.caught | self.blocked, signal)
    }
}

fn contains(set: u64, signal: i32) -> bool {
    set.checked_shr(signal as u32 - 1).is_some_and(|bits| bits & 1 != 0)
}
