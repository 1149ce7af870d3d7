//! `--tree`. As root outside a container the connector tells of forks; elsewhere `/proc` is scanned.

use std::os::unix::process::CommandExt;

use after::{Target, Waiter};
use seccompiler::SeccompAction::Errno;

use crate::support::confine::filtered;
use crate::support::fork::Forked;
use crate::support::*;

/// One `after --tree` with all the rights there are, and one that must scan.
fn both_ways(t: &Rig, root: &Run) -> [Run; 2] {
    let mut command = t.line(format!("after --json --tree {root}"));
    let mut both = [Run::start(&mut command), filtered(&mut command, &[libc::SYS_socket], Errno(libc::EPERM as u32))];
    both.iter_mut().for_each(|after| drop(after.event("waiting")));
    both
}

on_both!(earlier_and_later_children_outlive_the_root);
fn earlier_and_later_children_outlive_the_root(t: &Rig) {
    let mut root = t.sh("mkfifo a b; $JOB 0<>a & read line; $JOB 0<>b & read line");
    let _guard = Fifos(t, &["a", "b"]);
    let early = root.number();
    let mut both = both_ways(t, &root);
    root.tell("");
    let late = root.number();
    both.iter().for_each(|after| await_pin(after, late));
    assert_eq!(t.list(format!("--tree {root}")).len(), 3);
    root.tell("");
    root.exits(0);
    for pid in [early, late] {
        both.iter_mut().for_each(|after| _ = after.keeps_running());
        send(pid, libc::SIGKILL);
    }
    both.iter_mut().for_each(|after| assert_eq!(after.event("exited")["pid"], root.pid()));
}

/// Releases the actors that read these FIFOs, also when a test fails.
struct Fifos<'a>(&'a Rig, &'a [&'a str]);

impl Drop for Fifos<'_> {
    fn drop(&mut self) {
        self.1.iter().for_each(|fifo| drop(self.0.sh(format!("echo 1<>{fifo}")).finish()));
    }
}

on_both!(double_fork_within_the_roots_session_is_followed);
fn double_fork_within_the_roots_session_is_followed(t: &Rig) {
    let mut root = t.run("setsid sh -c 'exec 9<&0; echo; read line; ( ($JOB <&9 &) & ); exit 0'").ready();
    let mut both = both_ways(t, &root);
    root.tell("");
    root.line();
    root.exits(0);
    both.iter_mut().for_each(|after| _ = after.keeps_running());
    root.release();
    both.iter_mut().for_each(|after| drop(after.exits(0)));
}

/// A launcher that has been reaped, and the job that it has left in its session or else its process group.
fn gone_launcher(t: &Rig, has_session: bool) -> (Run, std::process::ChildStdin, u32) {
    let script = "sh -c 'exec 9<&0; (read line <&9; $JOB <&9 &) & echo $!'";
    let mut launcher =
        if has_session { t.run(format!("setsid {script}")) } else { Run::start(t.line(script).process_group(0)) };
    let job = launcher.number();
    let input = launcher.child.stdin.take().unwrap();
    launcher.child.wait().unwrap();
    (launcher, input, job)
}

on_both!(session_or_group_of_a_root_that_is_gone_is_its_tree);
fn session_or_group_of_a_root_that_is_gone_is_its_tree(t: &Rig) {
    for has_session in [true, false] {
        let (mut root, input, job) = gone_launcher(t, has_session);
        root.child.stdin = Some(input);
        assert_eq!(t.list(format!("--tree {root}")), [job]);
        t.after(format!("{root}")).exits(0).quietly();
        t.after(format!("--tree --strict {root}")).exits(1);
        let mut both = both_ways(t, &root);
        let mut status = t.waiting(1, format!("--tree --status {root}"));
        root.tell("");
        root.line();
        until("the job has left a child", || !is_running(job));
        both.iter_mut().for_each(|after| _ = after.keeps_running());
        root.release();
        both.iter_mut().for_each(|after| drop(after.exits(0).quietly()));
        status.exits(125).says("gone before the wait began");
    }
}

