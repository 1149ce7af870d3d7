//! `--lock`.

use seccompiler::SeccompAction::KillProcess;

use crate::support::confine::{as_pid_1, isolated};
use crate::support::pty::Pty;
use crate::support::*;

const KINDS: [&str; 3] = ["flock", "fcntl", "ofd"];

fn holder(t: &Rig, kind: &str) -> Run {
    t.run(format!("$JOB lock {kind}")).ready()
}

on_both!(each_kind_is_held_until_its_holder_exits_or_unlocks);
fn each_kind_is_held_until_its_holder_exits_or_unlocks(t: &Rig) {
    for (kind, exits) in KINDS.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
        let mut holder = holder(t, kind);
        assert_eq!(t.list("--lock lock"), [holder.pid()], "{kind}");
        t.after("-t 0 --lock lock").exits(124).says(format!("lock lock, held by {holder} ({})", t.name));
        let mut after = t.waiting(1, "--lock lock");
        after.keeps_running();
        if exits {
            send(holder.pid(), libc::SIGKILL)
        } else {
            holder.tell("")
        }
        assert_eq!(after.event("exited")["lock"], "lock");
        after.exits(0).quietly();
    }
}

#[test]
fn free_lock_has_ended_and_a_missing_file_is_nothing_matched() {
    let t = Rig::new();
    t.after("--lock lock -- echo ran").exits(1).says("nothing matched").prints("");
    t.after("-e --lock lock").exits(0);
    t.write("lock", "");
    t.after("-t 0 --lock lock -- echo ran").exits(0).prints("ran\n").quietly();
    t.after("-l --lock lock").exits(0).prints("");
    t.after("--status --lock lock").exits(2);
    t.run("flock lock after --lock lock").exits(125).says("this very process holds a lock");
}

#[test]
fn lock_that_passes_to_a_waiting_process_is_not_free() {
    let t = Rig::new();
    for kind in KINDS {
        let mut current = holder(&t, kind);
        let mut after = t.waiting(1, "--lock lock");
        for _ in 0..5 {
            let next = t.run(format!("$JOB lock {kind}"));
            until("it waits for the lock", || has_a_queue(&t));
            drop(current);
            current = next.ready();
            after.keeps_running();
        }
        drop(current);
        after.exits(0);
    }
}

#[test]
#[ignore = "needs strace, outside a container"]
fn small_table_is_read_at_one_stroke() {
    let t = Rig::new();
    t.write("lock", "");
    // A table that comes in pieces can skip a line when another lock goes meanwhile.
    let calls = t.run("strace -P /proc/locks -e trace=read -s 0 after --lock lock").exits(0).err;
    let sizes: Vec<u32> = calls.lines().filter_map(|call| call.split([',', ')']).nth(2)?.trim().parse().ok()).collect();
    assert!(!sizes.is_empty() && sizes.iter().all(|&size| size >= 4096), "{calls}");
}

fn has_a_queue(t: &Rig) -> bool {
    let inode = format!(":{} ", std::os::unix::fs::MetadataExt::ino(&t.path("lock").metadata().unwrap()));
    std::fs::read_to_string("/proc/locks").unwrap().lines().any(|line| line.contains("->") && line.contains(&inode))
}

#[test]
fn new_file_in_the_old_ones_place_is_followed() {
    let t = Rig::new();
    let first = holder(&t, "flock");
    let mut after = t.waiting(1, "--lock lock");
    std::fs::remove_file(t.path("lock")).unwrap();
    let second = holder(&t, "fcntl");
    drop(first);
    after.keeps_running().keeps_running();
    drop(second);
    after.exits(0);
}

fn flock_outlives_its_taker(t: &Rig) {
    let mut shell = t.sh("exec 8>lock; flock 8; echo; read line").ready();
    let mut after = t.waiting(1, "--lock lock");
    assert_eq!(t.list("--lock lock"), [shell.pid()]);
    Pty::start(&mut t.line("after --lock lock"), 100).expect(&format!("waiting for lock lock, held by {shell} (sh)"));
    after.keeps_running();
    t.after("--lock lock --signal TERM").exits(0);
    shell.dies_by(libc::SIGTERM);
    after.exits(0);
}

#[test]
fn holder_that_did_not_take_the_lock_is_named_and_signalled() {
    flock_outlives_its_taker(&Rig::new());
}

#[test]
#[ignore = "needs root"]
fn holder_that_the_table_hides_in_a_pid_namespace_counts() {
    isolated(|| flock_outlives_its_taker(&Rig::new()));
}

#[test]
#[ignore = "needs root"]
fn holder_outside_the_namespace_counts_or_gets_a_warning() {
    let t = Rig::new();
    t.share();
    for kind in KINDS {
        let holder = holder(&t, kind);
        t.run("chmod 600 lock").exits(0);
        as_pid_1(&mut t.line(format!("{NOBODY} after -t 0 --lock lock")))
            .finish()
            .says("cannot confirm that 'lock' is free");
        as_pid_1(&mut t.line("after --lock lock --signal TERM")).exits(125).says("cannot be seen from here");
        let mut after = as_pid_1(&mut t.line("after --lock lock"));
        after.keeps_running();
        drop(holder);
        after.exits(0).quietly();
    }
}

#[test]
#[ignore = "needs root outside a container"]
fn user_who_cannot_open_the_file_waits_and_no_lock_is_taken() {
    let t = Rig::new();
    t.share();
    for (kind, user) in KINDS.into_iter().flat_map(|kind| [(kind, NOBODY), (kind, "")]) {
        let mut holder = holder(&t, kind);
        t.run("chmod 600 lock").exits(0);
        let mut after =
            confine::filtered(&mut t.line(format!("{user} after --lock lock")), &[libc::SYS_flock], KillProcess);
        after.keeps_running();
        holder.tell("");
        after.exits(0).quietly();
    }
}

#[test]
fn busy_process_that_only_has_the_file_open_does_not_keep_it_held() {
    let t = Rig::new();
    let holder = holder(&t, "flock");
    let _busy = t.sh("exec 8<lock; echo; while :; do :; done").ready();
    let mut after = t.waiting(1, "--lock lock");
    drop(holder);
    after.exits(0);
}
