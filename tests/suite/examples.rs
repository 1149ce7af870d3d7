//! All that is in examples/ and in the recipes. The Dockerfile's command runs in the container tests.

use crate::support::confine::isolated;
use crate::support::*;

fn with_example(name: &str) -> Rig {
    let rig = Rig::new();
    rig.link(name, build::example(name));
    rig
}

#[test]
#[cfg(feature = "tokio")]
fn job_output_runs_lines_side_by_side_and_prints_them_in_order() {
    let t = with_example("job_output");
    t.write("one", "until [ -e second ]; do sleep 0.01; done; echo a");
    t.write("two", "seq 100000 | tail -1; touch second; exit 3");
    t.run("job_output 1000 'sh one' 'sh two'")
        .exits(0)
        .prints("a\nsh one: exit status: 0\n100000\nsh two: exit status: 3\n");
    t.run("job_output 0.1 'sleep 1000'").exits(0).prints("sleep 1000: timed out\n");
}

#[test]
fn job_runner_compiles_and_reports_each() {
    let t = with_example("job_runner");
    t.write("good.rs", "pub fn f() {}");
    t.write("bad.rs", "pub fn f() { g() }");
    let compile = |file| format!("rustc --crate-type lib --emit metadata {file}.rs");
    let done = t.run(format!("job_runner 2 1000 '{}' '{}'", compile("bad"), compile("good"))).exits(1);
    assert!(
        done.out.contains("good.rs: exit status: 0") && done.out.contains("bad.rs: exit status: 1"),
        "{}",
        done.out
    );
    assert!(t.path("libgood.rmeta").exists() && done.out.contains("cannot find function") && done.err.is_empty());
}

#[test]
fn job_runner_shows_each_output_in_one_piece_and_lets_a_server_live_on() {
    let t = with_example("job_runner");
    t.write("one", "echo a; touch began; until [ -e ended ]; do sleep 0.01; done; echo b >&2");
    t.write("two", "until [ -e began ]; do sleep 0.01; done; $JOB <&9 >pid & echo c; touch ended");
    let mut runner = t.sh("exec job_runner 2 1000 'sh one' 'sh two'");
    let out = runner.exits(0).out;
    assert!(out.contains("a\nb\nsh one: ") && out.contains("c\nsh two: "), "{out}");
    until("the server has started", || t.read("pid").ends_with('\n'));
    assert!(is_running(t.read("pid").trim().parse().unwrap()));
}

#[test]
fn job_runner_keeps_its_slots_full_and_no_fuller() {
    let t = with_example("job_runner");
    let mut runner = t.sh("exec job_runner 2 1000 \"$JOB >&8\" \"$JOB >&8\" \"$JOB >&8\" 8>&1");
    let first = runner.number();
    runner.number();
    runner.keeps_running();
    assert_eq!(t.list("-x $JOB").len(), 2);
    send(first, libc::SIGKILL);
    assert!(std::iter::repeat_with(|| runner.line()).find(|line| line != "Killed").unwrap().starts_with(&t.name));
    runner.number();
    runner.release();
    runner.exits(1);
}

#[test]
fn job_runner_stops_a_job_at_its_timeout() {
    let t = with_example("job_runner");
    let done = t.run("job_runner 1 0.1 'read line'").exits(1);
    done.prints("read line: timed out\nread line: signal: 9 (SIGKILL)\n");
}

#[test]
fn job_runner_stops_cleanly_on_ctrl_c() {
    let t = with_example("job_runner");
    let line = "job_runner 2 1000 '$JOB server 0 | cat >log' 'setsid sleep 1000 & echo daemon $! >/dev/tty; wait' 'touch third'";
    let mut pty = pty::Pty::start(&mut t.line(line), 80);
    pty.expect("daemon ");
    let daemon = pty.expect("\r").parse().unwrap();
    t.await_file("busy");
    t.await_file("log");
    pty.press("\x03");
    t.await_file("stopping");
    pty.leader.keeps_running();
    t.write("go", "");
    pty.leader.exits(130);
    assert!(t.read("log") == "bye\n" && !is_running(daemon) && !t.path("third").exists());
}

#[test]
fn mio_host_takes_targets_while_it_waits() {
    let t = with_example("mio_host");
    let mut jobs = [t.job(), t.job()];
    let mut host = t.run("mio_host");
    for job in &jobs {
        host.tell(job);
        assert_eq!(host.line(), format!("waiting for {job}"));
    }
    host.release();
    for job in jobs.iter_mut().rev() {
        job.release();
        assert_eq!(host.line(), format!("{job} ended"));
    }
    host.exits(0);
}

#[test]
#[cfg(feature = "tokio")]
fn tokio_host_tells_each_end() {
    let t = with_example("tokio_host");
    let [mut a, mut b] = [t.job(), t.job()];
    let mut host = t.run(format!("tokio_host {a} {b}"));
    host.hears("2 left");
    for job in [&mut b, &mut a] {
        job.release();
        assert_eq!(host.line(), format!("{job} ended"));
    }
    host.exits(0);
}

fn build_waits_and_fails_with_its_job(tool: &str, file: &str, failure: i32) {
    for code in [0, 3] {
        let t = Rig::new();
        t.write("work", "read code <&9; exit $code");
        t.write("serve", "until [ -e go ] || [ ! -e serve ]; do sleep 0.01; done");
        let mut build =
            t.sh(format!("WORK='sh work' SERVER='sh serve' exec {tool} -f '{}'", build::source(file).display()));
        build.hears("waiting for").keeps_running().tell(code);
        build.hears(&format!("exited with code {code}"));
        if code == 0 {
            build.hears("waiting for").keeps_running();
            t.write("go", "");
        }
        let done = build.exits(if code == 0 { 0 } else { failure });
        assert_eq!(done.out.lines().any(|line| line == "all done"), code == 0, "{}", done.out);
        t.write("go", "");
        t.after("-F server.pid").exits(0);
    }
}

#[test]
#[ignore = "needs make, and root or Linux 6.15"]
fn makefile_waits_and_fails_with_its_job() {
    build_waits_and_fails_with_its_job("make", "examples/Makefile", 2);
}

#[test]
#[ignore = "needs ninja, and root or Linux 6.15"]
fn ninja_file_waits_and_fails_with_its_job() {
    build_waits_and_fails_with_its_job("ninja", "examples/build.ninja", 1);
}

/// Each `sh` block must print the `text` block that follows it.
#[test]
#[ignore = "needs root, cgroup v2, Linux 6.15, and the programs that the recipes name"]
fn recipes_print_what_the_manual_says() {
    isolated(|| {
        let page = std::fs::read_to_string(build::source("docs/recipes.md")).unwrap();
        let blocks: Vec<_> = page.split("```").skip(1).step_by(2).collect();
        assert!(blocks.len() >= 20);
        // cron writes a pidfile there.
        Rig::new().run("mount -t tmpfs none /run").exits(0);
        for recipe in blocks.chunks(2) {
            let t = crate::real::rig();
            t.write("Makefile", "all:\n\tsleep 2; exit 1\n");
            let cgroup = confine::Cgroup::new(&t);
            let script = recipe[0].strip_prefix("sh\n").unwrap();
            let mut shell = confine::as_pid_1(t.command("sh").args(["-c", script]).env("CGROUP", &cgroup.path));
            shell.exits(0).prints(recipe[1].strip_prefix("text\n").unwrap());
        }
    });
}
