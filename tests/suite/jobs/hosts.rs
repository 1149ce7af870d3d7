//! A job must be sound in any host, and under any policy.

use std::collections::BTreeSet;
use std::os::unix::process::CommandExt;

use after::{Error, Job, QuickCommand};
use seccompiler::SeccompAction::{Errno, KillProcess};

use super::start;
use crate::support::confine::{alone, as_pid_1, filtered, isolated};
use crate::support::*;

const BOTH_HELD: &str = "late\nlate\n[3, 3]\n";

#[test]
fn settings_are_the_commands_and_one_command_serves_again() {
    let t = Rig::new();
    let mut command = t.command("sh");
    command.args([
        "-c",
        "read -r pid _ _ parent _ session _ </proc/$$/stat; echo $((pid == session)) $(cat /proc/$parent/comm)",
    ]);
    // SAFETY: the closure only makes a system call.
    unsafe { command.pre_exec(|| Ok(rustix::process::setsid().map(drop)?)) };
    for _ in 0..2 {
        let mut job = Job::spawn(&mut command).unwrap();
        assert!(std::io::read_to_string(job.stdout.take().unwrap()).unwrap().starts_with("1 "));
        let plain = command.output().unwrap();
        assert!(plain.stdout.starts_with(b"1 ") && !plain.stdout.ends_with(b"after-keeper\n"));
    }

    // SAFETY: the closure does nothing.
    unsafe { command.pre_exec(|| Err(std::io::Error::from_raw_os_error(libc::EDOM))) };
    let error = Job::spawn(&mut command).unwrap_err();
    let source = std::error::Error::source(&error).and_then(|source| source.downcast_ref::<std::io::Error>());
    assert_eq!(source.unwrap().raw_os_error(), Some(libc::EDOM));
}

#[test]
fn quick_command_has_its_settings_and_the_errors_of_a_plain_spawn() {
    let t = Rig::new();
    t.sh("printf 'echo no first line; exit 4' >bare; chmod +x bare; : >data").exits(0);
    t.write("input", "in\n");
    let run = |words: &[&str]| {
        let mut command = QuickCommand::new(words);
        command.environment = Some(vec![("A".into(), "b".into()), ("PATH".into(), "/usr/bin:/bin:.".into())]);
        (command.directory, command.own_group) = (Some(t.path("")), true);
        command.stdin = Some(std::fs::File::open(t.path("input")).unwrap().into());
        command.stdout = Some(std::fs::File::create(t.path("output")).unwrap().into());
        command.stderr = Some(command.stdout.as_ref().unwrap().try_clone().unwrap());
        let code = Job::options().spawn_quick(command)?.wait()?.status().unwrap().code().unwrap();
        Ok::<_, Error>((code, t.read("output")))
    };
    let script = "read line; read -r pid _ _ _ group _ </proc/$$/stat; echo $line $A $HOME $0 $((pid == group)) dat? >&2; exit 3";
    assert_eq!(run(&["sh", "-c", script, "x"]).unwrap(), (3, "in b x 1 data\n".into()));
    assert_eq!(run(&["ls", "/proc/self/fd"]).unwrap().1, t.run("ls /proc/self/fd").exits(0).out);
    assert_eq!(run(&["bare"]).unwrap(), (4, "no first line\n".into()));
    for (words, error) in [(&["absent"][..], Some(libc::ENOENT)), (&["./data"], Some(libc::EACCES)), (&[], None)] {
        assert!(matches!(run(words), Err(Error::Os { cause, .. }) if cause.raw_os_error() == error), "{words:?}");
    }
}

#[test]
fn failed_start_is_an_error_in_a_host_whose_handler_reaps_all_children() {
    let t = Rig::new();
    t.run("$JOB host reaping").exits(0).prints("100 errors\n");
}

#[test]
fn keeper_of_a_large_host_is_small() {
    let t = Rig::new();
    let _ballast = std::hint::black_box(vec![1u8; 100 << 20]);
    let (_job, mut pipes) = start(&t, "echo $PPID; read line");
    let keeper = pipes.number();
    let kb = |key| status_of(keeper, key).trim_end_matches(" kB").parse::<u32>().unwrap();
    assert!(kb("VmRSS") < 1000 && kb("VmSize") < 1000, "{} kB", kb("VmSize"));
}

