//! The measures of `--tree`, and of the library's `Job`.

use std::os::unix::process::CommandExt;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use after::{Job, QuickCommand};

use crate::rig::Goal::{self, AtMost};
use crate::rig::{Programs, Running, command, interleave, row, without_connector};
use crate::waiting::wait_for_crowd;

pub fn trees(programs: &Programs) {
    let _crowd = programs.targets(1000);
    for ((name, path), scans) in programs.builds().into_iter().flat_map(|build| [(build.clone(), false), (build, true)])
    {
        let after = || {
            let mut after = command(&path);
            if scans {
                without_connector(&mut after);
            }
            after.arg("--tree");
            after
        };
        let goal = |limit| if name == "after" { AtMost(limit) } else { Goal::None };
        let name = format!("{name}, {}", if scans { "scanning" } else { "connector" });
        let root = programs.target();
        let idle = Running::start(after().arg(root.pid()));
        idle.await_state('S');
        row(&name, idle.watch(5.0).1, "% of a core, one idle tree", goal(1.0));
        drop(idle);
        let cpu = interleave(&[()], 3, |()| wait_for_crowd(programs, &mut after(), 1000, true).0);
        row(&name, cpu[0], "s of CPU, 1,000 in turn", goal(0.5));
    }
}

/// The processor time of a wait for 200 shells, each of which could run the job and never does.
fn wait_for_wrappers(after: &std::path::Path) -> f64 {
    let job = format!("absent-{}", std::process::id());
    let start =
        |_| Running::start(command("/bin/sh").args(["-c", &format!("read line && {job}")]).stdin(Stdio::piped()));
    let wrappers: Vec<_> = (0..200).map(start).collect();
    let mut running = Running::start(command(after).arg(&job));
    std::thread::sleep(Duration::from_millis(300));
    for wrapper in wrappers {
        drop(wrapper);
        std::thread::sleep(Duration::from_millis(2));
    }
    running.await_state('Z');
    let cpu = running.cpu();
    running.succeed();
    cpu
}

pub fn wrappers(programs: &Programs) {
    for (name, path) in programs.builds() {
        let cpu = interleave(&[0, 1000], 5, |&others| {
            let _crowd = programs.targets(others);
            wait_for_wrappers(&path)
        });
        let unit = format!("x the CPU alone ({:.0} ms)", cpu[1] * 1e3);
        row(
            &format!("{name}, among 1,000 others"),
            cpu[1] / cpu[0],
            &unit,
            if name == "after" { AtMost(2.0) } else { Goal::None },
        );
    }
}

fn end_of(job: after::Result<Job>) -> ExitStatus {
    job.unwrap().wait().unwrap().status().unwrap()
}

pub fn job(_: &Programs) {
    for megabytes in [0, 1000] {
        let ballast = std::hint::black_box(vec![1u8; megabytes << 20]);
        let plain = || Command::new("/bin/true");
        let ways: [&dyn Fn() -> ExitStatus; 4] = [
            &|| plain().status().unwrap(),
            &|| end_of(Job::options().spawn_quick(QuickCommand::new(["/bin/true"]))),
            // SAFETY: the closure does nothing, but it makes std fork.
            &|| unsafe { plain().pre_exec(|| Ok(())).status().unwrap() },
            &|| end_of(Job::spawn(&mut plain())),
        ];
        let time = |way: &&dyn Fn() -> ExitStatus| {
            let start = Instant::now();
            assert!(way().success());
            start.elapsed().as_secs_f64()
        };
        // Apart, since each fork makes the host's pages fault again.
        for (name, ways, unit, rounds, goal) in [
            ("spawn_quick", &ways[..2], "plain spawn", 1000, AtMost(2.0)),
            ("spawn", &ways[2..], "std's fork", 101, Goal::None),
        ] {
            let times = interleave(ways, rounds, time);
            let unit = format!("x {unit} ({:.0} us)", times[1] * 1e6);
            row(&format!("{name}, host with {megabytes} MB more"), times[1] / times[0], &unit, goal);
        }
        drop(ballast);
    }
}
