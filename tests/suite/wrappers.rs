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
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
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
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
fn wrappers_0_alone_is_unknown_and_its_failure_counts() {
    let t = Rig::new();
    write_job(&t);
    for (rest, code, message) in
        [("exit 0", 125, "only wraps the job"), ("exec sh -i", 125, "only wraps"), ("exit 4", 4, "")]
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
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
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
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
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

/// `$JOB.sh` turns at once into a program of another name, which runs until it is told to end.
fn write_starter(t: &Rig) {
    t.alias("started");
    t.sh("printf '#!/bin/sh\nexec started\n' >$JOB.sh; chmod +x $JOB.sh").exits(0);
}

/// `after` stands still meanwhile, so that it cannot see the script run.
fn goes_on_unseen(run: &mut Run, after: &Run) {
    stop(after.pid());
    run.tell("");
    assert_eq!(run.number(), run.pid());
    send(after.pid(), libc::SIGCONT);
}

on_both!(wrapper_that_has_become_the_job_is_waited_for_whatever_its_line_says);
fn wrapper_that_has_become_the_job_is_waited_for_whatever_its_line_says(t: &Rig) {
    write_starter(t);
    for line in ["$JOB.sh $(date +%F)", "exec $JOB.sh || exit 1", "exec $JOB.sh `date`; echo failed"] {
        let mut run = t.run(format!("bash -c 'echo; read line; {line}'")).ready();
        let mut after = watching(t, "");
        goes_on_unseen(&mut run, &after);
        after.keeps_running().keeps_running();
        run.release();
        after.exits(0);
    }
}

on_both!(wrapper_that_has_become_its_second_run_is_waited_for);
fn wrapper_that_has_become_its_second_run_is_waited_for(t: &Rig) {
    write_starter(t);
    t.write(&format!("{}.sh", t.name), "#!/bin/sh\n[ $1 ] && exec started; echo; read line");
    let mut run = t.run("sh -c '$JOB.sh; read line; exec $JOB.sh again; :'").ready();
    let mut after = watching(t, "");
    run.tell("");
    after.event("exited");
    goes_on_unseen(&mut run, &after);
    after.keeps_running().keeps_running();
    run.release();
    after.exits(0);
}

#[test]
fn wrapper_is_let_go_unseen_as_a_shell_only_if_that_is_interactive() {
    let t = Rig::new();
    let script = "sh -c 'echo ready; read line; exec sh; $JOB'";
    let mut pty = pty::Pty::start(&mut t.line(script), 80);
    pty.expect("ready");
    let mut after = t.waiting(1, "$JOB");
    pty.press("\n");
    after.exits(0);
    drop(pty);

    // This one reads a script from its input.
    let mut run = t.run(script).ready();
    let mut after = t.waiting(1, "$JOB");
    run.tell("\necho");
    run.line();
    after.keeps_running().keeps_running();
}

#[test]
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
fn wrapper_plays_its_part_for_each_pattern() {
    let t = Rig::new();
    write_job(&t);
    t.sh("cp $JOB.sh b$JOB.sh").exits(0);
    for patterns in ["$JOB.sh b$JOB.sh", "b$JOB.sh $JOB.sh", "--any $JOB.sh b$JOB.sh", "PID b$JOB.sh $JOB.sh"] {
        let mut run = start(&t, "sh -c \"$JOB.sh; b$JOB.sh | cat\"").ready();
        let mut after = t.waiting(2, format!("--status {}", patterns.replace("PID", &run.to_string())));
        run.tell(0);
        // The second runner is the only one that is new.
        while !after.line().contains("waiting") {}
        run.tell(7);
        assert_eq!(after.exits(7).out.matches(&format!("\"pid\":{run},")).count(), 1, "{patterns}");
    }
}

#[test]
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
fn lock_that_was_never_taken_is_no_success() {
    let t = Rig::new();
    let _holder = t.run("flock lock $JOB").ready();
    for option in ["-E 0", "-E0", "--conflict-exit-code=0"] {
        let flock = t.run(format!("flock -w 1 {option} lock b$JOB"));
        stop(flock.pid());
        let mut after = t.waiting(1, "--status b$JOB");
        send(flock.pid(), libc::SIGCONT);
        after.exits(125).says("only wraps the job");
    }
}

#[test]
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
fn runner_that_a_wrapper_leaves_unseen_is_found_as_an_orphan() {
    let t = Rig::new();
    write_job(&t);
    for line in ["$JOB.sh &", "(read line <&9; $JOB.sh; :) & exit"] {
        let mut run = start(&t, &format!("setsid sh -c \"echo; read line; {line}\"")).ready();
        let mut after = watching(&t, "--status");
        stop(after.pid());
        run.tell("");
        await_state(run.pid(), 'Z');
        send(after.pid(), libc::SIGCONT);
        after.event("waiting");
        if line.starts_with('(') {
            after.event("exited");
            run.tell("");
            after.event("waiting");
        }
        run.tell(4);
        after.exits(4);
    }
}

#[test]
fn loop_with_a_hash_that_is_no_comment_is_waited_for_to_its_end() {
    for skip in ["l=${l%% #*}", "[[ $l =~ ^(#|$) ]] && continue"] {
        let t = Rig::new();
        let mut shell = t.run(format!("bash -c 'for l in a b; do {skip}; $JOB; done'")).ready();
        assert!(t.list("$JOB").contains(&shell.pid()), "{skip}");
        let mut after = t.waiting(2, "$JOB");
        shell.tell(0);
        shell.line();
        after.keeps_running();
        shell.release();
        after.exits(0);
    }
}
