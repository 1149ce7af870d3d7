//! The measures of a stop.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use after::{Deadline, Event, Job, Waiter};
use rustix::process::{Pid, Signal, kill_process};
use rustix::time::{ClockId, clock_gettime};

use crate::rig::Goal::{self, AtMost};
use crate::rig::{Programs, Running, command, interleave, median, on_path, row};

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

/// It has that many idle children, and answers each TERM with a line. They all end with its input.
const SERVER: &str = r#"
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>
static void answer(int number) { write(1, "\n", 1); }
int main(int count, char **words) {
    char byte;
    for (int left = atoi(words[1]); left > 0; left--) if (!fork()) return read(0, &byte, 1);
    signal(SIGTERM, answer);
    answer(0);
    return read(0, &byte, 1);
}"#;

/// Runs the words under an init, and gives that with their output once a first line has come.
fn under(init: &Path, words: &[&str]) -> (Running, impl BufRead + use<>) {
    let mut command = command(init);
    command.env("TINI_SUBREAPER", "1").arg("--").args(words).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut running = Running::start(&mut command);
    let mut output = BufReader::new(running.0.stdout.take().unwrap());
    output.skip_until(b'\n').unwrap();
    (running, output)
}

pub fn forward(programs: &Programs) {
    let Some(tini) = on_path("tini") else { return };
    let server = programs.compile("server", SERVER, &[]);
    for children in ["0", "1000"] {
        let times = interleave(&[&tini, &programs.init_packaged], 41, |init: &&PathBuf| {
            let (mut running, mut output) = under(init, &[server.to_str().unwrap(), children]);
            std::thread::sleep(Duration::from_millis(100));
            let start = Instant::now();
            kill_process(Pid::from_child(&running.0), Signal::TERM).unwrap();
            output.skip_until(b'\n').unwrap();
            let time = start.elapsed().as_secs_f64();
            running.succeed();
            // The children hold the pipe until they have ended.
            output.skip_until(0).unwrap();
            time
        });
        let unit = format!("x tini ({:.0} us)", times[1] * 1e6);
        row(&format!("among {children} processes"), times[1] / times[0], &unit, AtMost(3.0));
    }
}

pub fn pipelines(programs: &Programs) {
    for is_init in [true, false] {
        let times = interleave(&[1000, 2000, 4000], 3, |count| {
            let pipeline = format!("{} {} | /bin/cat", programs.target.display(), std::process::id());
            let script = format!("n=0; while [ $((n += 1)) -le {count} ]; do {pipeline} & done; echo; wait");
            let init = if is_init { &programs.init_packaged } else { Path::new("/usr/bin/env") };
            let (mut running, _output) = under(init, &["/bin/sh", "-c", &script]);
            std::thread::sleep(Duration::from_secs(1));
            let start = Instant::now();
            match is_init {
                true => kill_process(Pid::from_child(&running.0), Signal::TERM).unwrap(),
                false => Running::start(command(&programs.after).args(["--stop", &running.pid()])).succeed(),
            }
            running.0.wait().unwrap();
            start.elapsed().as_secs_f64()
        });
        let name = if is_init { "after-init" } else { "after --stop" };
        row(&format!("{name}, 2,000"), times[1], "s", AtMost(3.0));
        row(&format!("{name}, 4,000"), times[2] / times[0], "x the time for 1,000", AtMost(5.0));
    }
}
