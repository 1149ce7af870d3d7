//! The measures of `after`.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use crate::rig::Goal::{self, AtLeast, AtMost};
use crate::rig::{Programs, Running, command, evict, interleave, median, on_path, row, time};

/// The floor, both builds, and the peers that use pidfds.
fn waiters(programs: &Programs) -> Vec<(&'static str, PathBuf)> {
    let own = [("floor", &programs.floor), ("after", &programs.after), ("after, packaged", &programs.after_packaged)];
    let peers = ["pidwait", "waitpid"].into_iter().filter_map(|name| Some((name, on_path(name)?)));
    own.into_iter().map(|(name, path)| (name, path.clone())).chain(programs.others.clone()).chain(peers).collect()
}

fn waiting_for(programs: &Programs, waiter: &Path, target: &Running) -> Command {
    let mut command = command(waiter);
    if waiter.ends_with("pidwait") {
        let pidfile = programs.scratch.path().join("pid");
        std::fs::write(&pidfile, target.pid()).unwrap();
        command.arg("-F").arg(pidfile);
    } else if waiter.ends_with("tail") {
        command.args(["-f", "/dev/null", "--pid", &target.pid()]);
    } else {
        command.arg(target.pid());
    }
    command
}

/// `delay` moves the kill about within a polling interval.
fn time_to_notice(programs: &Programs, waiter: &Path, flags: &[&str], delay: Duration) -> f64 {
    let mut target = programs.target();
    let mut running = Running::start(waiting_for(programs, waiter, &target).args(flags));
    std::thread::sleep(SETTLING);
    running.await_state('S');
    std::thread::sleep(delay);
    let start = Instant::now();
    target.0.kill().unwrap();
    if waiter.ends_with("tail") {
        target.0.wait().unwrap(); // It would wait for a zombie forever.
    }
    running.succeed();
    start.elapsed().as_secs_f64()
}

fn goal(name: &str, default: f64, fixed: f64) -> Goal {
    match name {
        "after" => AtMost(default),
        "after, packaged" => AtMost(fixed),
        _ => Goal::None,
    }
}

fn packaged_goal(name: &str, limit: f64) -> Goal {
    if name == "after, packaged" { AtMost(limit) } else { Goal::None }
}

/// A waiter's start is left undisturbed: polling its state would move the benchmark to another core, but only beside
/// a waiter that takes a while.
const SETTLING: Duration = Duration::from_millis(5);

/// The least that a waiter with a C library and an event loop can do.
const MINIMAL_WAITER: &str = "
    #include <stdlib.h>
    #include <sys/epoll.h>
    #include <sys/syscall.h>
    #include <unistd.h>
    int main(int count, char **words) {
        struct epoll_event event = {EPOLLIN};
        int loop = epoll_create1(0);
        epoll_ctl(loop, EPOLL_CTL_ADD, syscall(SYS_pidfd_open, atoi(words[1]), 0), &event);
        _exit(epoll_wait(loop, &event, 1, -1) != 1);
    }";

fn faults_after_wake_up(programs: &Programs, waiter: &Path) -> f64 {
    let target = programs.target();
    let running = Running::start(&mut waiting_for(programs, waiter, &target));
    std::thread::sleep(SETTLING);
    running.await_state('S');
    let before = running.faults();
    drop(target);
    running.await_state('Z');
    running.faults() - before
}

pub fn notice(programs: &Programs) {
    let mut plain = waiters(programs);
    plain.push(("minimal C, dynamic", programs.compile("minimal", MINIMAL_WAITER, &[])));
    plain.push(("minimal C, static", programs.compile("minimal-static", MINIMAL_WAITER, &["-static"])));
    plain.iter().for_each(|(_, path)| evict(path));
    let mut runs: Vec<_> = plain.iter().map(|(name, path)| (name.to_string(), path, &[][..])).collect();
    for (name, path) in plain.iter().filter(|(_, path)| path.ends_with("after")) {
        runs.extend([&["-v"][..], &["--tree"]].map(|flags| (format!("{name} {}", flags[0]), path, flags)));
    }
    let times = interleave(&runs, 500, |(_, path, flags)| time_to_notice(programs, path, flags, Duration::ZERO));
    for ((name, ..), time) in runs.iter().zip(&times) {
        row(name, time / times[0], &format!("x floor ({:.0} us)", time * 1e6), Goal::None);
    }
    let (dynamic, fixed) = (times[plain.len() - 2], times[plain.len() - 1]);
    row("after", times[1] / dynamic, "x minimal C, dynamic", AtMost(1.0));
    row("after, packaged", times[2] / fixed, "x minimal C, static", AtMost(1.0));
    let faults = interleave(&plain, 21, |(_, path)| faults_after_wake_up(programs, path));
    for ((name, _), faults) in plain.iter().zip(faults) {
        row(name, faults, "faults after the wake-up", goal(name, 1.0, 1.0));
    }
    if let Some(tail) = on_path("tail") {
        let time = median(
            (0..9).map(|step| time_to_notice(programs, &tail, &[], Duration::from_millis(55 + 110 * step))).collect(),
        );
        row("tail --pid", time / times[0], &format!("x floor ({:.0} ms)", time * 1e3), Goal::None);
    }
}

