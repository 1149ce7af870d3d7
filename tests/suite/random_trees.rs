//! Trees against an independent truth: seeded random jobs, each in a cgroup, which is empty when the job is over.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{PipeWriter, Read};
use std::os::fd::AsFd;
use std::time::Duration;

use after::{Deadline, Event, Process, Target, Waiter};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{Pid, setpgid, setsid};

use crate::support::confine::{Cgroup, alone};
use crate::support::fork::{self, Forked};
use crate::support::*;

const JOBS: u64 = 10_000;
/// They are strangers to each other.
const AT_ONCE: usize = 12;

#[derive(Clone, Copy, PartialEq)]
enum Leads {
    Session,
    Group,
    Nothing,
}

/// One process of a job. It only makes system calls.
struct Member<'a> {
    dice: Dice,
    /// How many steps it and its descendants may still take.
    steps: u64,
    root: Leads,
    /// Whether it keeps within what a scan can follow: before it leaves the root's session or group,
    /// it waits until the tree has it.
    is_careful: bool,
    requests: &'a PipeWriter,
}

impl Member<'_> {
    fn wait_until_known(&self) {
        let _ = rustix::io::write(self.requests, &std::process::id().to_ne_bytes());
        // SAFETY: the set is valid for its stated size, and the other pointers may be null.
        while unsafe { libc::syscall(libc::SYS_rt_sigtimedwait, &(1u64 << (libc::SIGUSR1 - 1)), 0usize, 0usize, 8) } < 0
        {
        }
    }

    fn run(&mut self) {
        // SAFETY: the set is valid for its stated size.
        unsafe {
            libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, &(1u64 << (libc::SIGUSR1 - 1)), 0usize, 8)
        };
        match self.root {
            Leads::Session => drop(setsid()),
            Leads::Group => drop(setpgid(None, None)),
            Leads::Nothing => {}
        }
        if !self.is_careful {
            self.wait_until_known();
        }
        while self.steps > 0 {
            self.steps -= 1;
            match self.dice.below(12) {
                // It forks its successor and exits.
                0..4 if is_parent() => return,
                0..4 => {}
                4..6 => {
                    let (share, seed) = (self.dice.below(self.steps + 1), self.dice.below(1 << 30));
                    (self.steps, self.dice.0) =
                        if is_parent() { (self.steps - share, self.dice.0) } else { (share, seed) };
                }
                step @ 6..8 => {
                    if self.is_careful && (step == 6 || self.root != Leads::Session) {
                        self.wait_until_known();
                    }
                    let _ = if step == 6 { setsid().map(drop) } else { setpgid(None, None) };
                }
                8 => std::thread::sleep(Duration::from_millis(self.dice.below(20))),
                _ => std::thread::sleep(Duration::from_micros(self.dice.below(500))),
            }
        }
    }
}

fn is_parent() -> bool {
    // SAFETY: it is a plain fork, without the C library's handlers.
    unsafe { libc::syscall(libc::SYS_clone, libc::SIGCHLD, 0, 0, 0, 0) != 0 }
}

/// The cgroup goes last.
struct Slot {
    /// The root, and the rest of its pipeline.
    children: Vec<Forked>,
    cgroup: Cgroup,
}

impl Drop for Slot {
    fn drop(&mut self) {
        let _ = std::fs::write(self.cgroup.path.join("cgroup.kill"), "1");
    }
}

impl Slot {
    fn start(&mut self, seed: u64, is_scanning: bool, requests: &PipeWriter) -> Target {
        let is_careful = is_scanning || seed.is_multiple_of(2);
        let root = [Leads::Session, Leads::Group, Leads::Nothing][(seed / 2 % (3 - u64::from(is_careful))) as usize];
        let mut member = Member { dice: Dice(seed), steps: 4 + seed % 37, root, is_careful, requests };
        self.children = vec![Forked::in_cgroup(File::open(&self.cgroup.path).unwrap().as_fd(), || member.run())];
        let pid = Pid::from_raw(self.children[0].0 as i32);
        if root == Leads::Group {
            self.children.push(Forked::running(fork::sleep));
            let _ = setpgid(pid, pid);
            let _ = setpgid(Pid::from_raw(self.children[1].0 as i32), pid);
        }
        Target::tree(Process::open(self.children[0].0).unwrap())
    }

    fn is_empty(&self) -> bool {
        std::fs::read_to_string(self.cgroup.path.join("cgroup.events")).unwrap().contains("populated 0")
    }

    fn is_stranger(&self, process: &Process) -> bool {
        let cgroups = std::fs::read_to_string(format!("/proc/{}/cgroup", process.pid())).unwrap_or_default();
        !cgroups.contains(&format!("0::{}\n", self.cgroup.name)) && !process.has_ended().unwrap()
    }
}

fn run_jobs(is_scanning: bool) {
    let mut slots: Vec<_> =
        (0..AT_ONCE).map(|_| Slot { children: Vec::new(), cgroup: Cgroup::new(&Rig::new()) }).collect();
    let (mut requests, writer) = std::io::pipe().unwrap();
    let mut waiter = Waiter::new().unwrap();
    let mut seeds = 0..JOBS;
    for (index, slot) in slots.iter_mut().enumerate() {
        let seed = seeds.next().unwrap();
        waiter.add((index, seed), slot.start(seed, is_scanning, &writer)).unwrap();
    }
    let (mut ends, mut checked, mut limit) = (0, 0, Deadline::after(PATIENCE));
    while !waiter.is_empty() {
        assert!(!limit.has_passed(), "never ended: {:?}", Vec::from_iter(waiter.keys()));
        let mut fds = [PollFd::new(&requests, PollFlags::IN), PollFd::new(&waiter, PollFlags::IN)];
        poll(&mut fds, Some(&PATIENCE.try_into().unwrap())).unwrap();
        if !fds[0].revents().is_empty() {
            let mut asking = [0; 1024];
            let length = requests.read(&mut asking).unwrap();
            let mut known = BTreeMap::new();
            for (&(index, seed), processes) in waiter.running().unwrap() {
                assert!(!processes.iter().any(|process| slots[index].is_stranger(process)), "a stranger in {seed}");
                known.extend(processes.iter().map(|process| (process.pid(), seed)));
            }
            checked += known.len();
            for pid in asking[..length].as_chunks().0.iter().copied().map(u32::from_ne_bytes) {
                assert!(known.contains_key(&pid), "{pid} is in no tree");
                send(pid, libc::SIGUSR1);
            }
        }
        while let Some(Event::Ended((index, seed), _)) = waiter.try_wait().unwrap() {
            assert!(slots[index].is_empty(), "job {seed} ended early");
            (ends, limit) = (ends + 1, Deadline::after(PATIENCE));
            if let Some(seed) = seeds.next() {
                waiter.add((index, seed), slots[index].start(seed, is_scanning, &writer)).unwrap();
            }
        }
    }
    eprintln!("{ends} jobs, none early; {checked} members checked, no stranger");
    assert_eq!(ends, JOBS);
}

#[test]
#[ignore = "slow, and needs root outside a container and cgroup v2"]
fn none_ends_early_or_holds_a_stranger_with_the_connector() {
    alone(|| run_jobs(false));
}

#[test]
#[ignore = "slow, and needs root and cgroup v2"]
fn none_ends_early_or_holds_a_stranger_by_scanning() {
    alone(|| crate::trees::scanning(|| run_jobs(true)));
}