on_both!(tree_of_a_root_that_is_gone_is_stopped_only_by_its_bare_pid);
fn tree_of_a_root_that_is_gone_is_stopped_only_by_its_bare_pid(t: &Rig) {
    let (root, _input, job) = gone_launcher(t, true);
    t.write("pid", format!("{root}\n"));
    for target in ["-F pid".into(), format!("{root} --name sh")] {
        t.after(format!("-t 0 --tree {target}")).exits(124);
        t.after(format!("--stop --tree {target}")).exits(125).says("nothing was signalled");
    }
    assert_eq!(t.list(format!("--stop --tree {root}")), [job]);
    t.after(format!("--stop --tree {root}")).exits(0).quietly();
    assert!(!is_running(job));
}

#[test]
fn root_that_is_reaped_between_its_pinning_and_the_wait_still_has_its_tree() {
    let t = Rig::new();
    let mut root = t.run("setsid sh -c 'exec 9<&0; $JOB <&9 & wait'").ready();
    let input = root.child.stdin.take();
    // The pidfile is read after the PID is pinned, and holds the run up until its pipe is closed.
    let mut after = t.after(format!("--json --tree {root} -e -F -"));
    await_pin(&after, root.pid());
    send(root.pid(), libc::SIGKILL);
    root.dies_by(libc::SIGKILL);
    after.release();
    after.event("waiting");
    after.keeps_running().keeps_running();
    drop(input);
    after.exits(0);
}

#[test]
fn root_that_is_gone_and_has_left_nothing_is_said_to_be_gone() {
    let t = Rig::new();
    t.after(format!("--tree {GONE} -- echo ran")).exits(0).says("already gone").says(GONE.to_string()).prints("ran\n");
    t.after(format!("--tree -e {GONE}")).exits(0).quietly();
}

on_both!(
    #[ignore = "needs root outside a container"]
    daemon_cannot_escape_the_connector
);
fn daemon_cannot_escape_the_connector(t: &Rig) {
    for _ in 0..20 {
        let mut root = t.sh("read line; (setsid sh -c '$JOB <&9 &' &); exit 4");
        let mut after = t.waiting(1, format!("--tree --status {root}"));
        root.tell("");
        let daemon = root.number();
        root.exits(4);
        after.keeps_running();
        send(daemon, libc::SIGKILL);
        after.exits(4);
    }
}

#[test]
#[ignore = "needs root outside a container"]
fn dropped_fork_events_lead_to_a_rescan() {
    let t = Rig::new();
    let mut root = t.sh("read line; $JOB <&9 & wait");
    let mut after = t.waiting(1, format!("--tree {root}"));
    stop(after.pid());
    connector::overflow(&after);
    root.tell("");
    let child = root.number();
    send(after.pid(), libc::SIGCONT);
    await_pin(&after, child);
    send(root.pid(), libc::SIGKILL);
    after.keeps_running();
    root.release();
    after.exits(0);
}

on_both!(
    #[ignore = "needs make"]
    parallel_make_is_followed_to_its_last_job
);
fn parallel_make_is_followed_to_its_last_job(t: &Rig) {
    t.write("Makefile", "all: a b c d e f\na b c d e f:\n\t@(read line <&9; sleep 0.1; touch $@) &\n");
    let mut root = t.run("setsid sh -c 'exec 9<&0; echo; read line; exec make -j4'").ready();
    let mut both = both_ways(t, &root);
    root.tell("");
    root.exits(0);
    both.iter_mut().for_each(|after| _ = after.keeps_running());
    root.release();
    for after in &mut both {
        after.exits(0);
        t.run("ls a b c d e f").exits(0);
    }
}

on_both!(stranger_in_the_roots_process_group_is_not_waited_for);
fn stranger_in_the_roots_process_group_is_not_waited_for(t: &Rig) {
    let mut root = Run::start(t.line("$JOB").process_group(0)).ready();
    let _stranger = Run::start(t.line("$JOB").process_group(root.pid() as i32)).ready();
    let mut both = both_ways(t, &root);
    root.release();
    both.iter_mut().for_each(|after| drop(after.exits(0)));
}

on_both!(timeout_names_the_descendant_and_a_tree_counts_as_one);
fn timeout_names_the_descendant_and_a_tree_counts_as_one(t: &Rig) {
    let mut root = t.run("$JOB crowd 2");
    let children: Vec<u32> = root.line().split(' ').map(|pid| pid.parse().unwrap()).collect();
    t.after(format!("--tree -t 0 {root}")).exits(124).says(format!("{} ({})", children[1], t.name));
    let mut after = t.waiting(1, format!("--tree --any {root}"));
    send(children[0], libc::SIGKILL);
    after.keeps_running();
    root.release();
    after.exits(0);
}

