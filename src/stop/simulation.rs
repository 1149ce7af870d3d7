//! The rules on seeded random families, whose processes react to the signal in the ways that real ones do.
#![cfg(test)]

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;

use super::rules::{DRAIN_TIME, Place, Stage, Turn, decide};

const TICK: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
struct Actor {
    place: Place,
    /// The PID of the process that writes to its input, or 0.
    writer: u32,
    /// How many ticks it lives on after the signal. `None` if it ignores the signal.
    needs: Option<u32>,
    signalled_at: Option<Duration>,
    ended_at: Option<Duration>,
}

/// Each parent comes before its children, and the PIDs are shuffled.
fn families(stubborn: bool) -> impl Strategy<Value = Vec<Actor>> {
    let traits = (any::<u32>(), any::<u32>(), any::<bool>(), prop::option::weighted(0.8, 0..30u32));
    (vec(traits, 1..12), Just((1..=12).collect::<Vec<u32>>()).prop_shuffle()).prop_map(move |(traits, pids)| {
        let actor = |(index, &(parent, writer, is_bare_shell, needs)): (usize, &(u32, u32, bool, Option<u32>))| {
            let pid = pids[index];
            let parent = pids[..index].get(parent as usize % (index + 1)).copied().unwrap_or(0);
            let writer =
                pids[..traits.len()].get(writer as usize % (3 * traits.len())).copied().filter(|&it| it != pid);
            let needs = if stubborn { needs } else { needs.or(Some(0)) };
            let place = Place { pid, parent, is_bare_shell, ..Place::default() };
            Actor { place, writer: writer.unwrap_or(0), needs, signalled_at: None, ended_at: None }
        };
        let mut actors: Vec<_> = traits.iter().enumerate().map(actor).collect();
        actors.sort_by_key(|actor| actor.place.pid);
        actors
    })
}

/// Runs a stop to its end, and gives the time of the KILL, if there was one.
fn run(actors: &mut [Actor], grace: Duration) -> Option<Duration> {
    let mut stage = Stage::new(Duration::ZERO, grace);
    for now in (0..10_000).map(|tick| TICK * tick) {
        for actor in actors.iter_mut().filter(|actor| actor.ended_at.is_none()) {
            actor.ended_at =
                actor.signalled_at.zip(actor.needs).filter(|&(at, needs)| at + TICK * needs < now).map(|_| now);
        }
        let mut living: Vec<_> = actors.iter_mut().filter(|actor| actor.ended_at.is_none()).collect();
        if living.is_empty() {
            return None;
        }
        let mut places: Vec<_> = living.iter().map(|actor| actor.place).collect();
        let index_of = |pid| places.iter().position(|place| place.pid == pid);
        let pipes: Vec<_> =
            (0..living.len()).filter_map(|reader| Some((index_of(living[reader].writer)?, reader))).collect();
        decide(&mut places, &pipes, &mut stage, now);
        for (actor, place) in living.iter_mut().zip(places) {
            actor.place = place;
            match place.turn {
                Turn::Now => assert_eq!(actor.signalled_at.replace(now), None, "signalled twice"),
                Turn::Kill => return Some(now),
                _ => {}
            }
        }
    }
    panic!("the stop never ended: {actors:#?}");
}

fn find(actors: &[Actor], pid: u32) -> Option<&Actor> {
    actors.iter().find(|actor| actor.place.pid == pid)
}

/// Rules 1 to 3, for the signals that came before the last call.
fn check_parents(actors: &[Actor], last_call: Duration) {
    for actor in actors {
        let (Some(at), Some(parent)) = (actor.signalled_at, find(actors, actor.place.parent)) else { continue };
        let since = if parent.place.is_bare_shell { parent.signalled_at } else { parent.ended_at };
        assert!(at >= last_call || since.is_some_and(|since| since <= at), "{actor:?} came before {parent:?}");
        assert!(actor.writer != 0 || since.is_none_or(|since| at <= since), "{actor:?} was kept waiting");
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn without_a_grace_each_gets_the_signal_once_and_in_its_turn(mut actors in families(false)) {
        prop_assert_eq!(run(&mut actors, Duration::MAX), None);
        check_parents(&actors, Duration::MAX);
        // A writer with no parent and no input of its own cannot be waiting for its reader.
        for reader in &actors {
            if let Some(writer) = find(&actors, reader.writer).filter(|it| it.place.parent == 0 && it.writer == 0) {
                prop_assert!(reader.signalled_at >= writer.ended_at.map(|at| at + DRAIN_TIME));
            }
        }
    }

    #[test]
    fn every_stop_with_a_grace_ends_and_kill_never_comes_first(mut actors in families(true), ticks in 1..200u32) {
        let grace = TICK * 5 * ticks;
        let killed_at = run(&mut actors, grace);
        check_parents(&actors, grace);
        prop_assert!(actors.iter().all(|actor| actor.signalled_at.is_some()));
        let had_last_call = actors.iter().any(|actor| actor.signalled_at == Some(grace));
        let delay = if had_last_call { Duration::from_secs(1).min(grace / 5) } else { Duration::ZERO };
        prop_assert!(killed_at.is_none_or(|at| at == grace + delay), "{killed_at:?}");
    }
}
