//! What counts as an end, and the conditions of a plain wait.

use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::confine::{isolated, job_with_pid};
use crate::support::*;

on_both!(waits_in_silence_until_the_process_ends);
fn waits_in_silence_until_the_process_ends(t: &Rig) {
    let mut job = t.job();
    let mut after = t.after(job.to_string());
    after.keeps_running();
    job.release();
    after.exits(0).prints("").quietly();
}

on_both!(waits_for_all_by_default);
fn waits_for_all_by_default(t: &Rig) {
    let [mut a, mut b, mut c] = [t.job(), t.job(), t.job()];
    let mut after = t.waiting(3, format!("{a} --pid {b},{c} {a}"));
    for job in [&mut c, &mut a] {
        job.release();
        assert_eq!(after.event("exited")["pid"], job.pid());
    }
    after.keeps_running();
    b.release();
    assert_eq!(after.event("exited")["pid"], b.pid());
    after.exits(0).prints("");
}

on_both!(any_and_count_stop_early);
fn any_and_count_stop_early(t: &Rig) {
    let [mut a, mut b, c] = [t.job(), t.job(), t.job()];
    let mut any = t.waiting(3, format!("--any {a} {b} {c}"));
    let mut two = t.waiting(3, "--count 2 $JOB");
    a.release();
    any.exits(0);
    two.keeps_running();
    b.release();
    two.exits(0);
    t.after(format!("--any {c} {GONE}")).exits(0);
    t.after(format!("-c 2 -t 0 {c} {GONE} {GONE}")).exits(124);
    t.after("-c 2 $JOB").exits(1).says("--count 2 is more than the 1");
}

on_both!(zombie_counts_as_ended);
fn zombie_counts_as_ended(t: &Rig) {
    let mut job = t.job();
    job.release();
    await_state(job.pid(), 'Z');
    t.after(format!("-t 0 {job}")).exits(0);
    t.after("$JOB").exits(1);
}

on_both!(process_whose_main_thread_ended_still_runs);
fn process_whose_main_thread_ended_still_runs(t: &Rig) {
    let mut job = t.run("$JOB main-thread-ends").ready();
    await_state(job.pid(), 'Z');
    assert_eq!(t.list("'$JOB main-thread-ends'"), [job.pid()]);
    let mut after = t.waiting(1, format!("--status {job}"));
    after.keeps_running();
    job.tell(7);
    after.exits(7);
}

on_both!(exec_in_a_second_thread_is_no_end);
fn exec_in_a_second_thread_is_no_end(t: &Rig) {
    let mut job = t.run("$JOB exec-in-thread").ready();
    let mut after = t.waiting(1, format!("--interval 1ms --status {job}"));
    job.tell("go");
    assert_eq!(job.number(), job.pid());
    after.keeps_running();
    job.tell(7);
    after.exits(7);
}

on_both!(stopped_process_has_not_ended);
fn stopped_process_has_not_ended(t: &Rig) {
    let job = t.job();
    let mut after = t.waiting(1, job.to_string());
    stop(job.pid());
    after.keeps_running();
    send(job.pid(), libc::SIGKILL);
    after.exits(0);
}

on_both!(
    #[ignore = "needs root"]
    another_users_process_is_waited_for_also_under_hidepid
);
fn another_users_process_is_waited_for_also_under_hidepid(t: &Rig) {
    isolated(|| {
        t.share();
        for hidepid in [0, 1, 2] {
            t.run(format!("mount -o remount,hidepid={hidepid} /proc")).exits(0);
            let mut job = t.job();
            t.run(format!("{NOBODY} after -t 0 {job}")).exits(124);
            let mut after = t.run(format!("{NOBODY} after --json {job}"));
            after.event("waiting");
            after.keeps_running();
            job.release();
            job.exits(0);
            after.exits(0);
        }
    });
}

on_both!(
    #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
    reused_pid_does_not_extend_the_wait
);
fn reused_pid_does_not_extend_the_wait(t: &Rig) {
    // The low limit leaves a polled target without a descriptor, so that its start time must tell.
    isolated(|| {
        for limit in [1024, 10] {
            let jobs = [(); 4].map(|()| t.job());
            let mut after = t.sh(format!("ulimit -n {limit}; exec after --json $JOB"));
            (0..4).for_each(|_| drop(after.event("waiting")));
            stop(after.pid());
            let_a_tick_pass();
            let strangers = jobs.map(|job| {
                let pid = job.pid();
                drop(job);
                job_with_pid(t, pid)
            });
            send(after.pid(), libc::SIGCONT);
            after.exits(0);
            for mut stranger in strangers {
                stranger.tell(5);
                stranger.exits(5);
            }
        }
    });
}

on_both!(gone_pid_has_ended_unless_strict);
fn gone_pid_has_ended_unless_strict(t: &Rig) {
    t.after(GONE.to_string()).exits(0).quietly();
    t.after(format!("--strict {GONE} -- echo ran")).exits(1).says(format!("{GONE} is already gone")).prints("");
}

