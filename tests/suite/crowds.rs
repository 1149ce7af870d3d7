//! What holds for each of many targets, however many share a turn of the loop or a system call.

use std::collections::BTreeSet;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use after::internal::{self, Headroom};
use after::{Backend, Deadline, Event, Process, Waiter};
use rustix::event::{EventfdFlags, eventfd};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::support::confine::alone;
use crate::support::*;

fn set_descriptor_limit(limit: u64) {
    setrlimit(Resource::Nofile, Rlimit { current: Some(limit), ..getrlimit(Resource::Nofile) }).unwrap();
}

fn free_descriptors() -> usize {
    let files: Vec<_> = std::iter::from_fn(|| std::fs::File::open("/").ok()).collect();
    files.len()
}

/// The keys of the targets that have ended by now.
fn ended(waiter: &mut Waiter<usize>) -> BTreeSet<usize> {
    let mut keys = BTreeSet::new();
    loop {
        match waiter.wait(Deadline::after(Duration::ZERO)).unwrap() {
            Event::Ended(key, _) => assert!(keys.insert(key), "{key} has ended twice"),
            Event::TimedOut | Event::Empty => return keys,
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn last_64_descriptors_stay_the_hosts_when_it_moves_its_limit_between_adds() {
    alone(|| {
        let t = Rig::new();
        let mut job = t.job();
        let mut waiter = Waiter::new().unwrap();
        let mut add = || {
            let process = Process::open(job.pid()).unwrap();
            let backend = process.backend();
            waiter.add(waiter.len(), process).unwrap();
            backend
        };
        set_descriptor_limit(1000);
        assert_eq!(add(), Backend::Pidfd);
        for limit in [200, 400] {
            set_descriptor_limit(limit);
            assert_eq!(add(), Backend::Pidfd, "under {limit}");
            while add() == Backend::Pidfd {}
            // The timer for polling is the one descriptor that the waiter takes from the 64.
            let free = free_descriptors();
            assert!((63..=64).contains(&free), "{free} are free under {limit}");
        }
        // A new limit counts from the very next add.
        for (limit, backend) in [(1000, Backend::Pidfd), (400, Backend::Poll), (1000, Backend::Pidfd)] {
            set_descriptor_limit(limit);
            assert_eq!(add(), backend, "under {limit}");
        }
        let all = BTreeSet::from_iter(0..waiter.len());
        assert_eq!(ended(&mut waiter), BTreeSet::new());
        job.release();
        await_state(job.pid(), 'Z');
        assert_eq!(ended(&mut waiter), all);
    });
}

#[test]
fn loop_that_shares_its_readings_of_the_limit_leaves_the_last_64_too() {
    alone(|| {
        let t = Rig::new();
        let job = t.job();
        let mut headroom = Headroom::default();
        let mut open = || internal::open(job.pid().into(), Backend::Auto, &mut headroom).unwrap();
        set_descriptor_limit(1000);
        let mut kept = vec![open()];
        for limit in [200, 201, 400] {
            set_descriptor_limit(limit);
            kept.extend(std::iter::repeat_with(&mut open).take_while(|process| process.backend() == Backend::Pidfd));
            assert_eq!(free_descriptors(), 64, "under {limit}");
        }
    });
}

on_both!(zombies_and_gone_pids_have_ended_and_those_between_them_have_not);
fn zombies_and_gone_pids_have_ended_and_those_between_them_have_not(t: &Rig) {
    let mut jobs: Vec<_> = (0..100).map(|_| t.job()).collect();
    let mut waiter = Waiter::new().unwrap();
    for (key, job) in jobs.iter().enumerate() {
        waiter.add(key, t.open(job)).unwrap();
    }
    let (zombies, reaped) = ((0..100).step_by(3), (1..100).step_by(3));
    for key in zombies.clone() {
        jobs[key].release();
        await_state(jobs[key].pid(), 'Z');
    }
    let zombie_pids: Vec<_> = zombies.clone().map(|key| jobs[key].to_string()).collect();
    let pids = format!("{} {GONE}", zombie_pids.join(" "));
    t.after(&pids).exits(0).quietly();
    t.after(format!("-v {pids}")).exits(0).says(format!("{GONE} was already gone"));
    t.after(format!("--strict {pids}")).exits(1).says(format!("{GONE} is already gone"));
    t.after(format!("-t 0 {pids} {}", jobs[2])).exits(124).says(format!("still running: {} (", jobs[2]));
    for key in reaped.clone() {
        jobs[key].release();
        jobs[key].exits(0);
    }
    assert_eq!(ended(&mut waiter), zombies.chain(reaped).collect());
}

/// Puts another file behind a descriptor's number.
fn replace(number: i32, file: &OwnedFd) {
    // SAFETY: the number stays open, and keeps its owner.
    assert_eq!(unsafe { libc::dup3(file.as_raw_fd(), number, libc::O_CLOEXEC) }, number);
}

/// An `exec` in a second thread makes a pidfd readable too rarely for a test to meet that. So each target here is a
/// readable eventfd, and some have an unreadable one put behind their number: epoll says yes, and the next question no.
#[test]
fn target_that_looks_ended_for_a_moment_has_not_ended() {
    alone(|| {
        // `poll` takes no more descriptors than the limit.
        for (count, limit) in [(1, 1000), (300, 1000), (300, 8)] {
            set_descriptor_limit(1000);
            let unreadable = eventfd(0, EventfdFlags::CLOEXEC).unwrap();
            let mut waiter = Waiter::new().unwrap();
            let mut flickering = Vec::new();
            for key in 0..count {
                let file = eventfd(1, EventfdFlags::CLOEXEC).unwrap();
                let stand_in = file.try_clone().unwrap();
                let number = stand_in.as_raw_fd();
                waiter.add(key, internal::process_behind(stand_in)).unwrap();
                if key % 7 == 0 {
                    replace(number, &unreadable);
                    flickering.push((number, file));
                }
            }
            set_descriptor_limit(limit);
            assert_eq!(ended(&mut waiter), (0..count).filter(|key| key % 7 != 0).collect());

            // The true end is not missed afterwards.
            set_descriptor_limit(1000);
            for (number, file) in &flickering {
                replace(*number, file);
                rustix::io::write(file, &1u64.to_ne_bytes()).unwrap();
            }
            assert_eq!(ended(&mut waiter), (0..count).step_by(7).collect());
        }
    });
}
