//! What a scan can get wrong about a tree, with the order of events forced.

use std::time::Duration;

use after::{Target, Waiter};

use crate::support::confine::{isolated, next_pid_is};
use crate::support::*;
use crate::trees::scanning;

/// Of the oldest tree.
fn members<K>(waiter: &mut Waiter<K>) -> Vec<u32> {
    waiter.running().unwrap()[0].1.iter().map(after::Process::pid).collect()
}

on_both!(child_is_kept_that_was_seen_and_orphaned_while_other_trees_were_added);
fn child_is_kept_that_was_seen_and_orphaned_while_other_trees_were_added(t: &Rig) {
    scanning(|| {
        let mut root = t.sh("read line; sh -c 'echo $$; $JOB <&9 & wait'; echo; wait");
        let mut waiter = Waiter::new().unwrap();
        waiter.add(1, Target::tree(t.open(&root))).unwrap();
        root.tell("");
        let (parent, child) = (root.number(), root.number());
        let second = t.job();
        waiter.add(2, Target::tree(t.open(&second))).unwrap();
        send(parent, libc::SIGKILL);
        root.line();
        // After such a pause all of `/proc` is listed, and the orphan is read again.
        std::thread::sleep(Duration::from_millis(600));
        let third = t.job();
        waiter.add(3, Target::tree(t.open(&third))).unwrap();
        await_state(root.pid(), 'Z');
        assert!(waiter.try_wait().unwrap().is_none());
        assert_eq!(members(&mut waiter), [child]);
    });
}

// So it is when the parent's own fork was still under way as its PID was tried.
#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn parent_that_the_scan_passed_over_is_found_through_its_child() {
    isolated(|| {
        let t = Rig::new();
        next_pid_is(1000);
        let mut root = t.sh("read line; sh -c 'echo $$; read line; $JOB <&9 & wait'");
        let mut waiter = Waiter::new().unwrap();
        waiter.add((), Target::tree(t.open(&root))).unwrap();
        next_pid_is(500);
        root.tell("");
        let parent = root.number();
        next_pid_is(1001);
        root.tell("");
        let child = root.number();
        assert_eq!(members(&mut waiter), [parent, root.pid(), child]);
    });
}

/// A tree whose root, PID 1000, has led a session and has been reaped. Its child, 1001, runs the
/// script after a line of input, and the newest PID is 2000.
fn session_without_its_leader(t: &Rig, script: &str) -> (Run, Waiter<()>) {
    t.write("child", format!("echo; read line <&9; {script}"));
    next_pid_is(1000);
    let mut root = t.run("setsid sh -c 'exec 9<&0; sh child & wait'").ready();
    let mut waiter = Waiter::new().unwrap();
    waiter.add((), Target::tree(t.open(&root))).unwrap();
    send(root.pid(), libc::SIGKILL);
    root.dies_by(libc::SIGKILL);
    assert!(matches!(waiter.wait(Duration::from_millis(300).into()), Ok(after::Event::TimedOut)));
    next_pid_is(2000);
    t.run("true").exits(0);
    assert_eq!(members(&mut waiter), [1001]);
    (root, waiter)
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn session_of_a_stranger_who_took_a_members_pid_unseen_is_not_the_trees() {
    isolated(|| {
        let t = Rig::new();
        let (mut root, mut waiter) = session_without_its_leader(&t, "exec setsid $JOB <&9");
        root.tell("");
        root.line();
        next_pid_is(1000);
        let mut stranger = t.run("setsid sh -c 'exec 9<&0; $JOB <&9 &'").ready();
        assert_eq!(stranger.pid(), 1000);
        stranger.exits(0);
        assert_eq!(members(&mut waiter), [1001]);
    });
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn session_stays_the_trees_when_the_pids_come_round_past_its_number() {
    isolated(|| {
        let t = Rig::new();
        let (mut root, mut waiter) = session_without_its_leader(&t, "($JOB <&9 &); echo 0; read line <&9");
        next_pid_is(1000);
        root.tell("");
        let orphan = root.number().max(root.number());
        assert_eq!(members(&mut waiter), [1001, orphan]);
    });
}
