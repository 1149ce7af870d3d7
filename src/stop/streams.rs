//! The pipes within a job as a whole: the kind of each, which end comes first, and who is at work.

use std::time::Duration;

use super::kind::{Kind, Owner, Readers};
use super::pipe::{Hold, Pipe, STREAM_TIME, Stream};
use super::place::{Foreground, PipeIndex, Place, Reaction, Turn};

/// The pipes that are the standard input of a member.
#[derive(Debug, Default)]
pub(super) struct Streams(pub Vec<Pipe>);

impl std::ops::Index<PipeIndex> for Streams {
    type Output = Pipe;

    fn index(&self, index: PipeIndex) -> &Pipe {
        &self.0[index.0]
    }
}

impl std::ops::IndexMut<PipeIndex> for Streams {
    fn index_mut(&mut self, index: PipeIndex) -> &mut Pipe {
        &mut self.0[index.0]
    }
}

impl Streams {
    /// Gives each pipe the members at its two ends.
    pub(super) fn connect(&mut self, places: &[Place]) {
        for pipe in &mut self.0 {
            pipe.writers.clear();
            pipe.readers.clear();
        }
        for (index, place) in places.iter().enumerate() {
            if let Some(input) = place.input {
                self[input].readers.push(index);
            }
            for &output in &place.outputs {
                self[output].writers.push(index);
            }
        }
    }

    /// Gathers the facts of each pipe, and settles which of its ends comes first. A pipe keeps the facts that it had with
    /// its last writer.
    pub(super) fn settle(&mut self, places: &mut [Place]) {
        let feeds = |class| {
            let is_of_class = |&index: &usize| class_of_reader(places, self, index) == Some(class);
            self.upstream(places, (0..places.len()).filter(is_of_class).collect(), |_| true)
        };
        let [feeds_unknown, feeds_packer] = [Readers::Unknown, Readers::Packers].map(feeds);
        let worst_below = |&reader: &usize| match (feeds_unknown[reader], feeds_packer[reader]) {
            (true, _) => Readers::Unknown,
            (false, true) => Readers::Packers,
            (false, false) => Readers::Filters,
        };
        for pipe in self.0.iter_mut().filter(|pipe| !pipe.writers.is_empty() || pipe.closed_at.is_none()) {
            pipe.facts.readers = pipe.readers.iter().map(worst_below).max().unwrap_or_default();
            let owners = pipe.writers.iter().map(|&writer| owner(places, writer, pipe));
            pipe.facts.owner = owners.fold(pipe.facts.owner, Owner::max);
        }
        self.mark_where_writers_go_first(places);
    }

    /// Only a data pipe whose writers have no handler has its readers first, and not below a pipe whose writers go first.
    fn mark_where_writers_go_first(&mut self, places: &mut [Place]) {
        let has_handler = |&writer: &usize| places[writer].history.has_had_handler;
        let goes_first =
            |pipe: &Pipe| pipe.writers_go_first || pipe.kind() != Kind::Data || pipe.writers.iter().any(has_handler);
        let mut to_visit: Vec<_> = (0..self.0.len()).map(PipeIndex).filter(|&index| goes_first(&self[index])).collect();
        let mut is_visited = vec![false; self.0.len()];
        while let Some(index) = to_visit.pop() {
            if is_visited[index.0] {
                continue;
            }
            is_visited[index.0] = true;
            self[index].writers_go_first = true;
            let is_filtered_log = self[index].kind() == Kind::Log && self[index].facts.readers != Readers::Unknown;
            for reader in self[index].readers.clone() {
                let Place { history, outputs, .. } = &mut places[reader];
                history.only_reads |= self[index].is_output || !history.has_had_handler;
                for &output in outputs.iter() {
                    self[output].facts.has_errors |= is_filtered_log;
                }
                to_visit.extend(outputs.iter());
            }
        }
    }

    /// Notes what has become of each stream, and who is at work.
    pub(super) fn observe(&mut self, places: &mut [Place], now: Duration) {
        let is_busy = self.busy_members(places);
        for pipe in &mut self.0 {
            pipe.observe(pipe.readers.iter().any(|&reader| is_busy[reader]), now);
        }
        for (place, is_busy) in places.iter_mut().zip(is_busy) {
            if is_busy || place.input.is_some_and(|input| self[input].has_more_to_tell()) {
                place.history.work = place.work;
                place.history.idle_since = now;
            }
        }
    }

    /// A member is busy while it, a descendant or a reader further down is at work.
    fn busy_members(&self, places: &[Place]) -> Vec<bool> {
        let at_work = (0..places.len()).filter(|&index| places[index].work != places[index].history.work).collect();
        self.upstream(places, at_work, |_| true)
    }

