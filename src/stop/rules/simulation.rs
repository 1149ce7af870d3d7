//! The rules on seeded random families, whose processes react to the signal in the ways that real ones do.
#![cfg(test)]

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::decide;
use super::kind::Readers;
use super::picture::{End, Picture};
use super::pipe::{Hold, Pipe, STREAM_TIME, Statuses};
use super::place::{Activity, Foreground, History, PipeIndex, Place, Reaction};
use super::stage::Stage;
use super::world::World;

const TICK: Duration = Duration::from_millis(20);
/// How long an idler lives if nobody signals it.
const IDLE_TIME: Duration = Duration::from_secs(20);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Shell,
    /// It dies of the signal.
    Plain,
    /// It handles the signal only to clean up, leaves its output cut, and fails.
    GivesUp,
    Server,
    /// It signals its children, and waits for them.
    Forwarder,
    /// It signals all its descendants, and waits for them.
    SignalsGroup,
    /// It holds the signal back while it has an idler. Then it signals its children, and exits without waiting.
    Trap,
    Idler,
    Ignores,
}

impl Kind {
    fn is_shell(self) -> bool {
        matches!(self, Self::Shell | Self::Trap)
    }
}

const MEEK: [Kind; 8] = [
    Kind::Shell,
    Kind::Plain,
    Kind::GivesUp,
    Kind::Server,
    Kind::Forwarder,
    Kind::SignalsGroup,
    Kind::Trap,
    Kind::Idler,
];

#[derive(Clone, Debug)]
struct Actor {
    kind: Kind,
    ancestors: Vec<usize>,
    /// The actor that writes to its input.
    writer: Option<usize>,
    /// What its name says that it does with that. A shell's says nothing.
    as_reader: Readers,
    /// The descriptor of its output: 2 stands for `2>&1`.
    fd: u32,
    /// How long it lives on after the signal.
    needs: Duration,
    history: History,
    /// When it first had the signal, from anyone.
    told_at: Option<Duration>,
    /// When it had the signal from the stop, and as the how-manieth.
    turn: Option<(Duration, usize)>,
    ended_at: Option<Duration>,
    /// When its input had no writer any more, and was not held.
    end_of_input_at: Option<Duration>,
}

/// Each parent comes before its children.
fn families(kinds: Vec<Kind>) -> impl Strategy<Value = Vec<Actor>> {
    let classes = select(vec![Readers::Filters, Readers::Packers, Readers::Unknown]);
    vec((select(kinds), any::<usize>(), any::<usize>(), 0..30u32, classes, 1..=2u32), 1..12).prop_map(|traits| {
        let mut actors: Vec<Actor> = Vec::new();
        for (index, &(kind, parent, writer, ticks, class, fd)) in traits.iter().enumerate() {
            let parent = Some(parent % (index + 1)).filter(|&parent| parent < index);
            let reaction = match kind {
                Kind::Shell => Reaction::PassesNothingOn,
                Kind::Plain | Kind::Idler => Reaction::Dies,
                Kind::Trap => Reaction::Traps,
                _ => Reaction::Handles,
            };
            actors.push(Actor {
                kind,
                ancestors: parent.map_or(Vec::new(), |parent| [&[parent], &actors[parent].ancestors[..]].concat()),
                writer: Some(writer % (3 * traits.len())).filter(|&writer| writer < traits.len() && writer != index),
                as_reader: if kind.is_shell() { Readers::Unknown } else { class },
                fd,
                needs: if matches!(kind, Kind::Shell | Kind::Plain | Kind::Idler) {
                    Duration::ZERO
                } else {
                    TICK * ticks
                },
                history: History { reaction, has_had_handler: reaction.outlives_the_signal(), ..History::default() },
                told_at: None,
                turn: None,
                ended_at: None,
                end_of_input_at: None,
            });
        }
        actors
    })
}

