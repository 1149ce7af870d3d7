//! `Job`: a command and all that it starts.

mod dropped_output;
mod hosts;
mod keepers_stop;
mod like_a_child;
mod odd_hosts;
mod options;
mod quick;
mod random_calls;
mod stop_then_read;

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{ChildStdin, ChildStdout};
use std::time::Duration;

use after::{Deadline, Error, Event, Job, Waiter};
use rustix::event::{PollFd, PollFlags, poll};

use crate::library::next_end;
use crate::support::confine::{alone, isolated};
use crate::support::*;

/// A job's input, which ends its actors when it is dropped, and its output.
pub struct Pipes(pub ChildStdin, BufReader<ChildStdout>);

impl Pipes {
    pub fn number(&mut self) -> u32 {
        let mut line = String::new();
        self.1.read_line(&mut line).unwrap();
        line.trim().parse().unwrap()
    }
}

pub fn start(t: &Rig, script: &str) -> (Job, Pipes) {
    start_with(Job::options(), t, script)
}

pub fn start_with(options: after::JobOptions, t: &Rig, script: &str) -> (Job, Pipes) {
    let mut job = options.spawn(t.command("sh").args(["-c", &format!("exec 9<&0 2>&1; {script}")])).unwrap();
    let pipes = Pipes(job.stdin.take().unwrap(), BufReader::new(job.stdout.take().unwrap()));
    (job, pipes)
}

pub const DAEMON: &str = "(setsid sh -c '(echo $$; read line <&9) &' &)";

fn holds_daemons(t: &Rig, count: usize) {
    let mut waiter = Waiter::new().unwrap();
    for round in 0..count {
        let (job, mut pipes) = start(t, &format!("{DAEMON}; exit {}", round % 256));
        let pid = job.id();
        waiter.add(round, job).unwrap();
        for parent in [pipes.number(), pid] {
            until("the daemon is alone", || !is_running(parent));
        }
        assert!(matches!(waiter.wait(Duration::from_millis(1).into()), Ok(Event::TimedOut)));
        drop(pipes);
        let (key, exit) = next_end(&mut waiter);
        assert_eq!((key, exit.pid(), exit.status().unwrap().code()), (round, Some(pid), Some(round as i32 % 256)));
        assert!(!exit.timed_out());
    }
}

#[test]
fn end_comes_with_the_last_daemon_and_has_the_commands_status() {
    holds_daemons(&Rig::new(), 20);
}

#[test]
#[ignore = "needs root"]
fn plain_user_in_a_container_holds_1000_daemons_of_1000_without_scanning() {
    isolated(|| {
        // SAFETY: the calls take only integers.
        assert!(unsafe { libc::setgid(65534) == 0 && libc::setuid(65534) == 0 });
        let t = Rig::new();
        let forbidden = [libc::SYS_getdents64, libc::SYS_socket];
        std::thread::scope(|scope| {
            let body = || {
                seccompiler::apply_filter(&confine::filter(&forbidden, seccompiler::SeccompAction::KillProcess))
                    .unwrap();
                holds_daemons(&t, 1000);
            };
            scope.spawn(body).join().unwrap();
        });
    });
}

#[test]
fn arguments_environment_directory_and_streams_are_the_commands() {
    let t = Rig::new();
    let mut command = t.command("sh");
    command.args(["-c", "read line; echo $line $0 $GREETING ${PWD##*/}; echo oops >&2", "a b"]);
    let mut job = Job::spawn(command.env("GREETING", "hello").current_dir("/usr").process_group(0)).unwrap();
    assert_eq!(
        rustix::process::getpgid(rustix::process::Pid::from_raw(job.id() as i32)).unwrap().as_raw_pid() as u32,
        job.id()
    );
    job.stdin.take().unwrap().write_all(b"in\n").unwrap();
    let mut said = String::new();
    job.stdout.take().unwrap().chain(job.stderr.take().unwrap()).read_to_string(&mut said).unwrap();
    assert_eq!(said, "in a b hello usr\noops\n");
    assert!(job.wait().unwrap().status().unwrap().success());

    let missing = Job::spawn(&mut t.command("./absent"));
    assert!(matches!(missing, Err(Error::Os { cause, .. }) if cause.kind() == std::io::ErrorKind::NotFound));
}

