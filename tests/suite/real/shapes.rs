//! Shapes of job, each stopped by us and by the peers. With `--nocapture` it prints the score that the manual gives.

use std::time::{Duration, Instant};

use super::*;
use crate::support::confine::in_container;

pub const OURS: [&str; 2] = ["after-init", "after --stop"];
const PEERS: [&str; 2] = ["tini", "dumb-init"];
/// The time of a stop that is not expected to end.
pub const SHORT: Duration = Duration::from_secs(10);

pub fn setting<'a>(script: &'a str, key: &str) -> Option<&'a str> {
    script.lines().find_map(|line| line.strip_prefix('#')?.strip_prefix(key)).map(str::trim)
}

/// Each shape's name and script.
pub fn shapes() -> Vec<(&'static str, &'static str)> {
    include_str!("shapes.txt").split("\n== ").skip(1).map(|it| it.split_once('\n').unwrap()).collect()
}

pub fn is_good(script: &str, way: &str, time: Duration) -> bool {
    time_of_good_stop(script, way, time).is_some()
}

/// `None` unless all of the job has ended in time, and the shape's test holds. Each run has a PID namespace of its own,
/// and Docker's capabilities.
pub fn time_of_good_stop(script: &str, way: &str, time: Duration) -> Option<Duration> {
    let t = Rig::new();
    t.write("job", if script.starts_with("#!") { script.into() } else { format!("#!/bin/bash\n{script}") });
    t.write("serve", include_str!("serve.pl"));
    t.write(".npmrc", NPMRC);
    t.sh("chmod 777 . job serve").exits(0);
    let signal = setting(script, "signal").unwrap_or("TERM");
    let stop = format!("read line; after --stop={signal} $(cat pid) && after -e -t 0 -u 0");
    let line = match way {
        "after --stop" => {
            format!("tini -- sh -c 'setsid -f sh -c \"echo \\$\\$ >pid; exec ./job\" </dev/null; {stop}'")
        }
        // This init only waits until the host and all of its job have ended.
        host if host.starts_with("job ") => format!("after-init --wait-all -- $JOB host {host}"),
        init => format!("{init} -- ./job"),
    };
    let output = || std::fs::File::create(t.path("output")).unwrap();
    let mut run = in_container(t.line(format!("env --default-signal setsid {line}")).stdout(output()).stderr(output()));
    until("the job is up", || t.path("up").exists() || run.child.try_wait().unwrap().is_some());
    assert!(t.path("up").exists(), "{script}\n{}", t.read("output"));
    // Nothing tells when the rest of a script has started.
    std::thread::sleep(Duration::from_millis(500));
    if way == "after --stop" || way.starts_with("job ") {
        run.tell("");
    } else {
        send(run.pid(), signal.parse::<after::Signal>().unwrap().number());
    }
    let began = Instant::now();
    until("the stop is over", || run.child.try_wait().unwrap().is_some() || began.elapsed() > time);
    let took = began.elapsed();
    let has_ended = run.child.try_wait().unwrap().is_some_and(|status| status.success() || way != "after --stop");
    let holds = || t.sh(setting(script, "good").unwrap_or("[ -e saved ]")).finish().status.success();
    (has_ended && holds()).then_some(took)
}

/// Fails if we are bad outside our limits, or if tini does better than `after-init`.
fn score(name: &str, script: &str) -> [bool; 4] {
    let is_limit =
        |way: &str| setting(script, "limit").is_some_and(|only| way.ends_with(only.trim_start_matches("for ")));
    let time = |way| if OURS.contains(&way) && !is_limit(way) { PATIENCE / 2 } else { SHORT };
    let results = std::thread::scope(|scope| {
        let runs =
            [OURS[0], OURS[1], PEERS[0], PEERS[1]].map(|way| scope.spawn(move || is_good(script, way, time(way))));
        runs.map(|run| run.join().unwrap())
    });
    println!("{name:32}{results:?}");
    for (way, is_good) in OURS.into_iter().zip(results) {
        assert!(is_good || is_limit(way), "{name}, by {way}");
    }
    assert!(results[0] || !results[2], "tini does better: {name}");
    results
}

#[test]
#[ignore = "needs root, tini, dumb-init, and the programs that the shapes name"]
fn no_shape_is_stopped_worse_than_by_tini() {
    let scores = in_parallel(3, &shapes(), |(name, script)| score(name, script));
    for (index, way) in OURS.iter().chain(&PEERS).enumerate() {
        println!("{way}: {} of {}", scores.iter().filter(|score| score[index]).count(), scores.len());
    }
}
