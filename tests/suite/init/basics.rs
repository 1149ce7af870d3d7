//! What every init must get right, and tini's options.

use seccompiler::SeccompAction::Errno;

use crate::command::reported_state;
use crate::support::confine::with_filter;
use crate::support::*;

in_both_roles!(exits_as_the_command_did);
fn exits_as_the_command_did(t: &Rig, start: Start) {
    t.write("data", "");
    for (arguments, code, message) in [
        ("true", 0, ""),
        ("-- sh -c 'exit 42'", 42, ""),
        ("sh -c 'kill -9 $$'", 137, ""),
        ("sh -c 'exit $#' - -e --grace --", 3, ""),
        ("./absent", 127, "cannot run './absent'"),
        ("./data", 126, "cannot run './data'"),
        ("-s -e 42 -e 143 sh -c 'kill $$'", 0, ""),
        ("-e 42 sh -c 'exit 41'", 41, ""),
    ] {
        let done = start(&mut t.line(format!("after-init {arguments}"))).exits(code).says(message);
        assert_eq!(done.err.is_empty(), message.is_empty(), "{}", done.err);
    }
}

#[test]
fn bad_usage_is_named_and_nothing_runs() {
    let t = Rig::new();
    t.run("after-init").exits(2).says("no command to run");
    for (arguments, cause) in [
        ("--nonsense", "unexpected argument"),
        ("-e 256", "invalid value '256'"),
        ("-p NOPE", "'NOPE' is not a signal"),
        ("-r 15", "is not FROM:TO"),
        ("-r KILL:TERM", "cannot be caught"),
        ("--grace soon", "'soon' is not a time"),
        ("--with \"a 'b\"", "unclosed quote"),
        ("--with ''", "has no command"),
        ("--while 0", "'0' is not a PID"),
        ("--pause", "cannot be used with"),
    ] {
        t.run(format!("after-init {arguments} echo ran")).exits(2).says(cause).prints("");
    }
}

in_both_roles!(every_catchable_signal_is_forwarded_once);
fn every_catchable_signal_is_forwarded_once(t: &Rig, start: Start) {
    let mut init = start(&mut t.line("after-init $JOB signals")).ready();
    for signal in (1..=64).filter(|signal| ![libc::SIGKILL, libc::SIGSTOP].contains(signal)) {
        send(init.pid(), signal);
        assert_eq!(init.number(), signal as u32);
    }
    // Real-time signals queue.
    (0..50).for_each(|_| send(init.pid(), 40));
    (0..50).for_each(|_| assert_eq!(init.number(), 40));
    init.tell(6);
    init.exits(6).prints("").quietly();
}

in_both_roles!(signals_are_forwarded_though_they_came_ignored_or_blocked);
fn signals_are_forwarded_though_they_came_ignored_or_blocked(t: &Rig, start: Start) {
    let mut init =
        start(&mut t.line("env --ignore-signal=HUP,CHLD --block-signal=TERM after-init $JOB signals")).ready();
    for signal in [libc::SIGHUP, libc::SIGTERM] {
        send(init.pid(), signal);
        assert_eq!(init.number(), signal as u32);
    }
    init.tell(6);
    init.exits(6);
}

in_both_roles!(failed_forward_is_a_warning);
fn failed_forward_is_a_warning(t: &Rig, start: Start) {
    let mut init =
        start(with_filter(&mut t.line("after-init $JOB"), &[libc::SYS_kill], Errno(libc::EPERM as u32))).ready();
    send(init.pid(), libc::SIGTERM);
    init.hears("warning: cannot send TERM to").tell(6);
    init.exits(6);
}

in_both_roles!(rewrite_changes_or_drops_a_signal);
fn rewrite_changes_or_drops_a_signal(t: &Rig, start: Start) {
    let mut init = start(&mut t.line("after-init -r 15:3 --rewrite HUP:0 $JOB signals")).ready();
    send(init.pid(), libc::SIGHUP);
    send(init.pid(), libc::SIGTERM);
    assert_eq!(init.number(), 3);
    init.release();
    init.exits(0).prints("");
}

in_both_roles!(ten_thousand_orphans_leave_no_zombie);
fn ten_thousand_orphans_leave_no_zombie(t: &Rig, start: Start) {
    let _room = room_for_a_crowd();
    let mut init = start(&mut t.line("after-init -w $JOB orphans 10000")).ready();
    (0..10_000).for_each(|_| _ = init.hears("reaped orphan"));
    let parent_is_init = |entry: &std::fs::DirEntry| {
        entry.file_name().to_string_lossy().parse().is_ok_and(|pid| status_of(pid, "PPid") == init.to_string())
    };
    assert_eq!(std::fs::read_dir("/proc").unwrap().flatten().filter(parent_is_init).count(), 1);
    init.tell(6);
    init.exits(6).quietly();
}