#[test]
fn command_starts_in_the_state_of_a_plain_spawn() {
    alone(|| {
        let t = Rig::new();
        // SAFETY: the calls take integers and a valid set.
        unsafe {
            libc::signal(libc::SIGHUP, libc::SIG_IGN);
            libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_BLOCK, &(1u64 << (libc::SIGUSR2 - 1)), 0usize, 8);
        }
        for line in ["grep -E ^Sig(Blk|Ign) /proc/self/status", "ls /proc/self/fd"] {
            let mut job = Job::spawn(&mut t.line(line)).unwrap();
            t.run(line).exits(0).prints(std::io::read_to_string(job.stdout.take().unwrap()).unwrap());
        }
    });
}

#[test]
fn host_stays_as_it_was_and_is_not_woken() {
    alone(|| {
        let t = Rig::new();
        drop(t.job());
        let thread = rustix::thread::gettid().as_raw_pid() as u32;
        let state = || {
            let is_subreaper = rustix::process::child_subreaper().unwrap();
            (["SigCgt", "SigIgn", "SigBlk", "Threads"].map(|key| status_of(thread, key)), is_subreaper)
        };
        let before = (state(), descriptors(thread));
        // The keeper holds none of the host's descriptors open.
        let (mut reader, writer) = std::io::pipe().unwrap();
        let (job, mut pipes) = start(&t, &format!("echo $PPID; {DAEMON}"));
        drop(writer);
        assert_eq!(reader.read(&mut [0]).unwrap(), 0);
        let keeper = pipes.number();
        pipes.number();
        let mut waiter = Waiter::new().unwrap();
        waiter.add((), job).unwrap();
        assert_eq!(
            poll(&mut [PollFd::new(&waiter, PollFlags::IN)], Some(&Duration::from_millis(200).try_into().unwrap())),
            Ok(0)
        );
        assert_eq!(state(), before.0);

        drop(pipes);
        assert_eq!(poll(&mut [PollFd::new(&waiter, PollFlags::IN)], Some(&PATIENCE.try_into().unwrap())), Ok(1));
        assert!(matches!(waiter.try_wait(), Ok(Some(Event::Ended(..)))));
        drop((waiter, reader));
        assert_eq!((state(), descriptors(thread)), before);
        assert_eq!(status_of(keeper, "State"), "");
    });
}

#[test]
fn job_outlives_the_thread_that_started_it_and_an_ignored_sigchld() {
    alone(|| {
        let t = Rig::new();
        // SAFETY: the action runs no code.
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_IGN) };
        let script = format!("read line; {DAEMON}; exit 5");
        let started = std::thread::scope(|scope| {
            [(); 8].map(|()| scope.spawn(|| start(&t, &script))).map(|thread| thread.join().unwrap())
        });
        for (job, pipes) in started {
            drop(pipes);
            assert_eq!(job.wait().unwrap().status().unwrap().code(), Some(5));
        }
        assert!(Job::spawn(&mut t.command("./absent")).is_err());
    });
}

