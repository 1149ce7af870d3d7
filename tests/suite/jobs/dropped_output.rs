//! A job's output once its host has let go of it: what cleans up may print, and nobody's bytes are taken.

use std::io::Read;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::time::Duration;

use after::{Job, JobOptions};

use crate::support::*;

/// It prints far more than a pipe holds, to both outputs.
const CLEANS_UP: &str = "trap 'seq 200000 && seq 200000 >&2 && : >cleaned; exit' TERM; : >up; sleep 600 & wait";

fn both_keepers() -> [JobOptions; 2] {
    [Job::options(), Job::options().fork_keeper()].map(|options| options.stop_on_drop(PATIENCE))
}

fn shell(t: &Rig, line: &str) -> Command {
    let mut command = t.command("sh");
    command.args(["-c", line]);
    command
}

fn started(options: JobOptions, t: &Rig, line: &str) -> Job {
    let job = options.spawn(&mut shell(t, line)).unwrap();
    t.await_file("up");
    job
}

#[test]
fn trap_may_print_after_a_drop() {
    for options in both_keepers() {
        let t = Rig::new();
        drop(started(options, &t, CLEANS_UP));
        t.await_file("cleaned");
    }
}

#[test]
fn trap_may_print_when_the_host_closes_its_pipes_before_or_after_the_drop() {
    for is_before in [true, false] {
        let t = Rig::new();
        let mut job = started(both_keepers()[0], &t, &CLEANS_UP.replace("trap '", "trap ': >told; sleep 0.2; "));
        let pipes = Some((job.stdout.take(), job.stderr.take())).filter(|_| !is_before);
        drop(job);
        t.await_file("told");
        drop(pipes);
        t.await_file("cleaned");
    }
}

#[test]
fn trap_may_print_to_a_pipe_that_the_host_has_made_itself() {
    let t = Rig::new();
    let (reader, writer) = std::io::pipe().unwrap();
    let job = both_keepers()[0].spawn(shell(&t, CLEANS_UP).stdout(writer.try_clone().unwrap()).stderr(writer)).unwrap();
    t.await_file("up");
    drop((reader, job));
    t.await_file("cleaned");
}

#[test]
fn writer_that_is_blocked_on_a_full_pipe_outlives_the_drop() {
    for _ in 0..10 {
        let t = Rig::new();
        let job = started(both_keepers()[0], &t, "trap '' TERM; : >up; seq 200000 && : >cleaned");
        until("the pipe is full", || rustix::io::ioctl_fionread(job.stdout.as_ref().unwrap()).unwrap() > 32_000);
        drop(job);
        t.await_file("cleaned");
    }
}

#[test]
fn trap_may_print_after_a_stop_and_a_plain_drop() {
    let t = Rig::new();
    let mut job = started(Job::options(), &t, CLEANS_UP);
    job.stop(PATIENCE).unwrap();
    drop(job);
    t.await_file("cleaned");
}

/// Each reader first lets the pipe fill up.
#[test]
fn reader_that_is_left_gets_every_byte() {
    let whole: String = (1..=200_000).map(|number| format!("{number}\n")).collect();
    let pause = || std::thread::sleep(Duration::from_millis(500));

    let t = Rig::new();
    let mut job = started(both_keepers()[0], &t, CLEANS_UP);
    let output = job.stdout.take().unwrap();
    drop(job);
    pause();
    assert!(std::io::read_to_string(output).unwrap() == whole);

    let t = Rig::new();
    let mut job = started(both_keepers()[0], &t, CLEANS_UP);
    let mut command = shell(&t, "until [ -e go ]; do sleep 0.05; done; cat");
    let mut other = Run::start(command.stdin(job.stdout.take().unwrap()));
    drop(job);
    drop(command);
    pause();
    t.write("go", "");
    assert!(other.exits(0).out == whole);
}

#[test]
fn pipe_that_the_host_closes_while_it_has_the_job_causes_sigpipe() {
    for options in both_keepers() {
        let t = Rig::new();
        let mut job = options.spawn(&mut t.line("yes")).unwrap();
        job.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        assert!(job.try_wait().unwrap().is_none());
        job.stdout = None;
        assert_eq!(job.wait().unwrap().status().unwrap().signal(), Some(libc::SIGPIPE));
    }
}

/// make prints that it deletes its target, and only then does.
fn half_made() -> Rig {
    let t = Rig::new();
    t.write("Makefile", "target:\n\techo half >target; touch up; sleep 600\n");
    t
}

#[test]
#[ignore = "needs make"]
fn make_removes_its_target_after_a_drop_and_after_a_kill_of_the_host() {
    let t = half_made();
    drop(started(both_keepers()[0], &t, "exec make"));
    until("the target is removed", || !t.path("target").exists());

    for way in ["waiting", "reading"] {
        let t = half_made();
        let host = t.run(format!("$JOB host {way} 'exec make'"));
        t.await_file("up");
        send(host.pid(), libc::SIGKILL);
        until("the target is removed", || !t.path("target").exists());
    }
}

#[test]
fn flood_outlives_a_kill_of_a_host_that_waits_for_the_output() {
    let t = Rig::new();
    let line = "trap '' TERM; until [ -e go ]; do seq 20000 || exit; : >up; done; : >cleaned";
    let mut host = Run::start(t.line("$JOB host waiting").arg(line));
    t.await_file("up");
    send(host.pid(), libc::SIGKILL);
    host.dies_by(libc::SIGKILL);
    std::thread::sleep(Duration::from_millis(100));
    t.write("go", "");
    t.await_file("cleaned");
}

#[cfg(feature = "tokio")]
#[tokio::test]
#[ignore = "needs make"]
async fn make_removes_its_target_after_a_cancellation() {
    let t = half_made();
    let job = started(both_keepers()[0], &t, "exec make");
    assert!(tokio::time::timeout(Duration::from_millis(10), job.wait_with_output_async()).await.is_err());
    until("the target is removed", || !t.path("target").exists());
}

#[test]
fn pipe_that_a_program_of_the_job_closes_causes_sigpipe_also_after_a_drop() {
    let t = Rig::new();
    // The writer prints only when the host has dropped the job.
    t.write("writer", ": >up; until [ -e go ]; do sleep 0.05; done; exec yes");
    let line = "mkfifo fifo; sh writer >fifo & exec 3<fifo; trap 'exec 3<&-; : >closed; wait; : >cleaned' TERM; : >trapping; wait";
    let mut job = started(both_keepers()[0], &t, line);
    t.await_file("trapping");
    job.stop(PATIENCE * 2).unwrap();
    t.await_file("closed");
    drop(job);
    std::thread::sleep(Duration::from_millis(200));
    t.write("go", "");
    assert!(within(PATIENCE / 4, || t.path("cleaned").exists()));
}
