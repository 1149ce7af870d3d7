//! The rules of a stop, as a plain function from the members, their history and the time to whose turn it is.
//!
//! 1. A process has its turn once, when all the ancestors that it was first seen with have ended.
//! 2. A wrapper does not count as an ancestor once it has had its own turn.
//! 3. A shell's trap is let run: the command that only keeps the shell waiting gets the signal with it. What
//!    such a shell leaves behind may have been told by the trap, and first gets some time to end.
//! 4. The reader of a log comes after its writers, once it is idle. The reader of data comes before its writers.
//! 5. At the end of the grace, whoever has not had a turn has it. KILL follows.

use std::time::Duration;

use super::place::{Foreground, Place, Reaction, Turn};
use super::stage::Stage;
use super::streams::Streams;

/// How long a log's reader must be idle, and the longest that a writer of data waits for its readers.
pub(super) const STREAM_TIME: Duration = Duration::from_secs(1);
/// How long a trap is given to show its effect, unless half the grace is less.
pub(super) const TRAP_TIME: Duration = Duration::from_secs(2);

/// Sets each member's [`Turn`], and gives those whose turn it is in the order in which to signal them.
pub(super) fn decide(places: &mut [Place], stage: Stage, now: Duration) -> Vec<usize> {
    let streams = Streams::of(places);
    streams.mark_readers_of_logs(places);
    streams.mark_the_busy(places, now);
    for place in places.iter_mut() {
        place.turn = if place.history.has_had_turn { Turn::Past } else { Turn::Soon };
    }
    if !matches!(stage, Stage::Grace { .. }) {
        return call_all(places, &streams, stage == Stage::Kill);
    }
    let trap_ends = now + TRAP_TIME.min(stage.grace() / 2);
    let mut order = Vec::new();
    // A turn can free a member that comes earlier in the list, so that is gone through until nothing changes.
    loop {
        let before = order.len();
        for index in 0..places.len() {
            if !places[index].history.has_had_turn {
                note_traps_above(places, index, now, trap_ends);
                places[index].turn = turn_of(places, &streams, index, now);
                places[index].history.has_had_turn = places[index].turn == Turn::Now;
                order.extend(Some(index).filter(|_| places[index].turn == Turn::Now));
            }
        }
        if order.len() == before {
            return order;
        }
    }
}

/// Rule 5. Those that write to no other member come first, so that none sees a clean end of a cut stream.
fn call_all(places: &mut [Place], streams: &Streams, is_kill: bool) -> Vec<usize> {
    let called = (0..places.len()).filter(|&index| is_kill || !places[index].history.has_had_turn);
    let (mut order, writers): (Vec<_>, Vec<_>) =
        called.partition(|&it| streams.readers_of(&places[it]).next().is_none());
    order.extend(writers);
    for &index in &order {
        (places[index].turn, places[index].history.has_had_turn) = (Turn::Now, true);
    }
    order
}

/// The part of rule 3 that must be noted while the shell lives.
fn note_traps_above(places: &mut [Place], index: usize, now: Duration, trap_ends: Duration) {
    let has_trap = |shell: &&usize| places[**shell].history.reaction == Reaction::Traps;
    let &Place { ref ancestors, foreground, mut history, .. } = &places[index];
    let is_behind_a_trap = ancestors.iter().any(|shell| has_trap(&shell));
    history.trap_time_ends = if is_behind_a_trap { Duration::MAX } else { history.trap_time_ends.min(trap_ends) };
    if ancestors.first().filter(has_trap).is_some_and(|&shell| places[shell].turn == Turn::Now) {
        history.holds_up_a_trap = foreground.is_some();
        history.released_at = match foreground {
            Some(Foreground::Idler) => Some(now),
            Some(Foreground::DoubtfulIdler) => Some(trap_ends),
            _ => None,
        };
    }
    places[index].history = history;
}

fn turn_of(places: &mut [Place], streams: &Streams, index: usize, now: Duration) -> Turn {
    let place @ Place { history, .. } = &places[index];
    let writers = streams.writers_to(place);
    let reads_data = !history.reads_a_log && !writers.is_empty();
    let counts = |ancestor: &&usize| {
        let history = places[**ancestor].history;
        // An ancestor that is about to tell nobody may itself be the writer, which waits for this reader.
        let yields = reads_data && history.due_since.is_some();
        match history.reaction {
            Reaction::Handles | Reaction::Traps => true,
            Reaction::Quits => !yields,
            Reaction::Wraps | Reaction::Bypassed => !yields && !history.has_had_turn,
        }
    };
    let is_released = history.released_at.is_some_and(|at| at <= now);
    if let Some(&ancestor) = place.ancestors.iter().find(counts).filter(|_| !is_released) {
        return Turn::LeftTo(ancestor);
    } else if history.reads_a_log && !is_released && !streams.is_awaited_by_a_writer(places, index) {
        match writers.first() {
            Some(&writer) => return Turn::Reads(writer),
            None if now < history.idle_since + STREAM_TIME => return Turn::Soon,
            None => {}
        }
    }
    let may_have_been_told =
        now < history.trap_time_ends && !matches!(history.reaction, Reaction::Quits | Reaction::Wraps);
    if place.is_starting || may_have_been_told && !is_released {
        return Turn::Soon;
    }
    let is_untold = |reader: usize| !places[reader].history.reads_a_log && !places[reader].history.has_had_turn;
    let has_untold_reader = streams.readers_of(place).any(is_untold);
    let due_since = *places[index].history.due_since.get_or_insert(now);
    if has_untold_reader && now < due_since + STREAM_TIME { Turn::Soon } else { Turn::Now }
}