pub fn start(programs: &Programs) {
    // With one argument `true` would set up its locale, to see whether that is `--help`.
    let mut runs = vec![("/bin/true".to_owned(), PathBuf::from("/bin/true"), &[][..], Goal::None)];
    for (name, path) in waiters(programs).into_iter().filter(|(name, _)| *name != "pidwait") {
        if name != "waitpid" {
            runs.push((name.to_owned(), path.clone(), &["4194304"], goal(name, 1.45, 0.5)));
        }
        if name != "floor" {
            runs.push((format!("{name} -e"), path, &["-e", "4194304"], packaged_goal(name, 1.0)));
        }
    }
    runs.iter().for_each(|(_, path, ..)| evict(path));
    let times = interleave(&runs, 2000, |(_, path, arguments, _)| time(command(path).args(*arguments), 0));
    for ((name, _, _, goal), time) in runs.into_iter().zip(&times) {
        row(&name, time / times[0], &format!("x /bin/true ({:.0} us)", time * 1e6), goal);
    }
}

pub fn idle(programs: &Programs) {
    let target = programs.target();
    for (name, path) in waiters(programs).into_iter().chain(on_path("tail").map(|path| ("tail --pid", path))) {
        let running = Running::start(&mut waiting_for(programs, &path, &target));
        running.await_state('S');
        row(name, running.watch(2.0).0, "wake-ups in 2 s", goal(name, 0.0, 0.0));
        row(name, running.rss_kb(), "kB resident", goal(name, 600.0, 600.0));
    }
}

pub fn search(programs: &Programs) {
    let Some(pidwait) = on_path("pidwait") else { return };
    let _crowd = programs.targets(5000);
    // Nothing matches, so that each exits right after its search.
    let absent = format!("absent-{}", std::process::id());
    let mut searches = vec![("pidwait -f".to_owned(), pidwait, &["-f"][..], Goal::None)];
    for (name, path) in waiters(programs).into_iter().filter(|(_, path)| path.ends_with("after")) {
        let goal = |limit| if name == "after" { AtLeast(limit) } else { Goal::None };
        searches.push((format!("{name} -f"), path.clone(), &["-f"], goal(7.0)));
        searches.push((name.to_owned(), path, &[], goal(4.5)));
    }
    let times = interleave(&searches, 41, |(_, path, flags, _)| time(command(path).args(*flags).arg(&absent), 1));
    for ((name, _, _, goal), time) in searches.into_iter().zip(&times) {
        row(&name, times[0] / time, &format!("x as fast ({:.0} ms)", time * 1e3), goal);
    }
}

/// A waiter's processor time and peak memory, for targets that end at once or in turn.
pub fn wait_for_crowd(programs: &Programs, waiter: &mut Command, count: usize, in_turn: bool) -> (f64, f64) {
    let mut targets = programs.targets(count);
    let mut running = Running::start(waiter.args(targets.iter().map(Running::pid)));
    running.await_state('S');
    let peak_kb = running.status("VmHWM:");
    for target in &mut targets {
        target.0.kill().unwrap();
        if in_turn {
            target.0.wait().unwrap();
            std::thread::sleep(Duration::from_micros(300));
        }
    }
    running.await_state('Z');
    let cpu = running.cpu();
    running.succeed();
    (cpu, peak_kb)
}

pub fn many(programs: &Programs) {
    let mut waiters = waiters(programs);
    waiters.retain(|(name, _)| !["pidwait", "after, packaged"].contains(name));
    let mut peak_kb: f64 = 0.0;
    for (title, count, in_turn) in [("10,000 at once", 10_000, false), ("2,000 in turn", 2000, true)] {
        let cpu = interleave(&waiters, 9, |(name, path)| {
            let (cpu, kb) = wait_for_crowd(programs, &mut command(path), count, in_turn);
            if *name == "after" {
                peak_kb = peak_kb.max(kb);
            }
            cpu
        });
        for ((name, _), time) in waiters.iter().zip(&cpu).skip(1) {
            let goal = if in_turn { Goal::None } else { goal(name, 2.0, 2.0) };
            row(&format!("{name}, {title}"), time / cpu[0], &format!("x floor's CPU ({:.0} ms)", time * 1e3), goal);
        }
        let cpu_of = |wanted| waiters.iter().position(|(name, _)| *name == wanted).map(|index| cpu[index]);
        if let (Some(after), Some(waitpid)) = (cpu_of("after"), cpu_of("waitpid")) {
            row(&format!("after, {title}"), after / waitpid, "x waitpid's CPU", AtMost(1.0));
        }
    }
    let cpu = interleave(&[10_000, 1000], 5, |&count| {
        wait_for_crowd(programs, &mut command(&programs.after), count, false).0
    });
    row("after, 10,000 at once", cpu[0] / cpu[1], "x the CPU for 1,000", AtMost(15.0));
    row("after, peak memory", peak_kb / 1000.0, "MB", AtMost(6.0));
}

pub fn fallback(programs: &Programs) {
    // With `--any`, every target must be polled all the time.
    let flags = ["--backend", "poll", "--any"];
    let notice =
        |step: u64| time_to_notice(programs, &programs.after, &flags, Duration::from_micros(10_000 + 150 * step));
    row("median notice", median((0..200).map(notice).collect()) * 1e3, "ms", AtMost(10.0));
    for (name, count, seconds, limit) in [("one target", 1, 5.0, 1.0), ("10,000 targets", 10_000, 30.0, 5.0)] {
        let targets = programs.targets(count);
        let running = Running::start(command(&programs.after).args(flags).args(targets.iter().map(Running::pid)));
        running.await_state('S');
        row(name, running.watch(seconds).1, "% of a core", AtMost(limit));
    }
}
