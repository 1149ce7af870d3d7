//! What the rules of a stop know of one member. Times are since boot.

use std::time::Duration;

/// One member's place in the job. Other members are named by their index, and come after their ancestors.
#[derive(Clone, Debug, Default)]
pub(super) struct Place {
    /// Those of the ancestors that it had when it was first seen which still run, the nearest first.
    pub ancestors: Vec<usize>,
    /// A fork that still has its parent's handlers, and would lose the signal to them.
    pub is_starting: bool,
    /// Set if it may be its shell's foreground command.
    pub foreground: Option<Foreground>,
    /// The index of the pipe that is its standard input.
    pub input: Option<usize>,
    /// The indices of the pipes that it has open for writing.
    pub outputs: Vec<usize>,
    /// A number that changes when it computes, reads or writes.
    pub work: u64,
    pub history: History,
    /// The result of this step.
    pub turn: Turn,
}

/// What a process does with the signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Reaction {
    /// It dies, or cleans up and gives up. It tells nobody.
    #[default]
    Quits,
    /// It handles or ignores the signal, and may tell its children.
    Handles,
    /// It is a shell with a trap, which it holds back behind a foreground command.
    Traps,
    /// It passes nothing on, and may live until its children have ended.
    Wraps,
    /// It would pass the signal on badly. It gets none, and ends with its command.
    Bypassed,
}

/// A command that a shell's trap would wait for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Foreground {
    /// It may be work that the script means to finish.
    Work,
    /// It only waits, as `sleep infinity` does.
    Idler,
    /// It only waits, but may end by itself soon, or be in the background after all.
    DoubtfulIdler,
}

/// What the earlier steps have found.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct History {
    /// As of its turn, since a handler may take itself off.
    pub reaction: Reaction,
    /// Whether it finishes its work on the signal, so that what it writes is a log. Likewise as of its turn.
    pub is_server: bool,
    pub has_had_turn: bool,
    /// When nothing held it back any more but the readers of its data.
    pub due_since: Option<Duration>,
    /// Whether it was its shell's foreground command when that had the signal for its trap.
    pub holds_up_a_trap: bool,
    /// From this time on its ancestors do not hold it back.
    pub released_at: Option<Duration>,
    /// Until when it may be acting on a signal from the trap of an ancestor. `Duration::MAX` while that lives.
    pub trap_time_ends: Duration,
    pub reads_a_log: bool,
    /// Whether it was first seen as an orphan, so that a server may have written to it until a moment ago.
    pub may_have_lost_its_writer: bool,
    pub work: u64,
    pub idle_since: Duration,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Turn {
    /// Its turn has come in this step.
    Now,
    Past,
    /// It is left to this ancestor.
    LeftTo(usize),
    /// It waits for the end of this member, which writes to its input.
    Reads(usize),
    /// It waits for a time, or for a reader of its data.
    #[default]
    Soon,
}
