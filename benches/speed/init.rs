//! The measures of `after-init`.

use std::time::Duration;

use crate::rig::Goal::{self, AtMost};
use crate::rig::{Programs, Running, command, evict, interleave, on_path, row, time};

pub fn compare(programs: &Programs) {
    let peers =
        ["tini", "tini-static", "dumb-init", "catatonit"].into_iter().filter_map(|name| Some((name, on_path(name)?)));
    let inits: Vec<_> = [("after-init", programs.init_packaged.clone())].into_iter().chain(peers).collect();
    // As a subreaper, as the others are, and so that tini has no warning to print.
    let around = |path| {
        let mut command = command(path);
        command.env("TINI_SUBREAPER", "1").arg("--");
        command
    };

    inits.iter().for_each(|(_, path)| evict(path));
    let times = interleave(&inits, 2000, |(_, path)| time(around(path.clone()).arg("/bin/true"), 0));
    let fastest = times[1..].iter().copied().fold(f64::INFINITY, f64::min);
    for ((name, _), time) in inits.iter().zip(&times) {
        let goal = if *name == "after-init" { AtMost(1.0) } else { Goal::None };
        row(&format!("{name} /bin/true"), time / fastest, &format!("x fastest peer ({:.0} us)", time * 1e6), goal);
    }
    if let Some(tini) = inits.iter().position(|(name, _)| *name == "tini") {
        row("after-init /bin/true", times[0] / times[tini], "x tini", AtMost(1.0));
    }

    let mut least_kb = f64::INFINITY;
    for (name, path) in inits.iter().rev() {
        let gate = programs.target();
        let mut running = Running::start(around(path.clone()).arg(&programs.target).arg(gate.pid()));
        std::thread::sleep(Duration::from_millis(200));
        let goal = |limit| if *name == "after-init" { AtMost(limit) } else { Goal::None };
        row(name, running.watch(3.0).0, "wake-ups in 3 s", goal(0.0));
        row(name, running.rss_kb(), "kB resident", goal(least_kb));
        least_kb = least_kb.min(running.rss_kb());
        drop(gate);
        running.succeed();
    }
    row("after-init", programs.init_packaged.metadata().unwrap().len() as f64 / 1e3, "kB file", AtMost(708.0));
}
