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

/// It has that many idle children and that many sockets, and answers each TERM with a line. They all end with its input.
const SERVER: &str = r#"
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>
static void answer(int number) { write(1, "\n", 1); }
int main(int count, char **words) {
    char byte;
    for (int left = atoi(words[1]); left > 0; left--) if (!fork()) return read(0, &byte, 1);
    for (int left = atoi(words[2]); left > 0; left--) if (socket(AF_UNIX, SOCK_STREAM, 0) < 0) abort();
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
    let cases = [("0", "0", false), ("0", "10000", false), ("1000", "0", false), ("0", "0", true), ("1000", "0", true)];
    for (children, sockets, has_log) in cases {
        // With a pipe of its own, the server gets its signal only after a look at the whole job.
        let launcher: &[&str] =
            if has_log { &["/bin/bash", "-c", r#"exec "$@" > >(exec /bin/cat) 2>&1"#, "-"] } else { &[] };
        let words = [launcher, &[server.to_str().unwrap(), children, sockets]].concat();
        let times = interleave(&[&tini, &programs.init_packaged], 41, |init: &&PathBuf| {
            let (mut running, mut output) = under(init, &words);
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
        let (log, goal) = if has_log { (", own log", Goal::None) } else { ("", AtMost(2.5)) };
        row(&format!("{children} children, {sockets} sockets{log}"), times[1] / times[0], &unit, goal);
    }
}

/// The seconds that it takes to stop a script, which prints a line when it has started all.
fn time_to_stop(programs: &Programs, script: &str, is_init: bool) -> f64 {
    let init = if is_init { &programs.init_packaged } else { Path::new("/usr/bin/env") };
    let (mut running, _output) = under(init, &["/bin/sh", "-c", script]);
    std::thread::sleep(Duration::from_secs(1));
    let start = Instant::now();
    if is_init {
        kill_process(Pid::from_child(&running.0), Signal::TERM).unwrap();
    } else {
        Running::start(command(&programs.after).args(["--stop", &running.pid()])).succeed();
    }
    running.0.wait().unwrap();
    start.elapsed().as_secs_f64()
}

pub fn pipelines(programs: &Programs) {
    let target = format!("{} {}", programs.target.display(), std::process::id());
    for (name, is_init) in [("after-init", true), ("after --stop", false)] {
        let times = interleave(&[1000, 2000, 4000], 3, |count| {
            let script = format!("n=0; while [ $((n += 1)) -le {count} ]; do {target} | /bin/cat & done; echo; wait");
            time_to_stop(programs, &script, is_init)
        });
        row(&format!("{name}, 2,000"), times[1], "s", AtMost(3.0));
        row(&format!("{name}, 4,000"), times[2] / times[0], "x the time for 1,000", AtMost(5.0));

        let times = interleave(&[0, 1], 3, |code| {
            let script =
                format!("(trap 'kill $!; wait; exit {code}' TERM; echo; {target} & wait) {}", "| /bin/cat".repeat(100));
            time_to_stop(programs, &script, is_init)
        });
        row(&format!("{name}, 100 stages, good writer"), times[0], "s", AtMost(2.0));
        row(&format!("{name}, 100 stages, failed writer"), times[1], "s", AtMost(2.0));
    }
}
