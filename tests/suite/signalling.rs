//! `--signal` and `--kill-after`.

use std::time::{Duration, Instant};

use crate::support::confine::isolated;
use crate::support::*;

on_both!(signal_is_sent_once_and_the_end_awaited);
fn signal_is_sent_once_and_the_end_awaited(t: &Rig) {
    for (name, number) in [("TERM", 15), ("sigusr1", libc::SIGUSR1), ("1", 1), ("RTMIN+2", 36)] {
        let mut job = t.run("$JOB signals").ready();
        t.write("pid", job.to_string());
        let mut after = t.after(format!("--signal {name} {job} {job} -F pid {GONE}"));
        assert_eq!(job.number(), number as u32);
        after.keeps_running();
        job.release();
        after.exits(0).quietly();
        job.exits(0).prints("");
    }
}

on_both!(kill_follows_only_after_its_time);
fn kill_follows_only_after_its_time(t: &Rig) {
    let mut job = t.run("$JOB signals").ready();
    t.after(format!("--signal TERM -k 1h -t 50ms {job}")).exits(124);
    assert_eq!(job.number(), 15);
    let start = Instant::now();
    t.after(format!("--signal TERM -k 200ms --status {job}")).exits(137);
    assert!(start.elapsed() >= Duration::from_millis(200));
    let meek = t.job();
    t.after(format!("--signal TERM -k 1h --status {meek}")).exits(143);
}

on_both!(any_signals_all_and_waits_for_one);
fn any_signals_all_and_waits_for_one(t: &Rig) {
    let (mut stubborn, meek) = (t.run("$JOB signals").ready(), t.job());
    t.after(format!("--any --signal TERM {meek} {stubborn}")).exits(0);
    assert_eq!(stubborn.number(), 15);
}

on_both!(nothing_is_sent_unless_all_arguments_are_good);
fn nothing_is_sent_unless_all_arguments_are_good(t: &Rig) {
    let mut job = t.job();
    let mut threaded = t.run("$JOB thread");
    for (rest, code) in [
        ("-F none".into(), 1),
        ("-k soon".into(), 2),
        ("0".into(), 2),
        ("-p -1".into(), 2),
        ("-c 2".into(), 2),
        (format!("--strict {GONE}"), 1),
        (threaded.line(), 2),
        ("--list".into(), 0),
    ] {
        t.after(format!("--signal KILL {job} {rest}")).exits(code);
    }
    t.sh(format!("after --json --signal KILL {job} >/dev/full")).exits(125);
    job.keeps_running();
}

on_both!(
    #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
    plain_pattern_means_exact
);
fn plain_pattern_means_exact(t: &Rig) {
    isolated(|| {
        t.alias("worker");
        let (mut job, mut worker) = (t.job(), t.run("worker $JOB").ready());
        t.after("--signal TERM $JOB absent").exits(1);
        job.keeps_running();
        t.after("--signal TERM $JOB").exits(0);
        job.dies_by(libc::SIGTERM);
        t.after("--signal TERM $JOB").exits(1).says("hint: add -f");
        worker.keeps_running();
    });
}

on_both!(
    #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
    neither_after_nor_its_shell_is_signalled_unless_named_by_pid
);
fn neither_after_nor_its_shell_is_signalled_unless_named_by_pid(t: &Rig) {
    isolated(|| {
        for selection in ["-u 0", "-f $JOB", "-r .", "-x sh $JOB -e", "--session 1", "--tree -u 0"] {
            let mut job = t.job();
            t.run(format!("sh -c 'after --signal KILL {selection} | while read x; do :; done; echo alive'"))
                .exits(0)
                .prints("alive\n");
            job.dies_by(libc::SIGKILL);
        }
        // The shell is inside the tree of its parent.
        let mut outer = t.sh("$JOB <&9 >/dev/null & sh -c 'after --tree --signal KILL $PPID; echo alive $?'; :");
        assert_eq!(outer.line(), "alive 0");
        outer.dies_by(libc::SIGKILL);
        t.after("-x $JOB").exits(1);
        t.sh("after --signal KILL $$; :").dies_by(libc::SIGKILL);
    });
}

on_both!(
    #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
    tree_that_keeps_forking_is_stopped_whole
);
fn tree_that_keeps_forking_is_stopped_whole(t: &Rig) {
    isolated(|| {
        let mut outside = t.job();
        let script = "trap \"\" TERM; exec 9<&0; while :; do ($JOB <&9 &); sleep 0.005; done";
        let root = t.run(format!("setsid sh -c '{script}'")).ready();
        t.after(format!("--tree --signal TERM -k 50ms {root}")).exits(0);
        assert_eq!(t.list("-u 0"), [outside.pid()]);
        outside.keeps_running();
    });
}

on_both!(
    #[ignore = "needs root"]
    refused_signal_names_the_process
);
fn refused_signal_names_the_process(t: &Rig) {
    let mut job = t.share().job();
    let refusal = format!("cannot send TERM to {job} ({}): Operation not permitted", t.name);
    t.run(format!("{NOBODY} after --signal TERM {job} -- echo ran")).exits(125).says(refusal).prints("");
    job.keeps_running();
}

#[test]
#[ignore = "needs root"]
fn refusal_through_a_pidfd_is_not_tried_again_by_number() {
    let t = Rig::new();
    let job = t.share().job();
    let mut command = t.line(format!("{NOBODY} after --signal TERM {job}"));
    confine::filtered(&mut command, &[libc::SYS_kill], seccompiler::SeccompAction::KillProcess).exits(125);
}

on_both!(stopped_target_is_continued_to_act_on_a_request_to_end);
fn stopped_target_is_continued_to_act_on_a_request_to_end(t: &Rig) {
    for signal in ["TERM", "INT", "HUP", "QUIT"] {
        let mut job = t
            .run(format!("env --default-signal sh -c 'trap \"echo saved; exit 0\" {signal}; echo; read line'"))
            .ready();
        stop(job.pid());
        t.after(format!("--signal {signal} {job}")).exits(0);
        job.exits(0).prints("saved\n");
    }
    let job = t.run("$JOB signals").ready();
    stop(job.pid());
    t.after(format!("--signal USR1 -t 50ms {job}")).exits(124).says("[stopped]");
}
