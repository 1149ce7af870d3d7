//! The order of a stop. The actor prints each signal that it gets, so a second one would show.

use crate::support::confine::{as_pid_1, isolated};
use crate::support::pty::Pty;
use crate::support::*;

const TERM: u32 = libc::SIGTERM as u32;

/// A shell that dies of TERM, and leaves its child behind.
const WRAPPER: &str = "sh -c 'exec 9<&0; $JOB signals <&9 & wait'";

in_both_roles!(isolated application_gets_term_once);
fn application_gets_term_once(t: &Rig, start: Start) {
    for arguments in [format!("-g {WRAPPER}"), WRAPPER.into(), "--with 'sleep 1000' $JOB signals".into()] {
        let mut init = start(&mut t.line(format!("after-init --grace 1h {arguments}"))).ready();
        send(init.pid(), libc::SIGTERM);
        assert_eq!(init.number(), TERM);
        init.keeps_running().keeps_running().release();
        assert_eq!(init.finish().quietly().out, "", "{arguments}");
    }
}

in_both_roles!(command_takes_its_time_after_a_stop_from_outside_and_gives_the_code);
fn command_takes_its_time_after_a_stop_from_outside_and_gives_the_code(t: &Rig, start: Start) {
    let mut init = start(&mut t.line("after-init -v --grace 0 --with 'sleep 1000' $JOB signals")).ready();
    send(init.pid(), libc::SIGTERM);
    assert_eq!(init.number(), TERM);
    init.keeps_running().tell(5);
    init.exits(5).prints("").says("(sleep) was killed by KILL");
}

in_both_roles!(other_services_stay_while_the_command_finishes);
fn other_services_stay_while_the_command_finishes(t: &Rig, start: Start) {
    t.write("service", "trap 'echo service stops; exit' TERM; echo; sleep 1000 & wait");
    let mut init = start(&mut t.line("after-init --grace 1h --with 'sh service' $JOB signals")).ready().ready();
    send(init.pid(), libc::SIGTERM);
    assert_eq!(init.number(), TERM);
    init.keeps_running().tell(5);
    init.exits(5).prints("service stops\n");
}

/// It leaves a master, which prints 1 on TERM, and its worker. Their PIDs come first.
fn leave_master_and_worker(t: &Rig) -> &'static str {
    t.write("master", "trap 'echo 1' TERM; echo $$; $JOB signals <&9 & while ! wait; do :; done");
    "sh -c 'exec 9<&0; sh master & read line <fifo'"
}

#[test]
fn workers_are_left_to_their_master_until_they_are_orphans_or_the_last_call() {
    let t = Rig::new();
    t.run("mkfifo fifo").exits(0);
    for grace in ["1h", "5"] {
        let mut init = t.run(format!("after-init --grace {grace} {}", leave_master_and_worker(&t)));
        let (master, worker) = (init.number(), init.number());
        t.write("fifo", "\n");
        assert_eq!(init.number(), 1);
        if grace == "1h" {
            init.keeps_running();
            send(worker, libc::SIGWINCH);
            assert_eq!(init.number(), libc::SIGWINCH as u32);
            send(master, libc::SIGKILL);
        }
        assert_eq!(init.number(), TERM);
        init.release();
        init.exits(0).prints("");
    }
}

in_both_roles!(rewrite_applies_to_leftovers_and_kill_names_them);
fn rewrite_applies_to_leftovers_and_kill_names_them(t: &Rig, start: Start) {
    let script = "exec 9<&0; $JOB signals <&9 & read line <fifo";
    t.run("mkfifo fifo").exits(0);
    let mut init = start(&mut t.line(format!("after-init -r TERM:USR1 --grace 5 sh -c '{script}'")));
    let leftover = init.number();
    t.write("fifo", "\n");
    assert_eq!(init.number(), libc::SIGUSR1 as u32);
    init.exits(0).says(format!("sending KILL to {leftover} ({})", t.name)).says("--grace");
}