on_both!(shell_that_becomes_after_can_wait_for_its_own_jobs);
fn shell_that_becomes_after_can_wait_for_its_own_jobs(t: &Rig) {
    let mut shell = t.sh("$JOB <&9 >/dev/null & exec after --json --tree $$");
    shell.event("waiting");
    shell.keeps_running().release();
    shell.exits(0);
}

/// A new thread, and all that it starts, without the connector.
pub fn scanning(body: impl FnOnce() + Send) {
    let body = || {
        seccompiler::apply_filter(&confine::filter(&[libc::SYS_socket], Errno(libc::EPERM as u32))).unwrap();
        body()
    };
    std::thread::scope(|scope| scope.spawn(body).join().unwrap());
}

on_both!(session_whose_processes_each_fork_a_successor_and_exit_is_followed);
fn session_whose_processes_each_fork_a_successor_and_exit_is_followed(t: &Rig) {
    for microseconds in [0, 300, 2000] {
        let mut root = t.run(format!("setsid $JOB relay {microseconds}")).ready();
        let mut both = both_ways(t, &root);
        send(root.pid(), libc::SIGKILL);
        for after in &mut both {
            after.keeps_running().keeps_running();
        }
        root.release();
        for after in &mut both {
            after.exits(0);
        }
    }
}

on_both!(earlier_orphan_in_the_roots_own_process_group_is_followed);
fn earlier_orphan_in_the_roots_own_process_group_is_followed(t: &Rig) {
    let mut command = t.line("sh -c 'exec 9<&0; ($JOB <&9 >/dev/null &); echo; read line'");
    let mut root = Run::start(command.process_group(0)).ready();
    let mut both = both_ways(t, &root);
    send(root.pid(), libc::SIGKILL);
    for after in &mut both {
        after.keeps_running();
    }
    root.release();
    for after in &mut both {
        after.exits(0);
    }
}

