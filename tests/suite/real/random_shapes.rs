//! Seeded random shapes, each a job behind one to three real wrappers, traps and pipes, stopped by `after-init` and by
//! tini. With `--nocapture` it prints the counts.

use std::collections::BTreeMap;
use std::time::Duration;

use super::shapes::{SHORT, is_good, time_of_good_stop};
use crate::support::*;

/// Traps and pipes that are nested can each add their own wait.
const OUR_TIME: Duration = Duration::from_secs(20);
/// How much longer than tini's a good stop may take, beyond the waits that the manual states.
const SLACK: Duration = Duration::from_secs(2);

/// Each job, with what holds after a good stop.
const JOBS: [(&str, &str); 9] = [
    ("exec ./serve 300", "[ -e saved ]"),
    ("exec ./serve 1500", "[ -e saved ]"),
    ("exec ./serve 300 10 143 > >(gzip >own.gz) 2>&1", "gzip -dc own.gz | grep -q bye"),
    ("set -e; trap 'last=1' TERM; touch up; until [ \"$last\" ]; do sleep 1; done; touch saved", "[ -e saved ]"),
    ("{ touch up; exec sleep 600; } | sh -c 'cat >new; sleep 0.2; touch published'", "[ ! -e published ]"),
    (
        "exec perl -e '$SIG{TERM} = sub { exit 1 }; open F, \">up\"; sleep 600' > >(cat >new; sleep 0.2; touch published)",
        "[ ! -e published ]",
    ),
    (
        "exec perl -e 'open $gzip[$_], \"| gzip >$_.gz\" for 1 .. 6; \
         $SIG{TERM} = sub { close $gzip[$_] for 1 .. 6; exit 143 }; open F, \">up\"; sleep 600'",
        "gzip -t 6.gz",
    ),
    (
        "trap 'kill $(jobs -p); exit 143' TERM; { touch up; exec sleep 600; } | \
         perl -e '@all = <STDIN>; sleep 1; open F, \">published\"' & wait",
        "[ ! -e published ]",
    ),
    ("trap 'kill $(jobs -p); wait' TERM; ./serve 300 | gzip >own.gz & wait", "gzip -dc own.gz | grep -q bye"),
];

/// One of the manual's limits: a shell that holds its trap back is waited for. tini kills it if a wrapper above it dies.
const HELD_TRAP: &str = "trap exit TERM; NEXT; :";

/// The manual's wait for what a shell with a trap leaves behind, in seconds.
const TRAP: u64 = 5;
/// Its wait where a shell's foreground command cannot be told from its jobs.
const DOUBT: u64 = 2;

/// Each layer, with the wait that the manual states for it.
const LAYERS: [(&str, u64); 28] = [
    ("exec su root -c NEXT", 0),
    ("exec runuser -u root -- NEXT", 0),
    ("exec sudo -E NEXT", 0),
    ("exec gosu nobody NEXT", 0),
    ("exec timeout 1h NEXT", 0),
    ("exec timeout --foreground 1h NEXT", 0),
    ("exec flock -s lock NEXT", 0),
    ("exec setsid -w NEXT", 0),
    ("exec /usr/bin/time NEXT", 0),
    ("exec tini -s -- NEXT", 0),
    ("exec dumb-init NEXT", 0),
    ("exec make -s -f /dev/null --eval 'all: ; NEXT'", 0),
    ("NEXT; :", 0),
    ("NEXT & wait", 0),
    ("while :; do NEXT; sleep 600; done", 0),
    ("trap 'kill $!; wait $!; exit' TERM; NEXT & wait", TRAP),
    ("trap 'kill $!' TERM; NEXT & wait", TRAP),
    ("trap exit TERM; NEXT & wait", TRAP),
    (HELD_TRAP, 0),
    ("NEXT & trap \"kill $!; wait; exit\" TERM; tail -f /dev/null", TRAP + DOUBT),
    ("trap 'rm -f lock' EXIT; NEXT; :", TRAP),
    ("NEXT | tee log", 0),
    ("NEXT 2>&1 | cat | gzip >log.gz", 0),
    ("NEXT | cat | cat | cat | cat | cat", 0),
    ("exec > >(tee log); exec NEXT", 0),
    ("exec > >(sed s/^/app:/ >log) 2>&1; exec NEXT", 0),
    ("tail -f /dev/null | NEXT", 0),
    ("sleep 600 & exec NEXT", 0),
];

