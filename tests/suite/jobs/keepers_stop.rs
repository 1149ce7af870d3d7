//! A job's stop while its host is in none of the job's calls.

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
        "DUMP | sh -c 'trap \"exit 0\" TERM; sleep 600 >&- & wait' | UPLOAD",
        "DUMP | tee >(UPLOAD) >/dev/null",
        "trap : TERM; DUMP | UPLOAD; :",
        "DUMP | { trap '' TERM; UPLOAD; }",
    ] {
        let line = line.replace("DUMP", gives_up).replace("UPLOAD", "{ read -r line; : >published; }");
        for t in stopped(&line, Duration::from_secs(2)) {
            assert!(!t.path("published").exists(), "{line}");
        }
    }
}

/// Drops a job that has made the file `up`, and gives the time to the end of its output.
fn time_of_drop(t: &Rig, line: &str) -> Duration {
    let (job, pipes) = start_with(Job::options().stop_on_drop(PATIENCE / 2), t, line);
    t.await_file("up");
    let started = std::time::Instant::now();
    drop(job);
    std::io::read_to_string(pipes.1).unwrap();
    started.elapsed()
}

#[test]
fn program_closes_its_own_helpers_without_delay() {
    // A busy machine may slow one round down.
    let is_quick = |_| time_of_drop(&Rig::new(), "exec $JOB host program 0 0 9 signal") < Duration::from_secs(5);
    assert!((0..3).any(is_quick));
}

#[test]
fn log_is_whole_whatever_the_status() {
    let server = "sh -c 'trap \"echo bye; exit 143\" TERM; touch up; sleep 600 & wait'";
    for line in ["SERVER 2>&1 | gzip >log.gz", "exec SERVER > >(gzip >log.gz) 2>&1"] {
        for t in stopped(&line.replace("SERVER", server), PATIENCE) {
            t.run("gzip -dc log.gz").exits(0).prints("bye\n");
        }
    }
}

#[test]
fn pipe_that_leaves_the_job_ends_with_its_writers() {
    let t = Rig::new();
    // The shell fails, and leaves a process that outlasts TERM and has no end of the pipe.
    let line = "(trap '' TERM; echo 0; exec >&- 2>&-; read line <&9) & wait";
    let (job, mut pipes) = start_with(Job::options().stop_on_drop(PATIENCE), &t, line);
    pipes.number();
    drop(job);
    let grace = after::Deadline::after(PATIENCE / 2);
    std::io::read_to_string(pipes.1).unwrap();
    assert!(!grace.has_passed());
}

#[test]
#[ignore = "needs Python"]
fn tracker_of_pythons_multiprocessing_removes_the_shared_memory() {
    let t = Rig::new();
    let script = "import os, time\nfrom multiprocessing import shared_memory\n\
                  memory = shared_memory.SharedMemory(os.environ['JOB'], True, 1)\n\
                  open('up', 'w')\ntime.sleep(600)";
    t.write("share.py", script);
    let time = time_of_drop(&t, "exec python3 share.py");
    let was_left = std::fs::remove_file(format!("/dev/shm/{}", t.name)).is_ok();
    assert!(!was_left && time < PATIENCE / 2);
}

#[test]
fn logs_reader_may_finish_when_a_waiter_has_killed_its_server() {
    let is_finished = |_| {
        let t = Rig::new();
        // The reader takes 600 ms after the end of its input.
        let reader = r#"awk 'END { system("sleep 0.6"); print "whole" >"log" }'"#;
        let (job, _pipes) = super::start(&t, &format!("sh -c \"trap '' TERM; : >up; exec sleep 600\" 2>&1 | {reader}"));
        t.await_file("up");
        std::thread::sleep(Duration::from_millis(300));
        let mut waiter = after::Waiter::new().unwrap();
        waiter.add((), job).unwrap();
        waiter.stop_all(Duration::from_secs(5)).unwrap();
        crate::library::next_end(&mut waiter);
        t.path("log").exists()
    };
    // A busy machine may use up the reader's second.
    assert!((0..3).any(is_finished));
}

#[test]
fn logs_reader_finishes_its_file_when_the_keeper_has_killed_its_server() {
    let line = "sh -c \"trap '' TERM; echo last; : >up; exec sleep 600\" 2>&1 | gzip >log.gz";
    for t in stopped(line, Duration::from_secs(5)) {
        t.run("gzip -dc log.gz").exits(0).prints("last\n");
    }
}

#[test]
fn helper_of_a_command_that_has_ended_may_finish_before_the_leftovers_are_stopped() {
    let t = Rig::new();
    let mut command = t.command("bash");
    command.args(["-c", "exec > >(sleep 0.3; cat >log); echo last; sleep 600 >/dev/null & sleep 0.05"]);
    Job::options().leftovers(after::Leftovers::Stop(PATIENCE)).spawn(&mut command).unwrap().wait().unwrap();
    assert_eq!(t.read("log"), "last\n");
}

#[test]
fn keeper_holds_the_pipe_of_a_writer_that_a_dropped_waiter_has_signalled() {
    let t = Rig::new();
    // The writer has no child, which would have its pipe held for another reason.
    t.write("dump", "trap ': >stopping; read -r line <&9; exit 1' TERM; : >up; while :; do :; done");
    let (job, pipes) = super::start(&t, "sh dump | { : >reading; read -r line; : >published; }");
    t.await_file("up");
    t.await_file("reading");
    let mut waiter = after::Waiter::new().unwrap();
    waiter.add((), job).unwrap();
    waiter.stop_all(PATIENCE).unwrap();
    until("the writer is told", || waiter.try_wait().unwrap().is_none() && t.path("stopping").exists());
    drop(waiter);
    // Nothing tells when the keeper has taken over.
    std::thread::sleep(Duration::from_secs(1));
    drop(pipes.0);
    std::io::read_to_string(pipes.1).unwrap();
    assert!(!t.path("published").exists());
}

#[test]
fn command_gets_term_before_a_drop_ends_its_input() {
    for _ in 0..20 {
        let t = Rig::new();
        let mut command = t.line("sh -c ': >up; read -r line; : >published'");
        let mut job = Job::options().stop_on_drop(PATIENCE).spawn(&mut command).unwrap();
        let output = job.stdout.take().unwrap();
        t.await_file("up");
        drop(job);
        std::io::read_to_string(output).unwrap();
        assert!(!t.path("published").exists());
    }
}
