//! The pipes within a job as a whole: the facts of each, which end comes first, and when a held one is closed.

use core::iter::{once, successors};
use core::mem::replace;
use core::time::Duration;

use super::kind::{Kind, Owner, Readers};
use super::picture::Picture;
use super::pipe::{FINISHING_TIME, Hold, STREAM_TIME, Stream};
use super::place::{Foreground, PipeIndex, Place, Reaction, Turn};
use super::stage::Stage;
use super::world::World;

/// Brings each pipe up to date, before the turns are given.
pub(super) fn update(job: &mut Picture<'_>, world: &mut dyn World, now: Duration) {
    gather_facts(job);
    mark_where_writers_go_first(job);
    for pipe in job.pipe_indices() {
        gauge(job, pipe, world);
    }
    observe_work(job, now);
}

/// A pipe keeps the facts that it had with its last writer.
fn gather_facts(job: &mut Picture<'_>) {
    for class in [Readers::Filters, Readers::Packers, Readers::Unknown] {
        let is_of_class = |&member: &usize| {
            let place = &job.places[member];
            place.input.is_some() && place.as_reader == class && !place.leaves_input_to_its_commands()
        };
        let feeders = job.walk_upstream(&mut (0..job.places.len()).filter(is_of_class), |_| true);
        for pipe in job.pipe_indices() {
            let is_current = job[pipe].has_writers() || job[pipe].closed_at.is_none();
            if is_current && job.readers(pipe).any(|reader| feeders.has_reached(&job.places[reader])) {
                job[pipe].facts.readers = class;
            }
        }
    }
    for pipe in job.pipe_indices() {
        let owners = job.writers(pipe).map(|writer| owner(job, writer, pipe));
        job[pipe].facts.owner = owners.fold(job[pipe].facts.owner, Owner::max);
    }
}

/// What a writer is to the pipe.
fn owner(job: &Picture<'_>, writer: usize, pipe: PipeIndex) -> Owner {
    if job[pipe].first_reader.is_none() || !job.readers(pipe).all(|reader| job.is_below(reader, writer)) {
        return Owner::Nobody;
    }
    let Place { history, depth, is_shell, is_archiver, .. } = &job.places[writer];
    let is_wrapper = history.reaction.is_wrapper() || *is_shell && !history.has_had_handler;
    if *depth > 0 || is_wrapper || *is_archiver {
        Owner::Program
    } else {
        Owner::Target { handles_the_signal: history.has_had_handler }
    }
}

/// Only a data pipe whose writers have no handler has its readers first, and not below a pipe whose writers go first.
/// What a log's reader writes is the same log.
fn mark_where_writers_go_first(job: &mut Picture<'_>) {
    for pipe in job.pipe_indices() {
        let has_handler = job.writers(pipe).any(|writer| job.places[writer].history.has_had_handler);
        job[pipe].writers_go_first |= has_handler || job[pipe].kind() != Kind::Data;
    }
    // A stage can come before the one that feeds it.
    let mut has_changed = true;
    while has_changed {
        has_changed = false;
        for reader in 0..job.places.len() {
            let Some(input) = job.places[reader].input.map(|input| job[input]) else { continue };
            if !input.writers_go_first {
                continue;
            }
            let history = &mut job.places[reader].history;
            history.only_reads |= input.is_output || !history.has_had_handler;
            for output in job.outputs(reader) {
                let output = &mut job[output];
                let before = (output.writers_go_first, output.facts);
                output.writers_go_first = true;
                if input.kind() == Kind::Log {
                    output.facts.has_errors = true;
                    output.facts.owner = output.facts.owner.max(input.facts.owner);
                }
                has_changed |= before != (true, output.facts);
            }
        }
    }
}

/// Asks for the statuses of a pipe's writers, and for what its readers have yet to read.
fn gauge(job: &mut Picture<'_>, pipe: PipeIndex, world: &mut dyn World) {
    if job[pipe].writers_go_first {
        // In `dump 2>&1 | gzip | { cat >new && mv new old; }`, gzip's 0 must not hide a failure from the shell.
        let has_shell = job.readers(pipe).any(|reader| job.places[reader].is_shell);
        for source in once(pipe).chain(logs_before(job, pipe).take_while(|_| has_shell)) {
            // What runs below a writer is that writer's business.
            let writes_too = |ancestor| job.outputs(ancestor).any(|output| output == source);
            for writer in job.writers(source).filter(|&writer| !job.ancestors(writer).any(writes_too)) {
                world.note_top_writer(pipe, writer);
            }
        }
        job[pipe].statuses = world.statuses(pipe);
    }
    let is_held = job[pipe].hold == Hold::Held;
    let has_ended = !job[pipe].has_writers();
    job[pipe].unread = match job.readers(pipe).last() {
        Some(reader) if is_held || has_ended && job[pipe].writers_go_first => world.unread(pipe, reader),
        _ => 0,
    };
    let starves = |reader: usize| job.places[reader].leaves_input_to_its_commands() || world.waits_for_input(reader);
    job[pipe].has_starved_readers = is_held && has_ended && job[pipe].unread == 0 && job.readers(pipe).all(starves);
}