on_both!(second_tree_keeps_its_children_though_its_root_ends_before_the_next_call);
fn second_tree_keeps_its_children_though_its_root_ends_before_the_next_call(t: &Rig) {
    let body = || {
        let (first, mut waiter) = (t.job(), Waiter::new().unwrap());
        waiter.set_interval(PATIENCE);
        waiter.add(1, Target::tree(t.open(&first))).unwrap();
        let mut second = t.sh("$JOB <&9 & wait");
        let child = second.number();
        waiter.add(2, Target::tree(t.open(&second))).unwrap();
        send(second.pid(), libc::SIGKILL);
        await_state(second.pid(), 'Z');
        assert!(waiter.try_wait().unwrap().is_none());
        assert_eq!(waiter.running().unwrap()[1].1[0].pid(), child);
    };
    body();
    scanning(body);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn covered_proc_is_no_empty_tree() {
    confine::isolated(|| {
        let t = Rig::new();
        let mut root = t.run("setsid sh -c 'exec 9<&0; echo; read line; $JOB <&9 &'").ready();
        let mut after = t.waiting(1, format!("--tree {root}"));
        t.run("mount -t tmpfs none /proc").exits(0);
        root.tell("");
        root.line();
        root.exits(0);
        after.keeps_running();
        root.release();
        after.exits(0);
    });
}

#[test]
fn refused_listing_is_an_error() {
    let t = Rig::new();
    let job = t.job();
    for arguments in [format!("--tree {job}"), "-e $JOB".into()] {
        let mut command = t.line(format!("after {arguments}"));
        filtered(&mut command, &[libc::SYS_getdents64], Errno(libc::EPERM as u32)).exits(125).says("cannot read /proc");
    }
}

#[test]
#[ignore = "needs root outside a container"]
fn late_fork_record_pins_no_stranger() {
    let t = Rig::new();
    let mut root = t.sh("read line; sh -c 'echo $$'; echo; read line");
    let mut after = t.waiting(1, format!("--tree {root}"));
    stop(after.pid());
    root.tell("");
    let child = root.number();
    root.line();
    let_a_tick_pass();
    connector::overflow(&after);
    let stranger = Forked::with_pid(child);
    send(after.pid(), libc::SIGCONT);
    root.release();
    after.exits(0);
    assert!(is_running(stranger.0));
}

// Before Linux 6.6 the kernel would go on making records.
#[test]
#[ignore = "needs root outside a container, and strace"]
fn subscription_to_the_connector_is_ended_before_the_exit() {
    let t = Rig::new();
    let mut job = t.job();
    let mut after = t.run(format!("strace -e trace=sendto after --json --tree {job}"));
    after.event("waiting");
    after.hears("sendto(");
    job.release();
    after.exits(0).says("sendto(");
}

/// Starts a daemon that only the connector can follow, and sees that the tree waits for it.
fn follows_a_daemon(root: &mut Run, waiter: &mut Waiter<()>) {
    root.tell("");
    let daemon = root.number();
    root.exits(0);
    assert_eq!(waiter.running().unwrap()[0].1.iter().filter(|process| process.pid() == daemon).count(), 1);
}

const DAEMONIZER: &str = "read line; setsid sh -c '$JOB <&9 &'";

#[test]
#[ignore = "needs root outside a container"]
fn fork_of_the_host_that_drops_its_waiter_leaves_the_connector_on() {
    confine::alone(|| {
        let t = Rig::new();
        let (mut root, mut waiter) = (t.sh(DAEMONIZER), Waiter::new().unwrap());
        waiter.add((), Target::tree(t.open(&root))).unwrap();
        // SAFETY: the fork drops its own copy, and exits. No other thread holds a lock.
        let fork = Forked::running(|| drop(unsafe { std::ptr::read(&waiter) }));
        await_state(fork.0, 'Z');
        follows_a_daemon(&mut root, &mut waiter);
    });
}

#[test]
#[ignore = "needs root outside a container"]
fn passing_lack_of_descriptors_does_not_turn_the_connector_off() {
    use rustix::process::{Resource::Nofile, Rlimit, getrlimit, setrlimit};
    confine::alone(|| {
        let t = Rig::new();
        let (mut root, mut waiter) = (t.sh(DAEMONIZER), Waiter::new().unwrap());
        let (process, limit) = (t.open(&root), getrlimit(Nofile));
        let polled = after::Process::open_with(root.pid(), after::Backend::Poll).unwrap();
        setrlimit(Nofile, Rlimit { current: Some(0), ..limit }).unwrap();
        assert!(waiter.add((), Target::from(polled).with_status()).is_err());
        setrlimit(Nofile, limit).unwrap();
        waiter.add((), Target::tree(process)).unwrap();
        follows_a_daemon(&mut root, &mut waiter);
    });
}

#[test]
#[ignore = "needs root"]
fn new_process_that_hidepid_hides_is_followed_by_its_session() {
    confine::isolated(|| {
        let t = Rig::new();
        // A program that its user cannot read is hidden from that user too.
        t.share().sh("cp /bin/dash hidden; chmod 711 hidden; mount -o remount,hidepid=2 /proc").exits(0);
        let script = "exec 9<&0; echo; read line; ./hidden -c \"echo; read line\" <&9 &";
        let mut root = t.run(format!("setsid {NOBODY} sh -c '{script}'")).ready();
        let mut after = t.run(format!("{NOBODY} after --json --tree {root}"));
        after.event("waiting");
        stop(after.pid());
        root.tell("");
        root.line();
        root.exits(0);
        send(after.pid(), libc::SIGCONT);
        after.keeps_running();
        root.release();
        after.exits(0);
    });
}

#[test]
#[ignore = "needs strace"]
fn root_that_ends_during_the_first_scan_keeps_its_session() {
    let t = Rig::new();
    let mut root = t.run("setsid sh -c '(until [ -e go ] || [ ! -e after ]; do sleep 0.1; done) >/dev/null 2>&1 & echo; read line; :'").ready();
    let slowed = "strace -D -e trace=getdents64,pidfd_open -o calls -e inject=getdents64:delay_enter=1000000:when=1";
    let mut after = t.run(format!("{slowed} after --json --tree {root}"));
    t.await_file("calls");
    until("the scan has begun", || t.read("calls").contains("getdents64"));
    root.release();
    root.exits(0);
    after.event("waiting");
    after.keeps_running().keeps_running().keeps_running();
    t.write("go", "");
    after.exits(0);
}
