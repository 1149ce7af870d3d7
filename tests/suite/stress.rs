//! Many short-lived processes on few PIDs, in a storm of signals. It prints its counts.

use std::collections::{BTreeMap, BTreeSet};
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use after::{Deadline, Event, Process, Target, Waiter};

use crate::support::confine::{isolated, next_pid_is};
use crate::support::*;

const PROCESSES: usize = 100_000;
const ALIVE: usize = 100;

static SIGNALS: AtomicU64 = AtomicU64::new(0);

extern "C" fn count(_: i32) {
    SIGNALS.fetch_add(1, Relaxed);
}

/// A child that lives until it is killed, or the namespace ends.
fn start() -> u32 {
    // SAFETY: the child only makes system calls.
    unsafe {
        let pid = libc::fork();
        if pid == 0 {
            libc::syscall(libc::SYS_close_range, 0, u32::MAX, 0);
            loop {
                libc::pause();
            }
        }
        pid.try_into().unwrap()
    }
}

fn reap(pid: u32) {
    let pid = rustix::process::Pid::from_raw(pid as i32);
    rustix::io::retry_on_intr(|| rustix::process::waitpid(pid, rustix::process::WaitOptions::empty())).unwrap();
}

/// Descriptors, and kilobytes of heap and stack.
fn footprint() -> (usize, usize) {
    (descriptors(1), status_of(1, "RssAnon").trim_end_matches(" kB").parse().unwrap())
}

#[derive(Debug, Default, PartialEq)]
struct Faults {
    early: usize,
    missed: usize,
    double: usize,
    wrong_status: usize,
}

fn churn(t: &Rig) {
    let mut waiter = Waiter::new().unwrap();
    waiter.set_interval(Duration::from_millis(1));
    let mut faults = Faults::default();
    let (mut started, mut reported, mut reused, mut known, mut warm) = (0, 0, 0, 0, None);
    let mut add = |waiter: &mut Waiter<usize>, pid| {
        started += 1;
        let target = Target::from(Process::open_with(pid, t.backend).unwrap());
        waiter.add(started, if started % 3 == 0 { target.with_status() } else { target }).unwrap();
        (started, pid)
    };
    let mut alive: BTreeMap<_, _> = (0..ALIVE).map(|_| add(&mut waiter, start())).collect();
    while !alive.is_empty() {
        // The older half ends. Most are reaped and their PIDs taken before the waiter has looked.
        let victims: Vec<_> = (0..ALIVE / 2).map(|_| alive.pop_first().unwrap()).collect();
        victims.iter().for_each(|&(_, pid)| send(pid, libc::SIGKILL));
        let mut owed: BTreeSet<_> = victims.iter().map(|&(key, _)| key).collect();
        let mut zombies = Vec::new();
        for (key, pid) in victims {
            if key % 5 == 0 {
                zombies.push(pid);
            } else {
                reap(pid);
                next_pid_is(pid);
            }
            if key + ALIVE <= PROCESSES {
                let next = start();
                reused += usize::from(next == pid);
                alive.extend([add(&mut waiter, next)]);
            }
        }
        loop {
            let patience = if owed.is_empty() { Duration::ZERO } else { PATIENCE };
            let Event::Ended(key, exit) = waiter.wait(Deadline::after(patience)).unwrap() else { break };
            reported += 1;
            faults.early += usize::from(alive.contains_key(&key));
            faults.double += usize::from(!owed.remove(&key) && !alive.contains_key(&key));
            known += usize::from(exit.status().is_ok());
            faults.wrong_status +=
                usize::from(exit.status().is_ok_and(|status| status.signal() != Some(libc::SIGKILL)));
        }
        faults.missed += owed.len();
        assert_eq!(faults, Faults::default());
        zombies.into_iter().for_each(reap);
        if reported == PROCESSES / 10 {
            warm = Some(footprint());
        } else if reported == PROCESSES - ALIVE {
            let (warm, now) = (warm.unwrap(), footprint());
            eprintln!("descriptors and kB: {warm:?} after a tenth, {now:?} at the end");
            assert!(now.0 <= warm.0 && now.1 <= warm.1 + 64);
        }
    }
    let signals = SIGNALS.load(Relaxed);
    eprintln!(
        "{:?}: {reported} ends, {reused} PIDs reused at once, {known} statuses, {signals} signals, {faults:?}",
        t.backend
    );
    assert!(reported == PROCESSES && reused > PROCESSES * 3 / 4 && signals > 1000);
}

on_both!(
    #[ignore = "slow, and needs root"]
    no_end_is_early_missed_or_double
);
fn no_end_is_early_missed_or_double(t: &Rig) {
    isolated(|| {
        // SAFETY: the handler only counts. Without SA_RESTART it interrupts every call that can be.
        let thread = unsafe {
            let action = libc::sigaction { sa_sigaction: count as *const () as usize, ..std::mem::zeroed() };
            libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut());
            libc::gettid()
        };
        static OVER: AtomicBool = AtomicBool::new(false);
        std::thread::spawn(move || {
            while !OVER.load(Relaxed) {
                // SAFETY: the call takes only integers.
                unsafe { libc::syscall(libc::SYS_tgkill, 1, thread, libc::SIGUSR1) };
                std::thread::sleep(Duration::from_micros(300));
            }
        });
        churn(t);
        OVER.store(true, Relaxed);
    });
}

/// The kernel's slip is rare: a few in ten million questions.
#[test]
#[ignore = "slow"]
fn exec_in_a_second_thread_never_shows_as_an_end() {
    let t = Rig::new();
    let job = t.run("$JOB exec-for-ever");
    let (process, limit) = (t.open(&job), Deadline::after(Duration::from_secs(20)));
    let mut questions = 0u64;
    while !limit.has_passed() {
        assert!(!process.has_ended().unwrap(), "after {questions} questions");
        questions += 1;
    }
    eprintln!("{questions} questions, no false end");
}
