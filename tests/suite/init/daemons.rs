//! `--pidfile`.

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
    let mut init = start(&mut t.line(daemonizer(t))).ready();
    init.hears("the daemon is").tell("rm pid; (sleep 0.2; exec sh daemon) & exit 0");
    assert_eq!(init.line(), "up");
    init.hears("the daemon is").tell("exit 9");
    init.exits(9);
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
    // The first PID has no line end, and is replaced well within the second that it would take to count.
    let script = "exec 9<&0; sleep 1000 & printf $! >pid; sleep 0.05; $JOB <&9 & echo $! >pid";
    let mut init = t.run(format!("after-init -v --pidfile pid sh -c '{script}'"));
    let daemon = init.number();
    init.hears(&format!("the daemon is {daemon}")).tell(4);
    init.exits(4);
}
