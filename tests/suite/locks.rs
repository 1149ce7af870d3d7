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
            until("the machine wakes the next holder within 50 ms", || {
                let mut next = t.run(format!("$JOB lock {kind}"));
                until("it waits for the lock", || has_a_queue(&t));
                let began = std::time::Instant::now();
                send(current.pid(), libc::SIGKILL);
                next.line();
                let is_in_time = began.elapsed().as_millis() < 50;
                current = next;
                if !is_in_time {
                    after = t.waiting(1, "--lock lock");
                }
                after.keeps_running();
                is_in_time
            });
        }
        drop(current);
        after.exits(0);
    }
}

#[test]
#[ignore = "needs strace, outside a container"]
fn small_table_is_read_at_one_stroke() {
    let t = Rig::new();
    t.run("mkfifo lock").exits(0);
    // A FIFO is never opened, so the table is the evidence. A table that comes in pieces can skip a line when another lock goes meanwhile.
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
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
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
    for kind in KINDS {
        let mut holder = holder(&t, kind);
        t.run("chmod 600 lock").exits(0);
        let mut after =
            confine::filtered(&mut t.line(format!("{NOBODY} after --lock lock")), &[libc::SYS_flock], KillProcess);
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

#[test]
fn several_locks_must_be_free_together_unless_any_will_do() {
    let t = Rig::new();
    t.write("other", "");
    let first = holder(&t, "flock");
    let mut after = t.waiting(2, "--lock lock --lock other");
    t.after("--any --lock lock --lock other").exits(0);
    let second = t.run("flock -F other $JOB").ready();
    drop(first);
    after.keeps_running().keeps_running();
    t.after("-t 0 --lock lock --lock other").exits(124).says(format!("running: lock other, held by {second}"));
    drop(second);
    assert_eq!([after.event("exited")["lock"].clone(), after.event("exited")["lock"].clone()], ["lock", "other"]);
    after.exits(0);
}

#[test]
fn lock_must_stay_free_for_50_ms_or_for_as_long_as_follow_says() {
    let t = Rig::new();
    t.write("lock", "");
    for (flags, least) in [("", 50), ("--follow=0", 50), ("--follow", 500)] {
        let start = std::time::Instant::now();
        t.after(format!("{flags} --lock lock")).exits(0);
        assert!(start.elapsed().as_millis() >= least, "{flags}");
    }
    let mut after = t.waiting(1, "--follow=5s --lock lock");
    let again = holder(&t, "fcntl");
    std::thread::sleep(std::time::Duration::from_secs(5));
    after.keeps_running();
    drop(again);
    after.exits(0);
}

#[test]
fn holder_by_another_hard_link_is_found() {
    let t = Rig::new();
    let holder = holder(&t, "ofd");
    t.run("ln lock alias").exits(0);
    assert_eq!(t.list("--lock alias"), [holder.pid()]);
}

#[test]
fn whoever_takes_the_lock_after_the_signal_is_waited_for_and_spared() {
    let t = Rig::new();
    for flags in ["--signal TERM", "--stop"] {
        let mut first = holder(&t, "flock");
        let next = t.run("$JOB lock flock");
        until("it waits for the lock", || has_a_queue(&t));
        // A lock of another kind bridges the handover, however slow. As the caller, this process gets no signal.
        let bridge = std::fs::File::open(t.path("lock")).unwrap();
        rustix::fs::fcntl_lock(&bridge, rustix::fs::FlockOperation::LockShared).unwrap();
        let mut after = t.after(format!("{flags} -k 20ms --lock lock"));
        first.finish();
        let mut next = next.ready();
        drop(bridge);
        after.keeps_running().keeps_running();
        next.keeps_running().release();
        after.exits(0);
        next.exits(0);
    }
}

#[test]
#[ignore = "needs git"]
fn gits_lock_is_held_while_it_exists() {
    let t = Rig::new();
    t.sh("git init -q .; git init -q --bare bare; touch a bare/HEAD.lock Cargo.lock; git add a").exits(0);
    t.after("--lock .git/index.lock --lock Cargo.lock").exits(0);
    t.after("-t 0 --lock bare/HEAD.lock").exits(124);
    let editor = "GIT_EDITOR='echo; read line <&9; echo message >'";
    let mut git = t.sh(format!("{editor} git -c user.name=a -c user.email=a commit -qa")).ready();
    let mut after = t.waiting(1, "--lock .git/index.lock");
    after.keeps_running().keeps_running();
    git.tell("");
    after.exits(0);
    git.exits(0);
}

#[test]
fn free_file_that_names_a_running_process_gets_a_warning() {
    let t = Rig::new();
    let job = t.job();
    t.write("postmaster.pid", format!("{job}\n/var/lib/data\n"));
    t.after("--lock postmaster.pid").exits(0).says(format!("names {job}")).says("put -F in place of --lock");
    drop(job);
    t.after("--lock postmaster.pid").exits(0).quietly();
}

#[test]
#[ignore = "needs root, btrfs-progs, bindfs and loop devices"]
fn only_this_very_files_holder_counts_on_btrfs_overlayfs_and_fuse() {
    // On the first two, `a/lock` and `b/lock` have one device and inode number in the table.
    const MOUNTS: [&str; 3] = [
        "truncate -s 120M image; mkfs.btrfs -q image; mount -o loop image m; btrfs -q subvolume create m/a
         btrfs -q subvolume create m/b; touch m/a/lock m/b/lock",
        "mkdir low up; mount -t tmpfs none low; mount -t tmpfs none up; mkdir low/a low/x low/y up/per up/work up/per/b
         touch low/a/lock up/per/b/lock
         mount -t overlay -o lowerdir=low,upperdir=up/per,workdir=up/work,xino=off none m",
        "mkdir -p real/a real/b; touch real/a/lock real/b/lock; bindfs --multithreaded --enable-lock-forwarding real m",
    ];
    isolated(|| {
        for mount in MOUNTS {
            let t = Rig::new();
            t.sh(format!("set -e; mkdir m; {mount}")).exits(0);
            let mut other = t.run("flock -F m/b/lock $JOB").ready();
            t.after("--lock m/a/lock --signal KILL").exits(0);
            let holder = t.run("flock -F m/a/lock $JOB").ready();
            let path = format!("/proc/{holder}/root{}", t.path("m/a/lock").display());
            t.after(format!("-t 0 --lock {path}")).exits(124);
            assert!(!t.after("-l --lock m/a/lock").exits(0).out.contains(&format!("{other}\t")));
            let mut after = t.waiting(1, "--lock m/a/lock");
            after.keeps_running().keeps_running();
            drop(holder);
            after.exits(0);
            other.keeps_running();
            drop(other);
            t.sh("umount -l m low up; :").exits(0);
        }
    });
}

#[test]
#[ignore = "needs root"]
fn stranger_with_the_pid_of_a_taker_that_is_gone_is_no_holder() {
    let t = Rig::new();
    t.share();
    let mut shell = t.sh("exec 8>lock; chmod 600 lock; flock 8 & wait; echo $!; read line");
    let stranger = fork::Forked::with_pid(shell.number());
    let listed = t.run(format!("{NOBODY} after -l --lock lock")).exits(0).out;
    assert!(!listed.contains(&stranger.0.to_string()) && listed.contains("cannot be seen"), "{listed}");
}

#[test]
fn locks_of_pacman_and_borg_are_held_while_they_exist() {
    let t = Rig::new();
    for (make, name) in [("touch", "db.lck"), ("mkdir", "lock.exclusive/")] {
        t.run(format!("{make} {name}")).exits(0);
        let mut after = t.waiting(1, format!("--lock {name}"));
        after.keeps_running().keeps_running();
        t.run(format!("rm -r {name}")).exits(0);
        after.exits(0).quietly();
        t.after(format!("--lock {name}")).exits(0).quietly();
        t.after(format!("--lock absent/{name}")).exits(1);
    }
}

#[test]
fn free_folder_that_is_named_as_a_lock_gets_a_warning() {
    let t = Rig::new();
    t.run("mkdir job.lock data").exits(0);
    t.after("--lock job.lock").exits(0).says("the folder 'job.lock' has no kernel lock");
    t.after("--lock data").exits(0).quietly();
}

#[test]
fn program_that_keeps_opening_the_file_does_not_wake_the_waiter_each_time() {
    let t = Rig::new();
    let _holder = t.run("$JOB lock flock").ready();
    let after = t.waiting(1, "--lock lock");
    let began = std::time::Instant::now();
    for _ in 0..2000 {
        std::fs::File::open(t.path("lock")).unwrap();
        std::thread::sleep(std::time::Duration::from_micros(200));
    }
    // Each poll of 40 ms may bring an event and a second look.
    assert!(wake_ups(after.pid()).parse::<u128>().unwrap() < 50 + began.elapsed().as_millis() / 5);
}
