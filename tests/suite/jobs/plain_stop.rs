//! The three promises of the stop that a keeper makes by itself.

use std::time::Duration;

use after::Job;

use super::start_with;
use crate::support::*;

/// Has the keeper stop a line for bash once that has made the file `up`, and returns when all of it has ended. One
/// stop is for a drop, and one for a deadline while the host reads.
fn stopped(line: &str, grace: Duration) -> [Rig; 2] {
    [true, false].map(|is_dropped| {
        let t = Rig::new();
        t.write("line", line);
        let (job, pipes) = start_with(Job::options().stop_on_drop(grace), &t, "exec bash line");
        t.await_file("up");
        // Nothing tells when the rest of a pipeline has started.
        std::thread::sleep(Duration::from_millis(300));
        let kept = if is_dropped {
            drop(job);
            None
        } else {
            Some(job.with_deadline(Duration::ZERO, grace))
        };
        // Each process of the job has this pipe as its standard error.
        std::io::read_to_string(pipes.1).unwrap();
        assert!(kept.is_none_or(|job| job.wait().unwrap().timed_out()));
        t
    })
}

#[test]
fn server_behind_a_trap_gets_term_before_kill_and_the_trap_runs() {
    let line = "trap 'touch cleaned' TERM; $JOB timed-server 0 | cat >log; :";
    for t in stopped(line, Duration::from_secs(5)) {
        assert!(t.path("saved").exists() && t.path("cleaned").exists());
        assert_eq!(t.read("log"), "bye\n");
    }
}

#[test]
fn host_that_comes_back_late_does_not_cut_the_last_call_short() {
    let t = Rig::new();
    let (job, _pipes) = start_with(Job::options(), &t, "trap : TERM; $JOB timed-server 400; :");
    t.await_file("up");
    let job = job.with_deadline(Duration::ZERO, Duration::from_secs(5));
    std::thread::sleep(Duration::from_millis(150));
    assert!(job.wait().unwrap().timed_out());
    assert!(t.path("saved").exists());
}

#[test]
fn last_lines_reach_the_reader() {
    for line in [
        "$JOB timed-server 300 | cat | gzip >log.gz",
        "exec > >(gzip >log.gz); exec $JOB timed-server 300",
        "sh -c 'trap \"echo bye; exit 1\" TERM; touch up; sleep 600 & wait' | while read -r line; do echo $line | gzip >log.gz; done",
    ] {
        for t in stopped(line, PATIENCE) {
            t.run("gzip -dc log.gz").exits(0).prints("bye\n");
        }
    }
}

#[test]
fn cut_stream_is_not_published() {
    let gives_up = "sh -c 'trap \"exit 1\" TERM; touch up; sleep 600 & wait'";
    for line in [
        "{ touch up; exec sleep 600; } | UPLOAD",
        "DUMP | cat | UPLOAD",
        "exec DUMP > >(UPLOAD)",
        "exec DUMP >(UPLOAD)",
        "trap : TERM; DUMP | UPLOAD; :",
        "DUMP | { trap '' TERM; UPLOAD; }",
    ] {
        let line = line.replace("DUMP", gives_up).replace("UPLOAD", "{ read -r line; : >published; }");
        for t in stopped(&line, Duration::from_secs(2)) {
            assert!(!t.path("published").exists(), "{line}");
        }
    }
}
