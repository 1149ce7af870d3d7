//! What the rules of a stop know of one member. Times are since boot.

use core::cell::Cell;
use core::ops::Range;
use core::time::Duration;

use super::kind::Readers;

/// One member's place in the job. Other members are named by their index, and come after their ancestors.
#[derive(Clone, Debug, Default)]
pub(crate) struct Place {
    /// The nearest that still runs of the ancestors that it had when it was first seen.
    pub parent: Option<usize>,
    /// How many ancestors it had then.
    pub depth: usize,
    /// A fork that still has its parent's handlers, and would lose the signal to them.
    pub is_starting: bool,
    /// Whether it would pass a signal on to its whole process group, as `timeout` does.
    pub signals_its_group: bool,
    /// Whether it is runnable or waits for a disk, as opposed to sleeping.
    pub is_runnable: bool,
    pub is_shell: bool,
    /// Whether it is a wrapper such as `sudo`, which has no next step.
    pub ends_with_its_command: bool,
    /// Whether what it feeds a helper is known to be data.
    pub is_archiver: bool,
    /// Whether it has seen a child to its end.
    pub has_reaped: bool,
    /// What it does with its input, going by its name.
    pub as_reader: Readers,
    pub foreground: Foreground,
    pub activity: Activity,
    /// The pipe that is its standard input.
    pub input: Option<PipeIndex>,
    /// A number that changes when it computes, reads or writes.
    pub work: u64,
    pub history: History,
    /// The result of this step.
    pub turn: Turn,
    pub links: Links,
}

impl Place {
    /// Whether it is the wrapper of `| sudo tee`, or a shell like that of `>(ts | gzip)`: one whose first commands do the
    /// reading, and which the signal keeps from going on. In `while read` the commands have the pipe too, but come and go.
    pub(super) fn leaves_input_to_its_commands(&self) -> bool {
        let is_plain_shell = self.is_shell && !self.has_reaped && !self.history.has_had_handler;
        self.links.has_child_with_its_input && (is_plain_shell || self.ends_with_its_command)
    }
}

/// What the picture notes in a place, to find its way.
#[derive(Clone, Debug, Default)]
pub(crate) struct Links {
    /// The next member with the same input.
    pub(super) next_reader: Option<usize>,
    pub(super) has_child_with_its_input: bool,
    /// Which of the job's ends for writing are this member's.
    pub(super) ends: Range<usize>,
    /// The number of the last walk that has come here, and the member that this was to visit afterwards.
    pub(super) reached_by: Cell<u32>,
    pub(super) next_to_visit: Cell<Option<usize>>,
}

/// A pipe's position among the job's pipes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PipeIndex(pub usize);

/// What a process does with the signal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Reaction {
    /// It dies at once, and tells nobody.
    #[default]
    Dies,
    /// It handles or ignores the signal, and may tell its children.
    Handles,
    /// It is a shell with a trap, which it holds back behind a foreground command.
    Traps,
    /// It is a wrapper that passes nothing on, and may live until its children have ended.
    PassesNothingOn,
    /// It is a wrapper that would pass the signal on badly. It gets none, and ends with its command.
    Bypassed,
    /// It is an interactive shell with children. It gets no signal now, and has a second turn when they have ended.
    Prompts,
}

impl Reaction {
    /// Whether the process has a handler of its own, or ignores the signal. `su` and `timeout` have one.
    pub(crate) fn outlives_the_signal(self) -> bool {
        matches!(self, Self::Handles | Self::Traps | Self::Bypassed)
    }

    /// Whether the stop goes on to the process's children once its own turn has come.
    pub(crate) fn is_wrapper(self) -> bool {
        self == Self::PassesNothingOn || self.gets_no_signal()
    }

    pub(crate) fn gets_no_signal(self) -> bool {
        matches!(self, Self::Bypassed | Self::Prompts)
    }
}

/// Whether a process is its shell's foreground command, which a trap would wait for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Foreground {
    #[default]
    No,
    /// The shell is a background job itself, and so its jobs look like its foreground commands.
    Perhaps,
    Yes,
}

/// What a process is doing, as far as its command line tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Activity {
    /// It may be work that its script means to finish.
    #[default]
    Work,
    /// It only waits, and will end by itself soon.
    ShortWait,
    /// It only waits, and would go on and on, as `sleep infinity` does.
    EndlessWait,
}

/// What the earlier steps have found.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct History {
    /// As of its turn, since a handler may take itself off.
    pub reaction: Reaction,
    /// Whether it was ever seen with a handler for the signal.
    pub has_had_handler: bool,
    pub has_had_turn: bool,
    /// When nothing held it back any more but the readers of its output.
    pub due_since: Option<Duration>,
    /// Whether it was its shell's foreground command when that had the signal for its trap.
    pub holds_up_a_trap: bool,
    pub release: Option<Release>,
    /// Until when it may be acting on a signal from the trap of an ancestor. `Duration::MAX` while that lives.
    pub trap_time_ends: Duration,
    /// Whether it is there to read the output of a process that gets the signal before it, as `tee` is.
    pub only_reads: bool,
    /// Whether it was an orphan already when it was first seen. Who wrote to its input may then not have been seen.
    pub is_unseen_orphan: bool,
    /// Until when the end of the grace passes it by, since it has last lines to pass on.
    pub spared_until: Option<Duration>,
    pub work: u64,
    pub idle_since: Duration,
}

impl History {
    /// The history with what the member would do with the signal now.
    pub(crate) fn with(mut self, reaction: Reaction, is_starting: bool) -> Self {
        if self.reaction == Reaction::Prompts && reaction != Reaction::Prompts {
            self.has_had_turn = false;
        }
        if !self.has_had_turn {
            self.reaction = reaction;
            self.has_had_handler |= reaction.outlives_the_signal() && !is_starting;
        }
        self
    }

    /// Whether KILL passes it by as yet. If it has a turn meanwhile, that is for its stop signal.
    pub(crate) fn is_spared(&self, now: Duration) -> bool {
        self.spared_until.is_some_and(|until| now < until)
    }

    /// Whether the rules may want to know if the member reads or writes.
    pub(crate) fn may_be_waited_for(&self) -> bool {
        self.only_reads || self.holds_up_a_trap
    }
}

/// A command that holds up a shell's trap, and all below that command, need not wait for the shell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Release {
    pub at: Duration,
    /// The command's depth. From that time on, the ancestors above this depth do not count.
    pub depth: usize,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Turn {
    /// Its turn has come in this step.
    Now,
    Past,
    /// It is left to this ancestor.
    LeftTo(usize),
    /// It waits for the end of this member, which writes to its input.
    Reads(usize),
    /// It waits for a time, or for a reader of its output.
    #[default]
    Soon,
}