struct Shape {
    script: String,
    stated_waits: Duration,
}

/// A script that writes each layer to a file of its own, and runs the outermost.
fn shape(dice: &mut Dice) -> Shape {
    let (job, test) = dice.pick(&JOBS);
    let mut layers: Vec<_> = (0..1 + dice.below(3)).map(|_| dice.pick(&LAYERS)).collect();
    // Below another user, nothing can become root again.
    if let Some(other_user) = layers.iter().rposition(|(line, _)| line.contains("nobody")) {
        let is_for_root = |line: &str| ["root", "sudo", "gosu"].iter().any(|word| line.contains(word));
        let mut below: Vec<_> = layers.drain(..other_user).filter(|(line, _)| !is_for_root(line)).collect();
        below.append(&mut layers);
        layers = below;
    }
    let mut script =
        format!("#good {test}\numask 0; layer() {{ printf '#!/bin/bash\\n%s\\n' \"$2\" >$1; chmod +x $1; }}\n");
    script += &format!("layer 0 {}\n", shlex::try_quote(job).unwrap());
    for (index, (line, _)) in layers.iter().enumerate() {
        let line = line.replace("NEXT", &format!("./{index}"));
        script += &format!("layer {} {}\n", index + 1, shlex::try_quote(&line).unwrap());
    }
    script += &format!("exec ./{}\n", layers.len());
    Shape { script, stated_waits: Duration::from_secs(layers.iter().map(|(_, wait)| wait).sum()) }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum GoodBy {
    Both,
    OnlyUs,
    Neither,
    /// tini does not do it three times over.
    TiniAtTimes,
    /// We need the manual's cure for a held trap.
    TiniAndUsWithGrace,
    /// We are good, but three times over too slow.
    TiniSooner,
    OnlyTini,
}

fn compare(Shape { script, stated_waits }: &Shape) -> GoodBy {
    let by_us = || time_of_good_stop(script, "after-init", OUR_TIME);
    let by_tini = || time_of_good_stop(script, "tini", SHORT);
    let has_held_trap = (0..3).any(|index| script.contains(&HELD_TRAP.replace("NEXT", &format!("./{index}"))));
    match (by_us(), by_tini()) {
        (Some(ours), Some(tinis)) => {
            let is_slow = |time: Duration| time > tinis + SLACK + *stated_waits;
            let stays_slow = is_slow(ours) && (0..2).all(|_| by_us().is_none_or(is_slow));
            if stays_slow { GoodBy::TiniSooner } else { GoodBy::Both }
        }
        (Some(_), None) => GoodBy::OnlyUs,
        (None, None) => GoodBy::Neither,
        (None, Some(_)) => {
            if has_held_trap && is_good(script, "after-init --grace 2", OUR_TIME) {
                GoodBy::TiniAndUsWithGrace
            } else if (0..2).all(|_| by_tini().is_some() && by_us().is_none()) {
                GoodBy::OnlyTini
            } else {
                GoodBy::TiniAtTimes
            }
        }
    }
}

#[test]
#[ignore = "needs root, tini, dumb-init, sudo, gosu, make, time and Perl"]
fn no_random_shape_is_stopped_worse_than_by_tini() {
    let mut dice = Dice(1);
    let shapes: Vec<_> = (0..cases(40)).map(|_| shape(&mut dice)).collect();
    let results = in_parallel(20, &shapes, compare);
    let mut counts = BTreeMap::new();
    for (shape, &result) in shapes.iter().zip(&results) {
        *counts.entry(result).or_insert(0) += 1;
        if result > GoodBy::OnlyUs {
            println!("{result:?}: {}", shape.script.lines().skip(2).collect::<Vec<_>>().join("; "));
        }
    }
    println!("{counts:?}");
    assert!(!results.contains(&GoodBy::OnlyTini));
    assert!(!results.contains(&GoodBy::TiniSooner));
    assert!(counts[&GoodBy::Both] + counts[&GoodBy::OnlyUs] > shapes.len() / 2);
}
