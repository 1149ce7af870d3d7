//! A host in an odd state gets from a job what it gets from std's `Child`.

use std::io::ErrorKind;
use std::os::fd::OwnedFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};
use std::time::Duration;

use after::{Error, Job, Leftovers, QuickCommand, QuickStdio};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::{start, start_with};
use crate::support::confine::{alone, isolated, next_pid_is};
use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

fn set_handler(signal: i32, handler: extern "C" fn(i32)) {
    // SAFETY: each handler in this file only makes system calls.
    unsafe { libc::signal(signal, handler as *const () as libc::sighandler_t) };
}

fn set_limit(resource: Resource, limit: u64) {
    setrlimit(resource, Rlimit { current: Some(limit), ..getrlimit(resource) }).unwrap();
}

fn code(job: Job) -> Option<i32> {
    job.wait().unwrap().status().unwrap().code()
}

#[test]
fn hosts_handler_never_runs_in_a_fork() {
    static HOST: AtomicI32 = AtomicI32::new(0);
    static PIPE: AtomicI32 = AtomicI32::new(0);
    extern "C" fn tell_of_a_fork(_: i32) {
        if rustix::process::getpid().as_raw_pid() != HOST.load(Ordering::Relaxed) {
            // SAFETY: the buffer is valid for one byte.
            unsafe { libc::write(PIPE.load(Ordering::Relaxed), c"x".as_ptr().cast(), 1) };
        }
    }
    alone(|| {
        let group = rustix::process::setsid().unwrap();
        let (reader, writer) = std::io::pipe().unwrap();
        HOST.store(group.as_raw_pid(), Ordering::Relaxed);
        PIPE.store(std::os::fd::AsRawFd::as_raw_fd(&writer), Ordering::Relaxed);
        set_handler(libc::SIGINT, tell_of_a_fork);
        let is_done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Ordering::Relaxed) {
                    rustix::process::kill_process_group(group, rustix::process::Signal::INT).unwrap();
                    std::thread::sleep(Duration::from_millis(1));
                }
            });
            let errors =
                (0..200).filter(|_| Job::spawn(&mut Command::new("true")).and_then(Job::wait).is_err()).count();
            is_done.store(true, Ordering::Relaxed);
            assert_eq!(errors, 0);
        });
        assert_eq!(rustix::io::ioctl_fionread(reader), Ok(0));
    });
}

#[test]
fn missing_program_is_an_error_in_a_threaded_host_that_reaps_in_a_handler() {
    extern "C" fn reap(_: i32) {
        // SAFETY: the status may be null.
        while unsafe { libc::waitpid(-1, std::ptr::null_mut(), libc::WNOHANG) } > 0 {}
    }
    alone(|| {
        // The test's main thread is the other thread.
        set_handler(libc::SIGCHLD, reap);
        let kind = |started: after::Result<Job>| std::io::Error::from(started.unwrap_err()).kind();
        for _ in 0..100 {
            for (program, error) in [
                ("absent-program", ErrorKind::NotFound),
                ("./absent", ErrorKind::NotFound),
                ("/etc/passwd", ErrorKind::PermissionDenied),
            ] {
                let plain = Command::new(program).spawn().unwrap_err().kind();
                assert!(plain == error || program == "absent-program");
                assert_eq!(kind(Job::spawn(&mut Command::new(program))), plain);
                assert_eq!(kind(Job::options().spawn_quick(QuickCommand::new([program]))), plain);
            }
            assert_eq!(kind(Job::spawn(Command::new("true").current_dir("/absent"))), ErrorKind::NotFound);
        }
    });
}

#[test]
fn program_that_only_a_pre_exec_closure_brings_into_reach_is_run() {
    let mut command = Command::new("./true");
    assert!(Job::spawn(&mut command).is_err());
    // SAFETY: the closure only makes a system call.
    unsafe { command.pre_exec(|| Ok(rustix::process::chdir(c"/bin")?)) };
    assert_eq!(code(Job::spawn(&mut command).unwrap()), Some(0));
}

