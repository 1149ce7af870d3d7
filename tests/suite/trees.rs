//! `--tree`. As root outside a container the connector tells of forks; elsewhere `/proc` is scanned.

use seccompiler::SeccompAction::Errno;

use crate::support::confine::filtered;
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
    await_pin(&both[1], late);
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
    send(after.pid(), libc::SIGSTOP);
    let sockets = std::fs::read_dir(format!("/proc/{after}/fd")).unwrap().flatten();
    let socket =
        sockets.filter_map(|fd| fd.path().read_link().ok()?.to_str()?.strip_prefix("socket:[").map(String::from));
    let inode = socket.last().unwrap().replace(']', "");
    // Each thread makes two records. The table's last columns are the drops and the inode.
    until("the queue overflows", || {
        (0..1000).for_each(|_| std::thread::spawn(|| ()).join().unwrap());
        let table = std::fs::read_to_string("/proc/net/netlink").unwrap();
        let mut rows = table.lines().map(|line| line.split_whitespace().rev().collect::<Vec<_>>());
        rows.any(|row| row[0] == inode && row[1] != "0")
    });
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
    use std::os::unix::process::CommandExt;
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
