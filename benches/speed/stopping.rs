//! The measures of a stop.

use std::process::Command;
use std::time::{Duration, Instant};

use after::{Deadline, Event, Job, Waiter};
use rustix::time::{ClockId, clock_gettime};

use crate::rig::Goal::{self, AtMost};
use crate::rig::{Programs, Running, command, median, row};

fn cpu_time() -> f64 {
    Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap().as_secs_f64()
}

/// This process's processor time for stopping that many jobs, which ignore TERM, with a grace of two seconds.
fn stop_jobs(programs: &Programs, count: usize, one_by_one: bool) -> f64 {
    let mut waiter = Waiter::new().unwrap();
    for key in 0..count {
        let mut job = Command::new("env");
        job.arg("--ignore-signal=TERM").arg(&programs.target).arg(std::process::id().to_string());
        waiter.add(key, Job::spawn(&mut job).unwrap()).unwrap();
    }
    std::thread::sleep(Duration::from_millis(300));
    let (before, grace) = (cpu_time(), Duration::from_secs(2));
    if one_by_one {
        (0..count).for_each(|key| assert!(waiter.stop(&key, grace).unwrap()));
    } else {
        waiter.stop_all(grace).unwrap();
    }
    while let Event::Ended(_, exit) = waiter.wait(Deadline::NEVER).unwrap() {
        assert!(exit.status().unwrap().code().is_none());
    }
    cpu_time() - before
}

pub fn stop(programs: &Programs) {
    for (way, one_by_one) in [("stop_all", false), ("stop for each", true)] {
        let [some, many] = [500, 1000].map(|count| stop_jobs(programs, count, one_by_one));
        row(&format!("1,000 jobs, {way}"), many, "s of CPU", AtMost(2.0));
        row(&format!("1,000 jobs, {way}"), many / some, "x the CPU for 500", Goal::None);
    }
    // The target ends only when its gate does, in the middle of the stop.
    let time = |step: u64| {
        let mut gate = programs.target();
        let mut stubborn = command("/usr/bin/env");
        let target = Running::start(stubborn.arg("--ignore-signal=TERM").arg(&programs.target).arg(gate.pid()));
        target.await_state('S');
        let mut after = Running::start(command(&programs.after).args(["--stop", &target.pid()]));
        std::thread::sleep(Duration::from_millis(50 + step));
        let start = Instant::now();
        gate.0.kill().unwrap();
        after.succeed();
        start.elapsed().as_secs_f64() * 1e3
    };
    row("--stop, from the target's end", median((0..41).map(time).collect()), "ms", AtMost(20.0));
}