in_both_roles!(int_and_quit_end_a_wait_all);
fn int_and_quit_end_a_wait_all(t: &Rig, start: Start) {
    // A shell's background job ignores both.
    for (signal, rest) in [(libc::SIGINT, "exec $JOB"), (libc::SIGQUIT, "exec $JOB"), (libc::SIGINT, "echo")] {
        let line = format!("env --default-signal after-init -v --wait-all sh -c 'ulimit -c 0; sleep 1000 & {rest}'");
        let mut init = start(&mut t.line(line)).ready();
        if rest == "echo" {
            init.hears("exited with code 0");
        }
        send(init.pid(), signal);
        assert!(!init.exits(if rest == "echo" { 0 } else { 128 + signal }).err.contains("KILL"));
    }
}

in_both_roles!(fork_that_is_starting_gets_its_stop_signal_when_it_has_started);
fn fork_that_is_starting_gets_its_stop_signal_when_it_has_started(t: &Rig, start: Start) {
    for signal in [libc::SIGINT, libc::SIGTERM] {
        let line = "env --default-signal after-init -v --wait-all --grace 1h $JOB slow-start";
        let mut init = start(&mut t.line(line)).ready();
        send(init.hears("exited with code 0").pid(), signal);
        init.keeps_running().tell("");
        init.exits(0).says("sending TERM");
    }
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn subreaper_leaves_a_stranger_in_its_session_alone() {
    isolated(|| {
        let t = Rig::new();
        let script = "exec 9<&0; ($JOB signals <&9 &); read line <fifo; exec after-init sh -c \"sleep 1000 &\"";
        t.run("mkfifo fifo").exits(0);
        let mut init = t.run(format!("setsid sh -c '{script}'"));
        let stranger = init.number();
        t.write("fifo", "\n");
        init.exits(0).prints("");
        send(stranger, libc::SIGWINCH);
        assert_eq!(init.number(), libc::SIGWINCH as u32);
    });
}

#[test]
#[ignore = "needs root"]
fn service_and_orphan_that_hidepid_hides_get_term() {
    isolated(|| {
        let t = Rig::new();
        // A program that its user cannot read is hidden from that user too.
        t.share()
            .sh("cp /bin/dash hidden; chmod 711 hidden; mkfifo -m 666 fifo; mount -o remount,hidepid=2 /proc")
            .exits(0);
        t.write("serve", "trap 'echo saved; exit' TERM; echo; sleep 1000 & wait");
        let services = "--with './hidden serve' sh -c 'setsid ./hidden serve & read line <fifo'";
        let mut init = t.run(format!("{NOBODY} after-init --grace 1h {services}")).ready().ready();
        t.write("fifo", "\n");
        init.exits(0).prints("saved\nsaved\n");
    });
}

#[test]
#[ignore = "needs root"]
fn open_shell_does_not_hold_up_the_stop_but_a_job_that_has_entered_gets_its_time() {
    let t = Rig::new();
    let mut init = as_pid_1(&mut t.line("after-init --grace 1h $JOB")).ready();
    let enter = format!("nsenter --target {init} --pid");
    let _shells = ["bash --norc +o history -i", "dash -i"].map(|shell| {
        let mut shell = Pty::start(t.line(format!("{enter} setsid -c {shell}")).env("PS1", "ready> "), 80);
        shell.expect("ready> ");
        shell
    });
    let mut job = t.run(format!("{enter} $JOB signals")).ready();
    send(init.pid(), libc::SIGTERM);
    assert_eq!(job.number(), TERM);
    init.keeps_running();
    job.release();
    init.exits(143).quietly();
}

in_both_roles!(service_that_ends_the_run_and_an_adopted_crash_are_named);
fn service_that_ends_the_run_and_an_adopted_crash_are_named(t: &Rig, start: Start) {
    start(&mut t.line("after-init --with false $JOB")).exits(1).says("(false) exited with code 1, which ends the run");
    let daemon = "(while kill -0 $$; do sleep 0.01; done 2>&-; ulimit -c 0; exec dash -c \"kill -SEGV \\$\\$\") &";
    start(&mut t.line(format!("after-init --wait-all sh -c '{daemon}'"))).exits(0).says("(dash) was killed by SEGV");
}
