//! What std's `Child` gives its host, a job gives too.

use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::time::Duration;

use after::{Job, Leftovers, Signal, Waiter};

use super::{start, start_with};
use crate::library::next_end;
use crate::support::confine::alone;
use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

#[test]
fn job_is_in_the_hosts_tree_and_its_time_is_the_hosts() {
    alone(|| {
        let t = Rig::new();
        let children_time = || {
            // SAFETY: zero is valid for the structure, which the call fills in.
            let usage = unsafe {
                let mut usage: libc::rusage = std::mem::zeroed();
                libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
                usage
            };
            [usage.ru_utime, usage.ru_stime].iter().map(|time| time.tv_sec * 1000 + time.tv_usec / 1000).sum::<i64>()
        };
        for is_quick in [false, true] {
            let before = children_time();
            let line = format!("AFTER_TEST_ACTOR=1 {} grow 1", t.path(&t.name).display());
            host::start(Job::options(), is_quick, &line).wait().unwrap();
            assert!(children_time() >= before + 90);
        }
        let (job, _pipes) = start(&t, "read line");
        assert!(after::Process::open(job.id()).unwrap().ancestors().unwrap().contains(&std::process::id()));
    });
}

#[test]
fn drop_never_blocks_and_a_later_call_reaps_the_keeper() {
    alone(|| {
        let t = Rig::new();
        rustix::process::set_child_subreaper(Some(rustix::process::getpid())).unwrap();
        let (job, mut pipes) = start_with(Job::options().stop_on_drop(HOUR), &t, "echo $PPID; exec $JOB signals");
        let (keeper, _) = (pipes.number(), pipes.number());
        drop(job);
        assert_eq!(pipes.number(), 15);
        drop(pipes);
        await_state(keeper, 'Z');
        host::start(Job::options(), true, "").wait().unwrap();
        assert_eq!(status_of(keeper, "State"), "");
    });
}

#[test]
fn deadline_and_leftovers_hold_while_the_host_reads() {
    let t = Rig::new();
    for (script, grace, signal) in
        [("echo 0; sleep 1000; :", HOUR, 15), ("trap '' TERM; echo 0; sleep 1000; :", Duration::from_millis(50), 9)]
    {
        let (job, mut pipes) = start(&t, script);
        pipes.number();
        let job = job.with_deadline(Duration::from_millis(50), grace);
        assert_eq!(std::io::read_to_string(pipes.1).unwrap(), "");
        let exit = job.wait().unwrap();
        assert!(exit.timed_out() && exit.status().unwrap().signal() == Some(signal));
    }
    let (job, pipes) = start_with(Job::options().leftovers(Leftovers::Stop(HOUR)), &t, "setsid sleep 1000 & exit 3");
    std::io::read_to_string(pipes.1).unwrap();
    let exit = job.wait().unwrap();
    assert!(!exit.timed_out() && exit.status().unwrap().code() == Some(3));
}

#[test]
fn host_that_comes_back_during_the_keepers_stop_sends_no_second_term() {
    let t = Rig::new();
    let (job, mut pipes) = start(&t, "exec $JOB signals");
    pipes.number();
    let mut job = job.with_deadline(Duration::ZERO, HOUR);
    assert_eq!([pipes.number(), pipes.number()], [libc::SIGTERM as u32, libc::SIGCONT as u32]);
    assert!(job.wait_timeout(Duration::from_millis(100)).unwrap().is_none());
    job.kill().unwrap();
    assert_eq!(std::io::read_to_string(pipes.1).unwrap(), "");
    assert_eq!(job.wait().unwrap().status().unwrap().signal(), Some(9));
}

#[test]
fn stop_that_the_host_has_begun_and_left_ends_in_kill() {
    let t = Rig::new();
    let (mut job, mut pipes) = start(&t, "exec $JOB signals");
    pipes.number();
    job.stop(Duration::from_secs(1)).unwrap();
    assert!(["15\n", ""].contains(&&*std::io::read_to_string(pipes.1).unwrap()));
    assert_eq!(job.wait().unwrap().status().unwrap().signal(), Some(9));
}

#[test]
fn kill_ends_all_of_the_job_and_is_no_error_afterwards() {
    let t = Rig::new();
    let (mut job, mut pipes) = start(&t, "trap '' TERM; setsid $JOB <&9 & wait");
    pipes.number();
    job.kill().unwrap();
    std::io::read_to_string(pipes.1).unwrap();
    assert_eq!(job.wait_timeout(PATIENCE).unwrap().unwrap().status().unwrap().signal(), Some(9));
    job.kill().unwrap();
}

