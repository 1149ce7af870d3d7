//! The measures of `--tree`, and of the library's `Job`.

use std::process::Command;
use std::time::Instant;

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

pub fn job(_: &Programs) {
    for megabytes in [0, 1000] {
        let ballast = std::hint::black_box(vec![1u8; megabytes << 20]);
        let times = interleave(&[false, true], 1000, |&as_job| {
            let (mut command, start) = (Command::new("/bin/true"), Instant::now());
            let status = match as_job {
                true => after::Job::spawn(command.env_clear()).unwrap().wait().unwrap().status().unwrap(),
                false => command.env_clear().status().unwrap(),
            };
            assert!(status.success());
            start.elapsed().as_secs_f64()
        });
        let unit = format!("x plain spawn ({:.0} us)", times[1] * 1e6);
        row(&format!("from a host with {megabytes} MB more"), times[1] / times[0], &unit, AtMost(3.0));
        drop(ballast);
    }
}