/// Lets one actor act on its signal.
fn act(actors: &mut [Actor], index: usize, now: Duration) {
    let Actor { kind, told_at, needs, .. } = actors[index];
    let is_below = |other: &Actor| match kind {
        Kind::SignalsGroup => other.ancestors.contains(&index),
        Kind::Forwarder | Kind::Trap => other.ancestors.first() == Some(&index),
        _ => false,
    };
    let mut below: Vec<_> = actors.iter_mut().filter(|other| other.ended_at.is_none() && is_below(other)).collect();
    let is_held_back = kind == Kind::Trap && below.iter().any(|child| child.kind == Kind::Idler);
    let mut has_ended = kind == Kind::Idler && now >= IDLE_TIME;
    if let Some(at) = told_at
        && !is_held_back
        && kind != Kind::Ignores
    {
        for other in &mut below {
            other.told_at.get_or_insert(now);
        }
        has_ended |= kind == Kind::Trap || below.is_empty() && now >= at + needs;
    }
    actors[index].ended_at = has_ended.then_some(now);
}

/// Each actor writes to the pipe with its own index, and nothing is ever in a pipe.
struct Simulated {
    /// For each pipe, whether its writer would exit with 0.
    would_succeed: Vec<bool>,
    can_hold: bool,
    order: Vec<usize>,
}

impl World for Simulated {
    fn note_top_writer(&mut self, _: PipeIndex, _: usize) {}

    fn statuses(&mut self, pipe: PipeIndex) -> Statuses {
        if self.would_succeed[pipe.0] { Statuses::AllZero } else { Statuses::FailedOrUnknown }
    }

    fn unread(&self, _: PipeIndex, _: usize) -> u64 {
        0
    }

    fn waits_for_input(&self, _: usize) -> bool {
        false
    }

    fn hold(&mut self, _: PipeIndex, _: usize) -> bool {
        self.can_hold
    }

    fn give_turn(&mut self, member: usize) {
        self.order.push(member);
    }
}