#[test]
fn program_on_a_path_that_a_pre_exec_closure_sets_is_run() {
    alone(|| {
        let t = Rig::new();
        t.link("only-here", "/bin/true");
        let folder = std::ffi::CString::new(t.path("").to_str().unwrap()).unwrap();
        let mut command = Command::new("only-here");
        // SAFETY: both are C strings, and no other thread of this test uses the environment.
        unsafe {
            command.pre_exec(move || {
                libc::setenv(c"PATH".as_ptr(), folder.as_ptr(), 1);
                Ok(())
            })
        };
        assert!(command.status().unwrap().success());
        assert_eq!(code(Job::spawn(&mut command).unwrap()), Some(0));
    });
}

#[test]
#[ignore = "needs fakechroot"]
fn program_in_a_fake_root_is_run() {
    let t = Rig::new();
    t.sh("mkdir root && cp /bin/true root/tool").exits(0);
    t.run("fakechroot ./$JOB host fake-root").exits(0).prints("[0, 0]\n");
}

#[test]
fn empty_name_gives_the_error_of_a_plain_spawn() {
    let plain = Command::new("").spawn().unwrap_err().kind();
    for started in [Job::spawn(&mut Command::new("")), Job::options().spawn_quick(QuickCommand::new([""]))] {
        assert_eq!(std::io::Error::from(started.unwrap_err()).kind(), plain);
    }
}

#[test]
fn search_goes_on_past_a_script_whose_interpreter_is_missing() {
    let t = Rig::new();
    t.sh("mkdir a b; echo '#!/absent' >a/tool; printf '#!/bin/sh\\nexit 4' >b/tool; chmod +x ?/tool").exits(0);
    let start = |folders: &[&str]| {
        let mut command = QuickCommand::new(["tool"]);
        let search_path = std::env::join_paths(folders.iter().map(|folder| t.path(folder))).unwrap();
        command.environment = Some(vec![("PATH".into(), search_path)]);
        Job::options().spawn_quick(command)
    };
    assert_eq!(code(start(&["a", "b"]).unwrap()), Some(4));
    assert_eq!(std::io::Error::from(start(&["a"]).unwrap_err()).kind(), ErrorKind::NotFound);
}

#[test]
fn host_dies_of_term_while_a_pre_exec_closure_blocks() {
    let t = Rig::new();
    let mut host = t.run("$JOB host blocked").ready();
    send(host.pid(), libc::SIGTERM);
    await_state(host.pid(), 'Z');
    host.release();
    host.dies_by(libc::SIGTERM);
}

#[test]
fn kill_and_wait_need_no_free_descriptor() {
    alone(|| {
        let t = Rig::new();
        let ended = Job::spawn(&mut t.line("sh -c 'seq 100000; exit 3'")).unwrap();
        let (mut running, mut pipes) = start(&t, "setsid $JOB <&9 & wait");
        let daemon = pipes.number();
        let limit = getrlimit(Resource::Nofile);
        // The standard streams have all of these.
        set_limit(Resource::Nofile, 3);
        let output = ended.wait_with_output();
        let killed = running.kill().and_then(|()| running.wait());
        setrlimit(Resource::Nofile, limit).unwrap();

        let output = output.unwrap();
        assert!(output.status.code() == Some(3) && output.stdout.ends_with(b"\n100000\n"));
        assert_eq!(killed.unwrap().status().unwrap().signal(), Some(libc::SIGKILL));
        assert!(!is_running(daemon));
    });
}

#[test]
fn output_is_kept_with_descriptors_0_and_1_closed() {
    alone(|| {
        let saved = rustix::io::fcntl_dupfd_cloexec(rustix::stdio::stdout(), 3).unwrap();
        // SAFETY: nothing uses these two until the output is put back.
        unsafe { (libc::close(0), libc::close(1)) };
        let line = "echo out; [ ! -e /proc/$$/fd/0 ]";
        let piped =
            Job::spawn(Command::new("sh").args(["-c", line]).stdout(Stdio::piped())).and_then(Job::wait_with_output);
        let (reader, writer) = std::io::pipe().unwrap();
        let mut command = QuickCommand::new(["sh", "-c", line]);
        command.stdout = Some(writer.into());
        let quick = Job::options().spawn_quick(command).and_then(|mut job| {
            job.stdout = Some(OwnedFd::from(reader).into());
            job.wait_with_output()
        });
        let mut command = QuickCommand::new(["cat"]);
        command.stdin(QuickStdio::piped()).stdout(QuickStdio::piped());
        let echoed = Job::options().spawn_quick(command).and_then(|mut job| {
            std::io::Write::write_all(job.stdin.as_mut().unwrap(), b"out\n").unwrap();
            job.wait_with_output()
        });
        rustix::stdio::dup2_stdout(saved).unwrap();
        for output in [piped.unwrap(), quick.unwrap(), echoed.unwrap()] {
            assert_eq!((output.status.code(), &output.stdout[..]), (Some(0), &b"out\n"[..]));
        }
    });
}

