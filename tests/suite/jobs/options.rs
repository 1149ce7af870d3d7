//! What a build tool asks of a job: leftovers, a stop on drop, its usage, and a job on its own.

use std::time::Duration;

use after::{Job, Leftovers, QuickCommand, Waiter};

use super::{start, start_with};
use crate::library::next_end;
use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);
const LEAVES_A_DAEMON: &str = "setsid $JOB signals <&9 & read line <fifo; exit 3";

#[test]
fn leftovers_are_stopped_or_left() {
    let t = Rig::new();
    t.run("mkfifo fifo").exits(0);
    let (mut job, mut pipes) = start_with(Job::options().leftovers(Leftovers::Stop(HOUR)), &t, LEAVES_A_DAEMON);
    pipes.number();
    t.write("fifo", "\n");
    std::thread::scope(|scope| {
        scope.spawn(move || assert_eq!(pipes.number(), 15));
        until("it ends", || job.try_wait().unwrap().is_some());
    });
    assert_eq!(job.wait().unwrap().status().unwrap().code(), Some(3));

    let (job, mut pipes) =
        start_with(Job::options().leftovers(Leftovers::Leave).stop_on_drop(HOUR), &t, LEAVES_A_DAEMON);
    let daemon = pipes.number();
    let keeper = status_of(job.id(), "PPid").parse().unwrap();
    t.write("fifo", "\n");
    assert_eq!(job.wait().unwrap().status().unwrap().code(), Some(3));
    until("the keeper has ended", || !is_running(keeper));
    send(daemon, libc::SIGWINCH);
    assert_eq!(pipes.number(), libc::SIGWINCH as u32);
}

#[test]
fn dropped_job_runs_on_unless_it_is_to_be_stopped() {
    let t = Rig::new();
    let (job, mut pipes) = start(&t, "echo $PPID; $JOB signals");
    let (keeper, actor) = (pipes.number(), pipes.number());
    drop(job);
    until("the keeper has ended", || !is_running(keeper));
    send(actor, libc::SIGWINCH);
    assert_eq!(pipes.number(), libc::SIGWINCH as u32);

    let (job, mut pipes) =
        start_with(Job::options().stop_on_drop(Duration::from_secs(5)), &t, "(setsid $JOB signals <&9 &); read line");
    let daemon = pipes.number();
    drop(job);
    assert_eq!(pipes.number(), 15);
    until("the daemon is killed", || !is_running(daemon));
}

#[test]
fn death_of_the_host_stops_the_job_and_loses_no_work() {
    let t = Rig::new();
    let mut host = t.run("$JOB host server");
    t.await_file("busy");
    t.await_file("log");
    send(host.pid(), libc::SIGKILL);
    t.await_file("stopping");
    std::thread::sleep(Duration::from_millis(200));
    t.write("go", "");
    host.awaits_end_of_output();
    until("the log is whole", || t.read("log") == "bye\n");
}

#[test]
fn stop_that_passes_to_a_waiter_and_then_to_the_keeper_sends_one_term() {
    let t = Rig::new();
    let (mut job, mut pipes) =
        start_with(Job::options().stop_on_drop(Duration::from_millis(200)), &t, "exec $JOB signals");
    pipes.number();
    assert!(job.try_wait().unwrap().is_none());
    job.stop(HOUR).unwrap();
    assert_eq!(pipes.number(), 15);
    let mut waiter = Waiter::new().unwrap();
    waiter.add((), job).unwrap();
    waiter.stop_all(HOUR).unwrap();
    drop(waiter);
    assert_eq!(std::io::read_to_string(pipes.1).unwrap(), "");

    let (mut job, mut pipes) = start(&t, "exec $JOB signals");
    pipes.number();
    job.stop(Duration::from_millis(50)).unwrap();
    let mut waiter = Waiter::new().unwrap();
    waiter.add((), job).unwrap();
    assert_eq!(next_end(&mut waiter).1.status().unwrap().code(), None);
}

#[test]
fn usage_includes_daemons_and_is_never_the_hosts() {
    let t = Rig::new();
    let _ballast = std::hint::black_box(vec![1u8; 200 << 20]);
    let line = format!("(AFTER_TEST_ACTOR=1 setsid {} grow 50 &)", t.path(&t.name).display());
    let exit = Job::options().spawn_quick(QuickCommand::new(["sh", "-c", &line])).unwrap().wait().unwrap();
    assert!(exit.cpu_time() >= Some(Duration::from_millis(90)), "{exit:?}");
    assert!((50 << 20..100 << 20).contains(&exit.peak_memory().unwrap()), "{exit:?}");
    assert_eq!(Job::spawn(t.command("sh").args(["-c", &line])).unwrap().wait().unwrap().peak_memory(), None);
}

#[cfg(feature = "tokio")]
#[test]
fn tokio_drains_a_full_pipe_and_leaves_a_short_output_to_be_read() {
    let t = Rig::new();
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let mut job = Job::spawn(&mut t.line("sh -c 'echo short >&2; sleep 0.05; seq 200000'")).unwrap();
        let _ = tokio::time::timeout(Duration::from_millis(10), job.wait_async()).await;
        let exit = tokio::time::timeout(PATIENCE / 4, job.wait_async()).await.unwrap().unwrap();
        assert!(exit.status().unwrap().success() && job.stdout.is_none());
        assert_eq!(std::io::read_to_string(job.stderr.take().unwrap()).unwrap(), "short\n");
    });
}

#[cfg(feature = "tokio")]
#[test]
fn tokio_leaves_all_that_fits_in_a_pipe_to_be_read() {
    let t = Rig::new();
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        // Writes of just over half a page fill a pipe with the fewest bytes.
        for (size, count) in [(32_768, 1), (65_536, 1), (1, 65_536), (2049, 31)] {
            let mut job = Job::spawn(&mut t.line(format!("dd if=/dev/zero bs={size} count={count}"))).unwrap();
            tokio::time::timeout(PATIENCE, job.wait_async()).await.unwrap().unwrap();
            assert_eq!(std::io::read_to_string(job.stdout.take().unwrap()).unwrap().len(), size * count);
        }
    });
}

#[cfg(feature = "tokio")]
#[test]
fn tokio_waits_for_a_job_alone_and_can_stop_it_after_a_timeout() {
    let t = Rig::new();
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let (mut job, mut pipes) = start(&t, super::DAEMON);
        pipes.number();
        assert!(tokio::time::timeout(Duration::from_millis(50), job.wait_async()).await.is_err());
        job.stop(HOUR).unwrap();
        for _ in 0..2 {
            assert_eq!(job.wait_async().await.unwrap().pid(), Some(job.id()));
        }
    });
}
