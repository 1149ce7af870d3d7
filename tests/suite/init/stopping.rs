//! Leftovers, `--wait-all`, `--with` and `--while`.

use std::time::{Duration, Instant};

use seccompiler::SeccompAction::KillProcess;

use crate::support::confine::{as_pid_1, isolated, with_filter};
use crate::support::*;

/// Leaves a daemon that does this on TERM, and exits with 3.
fn write_daemonizer(t: &Rig, on_term: &str) {
    t.write("daemon", format!("trap '{on_term}' TERM; echo $$ >ready; read line <&9"));
    t.write("start", "exec 9<&0; rm -f ready; mkfifo ready; (setsid sh daemon $JOB.sh &); read pid <ready; $1; exit 3");
}

const SAVE: &str = "sleep 0.1; echo saved; exit";

in_both_roles!(leftovers_get_term_and_time_to_finish);
fn leftovers_get_term_and_time_to_finish(t: &Rig, start: Start) {
    write_daemonizer(t, SAVE);
    let mut outsider = t.job();
    start(&mut t.line("after-init --grace 1h sh start")).exits(3).prints("saved\n").quietly();
    start(&mut t.line("after-init --grace 1h sh start 'eval kill -STOP $pid'")).exits(3).prints("saved\n");
    outsider.keeps_running();
}

in_both_roles!(leftovers_that_ignore_term_are_killed_after_the_grace);
fn leftovers_that_ignore_term_are_killed_after_the_grace(t: &Rig, start: Start) {
    write_daemonizer(t, "");
    let before = Instant::now();
    let mut init = start(&mut t.line("after-init -v --grace 200ms sh start"));
    init.exits(3).says("sending KILL");
    assert!(before.elapsed() >= Duration::from_millis(200));
    t.after("$JOB.sh").exits(1);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn subreaper_touches_nothing_but_its_descendants() {
    isolated(|| {
        let t = Rig::new();
        write_daemonizer(&t, SAVE);
        // It shares the session, the process group and the parent with after-init.
        let mut sibling = t.run("$JOB signals").ready();
        t.run("after-init sh start").exits(3).prints("saved\n");
        sibling.release();
        sibling.exits(0).prints("");
    });
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn pid_1_needs_no_proc_and_no_pidfd() {
    confine::privileged(|| {
        let t = Rig::new();
        write_daemonizer(&t, SAVE);
        let mut command = t.line("sh -c 'mount -t tmpfs none /proc; exec after-init sh start'");
        as_pid_1(with_filter(&mut command, &[libc::SYS_pidfd_open], KillProcess)).exits(3).prints("saved\n").quietly();
    });
}

in_both_roles!(wait_all_stays_for_a_daemon_and_signals_reach_it);
fn wait_all_stays_for_a_daemon_and_signals_reach_it(t: &Rig, start: Start) {
    let line = "after-init -v --wait-all --grace 0 sh -c 'exec 9<&0; (setsid $JOB signals <&9 &); exit 3'";
    let mut init = start(&mut t.line(line)).ready();
    init.hears("(sh) exited with code 3").keeps_running();
    for signal in [libc::SIGUSR1, libc::SIGTERM] {
        send(init.pid(), signal);
        assert_eq!(init.number(), signal as u32);
    }
    init.keeps_running().release();
    init.exits(3);
}

in_both_roles!(wait_all_does_not_outstay_a_term_that_only_the_command_got);
fn wait_all_does_not_outstay_a_term_that_only_the_command_got(t: &Rig, start: Start) {
    write_daemonizer(t, SAVE);
    let mut init = start(&mut t.line("after-init --wait-all sh start 'exec $JOB'")).ready();
    send(init.pid(), libc::SIGTERM);
    init.exits(143).prints("saved\n");
}

in_both_roles!(first_service_to_end_stops_the_rest_and_gives_the_code);
fn first_service_to_end_stops_the_rest_and_gives_the_code(t: &Rig, start: Start) {
    for (arguments, code) in [
        ("--with \"sh -c 'exit 7'\" --with $JOB $JOB", 7),
        ("--with $JOB sh -c 'exit 8'", 8),
        ("--with true $JOB", 0),
        ("--with ./absent $JOB", 127),
    ] {
        let mut init = start(&mut t.line(format!("after-init --grace 1h {arguments}")));
        init.exits(code);
        t.after("-x $JOB").exits(1);
    }
}

in_both_roles!(signals_reach_every_service);
fn signals_reach_every_service(t: &Rig, start: Start) {
    let mut init = start(&mut t.line("after-init --with '$JOB signals' $JOB signals")).ready().ready();
    send(init.pid(), libc::SIGHUP);
    assert_eq!([init.number(), init.number()], [1, 1]);
    init.release();
    init.exits(0);
}

on_both!(while_stops_the_command_when_a_pid_has_ended);
fn while_stops_the_command_when_a_pid_has_ended(t: &Rig) {
    let mut main = t.job();
    let mut init = t.run(format!("after-init --grace 1h --while {main} $JOB signals")).ready();
    init.keeps_running();
    main.release();
    assert_eq!(init.number(), libc::SIGTERM as u32);
    init.tell(9);
    init.exits(0);
    t.run(format!("after-init --while {GONE} echo ran")).exits(0).prints("");
    t.run(format!("after-init --while ' {GONE}' echo ran")).exits(0).prints("");
}

on_both!(while_takes_a_pattern_that_appears_late);
fn while_takes_a_pattern_that_appears_late(t: &Rig) {
    t.alias("helper");
    // The helper's own arguments name the main process too.
    let mut init = t.run("after-init --while $JOB helper $JOB").ready();
    init.keeps_running();
    let mut main = t.job();
    await_pin(&init, main.pid());
    init.keeps_running();
    main.release();
    init.exits(0);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn while_works_as_pid_1_on_a_process_that_joins_the_namespace() {
    confine::privileged(|| {
        let t = Rig::new();
        t.alias("helper");
        let mut init = as_pid_1(&mut t.line("after-init --while $JOB helper")).ready();
        let mut main = t.run(format!("nsenter --target {init} --pid $JOB")).ready();
        await_pin(&init, t.list("-x $JOB")[0]);
        main.release();
        init.exits(0);
    });
}

in_both_roles!(command_that_ends_before_its_while_gives_its_own_code);
fn command_that_ends_before_its_while_gives_its_own_code(t: &Rig, start: Start) {
    start(&mut t.line("after-init --while $JOB sh -c 'exit 5'")).exits(5);
}

/// Any process can have such a handle on a FIFO that it may not open. A blocked writer shows whether the init has opened it.
#[test]
fn fifo_of_which_a_leftover_has_only_a_handle_is_not_opened() {
    use rustix::fs::{Mode, OFlags};
    let t = Rig::new();
    t.run("mkfifo fifo").exits(0);
    let mut writer = t.sh("echo; exec 3>fifo").ready();
    await_state(writer.pid(), 'S');
    let handle = rustix::fs::open(t.path("fifo"), OFlags::PATH | OFlags::CLOEXEC, Mode::empty()).unwrap();
    t.write("start", "trap '' TERM; { : >up; exec sleep 600; } <&1 & until [ -e up ]; do sleep 0.01; done");
    Run::start(t.line("after-init --grace 300ms sh start").stdout(handle)).exits(0);
    writer.keeps_running();
}