#[test]
fn tail_of_the_output_on_a_terminal_is_kept() {
    use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};
    for _ in 0..80 {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let master = openpt(flags).unwrap();
        unlockpt(&master).unwrap();
        let mut command = QuickCommand::new(["seq", "3000"]);
        command.stdout = Some(ioctl_tiocgptpeer(&master, flags).unwrap());
        let mut job = Job::options().spawn_quick(command).unwrap();
        job.stdout = Some(master.into());
        assert!(job.wait_with_output().unwrap().stdout.ends_with(b"\n3000\r\n"));
    }
}

#[test]
fn low_limit_of_file_size_does_not_kill_the_host() {
    alone(|| {
        set_limit(Resource::Fsize, 1000);
        for is_quick in [false, true] {
            assert_eq!(code(host::start(Job::options(), is_quick, "exit 3")), Some(3));
        }
    });
}

#[test]
fn dropping_running_jobs_reads_little() {
    alone(|| {
        let reads =
            || std::fs::read_to_string("/proc/self/io").unwrap().lines().nth(2).unwrap()[7..].parse::<u32>().unwrap();
        let (input, _open) = std::io::pipe().unwrap();
        let start = |_| {
            let mut command = QuickCommand::new(["env", "--ignore-signal=TERM", "cat"]);
            command.stdin = Some(input.try_clone().unwrap().into());
            let job = Job::options().stop_on_drop(HOUR).spawn_quick(command).unwrap();
            until("cat runs", || status_of(job.id(), "Name") == "cat");
            job
        };
        let jobs: Vec<_> = (0..100).map(start).collect();
        let before = reads();
        drop(jobs);
        assert!(reads() - before < 100);
    });
}

#[test]
fn kill_fails_once_the_keeper_has_been_killed() {
    let t = Rig::new();
    let (mut job, mut pipes) = start(&t, "echo $PPID; read line");
    let keeper = pipes.number();
    send(keeper, libc::SIGKILL);
    await_state(keeper, 'Z');
    for _ in 0..2 {
        assert!(matches!(job.kill(), Err(Error::Unsupported { .. })));
    }
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn kill_reaches_a_far_child_without_proc() {
    isolated(|| {
        let t = Rig::new();
        let (mut job, mut pipes) = start(&t, "read line; $JOB <&9 & wait");
        next_pid_is(20_000);
        std::io::Write::write_all(&mut pipes.0, b"\n").unwrap();
        assert_eq!(pipes.number(), 20_000);
        t.run("mount -t tmpfs none /proc").exits(0);
        job.kill().unwrap();
        assert!(job.wait_timeout(PATIENCE / 4).unwrap().is_some());
    });
}

#[test]
#[ignore = "needs root"]
fn leftover_of_another_user_is_waited_for_and_the_output_is_kept() {
    alone(|| {
        let t = Rig::new();
        t.share().sh("cp /usr/bin/setpriv become; chmod u+s become").exits(0);
        // SAFETY: the calls take only integers.
        assert!(unsafe { libc::setresuid(65534, 65534, 0) == 0 });
        let line = "./become --reuid=0 sh -c ': >up; sleep 0.5; : >over' & until [ -e up ]; do sleep 0.01; done; echo out; exit 3";
        let options = Job::options().leftovers(Leftovers::Stop(Duration::from_millis(50)));
        let output = options.spawn(t.command("/bin/sh").args(["-c", line])).unwrap().wait_with_output();
        // SAFETY: as above.
        assert!(unsafe { libc::setresuid(0, 0, 0) == 0 });
        let output = output.unwrap();
        assert_eq!((output.status.code(), &output.stdout[..]), (Some(3), &b"out\n"[..]));
        assert!(t.path("over").exists());
    });
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn job_in_a_new_pid_namespace_starts_and_has_its_own_id() {
    confine::privileged(|| {
        alone(|| {
            let t = Rig::new();
            // The first round has not tried the keeper's program, and the second has.
            for _ in 0..2 {
                let in_new_namespace = || {
                    // SAFETY: the call takes only an integer.
                    assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWPID) }, 0);
                    start_with(Job::options().stop_on_drop(HOUR), &t, "exec $JOB signals")
                };
                let (job, mut pipes) = std::thread::scope(|scope| scope.spawn(in_new_namespace).join().unwrap());
                assert_eq!(pipes.number(), 2);
                assert_eq!(status_of(job.id(), "Name"), t.name);
                drop(job);
                assert_eq!(pipes.number(), libc::SIGTERM as u32);
                assert_eq!(code(host::start(Job::options(), true, "exit 3")), Some(3));
            }
        });
    });
}

