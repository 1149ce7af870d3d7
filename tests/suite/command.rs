//! `-- COMMAND`, being interrupted, and standard streams that do not work.

use std::os::unix::process::CommandExt;
use std::process::Stdio;

use crate::support::*;

/// Starts the line with unusual signal state, limits and descriptors, and has it run a reporter.
pub fn reported_state(t: &Rig, start: Start, line: &str, odd: bool) -> String {
    let make_odd = || {
        // SAFETY: the calls take integers and a valid set, and install no handler.
        unsafe {
            for signal in [libc::SIGCHLD, libc::SIGPIPE, libc::SIGHUP, libc::SIGTTOU, 40] {
                libc::signal(signal, libc::SIG_IGN);
            }
            let blocked: u64 = [libc::SIGCHLD, libc::SIGTERM, 32, 50].iter().map(|signal| 1 << (signal - 1)).sum();
            libc::syscall(libc::SYS_rt_sigprocmask, libc::SIG_SETMASK, &blocked, 0usize, 8);
            libc::dup2(1, 7);
            libc::close(0);
            libc::close(2);
        }
        let limit = rustix::process::Rlimit { current: Some(77), maximum: Some(500) };
        Ok(rustix::process::setrlimit(rustix::process::Resource::Nofile, limit)?)
    };
    let reporters = ["grep -hE '^Sig(Blk|Ign)|open files' /proc/self/status /proc/self/limits", "ls /proc/self/fd"];
    let report = |reporter| {
        let mut command = t.line(format!("{line} {reporter}"));
        // SAFETY: the closure only makes system calls.
        start(unsafe { command.pre_exec(move || if odd { make_odd() } else { Ok(()) }) }).exits(0).out
    };
    reporters.map(report).concat()
}

on_both!(command_replaces_after_without_a_shell);
fn command_replaces_after_without_a_shell(t: &Rig) {
    let mut job = t.job();
    let mut after = t.waiting(1, format!("{job} -- sh -c 'echo $$ \"$1\"; exit 9' - '$HOME *'"));
    job.release();
    after.event("exited");
    let pid = after.pid();
    after.exits(9).prints(format!("{pid} $HOME *\n"));
}

on_both!(command_gets_the_callers_state);
fn command_gets_the_callers_state(t: &Rig) {
    let mut job = t.job();
    job.release();
    for odd in [false, true] {
        let through_after = reported_state(t, Run::start, &format!("after --tree --status {job} --"), odd);
        assert_eq!(through_after, reported_state(t, Run::start, "", odd));
    }
}

#[test]
fn command_that_cannot_run_gives_126_or_127() {
    let t = Rig::new();
    t.write("data", "");
    t.after(format!("{GONE} -- ./absent")).exits(127).says("cannot run './absent'");
    t.after(format!("{GONE} -- ./data")).exits(126).says("Permission denied");
}

on_both!(interrupted_it_dies_by_the_signal_and_runs_nothing);
fn interrupted_it_dies_by_the_signal_and_runs_nothing(t: &Rig) {
    let job = t.job();
    let mut after = t.waiting(1, format!("{job} -- echo ran"));
    send(after.pid(), libc::SIGTERM);
    after.dies_by(libc::SIGTERM).prints("");
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn as_pid_1_it_can_be_stopped() {
    confine::privileged(|| {
        let t = Rig::new();
        for signal in [libc::SIGTERM, libc::SIGINT] {
            let mut after = confine::as_pid_1(&mut t.line("env --default-signal after -v --appear $JOB -- echo ran"));
            send(after.hears("looking for").pid(), signal);
            after.exits(128 + signal).prints("");
        }
    });
}

fn broken_pipe() -> Stdio {
    // Shut down, it stays broken even while another test's fork holds a copy of the far end.
    let (near, _) = std::os::unix::net::UnixStream::pair().unwrap();
    near.shutdown(std::net::Shutdown::Write).unwrap();
    std::os::fd::OwnedFd::from(near).into()
}

#[test]
fn lost_standard_output_is_a_failure() {
    let t = Rig::new();
    let job = t.job();
    for line in [
        format!("after --json {GONE} -- touch ran"),
        format!("after --json {job}"),
        format!("after --list {job}"),
        "after --help".into(),
        "after --generate man".into(),
        "after-init --version".into(),
    ] {
        t.sh(format!("{line} >&-")).exits(125).says("cannot write to standard output");
        t.sh(format!("{line} >/dev/full")).exits(125).says("No space left");
        t.sh(format!("{line} >/dev/full 2>&-")).exits(125);
        Run::start(t.line(&line).stdout(broken_pipe())).exits(125).says("Broken pipe");
    }
    assert!(!t.path("ran").exists());
    t.sh(format!("after {GONE} >&-")).exits(0);
}

#[test]
fn reader_that_leaves_during_the_wait_is_a_failure() {
    let t = Rig::new();
    let mut job = t.job();
    let mut shell = t.sh(format!("(after --json {job}; echo code $? >&2) | (read line; exec <&-; echo left)"));
    shell.line();
    job.release();
    shell.exits(0).says("Broken pipe").says("code 125");
}

#[test]
fn lost_standard_error_changes_no_exit_code() {
    let t = Rig::new();
    let job = t.job();
    for (line, code) in [
        (format!("after -v {GONE}"), 0),
        ("after no-$JOB".into(), 1),
        ("after --nonsense".into(), 2),
        (format!("after -v -t 20ms {job}"), 124),
        ("after-init -vv sh -c 'sleep 0.05; exit 3'".into(), 3),
    ] {
        t.sh(format!("{line} 2>&-")).exits(code).prints("");
        t.sh(format!("{line} <&- >&- 2>/dev/full")).exits(code);
        Run::start(t.line(&line).stderr(broken_pipe())).exits(code);
    }
}

#[test]
fn script_without_a_first_line_is_run_by_the_shell() {
    let t = Rig::new();
    t.sh("echo 'echo ${0##*/} $1' >$JOB.sh; chmod +x $JOB.sh").exits(0);
    for runner in [format!("after {GONE} --"), "after-init".into()] {
        t.run(format!("{runner} $JOB.sh 'a b'")).exits(0).prints(format!("{}.sh a b\n", t.name));
    }
}
