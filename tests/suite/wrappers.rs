//! A job behind its wrappers: whose status counts, and when the wait is over.
//!
//! Each test's parent reaps at once, so those of a status take a kernel that keeps it.

use crate::support::*;

/// `$JOB.sh` says that it runs, and exits with the code that it is told.
fn write_job(t: &Rig) {
    t.sh("printf '#!/bin/sh\necho up >&8; read code <&9; exit $code\n' >$JOB.sh; chmod +x $JOB.sh").exits(0);
}

fn start(t: &Rig, wrapper: &str) -> Run {
    t.write("start", format!("exec 8>&1 9<&0; exec {wrapper}"));
    t.run("sh start")
}

fn watching(t: &Rig, flags: &str) -> Run {
    let matches = t.list("$JOB.sh").len();
    t.waiting(matches, format!("{flags} $JOB.sh"))
}

const WRAPPERS: [&str; 14] = [
    "sh $JOB.sh",
    "sh -c \"$JOB.sh | tee log\"",
    "bash -c \"($JOB.sh; :) | cat; :\"",
    "sh -c \"$JOB.sh & wait\"",
    "sh -c \"$JOB.sh; exec sleep 1000\"",
    "timeout 1000 nice $JOB.sh",
    "timeout --foreground 1000 sh -c \"$JOB.sh; exec sleep 200\"",
    "flock lock -c \"$JOB.sh || true\"",
    "setsid -w $JOB.sh",
    "find . -maxdepth 0 -exec $JOB.sh ';'",
    "find . -name $JOB.sh -exec sh {} ';'",
    "xargs -a start -n 1000 sh -c \"$JOB.sh; :\"",
    "sh driver $JOB.sh",
    "after-init -e 3 $JOB.sh",
];

fn gives_the_jobs_status(t: &Rig, wrapper: &str, flags: &str) {
    for code in [3, 0] {
        let mut run = start(t, wrapper).ready();
        let mut after = watching(t, &format!("--status {flags}"));
        run.tell(code);
        assert_eq!(after.finish().status.code(), Some(code), "{wrapper} {flags}");
        t.after(format!("--stop {run}")).exits(0);
    }
}

#[test]
#[ignore = "needs Linux 6.15"]
fn failure_behind_each_wrapper_is_the_result_and_so_is_a_success() {
    let t = Rig::new();
    write_job(&t);
    t.write("driver", "$1; exit 0");
    for wrapper in WRAPPERS {
        for flags in ["", "--any"] {
            gives_the_jobs_status(&t, wrapper, flags);
        }
    }
    for flags in ["-f", "-r", "--tree"] {
        gives_the_jobs_status(&t, WRAPPERS[1], flags);
    }
}

#[test]
#[ignore = "needs screen, tmux and Linux 6.15"]
fn terminal_multiplexer_is_a_bystander() {
    for multiplexer in ["screen -Dm sh -c", "tmux -S tmux.sock new-session -d"] {
        let t = Rig::new();
        write_job(&t);
        t.sh("mkfifo in out; mkdir -m 700 screens").exits(0);
        let line = format!("{multiplexer} \"$JOB.sh 8>out 9<in; exec cat in\"");
        let _session = t.sh(format!("SCREENDIR=screens SHELL=/bin/sh exec {line}"));
        let mut relay = t.sh("cat out & exec cat >in").ready();
        let mut after = watching(&t, "--status");
        relay.tell(3);
        after.exits(3);
        t.sh(": 7<>in").exits(0);
    }
}

#[test]
#[ignore = "needs Linux 6.15"]
fn wrappers_0_alone_is_unknown_and_its_failure_counts() {
    let t = Rig::new();
    write_job(&t);
    for (rest, code, message) in
        [("exit 0", 125, "only wraps the job"), ("exec sleep 1000", 125, "only wraps"), ("exit 4", 4, "")]
    {
        let mut run = start(&t, &format!("sh -c \"$JOB.sh; echo; read line; {rest}\"")).ready();
        run.tell(3);
        let mut run = run.ready();
        let mut after = t.waiting(1, "--status $JOB.sh -- echo ran");
        run.tell("");
        assert!(!after.exits(code).says(message).out.contains("ran"));
    }
}

#[test]
#[ignore = "needs Linux 6.15"]
fn each_runner_that_appears_below_a_wrapper_counts() {
    let t = Rig::new();
    write_job(&t);
    for (script, codes, result) in
        [("$JOB.sh; $JOB.sh; :", &[0, 0][..], 0), ("$JOB.sh; $JOB.sh; :", &[0, 3], 3), ("$JOB.sh &", &[5], 5)]
    {
        let mut run = start(&t, &format!("sh -c \"echo; read line; {script}\"")).ready();
        let mut after = watching(&t, "--status");
        run.tell("");
        for code in codes {
            while !after.line().contains("waiting") {}
            run.tell(code);
        }
        after.exits(result);
    }
}

#[test]
#[ignore = "needs Linux 6.15"]
fn failure_below_the_runner_is_its_own_business_and_a_mention_can_be_the_job() {
    let t = Rig::new();
    t.write(&format!("{}.sh", t.name), "[ $1 ] || sh $0 inner; echo; read code; exit $code");
    let mut outer = t.run("sh $JOB.sh").ready();
    let mut after = watching(&t, "--status");
    outer.tell("9\n0");
    after.exits(0);

    let mut pipeline = t.run("sh -c '$JOB film-$JOB | cat'").ready();
    let mut after = t.waiting(2, "--status film-$JOB");
    pipeline.tell(6);
    after.exits(6);
}

on_both!(wait_ends_when_the_wrapper_has_become_another_program);
fn wait_ends_when_the_wrapper_has_become_another_program(t: &Rig) {
    write_job(t);
    let mut run = start(t, "sh -c \"echo; read line; $JOB.sh & exec sleep 1000\"").ready();
    let mut after = watching(t, "");
    run.tell("");
    after.event("waiting");
    until("the wrapper is another program", || status_of(run.pid(), "Name") == "sleep");
    after.keeps_running();
    run.tell(0);
    // Wrappers are not polled while a runner runs, so either can be reported first.
    assert!([(); 2].map(|()| after.event("exited")["pid"].clone()).contains(&run.pid().into()));
    after.exits(0);
    run.keeps_running();
}

#[test]
fn shell_that_becomes_the_job_under_another_title_is_still_waited_for() {
    let t = Rig::new();
    t.alias("retitled");
    t.sh("printf '#!/bin/sh\nexec retitled\n' >$JOB.sh; chmod +x $JOB.sh").exits(0);
    let mut run = t.run("sh -c 'echo; read line; exec $JOB.sh'").ready();
    let mut after = watching(&t, "");
    run.tell("");
    run.line();
    after.keeps_running().keeps_running();
    run.release();
    after.exits(0);
}