#[test]
fn jobs_hold_where_a_program_in_memory_or_close_range_is_forbidden() {
    let t = Rig::new();
    for call in [libc::SYS_memfd_create, libc::SYS_close_range] {
        filtered(&mut t.line("$JOB host daemons"), &[call], Errno(libc::EPERM as u32)).exits(0).prints(BOTH_HELD);
    }
}

#[test]
#[ignore = "needs root, and Linux 6.3"]
fn jobs_hold_without_proc_and_under_memfd_noexec() {
    let t = Rig::new();
    for policy in ["mount -t tmpfs none /proc", "echo 2 >/proc/sys/vm/memfd_noexec"] {
        as_pid_1(&mut t.line(format!("sh -c '{policy} && $JOB host daemons'"))).exits(0).prints(BOTH_HELD);
    }
}

#[test]
#[ignore = "needs Valgrind and qemu-user-static"]
fn jobs_hold_under_valgrind_and_an_emulator() {
    let t = Rig::new();
    for tool in ["valgrind -q --error-exitcode=9".into(), format!("qemu-{}-static", std::env::consts::ARCH)] {
        t.run(format!("{tool} ./$JOB host daemons")).exits(0).prints(BOTH_HELD).quietly();
    }
}

#[test]
#[ignore = "needs bear and proot"]
fn each_command_runs_once_under_tools_that_replace_exec() {
    let t = Rig::new();
    for tool in ["bear --", "proot"] {
        t.run(format!("{tool} ./$JOB host daemons")).exits(0).prints(BOTH_HELD).quietly();
    }
}

#[test]
fn command_does_not_run_if_its_keeper_cannot() {
    let t = Rig::new();
    filtered(&mut t.line("$JOB host errors"), &[libc::SYS_signalfd4], Errno(libc::EPERM as u32))
        .exits(0)
        .prints("2 errors\n");
}

#[test]
fn forked_keeper_makes_no_memfd() {
    let t = Rig::new();
    filtered(&mut t.line("$JOB host forking"), &[libc::SYS_memfd_create], KillProcess).exits(0).prints(BOTH_HELD);
}

#[test]
fn ctrl_c_during_a_start_does_not_kill_the_keeper() {
    let t = Rig::new();
    let mut host = Run::start(t.line("$JOB host interrupted").process_group(0)).ready();
    let group = rustix::process::Pid::from_child(&host.child);
    while host.child.try_wait().unwrap().is_none() {
        rustix::process::kill_process_group(group, rustix::process::Signal::INT).unwrap();
        std::thread::sleep(std::time::Duration::from_micros(200));
    }
    host.exits(0).prints("0 errors\n");
}

/// The outer namespace's `/proc` shows the children of another process under the keeper's number, and the keeper's
/// own children under other numbers. In the inner namespace, strangers have both.
#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn keeper_signals_no_stranger_through_the_proc_of_another_namespace() {
    isolated(|| {
        let t = Rig::new();
        confine::next_pid_is(500);
        let mut outer = t.run("$JOB crowd 40");
        assert_eq!((outer.pid(), outer.line().len()), (500, 40 * 4 - 1));
        let next_is = |pid| format!("echo {pid} >/proc/sys/kernel/ns_last_pid");
        let strangers = ["530", "1008", "1009", "1010", "1011"];
        let script = format!(
            "exec 9<&0; for pid in {}; do echo $((pid - 1)) >/proc/sys/kernel/ns_last_pid; $JOB signals <&9 & done; \
             {}; $JOB host dropping; wait",
            strangers.join(" "),
            next_is(498)
        );
        confine::next_pid_is(1000);
        let mut inner = t.run(format!("unshare -pf --kill-child sh -c '{script}'"));
        let lines: BTreeSet<_> = (0..=strangers.len()).map(|_| inner.line()).collect();
        assert_eq!(lines, strangers.into_iter().chain(["stopped"]).map(String::from).collect());
        inner.keeps_running().release();
        inner.exits(0).prints("");
    });
}