#[test]
fn stop_goes_from_the_top_down_once_and_spares_other_jobs() {
    let t = Rig::new();
    let mut waiter = Waiter::new().unwrap();
    let (job, mut pipes) = start(
        &t,
        "trap 'echo 1' TERM; setsid $JOB signals <&9 & while ! wait; do [ -z $again ] || exit 7; again=1; done",
    );
    let (other, _other_pipes) = start(&t, "$JOB");
    let (master, worker) = (job.id(), pipes.number());
    waiter.add("job", job).and(waiter.add("other", other)).unwrap();

    assert!(waiter.stop(&"job", Duration::from_secs(3600)).unwrap());
    assert_eq!(pipes.number(), 1);
    let mut pause = || assert!(matches!(waiter.wait(Duration::from_millis(100).into()), Ok(Event::TimedOut)));
    pause();
    send(worker, libc::SIGUSR1);
    assert_eq!(pipes.number(), libc::SIGUSR1 as u32, "the worker got TERM beside its master");
    send(master, libc::SIGKILL);
    until("the orphan gets TERM", || {
        pause();
        poll(&mut [PollFd::new(pipes.1.get_ref(), PollFlags::IN)], Some(&Default::default())) == Ok(1)
    });
    assert_eq!(pipes.number(), libc::SIGTERM as u32);
    pause();
    writeln!(pipes.0).unwrap();
    assert_eq!(next_end(&mut waiter).0, "job");
    assert_eq!(std::io::read_to_string(pipes.1).unwrap(), "");
    assert!(!waiter.running().unwrap()[0].1.is_empty());
}

#[test]
fn fork_that_is_starting_gets_term_when_it_has_started() {
    let t = Rig::new();
    let (job, mut pipes) = start(&t, "exec $JOB slow-start");
    pipes.number();
    let mut waiter = Waiter::new().unwrap();
    waiter.add("job", job).unwrap();
    waiter.stop(&"job", Duration::from_secs(3600)).unwrap();
    assert!(matches!(waiter.wait(Duration::from_millis(100).into()), Ok(Event::TimedOut)));
    writeln!(pipes.0).unwrap();
    assert_eq!(next_end(&mut waiter).0, "job");
}

#[test]
fn deadline_leaves_nothing_of_a_job_that_keeps_forking() {
    let t = Rig::new();
    let (job, mut pipes) = start(&t, "trap '' TERM; while :; do (setsid $JOB <&9 &); sleep 0.01; done");
    pipes.number();
    let exit = job.with_deadline(Duration::from_millis(50), Duration::from_millis(100)).wait().unwrap();
    assert!(exit.timed_out() && exit.status().unwrap().signal() == Some(libc::SIGKILL));
    t.after("-x $JOB").exits(1);
}

#[test]
fn killed_keeper_is_a_failure_not_an_end() {
    let t = Rig::new();
    let (job, mut pipes) = start(&t, "echo $PPID; read line");
    let mut waiter = Waiter::new().unwrap();
    waiter.add((), job).unwrap();
    send(pipes.number(), libc::SIGKILL);
    assert!(matches!(waiter.wait(Deadline::after(PATIENCE)), Ok(Event::Failed((), _))));
}

#[test]
fn keeper_is_not_taken_for_its_host_and_ends_with_it() {
    let t = Rig::new();
    t.link(format!("r{}", t.name), build::example("job_runner"));
    let mut host = t.sh("exec r$JOB 1 1000 'echo $PPID >&8; read line' 8>&1");
    let keeper = host.number();
    until("the keeper has its name", || status_of(keeper, "Name") == "after-keeper");
    assert_eq!(t.list("r$JOB"), [host.pid()]);
    send(host.pid(), libc::SIGKILL);
    t.after(keeper.to_string()).exits(0);
}

#[cfg(feature = "tokio")]
#[test]
fn tokio_drives_a_jobs_deadline() {
    let t = Rig::new();
    tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(async {
        let mut waiter = after::AsyncWaiter::new(Waiter::new().unwrap()).unwrap();
        let (job, mut pipes) = start(&t, DAEMON);
        pipes.number();
        waiter.get_mut().add((), job.with_deadline(Duration::from_millis(50), PATIENCE)).unwrap();
        assert!(matches!(waiter.wait().await, Ok(Event::Ended((), exit)) if exit.timed_out()));
    });
}