#[cfg(feature = "tokio")]
#[test]
fn tokio_waits_for_the_output_without_a_free_descriptor() {
    alone(|| {
        let t = Rig::new();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap();
        let job = Job::spawn(&mut t.line("sh -c 'exec 2>&-; sleep 0.1; seq 100000; exit 3'")).unwrap();
        let limit = getrlimit(Resource::Nofile);
        set_limit(Resource::Nofile, 3);
        let output = runtime.block_on(job.wait_with_output_async());
        setrlimit(Resource::Nofile, limit).unwrap();
        let output = output.unwrap();
        assert!(output.status.code() == Some(3) && output.stdout.ends_with(b"\n100000\n"));
    });
}

#[test]
#[ignore = "needs root"]
fn refusal_is_an_error_once_and_the_job_can_still_be_waited_for() {
    alone(|| {
        let t = Rig::new();
        t.share().sh("cp /usr/bin/setpriv become; chmod u+s become").exits(0);
        // SAFETY: the call takes only integers.
        assert!(unsafe { libc::setresuid(65534, 65534, 0) == 0 });
        let start = || {
            let (job, mut pipes) = start(&t, "exec ./become --reuid=0 sh -c 'echo 0; read line'");
            pipes.number();
            (job, pipes)
        };
        let (mut job, pipes) = start();
        let refusal = job.stop(HOUR).unwrap_err();
        assert_eq!(refusal.to_string(), format!("cannot send TERM to {} (sh)", job.id()));
        assert!(job.try_wait().unwrap().is_none());
        drop(pipes);
        job.wait().unwrap();

        let (job, pipes) = start();
        let mut waiter = after::Waiter::new().unwrap();
        waiter.add((), job.with_deadline(Duration::ZERO, HOUR)).unwrap();
        assert!(matches!(waiter.wait(PATIENCE.into()), Err(Error::Refused { .. })));
        drop(pipes);
        assert!(crate::library::next_end(&mut waiter).1.timed_out());
        // SAFETY: as above.
        assert!(unsafe { libc::setresuid(0, 0, 0) == 0 });
    });
}

/// `/proc` is that of the host's namespace, and has other numbers for the job's processes than its keeper has.
#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn job_in_a_new_pid_namespace_is_stopped_by_the_same_rules() {
    confine::privileged(|| {
        alone(|| {
            let t = Rig::new();
            let in_new_namespace = || {
                // SAFETY: the call takes only an integer.
                assert_eq!(unsafe { libc::unshare(libc::CLONE_NEWPID) }, 0);
                start(&t, "trap 'exit 3' TERM; sh -c 'echo 0; exec sleep 1000'; :")
            };
            let (mut job, mut pipes) = std::thread::scope(|scope| scope.spawn(in_new_namespace).join().unwrap());
            pipes.number();
            std::thread::sleep(Duration::from_millis(100));
            job.stop(HOUR).unwrap();
            assert_eq!(job.wait_timeout(PATIENCE / 4).unwrap().unwrap().status().unwrap().code(), Some(3));
        });
    });
}
