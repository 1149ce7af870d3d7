//! `--trace`. Polling without the connector leaves it as the only source on any kernel.

use std::os::unix::process::CommandExt;

use rustix::process::{Pid, WaitOptions, waitpid};
use seccompiler::SeccompAction::{Errno, KillProcess};

use crate::support::confine::{filtered, with_filter};
use crate::support::*;

fn without_sources(t: &Rig, line: String) -> Run {
    // In a group of its own, with its parent outside, Ctrl-Z's signal can stop it.
    filtered(t.line(line).env("AFTER_BACKEND", "poll").process_group(0), &[libc::SYS_socket], Errno(libc::EPERM as u32))
}

fn tracing(t: &Rig, job: &Run, options: &str) -> Run {
    let mut after = without_sources(t, format!("after --json --status --trace {options} {job}"));
    after.event("waiting");
    assert!(is_traced(job));
    after
}

fn is_traced(job: &Run) -> bool {
    status_of(job.pid(), "TracerPid") != "0"
}

#[test]
#[cfg_attr(not(anyone_may_trace), ignore = "needs root, or Yama's ptrace_scope at 0")]
fn status_is_right_though_the_parent_reaps_at_once() {
    let t = Rig::new();
    for round in 0..60 {
        let mut job = t.run(["$JOB", "$JOB thread"][round % 2]).ready();
        let mut after = tracing(&t, &job, "");
        let code = if round % 3 == 0 {
            let signal = [libc::SIGTERM, libc::SIGKILL][round / 6 % 2];
            send(job.pid(), signal);
            job.dies_by(signal);
            128 + signal
        } else {
            job.tell(round - 1);
            job.exits(round as i32 - 1);
            round as i32 - 1
        };
        after.exits(code).quietly();
    }
}

#[test]
#[cfg_attr(not(anyone_may_trace), ignore = "needs root, or Yama's ptrace_scope at 0")]
fn signals_and_stops_reach_the_target_and_its_parent_as_before() {
    let t = Rig::new();
    let mut job = t.run("sh -c 'trap \"echo usr1\" USR1; echo; until read line; do :; done; exit 3'").ready();
    let mut after = tracing(&t, &job, "");
    let parent_sees = |job: &Run, options| waitpid(Pid::from_raw(job.pid() as i32), options).unwrap().unwrap().1;
    // Not even a waiter that stands still holds the target up.
    stop(after.pid());
    for _ in 0..20 {
        send(job.pid(), libc::SIGUSR1);
        assert_eq!(job.line(), "usr1");
        await_state(job.pid(), 'S');
    }
    send(job.pid(), libc::SIGSTOP);
    assert_eq!(parent_sees(&job, WaitOptions::UNTRACED).stopping_signal(), Some(libc::SIGSTOP));
    job.tell("");
    job.keeps_running();
    send(job.pid(), libc::SIGCONT);
    job.exits(3);
    send(after.pid(), libc::SIGCONT);
    after.exits(3);
}

#[test]
#[cfg_attr(not(anyone_may_trace), ignore = "needs root, or Yama's ptrace_scope at 0")]
fn it_lets_go_on_a_timeout_on_ctrl_z_and_on_any_exit() {
    let t = Rig::new();
    let mut job = t.job();
    without_sources(&t, format!("after -v --status --trace -t 50ms {job}")).exits(124).says("tracing");
    assert!(!is_traced(&job));
    for signal in [libc::SIGTERM, libc::SIGKILL] {
        let mut after = tracing(&t, &job, "");
        send(after.pid(), signal);
        after.dies_by(signal);
        until("it has let go", || !is_traced(&job));
    }
    let mut other = t.job();
    let mut any = tracing(&t, &job, &format!("--any -p {other}"));
    any.event("waiting");
    other.release();
    any.exits(0);
    assert!(!is_traced(&job));

    let mut after = tracing(&t, &job, "");
    send(after.pid(), libc::SIGTSTP);
    await_state(after.pid(), 'T');
    assert!(!is_traced(&job));
    send(after.pid(), libc::SIGCONT);
    until("it has attached again", || is_traced(&job) && status_of(after.pid(), "State").starts_with('S'));
    job.tell(4);
    job.exits(4);
    after.exits(4);
}

#[test]
#[ignore = "needs root outside a container"]
fn it_attaches_only_where_needed_and_a_refusal_names_its_cause() {
    let t = Rig::new();
    let job = t.share().job();
    let _promised = t.waiting(1, format!("--status --trace {job}"));
    assert!(!is_traced(&job));
    t.after(format!("--trace {job}")).exits(2).says("--status");

    let said = |user: &str, trace: &str| {
        without_sources(&t, format!("{user} after -t 0 --status {trace} {job}")).exits(124).err
    };
    assert!(said("", "").contains("hint: --trace would get it"));
    assert!(!said(NOBODY, "").contains("--trace"));
    assert!(said(NOBODY, "--trace").contains("cannot trace it: it is another user's"));
    for trace in ["", "--trace"] {
        let mut command = t.line(format!("after --backend poll -t 0 --status {trace} {job}"));
        let command = with_filter(&mut command, &[libc::SYS_ptrace], KillProcess);
        let said = filtered(command, &[libc::SYS_socket], Errno(libc::EPERM as u32)).exits(124).err;
        assert!(!said.contains("hint") && said.contains("seccomp") != trace.is_empty(), "{said}");
    }
    let _debugger = tracing(&t, &job, "");
    assert!(said("", "--trace").contains("another tracer"));
}

#[test]
#[ignore = "needs root, and a C compiler with AddressSanitizer"]
fn target_that_tracing_would_harm_is_refused() {
    let t = Rig::new();
    t.write("main.c", "#include <stdio.h>\nint main(void) { puts(\"\"); fflush(stdout); getchar(); }");
    t.sh("cc -fsanitize=address -o shared main.c && cc -fsanitize=address -static-libasan -o static main.c").exits(0);
    let targets = [
        (confine::as_pid_1(&mut t.line("$JOB")), "it is PID 1"),
        (t.run("setarch -R ./shared"), "it is built with AddressSanitizer"),
        (t.run("setarch -R ./static"), "it is built with AddressSanitizer"),
    ];
    for (target, cause) in targets {
        let mut target = target.ready();
        let mut after = without_sources(&t, format!("after --json --status --trace {target}"));
        after.hears(&format!("cannot trace it: {cause}")).event("waiting");
        assert!(!is_traced(&target));
        target.release();
        target.exits(0);
    }
}

#[test]
#[cfg_attr(not(anyone_may_trace), ignore = "needs root, or Yama's ptrace_scope at 0")]
fn status_is_the_processs_though_its_main_thread_has_ended_with_0() {
    let t = Rig::new();
    let source = "#include <pthread.h>\n#include <stdio.h>\n#include <stdlib.h>
        static void *last(void *main) { pthread_join(*(pthread_t *)main, 0); exit(3); }
        int main(void) { static pthread_t main, other; main = pthread_self(); puts(\"\"); fflush(stdout); getchar();
            pthread_create(&other, 0, last, &main); pthread_exit(0); }";
    t.write("main.c", source);
    t.run("cc -pthread -o threads main.c").exits(0);
    let mut job = t.run("./threads").ready();
    let mut after = tracing(&t, &job, "");
    job.tell("");
    job.exits(3);
    after.exits(3);
}
