//! Seeded random shapes, each a job behind one to three real wrappers, traps and pipes, stopped by `after-init` and by
//! tini. With `--nocapture` it prints the counts.

use std::collections::BTreeMap;
use std::time::Duration;

use super::shapes::{SHORT, is_good};
use crate::support::*;

/// Traps and pipes that are nested can each add their own wait.
const OUR_TIME: Duration = Duration::from_secs(20);

/// Each job, with what holds after a good stop.
const JOBS: [(&str, &str); 5] = [
    ("exec ./serve 300", "[ -e saved ]"),
    ("exec ./serve 1500", "[ -e saved ]"),
    ("set -e; trap 'last=1' TERM; touch up; until [ \"$last\" ]; do sleep 1; done; touch saved", "[ -e saved ]"),
    ("{ touch up; exec sleep 600; } | sh -c 'cat >new; sleep 0.2; touch published'", "[ ! -e published ]"),
    (
        "exec perl -e '$SIG{TERM} = sub { exit 1 }; open F, \">up\"; sleep 600' > >(cat >new; sleep 0.2; touch published)",
        "[ ! -e published ]",
    ),
];

/// One of the manual's limits: a shell that holds its trap back is waited for. tini kills it if a wrapper above it dies.
const HELD_TRAP: &str = "trap exit TERM; NEXT; :";

const LAYERS: [&str; 24] = [
    "exec su root -c NEXT",
    "exec runuser -u root -- NEXT",
    "exec sudo -E NEXT",
    "exec timeout 1h NEXT",
    "exec flock -s lock NEXT",
    "exec setsid -w NEXT",
    "exec /usr/bin/time NEXT",
    "exec tini -s -- NEXT",
    "exec dumb-init NEXT",
    "exec make -s -f /dev/null --eval 'all: ; NEXT'",
    "NEXT; :",
    "NEXT & wait",
    "while :; do NEXT; sleep 600; done",
    "trap 'kill $!; wait $!; exit' TERM; NEXT & wait",
    "trap 'kill $!' TERM; NEXT & wait",
    "trap exit TERM; NEXT & wait",
    HELD_TRAP,
    "NEXT & trap \"kill $!; wait; exit\" TERM; tail -f /dev/null",
    "trap 'rm -f lock' EXIT; NEXT; :",
    "NEXT | tee log",
    "NEXT 2>&1 | cat | gzip >log.gz",
    "exec > >(tee log); exec NEXT",
    "tail -f /dev/null | NEXT",
    "sleep 600 & exec NEXT",
];

/// A script that writes each layer to a file of its own, and runs the outermost.
fn shape(dice: &mut Dice) -> String {
    let (job, test) = dice.pick(&JOBS);
    let layers = 1 + dice.below(3);
    let mut script = format!("#good {test}\nlayer() {{ printf '#!/bin/bash\\n%s\\n' \"$2\" >$1; chmod +x $1; }}\n");
    for index in 0..=layers {
        let line =
            if index == 0 { job.into() } else { dice.pick(&LAYERS).replace("NEXT", &format!("./{}", index - 1)) };
        script += &format!("layer {index} {}\n", shlex::try_quote(&line).unwrap());
    }
    script + &format!("exec ./{layers}\n")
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
    OnlyTini,
}

fn compare(shape: &str) -> GoodBy {
    let by_us = || is_good(shape, "after-init", OUR_TIME);
    let by_tini = || is_good(shape, "tini", SHORT);
    let has_held_trap = (0..3).any(|index| shape.contains(&HELD_TRAP.replace("NEXT", &format!("./{index}"))));
    match (by_us(), by_tini()) {
        (true, true) => GoodBy::Both,
        (true, false) => GoodBy::OnlyUs,
        (false, false) => GoodBy::Neither,
        _ if has_held_trap && is_good(shape, "after-init --grace 2", OUR_TIME) => GoodBy::TiniAndUsWithGrace,
        _ if (0..2).all(|_| by_tini() && !by_us()) => GoodBy::OnlyTini,
        _ => GoodBy::TiniAtTimes,
    }
}

#[test]
#[ignore = "needs root, tini, dumb-init, sudo, make, time and Perl"]
fn no_random_shape_is_stopped_worse_than_by_tini() {
    let mut dice = Dice(1);
    let shapes: Vec<_> = (0..cases(40)).map(|_| shape(&mut dice)).collect();
    let results = in_parallel(20, &shapes, |shape| compare(shape));
    let mut counts = BTreeMap::new();
    for (shape, &result) in shapes.iter().zip(&results) {
        *counts.entry(result).or_insert(0) += 1;
        if result > GoodBy::OnlyUs {
            println!("{result:?}: {}", shape.lines().skip(2).collect::<Vec<_>>().join("; "));
        }
    }
    println!("{counts:?}");
    assert!(!results.contains(&GoodBy::OnlyTini));
    assert!(counts[&GoodBy::Both] + counts[&GoodBy::OnlyUs] > shapes.len() / 2);
}
