//! A stop from outside: the heirs of a wrapper, the services that come last, and the exit code.

use crate::support::*;

/// Sends the signal to a started `after-init` once its server is busy, and returns when that has had it.
fn stop_server(t: &Rig, start: Start, arguments: &str, signal: i32) -> Run {
    t.sh("rm -f busy stopping go saved").exits(0);
    let init = start(&mut t.line(format!("env --default-signal after-init {arguments}")));
    t.await_file("busy");
    send(init.pid(), signal);
    t.await_file("stopping");
    init
}

in_both_roles!(heir_has_all_the_time_that_it_needs_and_is_named_once);
fn heir_has_all_the_time_that_it_needs_and_is_named_once(t: &Rig, start: Start) {
    let mut init = stop_server(t, start, "sh -c '$JOB server 0; :'", libc::SIGTERM);
    init.hears("warning: still waiting for").keeps_running();
    t.write("go", "");
    init.exits(143).prints("bye\n").quietly();
}

in_both_roles!(heirs_failure_or_kill_is_the_exit_code);
fn heirs_failure_or_kill_is_the_exit_code(t: &Rig, start: Start) {
    let mut init = stop_server(t, start, "-e 143 sh -c '$JOB server 3; :'", libc::SIGTERM);
    t.write("go", "");
    init.exits(3);
    let mut init = start(&mut t.line("after-init -e 143 --grace 100ms sh -c '$JOB signals; :'")).ready();
    send(init.pid(), libc::SIGTERM);
    init.exits(137).says("sending KILL");
    // A wrapper that outlives the signal speaks for itself.
    let wrapper = "sh -c 'trap \"exit 5\" TERM; $JOB server 3 & wait'";
    let mut init = stop_server(t, start, wrapper, libc::SIGTERM);
    t.write("go", "");
    init.exits(5);
}

#[test]
fn heir_that_ignores_the_signal_has_only_the_grace() {
    let t = Rig::new();
    let mut init = t.run("after-init sh -c 'env --ignore-signal=TERM $JOB; :'").ready();
    send(init.pid(), libc::SIGTERM);
    init.exits(137).says("sending KILL");
}

in_both_roles!(shell_does_not_hold_back_int);
fn shell_does_not_hold_back_int(t: &Rig, start: Start) {
    for wrapper in ["sh -c '$JOB server 0; :'", "sh -c '$JOB server 0 & wait'"] {
        let mut init = stop_server(t, start, wrapper, libc::SIGINT);
        t.write("go", "");
        init.exits(130).prints("bye\n").quietly();
    }
}

in_both_roles!(services_outlast_the_heirs_and_get_their_own_signal);
fn services_outlast_the_heirs_and_get_their_own_signal(t: &Rig, start: Start) {
    t.write("service", "exec 9<&0; echo ${STOPSIGNAL:-0}; $JOB signals <&9; :");
    let mut init =
        start(&mut t.line("after-init --grace 1h --with 'STOPSIGNAL=usr2 sh service' sh -c '$JOB server 0; :'"));
    assert_eq!(init.number(), 0);
    let service = init.number();
    t.await_file("busy");
    send(init.pid(), libc::SIGTERM);
    t.await_file("stopping");
    init.keeps_running().keeps_running();
    t.write("go", "");
    assert_eq!([init.line(), init.line()], ["bye".into(), libc::SIGUSR2.to_string()]);
    init.tell(4);
    init.exits(143).says(format!("service {service} ({}) exited with code 4", t.name));
}

in_both_roles!(killed_service_makes_137_of_a_success);
fn killed_service_makes_137_of_a_success(t: &Rig, start: Start) {
    let mut init = start(&mut t.line("after-init --grace 5 --with '$JOB signals' $JOB server 0")).ready();
    t.await_file("busy");
    t.write("go", "");
    send(init.pid(), libc::SIGTERM);
    init.exits(137).prints("bye\n15\n").says("sending KILL");
}

#[test]
fn while_gives_0_though_the_command_is_killed() {
    let t = Rig::new();
    let main = t.job();
    let mut init = t.run(format!("after-init --grace 0 --while {main} $JOB signals")).ready();
    drop(main);
    init.exits(0).says("sending KILL");
    t.run("after-init --with 'STOPSIGNAL=NOPE true' echo ran").exits(2).says("'NOPE' is not a signal").prints("");
}

#[test]
fn main_that_outlives_a_quit_keeps_what_it_detaches_later() {
    let t = Rig::new();
    let script = "exec 9<&0; trap \"echo quit\" QUIT; trap \"exit 7\" TERM; echo; until read line; do :; done; ($JOB signals <&9 &)
        while :; do sleep 0.01; done";
    let mut init = t.run(format!("env --default-signal after-init --grace 1h sh -c '{script}'")).ready();
    send(init.pid(), libc::SIGQUIT);
    assert_eq!(init.line(), "quit");
    init.tell("");
    let daemon = init.number();
    send(daemon, libc::SIGWINCH);
    assert_eq!(init.keeps_running().keeps_running().number(), libc::SIGWINCH as u32);
    send(init.pid(), libc::SIGTERM);
    assert_eq!(init.number(), libc::SIGTERM as u32);
    init.release();
    init.exits(7).prints("");
}

in_both_roles!(helpers_failure_is_not_the_jobs);
fn helpers_failure_is_not_the_jobs(t: &Rig, start: Start) {
    t.write("helper", "trap 'exit 1' TERM; touch helping; sleep 1000 & wait");
    let script = "sh helper & until [ -e helping ]; do sleep 0.01; done; sleep 0.05; $JOB server 0; :";
    let mut init = stop_server(t, start, &format!("-e 143 sh -c '{script}'"), libc::SIGTERM);
    t.write("go", "");
    init.exits(0);
}

in_both_roles!(helper_of_a_server_that_has_done_its_own_stop_has_only_the_grace);
fn helper_of_a_server_that_has_done_its_own_stop_has_only_the_grace(t: &Rig, start: Start) {
    for code in [0, 143] {
        let script = format!("exec 9<&0; $JOB signals <&9 & exec $JOB server {code}");
        let mut init = stop_server(t, start, &format!("sh -c '{script}'"), libc::SIGTERM);
        t.write("go", "");
        init.exits(code).says("sending KILL");
    }
}

in_both_roles!(other_signal_in_a_stop_goes_to_the_server_and_not_to_its_log);
fn other_signal_in_a_stop_goes_to_the_server_and_not_to_its_log(t: &Rig, start: Start) {
    let mut init = start(&mut t.line("after-init sh -c '$JOB signals | tee log'")).ready();
    for signal in [libc::SIGTERM, libc::SIGHUP, libc::SIGUSR1] {
        send(init.pid(), signal);
        assert_eq!(init.number(), signal as u32);
    }
    init.release();
    init.exits(143);
}

#[test]
fn held_trap_is_named_with_the_flag_that_helps() {
    let t = Rig::new();
    let mut init = t.run("after-init --grace 100ms sh -c 'trap \"exit 3\" TERM; $JOB; :'");
    let server = init.number();
    send(init.pid(), libc::SIGTERM);
    init.hears(&format!("only when {server} ({}) has ended; use -g", t.name)).keeps_running().release();
    init.exits(3).quietly();
}