/// Runs a stop to its end, and gives the time of the KILL, if there was one.
fn run(actors: &mut [Actor], grace: Option<Duration>, can_hold: bool) -> Option<Duration> {
    let mut stage = Stage::new(Duration::ZERO, grace);
    let mut turns = 0;
    let mut pipes = vec![Pipe::default(); actors.len()];
    let would_succeed = actors.iter().map(|actor| actor.kind == Kind::Server).collect();
    let mut world = Simulated { would_succeed, can_hold, order: Vec::new() };
    for now in (0..10_000).map(|tick| TICK * tick) {
        for index in 0..actors.len() {
            if actors[index].ended_at.is_none() {
                act(actors, index, now);
            }
        }
        let living: Vec<_> = (0..actors.len()).filter(|&index| actors[index].ended_at.is_none()).collect();
        stage.advance(now, living.iter().all(|&index| actors[index].turn.is_some()));
        if living.is_empty() {
            return None;
        } else if stage == Stage::Kill {
            return Some(now);
        }
        let place = |&index: &usize| Place {
            parent: actors[index].ancestors.iter().find_map(|ancestor| living.binary_search(ancestor).ok()),
            is_shell: actors[index].kind.is_shell(),
            as_reader: actors[index].as_reader,
            depth: actors[index].ancestors.len(),
            foreground: if actors[index].kind == Kind::Idler { Foreground::Yes } else { Foreground::No },
            activity: if actors[index].kind == Kind::Idler { Activity::EndlessWait } else { Activity::Work },
            input: actors[index].writer.map(PipeIndex),
            history: actors[index].history,
            ..Place::default()
        };
        let mut places: Vec<_> = living.iter().map(place).collect();
        let end = |(position, &index): (usize, &usize)| End::new(position, PipeIndex(index), actors[index].fd);
        let mut ends: Vec<_> = living.iter().enumerate().map(end).collect();
        decide(&mut Picture::new(&mut places, &mut pipes, &mut ends), &mut world, stage, now);
        for position in world.order.drain(..) {
            let actor = &mut actors[living[position]];
            let is_second = actor.kind == Kind::Server && actor.told_at.is_some();
            assert!(!is_second || grace.is_some() || !can_hold, "a server is signalled twice: {actor:?}");
            assert_eq!(actor.turn.replace((now, turns)), None, "two turns");
            actor.told_at.get_or_insert(now);
            turns += 1;
        }
        for (&index, place) in living.iter().zip(places) {
            actors[index].history = place.history;
            let input = place.input.map(|input| &pipes[input.0]);
            if input.is_some_and(|pipe| !pipe.has_writers() && pipe.hold != Hold::Held) {
                actors[index].end_of_input_at.get_or_insert(now);
            }
        }
    }
    panic!("the stop never ended: {actors:?}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn without_a_grace_each_has_one_turn_and_no_server_is_told_twice(mut actors in families(MEEK.to_vec())) {
        prop_assert_eq!(run(&mut actors, None, true), None);
        for actor in &actors {
            let Some((at, _)) = actor.turn else { continue };
            // An idler that holds up a trap does not wait for its ancestors, and nor does what is below it.
            let holds_up_a_trap =
                |it: &Actor| it.kind == Kind::Idler && it.ancestors.first().is_some_and(|&it| actors[it].kind == Kind::Trap);
            let mut below = actor;
            for ancestor in actor.ancestors.iter().map(|&ancestor| &actors[ancestor]) {
                if holds_up_a_trap(below) {
                    break;
                } else if ancestor.history.reaction.outlives_the_signal() {
                    prop_assert!(ancestor.ended_at.is_some_and(|ended| ended <= at), "{actor:?} before {ancestor:?}");
                }
                below = ancestor;
            }
        }
    }

    #[test]
    fn trap_is_not_held_back_by_an_idler(mut actors in families(MEEK.to_vec())) {
        run(&mut actors, None, true);
        for shell in actors.iter().filter(|actor| actor.kind == Kind::Trap) {
            prop_assert!(shell.turn.is_none_or(|(at, _)| shell.ended_at <= Some(at + 2 * STREAM_TIME)), "{shell:?}");
        }
    }

    #[test]
    fn reader_sees_the_end_of_a_log_or_a_whole_stream_and_has_the_signal_before_that_of_a_cut_one(
        mut actors in families(MEEK.to_vec()),
        can_hold: bool,
    ) {
        run(&mut actors, None, can_hold);
        let is_alone = |actor: &&Actor| actor.ancestors.is_empty();
        let is_read = |index| actors.iter().any(|actor| actor.writer == Some(index));
        for (index, reader) in actors.iter().enumerate().filter(|(_, actor)| is_alone(actor)) {
            let Some(writer) = reader.writer.map(|it| &actors[it]).filter(|it| is_alone(it) && it.writer.is_none()) else { continue };
            let Some((at, _)) = reader.turn else { continue };
            let has_last_word = !is_read(index) && actors.iter().all(|other| !other.ancestors.contains(&index));
            let is_sole_reader = actors.iter().filter(|other| other.writer == reader.writer).count() == 1;
            if writer.fd == 2 && (reader.as_reader != Readers::Unknown || reader.kind == Kind::Shell) {
                if reader.kind == Kind::Shell {
                    let saw_end_first = reader.end_of_input_at.is_some_and(|end| end < at);
                    prop_assert!(!saw_end_first || writer.kind == Kind::Server || !can_hold, "{reader:?}");
                } else if has_last_word && is_sole_reader {
                    prop_assert!(reader.end_of_input_at.is_some_and(|end| end + STREAM_TIME <= at + TICK), "{reader:?}");
                }
                continue;
            }
            match writer.kind {
                _ if !can_hold && is_read(index) => {}
                _ if !can_hold => prop_assert!(writer.turn.is_none() || reader.turn < writer.turn),
                Kind::Plain | Kind::Shell | Kind::Idler => prop_assert!(reader.end_of_input_at.is_none_or(|end| end > at)),
                Kind::Server => prop_assert!(reader.end_of_input_at.is_some_and(|end| end + STREAM_TIME <= at + TICK)),
                _ => prop_assert!(reader.end_of_input_at.is_none_or(|end| end >= at + STREAM_TIME), "{reader:?}"),
            }
        }
    }

    #[test]
    fn every_stop_with_a_grace_ends_and_kill_never_comes_first(
        mut actors in families([&MEEK[..], &[Kind::Ignores]].concat()),
        ticks in 1..100u32,
    ) {
        let grace = TICK * 5 * ticks;
        let killed_at = run(&mut actors, Some(grace), true);
        // A log's reader is not among those that the first KILL is for.
        let is_spared = |actor: &Actor| actor.history.spared_until.is_some();
        prop_assert!(actors.iter().all(|actor| actor.turn.is_some() || actor.ended_at.is_some() || is_spared(actor)));
        let had_last_call = actors.iter().any(|actor| is_spared(actor) || actor.turn.is_some_and(|(at, _)| at == grace));
        let delay = if had_last_call { Duration::from_secs(1).min(grace / 5) } else { Duration::ZERO };
        prop_assert!(killed_at.is_none_or(|at| at == grace + delay), "{killed_at:?}");
    }
}