#[test]
fn signal_reaches_the_command_alone_and_nothing_after_its_end() {
    let t = Rig::new();
    let (mut job, mut pipes) = start(&t, "$JOB signals <&9 & exec $JOB signals");
    let other = [pipes.number(), pipes.number()].into_iter().find(|&pid| pid != job.id()).unwrap();
    job.signal(Signal::HUP).unwrap();
    assert_eq!(pipes.number(), libc::SIGHUP as u32);
    job.signal(Signal::KILL).unwrap();
    until("the command is reaped", || status_of(job.id(), "State").is_empty());
    job.signal(Signal::USR1).unwrap();
    send(other, libc::SIGWINCH);
    assert_eq!(pipes.number(), libc::SIGWINCH as u32);
    drop(pipes);
    until("the job ends", || job.signal(Signal::USR1).and_then(|()| job.try_wait()).unwrap().is_some());
    assert_eq!(job.wait().unwrap().status().unwrap().signal(), Some(libc::SIGKILL));
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn signal_misses_a_stranger_that_has_the_commands_pid() {
    confine::isolated(|| {
        let t = Rig::new();
        let (mut job, mut pipes) = start(&t, super::DAEMON);
        pipes.number();
        until("the command is reaped", || status_of(job.id(), "State").is_empty());
        confine::next_pid_is(job.id());
        let mut stranger = t.job();
        assert_eq!(stranger.pid(), job.id());
        job.signal(Signal::KILL).unwrap();
        stranger.keeps_running();
    });
}

#[test]
fn output_that_was_not_taken_is_read() {
    let t = Rig::new();
    let chatty = || Job::spawn(&mut t.line("sh -c 'sleep 0.05; seq 200000 && seq 100000 >&2'")).unwrap();
    assert!(chatty().wait().unwrap().status().unwrap().success());
    let mut waiter = Waiter::new().unwrap();
    waiter.add((), chatty()).unwrap();
    assert!(next_end(&mut waiter).1.status().unwrap().success());

    let mut job = chatty();
    assert!(job.try_wait().unwrap().is_none());
    let output = job.wait_with_output().unwrap();
    let lines = |bytes: &[u8]| bytes.iter().filter(|&&byte| byte == b'\n').count();
    assert_eq!((output.status.success(), lines(&output.stdout), lines(&output.stderr)), (true, 200_000, 100_000));
}

#[test]
fn wait_with_output_keeps_the_deadline_and_the_policy_for_leftovers() {
    let t = Rig::new();
    let flood = Job::spawn(&mut t.line("sh -c 'while echo line; do :; done'")).unwrap();
    assert!(flood.with_deadline(Duration::from_millis(100), HOUR).wait_with_output().unwrap().exit.timed_out());

    let mut command = t.line("sh -c 'exec 9<&0; read line <&9 & echo $!'");
    let mut job = Job::options().leftovers(Leftovers::Leave).spawn(&mut command).unwrap();
    let _input = job.stdin.take();
    let server = String::from_utf8(job.wait_with_output().unwrap().stdout).unwrap();
    assert!(is_running(server.trim().parse().unwrap()));
}

#[test]
#[ignore = "needs glibc 2.34, linked dynamically"]
fn pthread_self_in_pre_exec_is_the_commands_thread() {
    let t = Rig::new();
    let mut command = t.line("sh -c 'cut -d\" \" -f41 /proc/$$/stat /proc/$PPID/stat'");
    // SAFETY: the closure only makes a system call, with a valid structure.
    unsafe {
        command.pre_exec(|| {
            match libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_BATCH, &std::mem::zeroed()) {
                0 => Ok(()),
                error => Err(std::io::Error::from_raw_os_error(error)),
            }
        })
    };
    let output = Job::spawn(&mut command).unwrap().wait_with_output().unwrap();
    assert_eq!(output.stdout, format!("{}\n0\n", libc::SCHED_BATCH).into_bytes());
}

#[cfg(feature = "tokio")]
#[tokio::test]
async fn output_that_a_wait_has_discarded_is_an_error_and_not_empty() {
    let t = Rig::new();
    let mut job = Job::spawn(&mut t.line("seq 500000")).unwrap();
    job.wait_async().await.unwrap();
    assert!(job.wait_with_output().unwrap_err().to_string().contains("discarded the output"));
}