in_both_roles!(merged_sigchlds_lose_no_exit);
fn merged_sigchlds_lose_no_exit(t: &Rig, start: Start) {
    let script = "exec 9<&0; for i in 1 2 3 4 5; do ($JOB <&9 &); done; read line; exit 6";
    let mut init = start(&mut t.line(format!("after-init -w sh -c '{script}'")));
    (0..5).for_each(|_| drop(init.line()));
    stop(init.pid());
    init.release();
    until("all have ended", || t.list(format!("--tree {init}")) == [init.pid()]);
    send(init.pid(), libc::SIGCONT);
    let named = format!("({}), which exited with code 0", t.name);
    assert_eq!(init.exits(6).err.matches(&named).count(), 5);
}

in_both_roles!(command_gets_the_state_that_init_was_given);
fn command_gets_the_state_that_init_was_given(t: &Rig, start: Start) {
    for odd in [false, true] {
        assert_eq!(reported_state(t, start, "after-init", odd), reported_state(t, start, "", odd));
    }
}

in_both_roles!(isolated group_flag_and_variable_reach_the_commands_children);
fn group_flag_and_variable_reach_the_commands_children(t: &Rig, start: Start) {
    for (init, reached) in
        [("after-init", ""), ("after-init -g", "12\n"), ("env TINI_KILL_PROCESS_GROUP=1 after-init", "12\n")]
    {
        let script = "exec 9<&0; trap \"echo shell >&2\" USR2; $JOB signals <&9 & while ! wait; do :; done";
        let mut init = start(&mut t.line(format!("{init} sh -c '{script}'"))).ready();
        send(init.pid(), libc::SIGUSR2);
        init.hears("shell").release();
        init.exits(0).prints(reached);
    }
}

in_both_roles!(verbosity_comes_from_the_flag_or_tinis_variable);
fn verbosity_comes_from_the_flag_or_tinis_variable(t: &Rig, start: Start) {
    for line in ["after-init -v", "env TINI_SUBREAPER=1 TINI_VERBOSITY=2 after-init"] {
        start(&mut t.line(format!("{line} false"))).exits(1).says("started ").says("(false) exited with code 1");
    }
    start(&mut t.line("env TINI_SUBREAPER= TINI_VERBOSITY=0 after-init -v false")).exits(1).quietly();
}

#[test]
fn parent_death_signal_is_forwarded() {
    let t = Rig::new();
    let mut parent = t.sh("after-init -p SIGUSR1 $JOB signals <&9 & wait").ready();
    send(parent.pid(), libc::SIGKILL);
    assert_eq!(parent.number(), libc::SIGUSR1 as u32);
}

in_both_roles!(pause_runs_until_term_or_int);
fn pause_runs_until_term_or_int(t: &Rig, start: Start) {
    for signal in [libc::SIGTERM, libc::SIGINT] {
        let mut init = start(&mut t.line("after-init --pause"));
        until("signals are caught", || status_of(init.pid(), "SigBlk").starts_with("ffff"));
        send(init.pid(), libc::SIGHUP);
        send(init.keeps_running().pid(), signal);
        init.exits(0).quietly();
    }
}

/// Each file of `/proc` that is read before the signal delays that.
#[test]
#[ignore = "needs strace"]
fn stop_signal_waits_for_no_descriptor_but_the_output_and_errors() {
    let t = Rig::new();
    let mut init = t.run("strace -o calls after-init bash -c 'exec 7</dev/null; exec $JOB signals'");
    let main = init.number();
    send(status_of(main, "PPid").parse().unwrap(), libc::SIGTERM);
    assert_eq!(init.number(), libc::SIGTERM as u32);
    init.release();
    init.exits(0);
    let calls = t.read("calls");
    let (before, _) = calls.split_once(&format!("kill({main}, SIGTERM")).unwrap();
    let paths = before.split('"').filter_map(|word| word.strip_prefix(&format!("/proc/{main}/fd")));
    assert_eq!(Vec::from_iter(paths), ["/1", "/2"]);
}

#[test]
#[ignore = "needs root and gosu"]
fn look_at_another_users_pipes_keeps_the_parent_death_signal() {
    let t = Rig::new();
    t.share();
    let server =
        "$| = 1; $SIG{$_} = sub { print qq(@_\\n) } for qw(TERM USR1); print qq(up\\n); 1 while <STDIN> or $!{EINTR}";
    t.write("server", server);
    let line = "setpriv --bounding-set -sys_ptrace after-init -p USR1 gosu nobody perl server";
    let mut parent = t.sh(format!("{line} <&9 & echo $! >pid; wait")).ready();
    until("the PID is written", || t.sh("test -s pid").finish().status.success());
    send(t.read("pid").trim().parse().unwrap(), libc::SIGTERM);
    assert_eq!(parent.line(), "TERM");
    send(parent.pid(), libc::SIGKILL);
    assert_eq!(parent.line(), "USR1");
}