/// The logs that a pipe carries on, the nearest first.
pub(super) fn logs_before(job: &Picture<'_>, pipe: PipeIndex) -> impl Iterator<Item = PipeIndex> {
    let is_log = |input: &PipeIndex| job[*input].kind() == Kind::Log;
    let before = move |&pipe: &PipeIndex| job.writers(pipe).find_map(|writer| job.places[writer].input.filter(is_log));
    // Pipes can form a circle.
    successors(before(&pipe), before).take(job.pipes.len())
}

/// Notes what has become of each stream, and who is busy. A member is busy while it, a descendant or a reader further
/// down is at work.
fn observe_work(job: &mut Picture<'_>, now: Duration) {
    let is_at_work = |&member: &usize| job.places[member].work != job.places[member].history.work;
    let busy = job.walk_upstream(&mut (0..job.places.len()).filter(is_at_work), |_| true);
    for pipe in job.pipe_indices() {
        let has_busy_reader = job.readers(pipe).any(|reader| busy.has_reached(&job.places[reader]));
        job[pipe].observe(has_busy_reader, now);
    }
    for place in job.places.iter_mut() {
        if busy.has_reached(place) || place.input.is_some_and(|input| job.pipes[input.0].has_more_to_tell()) {
            place.history.work = place.work;
            place.history.idle_since = now;
        }
    }
}

/// Whether the pipe's readers must not see its end after a failure, or not yet: a shell among them could go on to `mv`.
pub(super) fn is_to_be_held(job: &Picture<'_>, pipe: PipeIndex) -> bool {
    let may_go_on = |reader: usize| job.places[reader].is_shell && !job.places[reader].history.has_had_turn;
    job[pipe].kind() == Kind::Data || job.readers(pipe).any(may_go_on) && !job[pipe].leads_to_targets_helper()
}

/// Marks the held pipes that are to be closed, once this step's turns are known.
pub(super) fn close_finished(job: &mut Picture<'_>, stage: Stage, now: Duration) {
    let is_kill_near = stage.end().is_some_and(|end| end <= now + FINISHING_TIME);
    for pipe in job.pipe_indices() {
        if job[pipe].hold != Hold::Held {
            continue;
        }
        let is_awaited = |reader: usize| match job.places[reader].turn {
            Turn::Past => is_kill_near && reads_on_regardless(&job.places[reader]),
            Turn::LeftTo(_) => job.places[reader].history.holds_up_a_trap,
            Turn::Now | Turn::Reads(_) | Turn::Soon => true,
        };
        if job[pipe].stream == Stream::Open || job.readers(pipe).any(is_awaited) {
            job[pipe].awaited_at = now;
        }
        // One look can miss the command that a trap is running.
        let seems_awaited = job[pipe].stream == Stream::Cut && is_awaited_by_a_trap(job, pipe);
        let was_awaited = replace(&mut job[pipe].seemed_awaited_by_a_trap, seems_awaited);
        let is_finished = match job[pipe].stream {
            Stream::Open => false,
            Stream::Whole => true,
            Stream::Cut => now >= job[pipe].awaited_at + STREAM_TIME || seems_awaited && was_awaited,
        };
        if is_finished || !is_to_be_held(job, pipe) {
            job[pipe].hold = Hold::Closed;
        }
    }
}

/// Whether a reader is a shell that ignores the signal and reads by itself. Only KILL keeps that from going on at the end.
fn reads_on_regardless(reader: &Place) -> bool {
    reader.is_shell && reader.history.reaction == Reaction::Handles && !reader.links.has_child_with_its_input
}

/// Whether a reader is left to a shell whose trap has come to a `wait`: the shell sleeps, and has no foreground command.
/// A hold would then only keep that shell waiting.
fn is_awaited_by_a_trap(job: &Picture<'_>, pipe: PipeIndex) -> bool {
    job.readers(pipe).any(|reader| {
        let Turn::LeftTo(shell) = job.places[reader].turn else { return false };
        let is_its_command = |place: &Place| place.parent == Some(shell) && place.foreground != Foreground::No;
        job.places[shell].history.reaction == Reaction::Traps
            && !job.places[shell].is_runnable
            && !job.places.iter().any(is_its_command)
    })
}
