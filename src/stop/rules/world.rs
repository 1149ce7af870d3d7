//! All that the rules ask of the processes and pipes themselves. Members are named by the index of their place.

use super::pipe::Statuses;
use super::place::PipeIndex;

pub(crate) trait World {
    /// Adds this member to the writers whose statuses decide about the pipe.
    fn note_top_writer(&mut self, pipe: PipeIndex, writer: usize);

    /// The worst status among all writers that were ever noted for the pipe.
    fn statuses(&mut self, pipe: PipeIndex) -> Statuses;

    /// How many bytes wait in the pipe. Unless it is held, that has to be asked through the reader.
    fn unread(&self, pipe: PipeIndex, reader: usize) -> u64;

    /// Whether the member is known to be blocked in a `read` of its input.
    fn waits_for_input(&self, member: usize) -> bool;

    /// Tries to open the pipe for writing through this reader, and says whether that has worked.
    fn hold(&mut self, pipe: PipeIndex, reader: usize) -> bool;

    /// Notes that it is the member's turn. The signals must go out in this order, and only after the last hold.
    fn give_turn(&mut self, member: usize);
}