    /// Marks the held pipes that are to be closed, once this step's turns are known.
    pub(super) fn close_finished(&mut self, places: &[Place], now: Duration) {
        for pipe in self.0.iter_mut().filter(|pipe| pipe.hold == Hold::Held) {
            let is_awaited = |&reader: &usize| match places[reader].turn {
                Turn::Past => false,
                Turn::LeftTo(_) => places[reader].history.holds_up_a_trap,
                Turn::Now | Turn::Reads(_) | Turn::Soon => true,
            };
            if pipe.stream == Stream::Open || pipe.readers.iter().any(is_awaited) {
                pipe.awaited_at = now;
            }
            let may_close = match pipe.stream {
                Stream::Open => !is_to_be_held(places, pipe),
                Stream::Whole => true,
                Stream::Cut if !is_to_be_held(places, pipe) => true,
                Stream::Cut => {
                    now >= pipe.awaited_at + STREAM_TIME || pipe.was_cut && is_awaited_by_a_trap(places, pipe)
                }
            };
            if may_close {
                pipe.hold = Hold::Closed;
            }
        }
    }

    pub(super) fn writers_to(&self, reader: &Place) -> &[usize] {
        reader.input.map_or(&[], |input| &self[input].writers)
    }

    /// Whether one of the reader's writers is waiting for that very reader, as a descendant or in a circle.
    pub(super) fn is_awaited_by_a_writer(&self, places: &[Place], reader: usize) -> bool {
        let waits = |place: &Place| !place.history.has_had_turn;
        self.upstream(places, self.writers_to(&places[reader]).to_vec(), waits)[reader]
    }

    /// Marks these members, and from each that passes the test goes on to its ancestors and writers.
    fn upstream(&self, places: &[Place], mut to_visit: Vec<usize>, goes_on: fn(&Place) -> bool) -> Vec<bool> {
        let mut is_marked = vec![false; places.len()];
        while let Some(index) = to_visit.pop() {
            if !is_marked[index] && goes_on(&places[index]) {
                to_visit.extend(places[index].ancestors.iter().chain(self.writers_to(&places[index])));
            }
            is_marked[index] = true;
        }
        is_marked
    }
}

/// What a member does with its input. `None` if that is no pipe, or the member is a shell that leaves it to its commands.
fn class_of_reader(places: &[Place], streams: &Streams, index: usize) -> Option<Readers> {
    let input = &streams[places[index].input?];
    if only_waits_for_its_commands(places, input, index) { None } else { Some(places[index].as_reader) }
}

/// Whether a reader is a shell like that of `>(ts | gzip)`, whose first commands do the reading, and which the signal
/// keeps from going on. In `while read` the commands have the pipe too, but they come and go.
pub(super) fn only_waits_for_its_commands(places: &[Place], pipe: &Pipe, reader: usize) -> bool {
    let shell = &places[reader];
    let is_its_command = |&other: &usize| places[other].ancestors.first() == Some(&reader);
    shell.is_shell && !shell.has_reaped && !shell.history.has_had_handler && pipe.readers.iter().any(is_its_command)
}

/// What a writer is to the pipe.
fn owner(places: &[Place], writer: usize, pipe: &Pipe) -> Owner {
    if !pipe.readers.iter().all(|&reader| places[reader].ancestors.contains(&writer)) {
        return Owner::Nobody;
    }
    let Place { history, depth, is_shell, .. } = &places[writer];
    let is_wrapper = history.reaction.is_wrapper() || *is_shell && !history.has_had_handler;
    if *depth > 0 || is_wrapper {
        Owner::Program
    } else {
        Owner::Target { handles_the_signal: history.has_had_handler }
    }
}

/// Whether the pipe's readers must not see its end after a failure, or not yet: a shell among them could go on to `mv`.
pub(super) fn is_to_be_held(places: &[Place], pipe: &Pipe) -> bool {
    let may_go_on = |&reader: &usize| places[reader].is_shell && !places[reader].history.has_had_turn;
    pipe.kind() == Kind::Data || pipe.readers.iter().any(may_go_on) && !pipe.leads_to_targets_helper()
}

/// Whether a reader is left to a shell whose trap has come to a `wait`: the shell sleeps, and has no foreground command.
/// A hold would then only keep that shell waiting.
fn is_awaited_by_a_trap(places: &[Place], pipe: &Pipe) -> bool {
    pipe.readers.iter().any(|&reader| {
        let Turn::LeftTo(shell) = places[reader].turn else { return false };
        let is_its_command =
            |place: &Place| place.ancestors.first() == Some(&shell) && place.foreground != Foreground::No;
        places[shell].history.reaction == Reaction::Traps
            && !places[shell].is_runnable
            && !places.iter().any(is_its_command)
    })
}
