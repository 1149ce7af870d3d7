//! `--status`: right, or unknown.

use seccompiler::SeccompAction::Errno;

use crate::support::confine::{filtered, isolated};
use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Reap {
    AtOnce,
    Late,
    Never,
}

/// The test is the parent. `user` goes before both the job and `after`.
fn is_right_1000_times(t: &Rig, user: &str, reaps: &[Reap]) {
    const SIGNALS: [i32; 4] = [libc::SIGKILL, libc::SIGTERM, libc::SIGUSR1, 40];
    for &reap in reaps {
        for round in 0..1000 {
            let mut job = t.run(format!("{user} sh -c 'echo; read code; exit $code'")).ready();
            let mut after = t.run(format!("{user} after --json --interval 1ms --status {job}"));
            after.event("waiting");
            let (code, signal) = match round % 4 {
                0 => (Some(0), None),
                1 => (None, Some(SIGNALS[round / 4 % 4])),
                _ => (Some(round as i32 / 3 % 256), None),
            };
            code.inspect(|code| job.tell(code));
            signal.inspect(|&signal| send(job.pid(), signal));
            match reap {
                Reap::AtOnce => _ = job.child.wait(),
                Reap::Late => {
                    std::thread::sleep(std::time::Duration::from_micros(2 * round as u64));
                    _ = job.child.wait();
                }
                Reap::Never => {}
            }
            let event = after.event("exited");
            assert_eq!((&event["code"], &event["signal"]), (&code.into(), &signal.into()), "{reap:?}, round {round}");
            after.exits(code.unwrap_or_else(|| 128 + signal.unwrap()));
        }
    }
}

on_both!(is_right_with_a_parent_that_never_reaps);
fn is_right_with_a_parent_that_never_reaps(t: &Rig) {
    is_right_1000_times(t, "", &[Reap::Never]);
}

// With polling, the answers come from the connector.
on_both!(
    #[ignore = "needs root outside a container"]
    is_right_as_root_with_a_parent_that_reaps
);
fn is_right_as_root_with_a_parent_that_reaps(t: &Rig) {
    is_right_1000_times(t, "", &[Reap::AtOnce, Reap::Late]);
}

#[test]
#[ignore = "needs root and Linux 6.15"]
fn is_right_as_a_plain_user_with_any_parent() {
    is_right_1000_times(Rig::new().share(), NOBODY, &[Reap::AtOnce, Reap::Late, Reap::Never]);
}

on_both!(
    #[ignore = "needs root"]
    another_users_zombie_is_unknown_not_success
);
fn another_users_zombie_is_unknown_not_success(t: &Rig) {
    t.share();
    for code in [0, 3] {
        let mut job = t.job();
        let mut after = t.run(format!("{NOBODY} after --status {job} -- echo ran"));
        after.hears(&format!("warning: the status of {job} ({}) may stay unknown", t.name));
        job.tell(code);
        after.exits(125).says("is unknown: it is").prints("");
    }
}

#[test]
#[ignore = "needs root and Linux 6.15"]
fn another_users_status_comes_with_the_reap() {
    let t = Rig::new();
    let mut job = t.share().job();
    let mut after = t.run(format!("{NOBODY} after --status {job}"));
    after.hears("may stay unknown");
    job.tell(3);
    job.exits(3);
    after.exits(3);
}

#[test]
fn status_that_was_reaped_away_is_unknown_with_a_warning_at_the_start() {
    let t = Rig::on(after::Backend::Poll);
    let mut job = t.job();
    let mut command = t.line(format!("after --status {job} -- echo ran"));
    let mut after = filtered(&mut command, &[libc::SYS_socket], Errno(libc::EPERM as u32));
    after.hears("may stay unknown");
    stop(after.pid());
    job.release();
    job.exits(0);
    send(after.pid(), libc::SIGCONT);
    after.exits(125).says("lost once the parent reaps").prints("");
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn silent_connector_in_a_pid_namespace_is_not_trusted() {
    isolated(|| {
        let t = Rig::on(after::Backend::Poll);
        let job = t.job();
        t.after(format!("--status -t 0 {job}")).exits(124).says("may stay unknown");
    });
}

#[test]
#[ignore = "needs root outside a container"]
fn connector_gives_the_status_of_the_process_not_of_a_thread() {
    let t = Rig::on(after::Backend::Poll);
    for role in ["thread", "main-thread-ends", "exec-in-thread"] {
        let mut job = t.run(format!("$JOB {role}")).ready();
        let mut after = t.waiting(1, format!("--status {job}"));
        stop(after.pid());
        job.tell("7\n7");
        job.exits(7);
        send(after.pid(), libc::SIGCONT);
        after.exits(7).quietly();
    }
}

#[test]
#[ignore = "needs root outside a container, and strace"]
fn connector_that_overflows_before_it_has_answered_is_asked_again() {
    let t = Rig::on(after::Backend::Poll);
    let mut job = t.job();
    // The kernel makes records only while someone has asked for them, which the stopped `after` has not done yet.
    let _listener = t.waiting(1, format!("--status {job}"));
    let stopping = "strace -D -e trace=bind -e inject=bind:signal=STOP:when=1";
    let mut after = t.run(format!("{stopping} after --json --status {job}"));
    after.hears("stopped by SIGSTOP");
    connector::overflow(&after);
    send(after.pid(), libc::SIGCONT);
    after.event("waiting");
    send(after.pid(), libc::SIGSTOP);
    after.hears("stopped by SIGSTOP");
    job.tell(3);
    job.exits(3);
    send(after.pid(), libc::SIGCONT);
    after.exits(3);
}

on_both!(nothing_seen_to_end_has_no_status);
fn nothing_seen_to_end_has_no_status(t: &Rig) {
    t.after(format!("--status {GONE} -- echo ran")).exits(125).says("gone before the wait began").prints("");
    t.after("--status -e $JOB").exits(125);
}

on_both!(of_several_the_first_failure_counts);
fn of_several_the_first_failure_counts(t: &Rig) {
    for (codes, expected, ran) in [([0, 4, 5], 4, ""), ([0, 0, 0], 0, "ran\n")] {
        let mut jobs = [t.job(), t.job(), t.job()];
        let mut after = t.waiting(3, "--status $JOB -- echo ran");
        for (job, code) in jobs.iter_mut().rev().zip(codes) {
            job.tell(code);
            after.event("exited");
        }
        after.exits(expected).prints(ran);
    }
}

on_both!(runners_failure_counts_behind_its_wrapper);
fn runners_failure_counts_behind_its_wrapper(t: &Rig) {
    for flags in ["", "--tree"] {
        let mut parent = t.run("sh -c '$JOB ; echo $?; read code; exit $code'").ready();
        let mut after = t.waiting(2, format!("--status {flags} $JOB"));
        // The runner stays a zombie until it has been seen, so that its status is known on any kernel.
        stop(parent.pid());
        parent.tell(9);
        after.event("exited");
        send(parent.pid(), libc::SIGCONT);
        assert_eq!(parent.number(), 9);
        parent.tell(0);
        after.exits(9);
    }
}

on_both!(stop_signal_is_not_taken_for_a_status);
fn stop_signal_is_not_taken_for_a_status(t: &Rig) {
    let mut job = t.job();
    stop(job.pid());
    let mut after = t.waiting(1, format!("--status {job}"));
    after.keeps_running();
    send(job.pid(), libc::SIGCONT);
    job.release();
    after.exits(0);
}