on_both!(own_pid_has_ended);
fn own_pid_has_ended(t: &Rig) {
    t.sh("exec after $$").exits(0);
    t.sh("exec after --tree $$").exits(0);
    t.sh("echo $$ >pid; exec after -F pid").exits(0);
    t.sh("exec after --strict $$").exits(1);
    t.sh("exec after --strict --tree $$").exits(1);
    t.sh("exec after --status $$").exits(125);
    t.sh("exec after --status --tree $$").exits(125);
}

on_both!(thread_id_gets_a_message_that_names_its_process);
fn thread_id_gets_a_message_that_names_its_process(t: &Rig) {
    let mut job = t.run("$JOB thread");
    let thread = job.number();
    t.after(thread.to_string()).exits(2).says(format!("{thread} is a thread of process {job}"));
}

#[test]
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.9")]
fn inode_must_match() {
    let t = Rig::new();
    let job = t.job();
    let pidfd =
        rustix::process::pidfd_open(rustix::process::Pid::from_child(&job.child), rustix::process::PidfdFlags::empty());
    let inode = std::fs::File::from(pidfd.unwrap()).metadata().unwrap().ino();
    t.after(format!("-t 0 {job}:{inode}")).exits(124);
    t.after(format!("-t 0 {job}:{}", inode + 1)).exits(0);
    t.after(format!("--strict --signal KILL {job}:{}", inode + 1)).exits(1);
    t.after(format!("--backend poll {job}:{inode}")).exits(125).says("cannot check the inode");
    assert!(is_running(job.pid()));
}

on_both!(timeout_names_what_still_runs);
fn timeout_names_what_still_runs(t: &Rig) {
    let job = t.job();
    let start = Instant::now();
    let still = format!("timed out; still running: {job} ({})\n", t.name);
    t.after(format!("-t 0.2 {job} {GONE} -- echo ran")).exits(124).says(&still).prints("");
    assert!(start.elapsed() >= Duration::from_millis(200));
    t.after(format!("-q -t 0 {job}")).exits(124).says(&still);
}

on_both!(signals_do_not_move_the_deadline);
fn signals_do_not_move_the_deadline(t: &Rig) {
    let job = t.job();
    let start = Instant::now();
    let mut after = t.waiting(1, format!("-t 500ms {job}"));
    // A wait that began anew at each interruption would never end.
    until("the timeout", || {
        send(after.pid(), libc::SIGSTOP);
        std::thread::sleep(Duration::from_millis(1));
        send(after.pid(), libc::SIGCONT);
        after.child.try_wait().unwrap().is_some()
    });
    assert!(start.elapsed() >= Duration::from_millis(500));
    after.exits(124);
}

on_both!(json_tells_each_event);
fn json_tells_each_event(t: &Rig) {
    let [mut a, b, c] = [t.job(), t.job(), t.job()];
    let line = |event, job: &Run, code: Option<i32>, signal: Option<i32>| json!({"event": event, "pid": job.pid(), "name": t.name, "code": code, "signal": signal});
    let mut after = t.after(format!("--json {a} {b}"));
    assert_eq!(after.event("waiting"), line("waiting", &a, None, None));
    assert_eq!(after.event("waiting"), line("waiting", &b, None, None));
    a.tell(3);
    assert_eq!(after.event("exited"), line("exited", &a, Some(3), None));
    send(b.pid(), libc::SIGKILL);
    assert_eq!(after.event("exited"), line("exited", &b, None, Some(9)));
    after.exits(0).quietly();
    assert_eq!(t.waiting(1, format!("-t 0 {c}")).event("timeout"), line("timeout", &c, None, None));
    let gone = json!({"event": "exited", "pid": GONE, "name": null, "code": null, "signal": null});
    assert_eq!(t.waiting(0, GONE.to_string()).event("exited"), gone);
}

on_both!(verbose_tells_the_back_end_and_the_status);
fn verbose_tells_the_back_end_and_the_status(t: &Rig) {
    let mut job = t.job();
    let mut after = t.after(format!("-v {job}"));
    let how = if t.backend == after::Backend::Poll { "poll" } else { "pidfd" };
    after.hears(&format!("after: waiting for {job} ({}) via {how}", t.name));
    job.tell(3);
    after.exits(0).says(format!("{job} ({}) exited with code 3", t.name)).prints("");
}

#[test]
fn waiting_on_a_pidfd_never_wakes() {
    let t = Rig::new();
    let job = t.job();
    let mut after = t.waiting(1, format!("-t 1h {job}"));
    await_state(after.pid(), 'S');
    let before = wake_ups(after.pid());
    after.keeps_running().keeps_running();
    assert_eq!(wake_ups(after.pid()), before);
}
