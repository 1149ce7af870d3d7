//! The measures of `--appear` and `--lock`.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::fs::{FlockOperation, flock};

use crate::rig::Goal::{self, AtMost};
use crate::rig::{Programs, Running, command, median, row, without_connector};

fn settled(after: &mut Command) -> Running {
    let running = Running::start(after.stdout(Stdio::piped()));
    std::thread::sleep(Duration::from_millis(100));
    running
}

/// The median milliseconds from an act, at times that are spread over any interval, to the next event.
fn notice<T>(mut after: impl FnMut() -> Command, mut act: impl FnMut() -> T) -> f64 {
    let once = |step: u64| {
        let mut running = settled(after().arg("--json"));
        std::thread::sleep(Duration::from_millis(7 * step));
        let start = Instant::now();
        let _done = act();
        let mut event = String::new();
        BufReader::new(running.0.stdout.take().unwrap()).read_line(&mut event).unwrap();
        assert!(event.contains("waiting"));
        start.elapsed().as_secs_f64() * 1e3
    };
    median((0..21).map(once).collect())
}

pub fn appear(programs: &Programs) {
    let _crowd = programs.targets(1000);
    let late = programs.scratch.path().join(format!("late{}", std::process::id()));
    std::fs::copy(&programs.target, &late).unwrap();
    for (way, goal) in [("connector", AtMost(5.0)), ("looking", Goal::None)] {
        let after = || {
            let mut after = command(&programs.after);
            if way == "looking" {
                without_connector(&mut after);
            }
            after.arg("--appear").arg(late.file_name().unwrap());
            after
        };
        row(&format!("a pattern, {way}"), settled(&mut after()).watch(20.0).1, "% of a core", AtMost(2.0));
        let start = || Running::start(command(&late).arg(std::process::id().to_string()));
        row(&format!("a new program, {way}"), notice(after, start), "ms", goal);
    }

    let (pidfile, target) = (programs.scratch.path().join("late.pid"), programs.target());
    let after = || {
        let _ = std::fs::remove_file(&pidfile);
        let mut after = command(&programs.after);
        after.args(["--appear", "-F"]).arg(&pidfile);
        after
    };
    row("a pidfile", settled(&mut after()).watch(10.0).0 / 10.0, "wake-ups a second", AtMost(1.0));
    row("a pidfile", notice(after, || std::fs::write(&pidfile, target.pid() + "\n").unwrap()), "ms", AtMost(2.0));
}

pub fn lock(programs: &Programs) {
    let path = programs.scratch.path().join("lock");
    let hold = || {
        let file = std::fs::File::create(&path).unwrap();
        flock(&file, FlockOperation::LockExclusive).unwrap();
        (
            Running::start(
                command(&programs.target).arg(std::process::id().to_string()).stdin(file.try_clone().unwrap()),
            ),
            file,
        )
    };
    let after = || settled(command(&programs.after).arg("--lock").arg(&path));
    for (way, exits) in [("exit", true), ("unlock", false)] {
        let time = |step: u64| {
            let (mut holder, file) = hold();
            let file = Some(file).filter(|_| !exits);
            let mut running = after();
            std::thread::sleep(Duration::from_millis(step));
            let start = Instant::now();
            match &file {
                Some(file) => flock(file, FlockOperation::Unlock).unwrap(),
                None => holder.0.kill().unwrap(),
            }
            running.succeed();
            start.elapsed().as_secs_f64() * 1e3
        };
        row(&format!("from a holder's {way}"), median((0..41).map(time).collect()), "ms", AtMost(60.0));
    }
    let _holder = hold();
    row("waiting", after().watch(10.0).1, "% of a core", AtMost(0.5));
}
