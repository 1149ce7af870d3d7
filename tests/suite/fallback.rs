//! Where pidfds, descriptors or `/proc` are missing.

use std::collections::BTreeSet;

use seccompiler::SeccompAction::{Errno, KillProcess};

use crate::support::confine::{filtered, isolated};
use crate::support::*;

const NEW_CALLS: [libc::c_long; 3] = [libc::SYS_pidfd_open, libc::SYS_pidfd_send_signal, libc::SYS_close_range];

#[test]
fn seccomp_refusal_leads_to_polling_unasked() {
    let t = Rig::new();
    for errno in [libc::ENOSYS, libc::EPERM, libc::EACCES, libc::ENODEV, libc::EINVAL] {
        let under_filter = |line: String| filtered(&mut t.line(line), &NEW_CALLS, Errno(errno as u32));
        let mut job = t.job();
        under_filter(format!("after --backend pidfd {job}")).exits(125).says("cannot open a pidfd");
        under_filter(format!("after {GONE}")).exits(0);
        let mut after = under_filter("after -v $JOB".into());
        after.hears("via poll").keeps_running();
        job.release();
        after.exits(0);
    }
}

#[test]
fn wait_starts_no_process_and_can_do_without_its_rehearsal() {
    let t = Rig::new();
    for (call, answer) in [(libc::SYS_clone, KillProcess), (libc::SYS_eventfd2, Errno(libc::EPERM as u32))] {
        let mut job = t.job();
        let mut after = filtered(&mut t.line(format!("after {job}")), &[call], answer);
        after.keeps_running();
        job.release();
        after.exits(0);
    }
}

#[test]
fn search_leaks_nothing_where_close_range_is_forbidden() {
    let t = Rig::new();
    let mut crowd = t.run("$JOB crowd 200").ready();
    let mut command = t.line("sh -c 'ulimit -n 50; exec after -lx $JOB'");
    assert_eq!(filtered(&mut command, &[libc::SYS_close_range], Errno(libc::ENOSYS as u32)).exits(0).pids().len(), 201);
    crowd.release();
    crowd.exits(0);
}

#[test]
fn refused_read_is_an_error_not_an_end() {
    let t = Rig::on(after::Backend::Poll);
    let job = t.job();
    let process = t.open(&job);
    let ask = move || {
        seccompiler::apply_filter(&confine::filter(&[libc::SYS_pread64], Errno(libc::EACCES as u32))).unwrap();
        process.has_ended()
    };
    assert!(matches!(std::thread::spawn(ask).join().unwrap(), Err(after::Error::Os { .. })));
}

#[test]
fn poll_makes_no_pidfd_call() {
    let t = Rig::new();
    let job = t.job();
    let under_filter = |line: String| filtered(&mut t.line(line), &NEW_CALLS, KillProcess);
    under_filter(format!("after --backend poll -t 0 --tree {job} $JOB")).exits(124);
    under_filter(format!("after --backend poll -v --status --signal KILL {job}")).exits(137);
}

#[test]
fn signal_works_where_only_sending_through_a_pidfd_is_forbidden() {
    let t = Rig::new();
    let mut job = t.job();
    let mut command = t.line(format!("after --signal KILL {job}"));
    filtered(&mut command, &[libc::SYS_pidfd_send_signal], Errno(libc::EPERM as u32)).exits(0);
    job.dies_by(libc::SIGKILL);
}

on_both!(five_thousand_targets_fit_under_1024_descriptors);
fn five_thousand_targets_fit_under_1024_descriptors(t: &Rig) {
    let _room = room_for_a_crowd();
    let mut crowd = t.run("$JOB crowd 4999");
    let mut last = t.job();
    let pids = format!("{} {last}", crowd.line());
    let mut after = t.sh(format!("ulimit -n 1024; exec after --json {pids}"));
    let events = |after: &mut Run, event, count| -> BTreeSet<_> {
        (0..count).map(|_| after.event(event)["pid"].to_string()).collect()
    };
    assert_eq!(events(&mut after, "waiting", 5000), pids.split(' ').map(String::from).collect());
    assert_eq!(t.sh("ulimit -n 1024; exec after -l -x $JOB").exits(0).pids().len(), 5001);
    crowd.release();
    assert_eq!(events(&mut after, "exited", 4999).len(), 4999);
    after.keeps_running();
    last.release();
    assert_eq!(after.event("exited")["pid"], last.pid());
    after.exits(0).prints("").quietly();
    crowd.exits(0);
}

on_both!(silent_wait_for_a_crowd_misses_no_straggler);
fn silent_wait_for_a_crowd_misses_no_straggler(t: &Rig) {
    let _room = room_for_a_crowd();
    let mut crowd = t.run("$JOB crowd 5000");
    let pids = crowd.line();
    let mut straggler = t.job();
    let mut waits = [format!("{GONE} {straggler} {pids}"), format!("{pids} {straggler}")]
        .map(|pids| t.sh(format!("ulimit -n 1024; exec after {pids}")));
    t.after(format!("-t 10ms {pids}")).exits(124).says("and 4990 more");
    // Unreaped, they keep their PIDs from the processes of other tests.
    stop(crowd.pid());
    crowd.release();
    t.after(&pids).exits(0);
    t.after(format!("-t 0 {pids} {straggler}")).exits(124).says(format!("{straggler} ({})", t.name));
    waits.iter_mut().for_each(|after| _ = after.keeps_running());
    straggler.release();
    waits.iter_mut().for_each(|after| drop(after.exits(0)));
    send(crowd.pid(), libc::SIGCONT);
    crowd.exits(0);
}

#[test]
fn pidfd_back_end_fails_rather_than_fall_back_when_descriptors_run_out() {
    let t = Rig::new();
    let mut crowd = t.run("$JOB crowd 40");
    let pids = crowd.line();
    t.sh(format!("ulimit -n 20; exec after --backend pidfd {pids}")).exits(125).says("Too many open files");
    crowd.release();
    crowd.exits(0);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn pids_work_and_searches_fail_without_a_proc_of_our_own() {
    confine::privileged(|| {
        let cases = [("mount -t tmpfs none /proc", "is not mounted"), (":", "belongs to another PID namespace")];
        for (setup, reason) in cases {
            let t = Rig::new();
            let inside = |script: &str| {
                let script = format!("{setup}; exec 9<&0; $JOB <&9 >/dev/null & {script}");
                Run::start(t.line("unshare --pid --mount --kill-child sh -c").arg(script))
            };
            let mut after = inside("after -v $!");
            after.hears("via pidfd").keeps_running().release();
            after.exits(0);
            for arguments in ["$JOB", "-e $JOB", "--appear $JOB", "-u 0", "--tree $!", "--backend poll $!"] {
                inside(&format!("after {arguments}")).exits(125).says(format!("/proc {reason}"));
            }
        }
    });
}

on_both!(
    #[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
    losing_proc_during_a_wait_is_no_end
);
fn losing_proc_during_a_wait_is_no_end(t: &Rig) {
    isolated(|| {
        let mut jobs = [(); 4].map(|()| t.job());
        let mut after = t.sh("ulimit -n 10; exec after --json --any $JOB");
        (0..4).for_each(|_| drop(after.event("waiting")));
        t.run("mount -t tmpfs none /proc").exits(0);
        after.keeps_running();
        jobs[3].release();
        jobs[3].exits(0);
        after.exits(0);
    });
}