fn leaves_nothing_when_killed(rounds: u64) {
    let t = Rig::new();
    for round in 0..rounds {
        let mut host = t.run("$JOB host busy").ready();
        std::thread::sleep(std::time::Duration::from_micros(round * 97 % 10_000));
        send(host.pid(), libc::SIGKILL);
        // Its jobs hold its output open, and so would a keeper that was stuck.
        host.awaits_end_of_output();
    }
}

#[test]
fn host_that_is_killed_at_any_moment_leaves_nothing() {
    leaves_nothing_when_killed(30);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn host_that_is_killed_1000_times_leaves_no_process() {
    isolated(|| {
        leaves_nothing_when_killed(1000);
        until("nothing is left", || after::Selector::all().find().unwrap().is_empty());
    });
}

#[test]
#[ignore = "needs root"]
fn job_can_be_dropped_after_the_host_has_given_up_root() {
    alone(|| {
        let t = Rig::new();
        let (job, mut pipes) = start(&t, "echo $PPID; read line");
        let keeper = pipes.number();
        drop(t);
        // SAFETY: the call takes only an integer.
        assert_eq!(unsafe { libc::setuid(65534) }, 0);
        drop(job);
        // The drop itself reaps a keeper that is quick to exit.
        until("the keeper has ended", || !is_running(keeper));
    });
}

#[test]
#[ignore = "needs root"]
fn pid_1_that_reaps_nothing_is_not_filled_with_keepers() {
    let t = Rig::new();
    let mut init = as_pid_1(&mut t.line("sh -c 'exec 9<&0; $JOB host lines <&9 & exec sleep 1000'"));
    for _ in 0..20 {
        init.tell("");
        init.number();
    }
    assert_eq!(t.run(format!("ps -o stat= --ppid {init}")).exits(0).out.matches('Z').count(), 0);
}

/// When a process group loses its last parent in another group of its session, the kernel hangs up on it if a
/// member is stopped. A daemon's group has no such parent, unless the keeper makes itself one.
#[test]
fn end_of_a_job_does_not_hang_up_on_a_host_that_is_a_daemon() {
    alone(|| {
        rustix::process::setsid().unwrap();
        let t = Rig::new();
        let bystander = t.job();
        stop(bystander.pid());
        for is_quick in [false, true] {
            let job = host::start(Job::options(), is_quick, "exec sleep 1000");
            send(job.id(), libc::SIGKILL);
            job.wait().unwrap();
            assert_eq!(status_of(bystander.pid(), "State"), "T (stopped)");
        }
        Job::spawn(&mut t.command("./absent")).unwrap_err();
        assert_eq!(status_of(bystander.pid(), "State"), "T (stopped)");
    });
}

/// The kernel drops TSTP for a group with no parent in its session.
#[test]
fn host_can_suspend_a_job_that_has_its_own_group() {
    let t = Rig::new();
    let mut quick = QuickCommand::new(["env", "--default-signal", "sleep", "1000"]);
    quick.own_group = true;
    let options = Job::options().stop_on_drop(std::time::Duration::ZERO);
    for job in [options.spawn(t.line("env --default-signal sleep 1000").process_group(0)), options.spawn_quick(quick)] {
        let job = job.unwrap();
        until("sleep runs", || status_of(job.id(), "Name") == "sleep");
        send(job.id(), libc::SIGTSTP);
        await_state(job.id(), 'T');
    }
}

#[test]
fn keeper_outlives_a_kill_for_the_hosts_whole_group() {
    let t = Rig::new();
    let mut host = Run::start(t.line("$JOB host detaching").process_group(0));
    let daemons = [host.number(), host.number()].map(|pid| after::Process::open(pid).unwrap());
    rustix::process::kill_process_group(rustix::process::Pid::from_child(&host.child), rustix::process::Signal::KILL)
        .unwrap();
    until("the daemons are stopped", || daemons.iter().all(|daemon| daemon.has_ended().unwrap()));
}
