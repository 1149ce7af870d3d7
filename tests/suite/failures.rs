//! An error in one target, or an event at an awkward moment, must not change the other results.

use std::time::Duration;

use after::{Backend, Deadline, Event, Process, Target, Waiter};
use seccompiler::SeccompAction::Errno;

use crate::support::confine::{Cgroup, filter};
use crate::support::*;

/// Runs the body on a thread for which `pread` fails with that error.
fn with_failing_reads(error: i32, body: impl FnOnce() + Send) {
    let confined = || {
        seccompiler::apply_filter(&filter(&[libc::SYS_pread64], Errno(error as u32))).unwrap();
        body();
    };
    std::thread::scope(|scope| scope.spawn(confined).join().unwrap());
}

/// `faulty` is read by `pread`. The other target has a tracker, and has ended.
fn fails_alone(t: &Rig, faulty: Target) {
    let mut job = t.job();
    let mut waiter = Waiter::new().unwrap();
    waiter.add("faulty", faulty).unwrap();
    waiter.add("sound", Target::from(t.open(&job)).with_status()).unwrap();
    job.release();
    job.exits(0);
    std::thread::sleep(Duration::from_millis(60));

    with_failing_reads(libc::ENOMEM, || {
        assert!(waiter.wait(Deadline::after(PATIENCE)).is_err());
        assert!(matches!(waiter.wait(Deadline::after(PATIENCE)), Ok(Event::Ended("sound", _))));
    });
    with_failing_reads(libc::EIO, || {
        assert!(matches!(waiter.wait(Deadline::after(PATIENCE)), Ok(Event::Failed("faulty", _))));
        assert!(matches!(waiter.wait(Deadline::after(PATIENCE)), Ok(Event::Empty)));
    });
}

#[test]
fn polled_process_that_cannot_be_read_fails_alone() {
    let t = Rig::new();
    let job = t.job();
    let polled = Process::open_with(job.pid(), Backend::Poll).unwrap();
    fails_alone(&t, polled.clone().into());
    with_failing_reads(libc::EIO, || assert!(polled.wait().is_err()));
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn tracker_that_cannot_read_fails_alone() {
    let t = Rig::new();
    let cgroup = Cgroup::new(&t);
    let job = t.job();
    cgroup.adopt("", &job);
    fails_alone(&t, after::Cgroup::open(&cgroup.path, Backend::Auto).unwrap().into());
}

#[test]
#[ignore = "needs strace"]
fn program_that_appears_as_the_time_is_up_is_no_success() {
    // The waiter sleeps 150 ms before each `epoll_wait`, so some of these starts fall between two of its last.
    let slowed = "strace -o /dev/null -e trace=epoll_wait -e inject=epoll_wait:delay_enter=150000";
    // Among a crowd, a traced search would outlast the timeout.
    let _room = room_for_a_crowd();
    std::thread::scope(|scope| {
        for step in 0..12 {
            scope.spawn(move || {
                let t = Rig::new();
                let mut after = t.run(format!("{slowed} after -v -e -x $JOB --follow=1h -t 1 -- echo ran"));
                after.hears("looking for");
                std::thread::sleep(Duration::from_millis(700 + 70 * step));
                let _job = t.job();
                after.exits(124).prints("");
            });
        }
    });
}
