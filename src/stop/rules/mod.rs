//! The rules of a stop, as a function from the members, their history and the time to whose turn it is.
//!
//! 1. A process has its turn once, when all the ancestors that it was first seen with have ended.
//! 2. A wrapper does not count as an ancestor once it has had its own turn.
//! 3. A shell's trap is let run: a foreground command that would keep it waiting on and on is released from rule 1.
//!    What such a shell leaves behind may have been told by the trap, and first gets some time to end.
//! 4. The stop does not make a cut stream look whole. The reader of a data pipe goes first if no writer has a handler.
//!    Otherwise its pipe is held when a writer gets the signal, and the writers' statuses decide. The reader of another
//!    [kind] of pipe comes after the writers, and sees the end of its input once no shell could go on from there.
//! 5. At the end of the grace, whoever has not had a turn has it. KILL follows. A reader that comes after its writers
//!    is left out of both for a moment.
//!
//! A job's keeper compiles this folder too. So all in it uses only `core`, and allocates nothing.

pub(crate) mod conduct;
pub(crate) mod kind;
pub(crate) mod picture;
pub(crate) mod pipe;
pub(crate) mod place;
mod simulation;
pub(crate) mod stage;
mod streams;
mod turns;
pub(crate) mod world;

use core::time::Duration;

use self::picture::Picture;
use self::pipe::Pipe;
use self::stage::Stage;
use self::world::World;

/// Sets each member's [`Turn`](place::Turn) and each pipe's [`Hold`](pipe::Hold).
pub(crate) fn decide(job: &mut Picture<'_>, world: &mut dyn World, stage: Stage, now: Duration) {
    streams::update(job, world, now);
    turns::give(job, world, stage, now);
    streams::close_finished(job, stage, now);
}

/// When one of the pipes was last found closed. Its writer may be waiting for the reader, and then close the next.
pub(crate) fn last_closed_at(pipes: &[Pipe]) -> Duration {
    pipes.iter().filter_map(|pipe| pipe.closed_at).max().unwrap_or_default()
}
