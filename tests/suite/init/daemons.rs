//! `--pidfile`.

use std::time::Instant;

use crate::support::*;

/// Its daemon has a worker, and does as its input says.
fn daemonizer(t: &Rig) -> &'static str {
    t.write("daemon", "trap 'echo usr1' USR1; trap 'exit 6' TERM; sleep 1000 & echo $$ >pid; echo up; while [ -e daemon ]; do read line <&9; eval \"$line\"; done");
    "after-init -v --pidfile pid sh -c 'exec 9<&0; (setsid sh daemon &)'"
}

in_both_roles!(daemon_gets_the_signals_and_gives_the_code);
fn daemon_gets_the_signals_and_gives_the_code(t: &Rig, start: Start) {
    let mut init = start(&mut t.line(daemonizer(t))).ready();
    send(init.pid(), libc::SIGUSR1);
    assert_eq!(init.line(), "usr1");
    send(init.keeps_running().pid(), libc::SIGTERM);
    init.exits(6);
}

in_both_roles!(crash_of_the_daemon_ends_the_run_though_its_worker_lives);
fn crash_of_the_daemon_ends_the_run_though_its_worker_lives(t: &Rig, start: Start) {
    // The second run finds the first one's file, which as PID 1 names the same PID.
    for _ in 0..2 {
        let mut init = start(&mut t.line(daemonizer(t))).ready();
        init.tell("ulimit -c 0; kill -SEGV $$");
        init.exits(139).says("was killed by SEGV");
    }
}

in_both_roles!(successor_is_followed_also_across_a_gap);
fn successor_is_followed_also_across_a_gap(t: &Rig, start: Start) {
    until("the machine starts a successor within the gap", || {
        let mut init = start(&mut t.line(daemonizer(t))).ready();
        init.hears("the daemon is");
        let (first, began) = (t.read("pid"), Instant::now());
        init.tell("rm pid; (sleep 0.2; exec sh daemon) & exit 0");
        let is_late = || began.elapsed().as_millis() >= 1900;
        let is_new = |text: String| text.ends_with('\n') && text != first;
        until("there is a successor", || std::fs::read_to_string(t.path("pid")).is_ok_and(is_new) || is_late());
        if is_late() {
            return give_up(init);
        }
        assert_eq!(init.line(), "up");
        init.hears("the daemon is").tell("exit 9");
        init.exits(9);
        true
    });
}

#[test]
fn signal_in_the_gap_reaches_no_orphan() {
    let t = Rig::new();
    let mut init = t.run(daemonizer(&t)).ready();
    init.hears("the daemon is").tell("trap exit\\ 0 TERM; $JOB signals <&9 & wait");
    let orphan = init.number();
    send(status_of(orphan, "PPid").parse().unwrap(), libc::SIGTERM);
    send(init.hears(&format!("daemon {} exited", t.read("pid").trim())).pid(), libc::SIGUSR2);
    assert_eq!(init.number(), libc::SIGTERM as u32);
}

/// Ends a round that shows nothing, since a busy machine kept the test from acting in time.
fn give_up(mut init: Run) -> bool {
    send(init.pid(), libc::SIGTERM);
    init.finish();
    false
}

in_both_roles!(command_that_fails_or_leaves_no_daemon_is_an_error);
fn command_that_fails_or_leaves_no_daemon_is_an_error(t: &Rig, start: Start) {
    let stranger = t.job();
    for (script, code, message) in [
        ("sleep 1000 & exit 3".into(), 3, ""),
        ("exit 0".into(), 125, "has left no daemon that 'pid' names"),
        (format!("echo {stranger} >pid"), 125, "has left no daemon"),
        (
            "rm pid; (while kill -0 $$; do sleep 0.01; done 2>&-; exec sh -c \"echo \\$\\$ >pid; exit 4\") &"
                .to_owned(),
            4,
            "",
        ),
    ] {
        start(&mut t.line(format!("after-init --pidfile pid sh -c '{script}'"))).exits(code).says(message);
    }
    assert!(is_running(stranger.pid()));
}

#[test]
fn half_written_pidfile_names_no_daemon_yet() {
    let t = Rig::new();
    until("the machine rewrites the file within the second after which it would count", || {
        let mut init = t.run("after-init -v --pidfile pid sh -c 'exec 9<&0; sleep 1000 & echo $!; $JOB <&9 &'");
        let (other, daemon) = (init.number(), init.number());
        init.hears("exited with code 0");
        let began = Instant::now();
        t.write("pid", other.to_string());
        init.keeps_running().keeps_running().keeps_running().keeps_running();
        t.write("pid", format!("{daemon}\n"));
        if began.elapsed().as_millis() >= 900 {
            return give_up(init);
        }
        init.hears(&format!("the daemon is {daemon}")).tell(4);
        init.exits(4);
        true
    });
}
