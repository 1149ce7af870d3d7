//! `--cgroup`, on real cgroups.

use crate::support::confine::{Cgroup, isolated};
use crate::support::*;

#[test]
#[ignore = "needs root and cgroup v2"]
fn waits_by_notification_until_all_below_is_empty() {
    let t = Rig::new();
    let cgroup = Cgroup::new(&t);
    for name in [cgroup.path.display().to_string(), cgroup.name.clone(), format!("0::{}", cgroup.name)] {
        let [mut top, mut below] = [t.job(), t.job()];
        cgroup.adopt("", &top);
        cgroup.adopt("below", &below);
        t.after(format!("-t 0 --cgroup {name}")).exits(124).says(format!("{below} ({})", t.name));
        let mut after = t.waiting(1, format!("--cgroup {name}"));
        top.release();
        after.keeps_running();
        until("it sleeps for good", || {
            let before = wake_ups(after.pid());
            wake_ups(after.keeps_running().pid()) == before
        });
        below.release();
        assert_eq!(after.event("exited")["cgroup"], cgroup.path.to_str().unwrap());
        after.exits(0);
        t.after(format!("--cgroup {name}")).exits(0);
    }
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn removal_during_the_wait_is_an_end() {
    let t = Rig::new();
    for round in 0..40 {
        let cgroup = Cgroup::new(&t);
        let (job, name) = (t.job(), cgroup.name.clone());
        cgroup.adopt("", &job);
        let mut after = t.waiting(1, format!("--cgroup {name}"));
        if round % 2 == 0 {
            send(after.pid(), libc::SIGSTOP);
        }
        drop((job, cgroup));
        send(after.pid(), libc::SIGCONT);
        after.exits(0);
        t.after(format!("--cgroup {name}")).exits(1).says("does not exist");
        t.after(format!("-e --cgroup {name}")).exits(0);
    }
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn what_cannot_become_empty_is_refused() {
    let t = Rig::new();
    let cgroup = Cgroup::new(&t);
    let path = cgroup.path.display();
    t.sh(format!("echo $$ >{path}/below/cgroup.procs; exec after --cgroup {path}"))
        .exits(125)
        .says("this very process");
    t.after(format!("--cgroup {path}/..")).exits(2).says("root cgroup is never empty");
    t.write("plain", "");
    t.after("--cgroup plain").exits(2).says("not a cgroup");
}

#[test]
#[ignore = "needs root and cgroup v1"]
fn version_1_gets_a_clear_error() {
    isolated(|| {
        let t = Rig::new();
        t.sh("mkdir v1 && mount -t cgroup -o none,name=after-test none v1").exits(0);
        let done = t.after("--cgroup v1").finish();
        t.run("umount v1").exits(0);
        assert_eq!(done.says("this is a cgroup v1").status.code(), Some(2));
    });
}

on_both!(
    #[ignore = "needs root and cgroup v2"]
    signal_reaches_all_in_the_cgroup_and_nothing_else
);
fn signal_reaches_all_in_the_cgroup_and_nothing_else(t: &Rig) {
    isolated(|| {
        let cgroup = Cgroup::new(t);
        let [mut top, mut outside] = [t.job(), t.job()];
        let mut stubborn = t.run("$JOB signals").ready();
        cgroup.adopt("", &top);
        cgroup.adopt("below", &stubborn);
        t.after(format!("--cgroup {} --signal TERM -k 100ms", cgroup.name)).exits(0);
        top.dies_by(libc::SIGTERM);
        stubborn.dies_by(libc::SIGKILL);
        outside.keeps_running();
    });
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn listing_the_members_does_not_use_up_the_notice_of_the_end() {
    let (t, moment) = (Rig::new(), std::time::Duration::from_millis(200));
    let (cgroup, job) = (Cgroup::new(&t), t.job());
    cgroup.adopt("", &job);
    let mut waiter = after::Waiter::new().unwrap();
    waiter.add((), after::Cgroup::open(&cgroup.path, t.backend).unwrap()).unwrap();
    for _ in 0..2 {
        assert!(matches!(waiter.wait(moment.into()), Ok(after::Event::TimedOut)));
    }
    drop(job);
    std::thread::sleep(moment);
    waiter.signal("CONT".parse().unwrap()).unwrap();
    crate::library::next_end(&mut waiter);
}

// A scan of a job misses a process in the same way, if that is orphaned meanwhile.
#[test]
#[ignore = "needs root and cgroup v2"]
fn process_that_a_stop_loses_sight_of_gets_no_second_term() {
    let t = Rig::new();
    let (cgroup, elsewhere) = (Cgroup::new(&t), Cgroup::new(&Rig::new()));
    let [staying, mut moving] = [(); 2].map(|()| t.run("$JOB signals").ready());
    cgroup.adopt("", &staying);
    cgroup.adopt("", &moving);
    let mut waiter = after::Waiter::new().unwrap();
    waiter.add((), after::Cgroup::open(&cgroup.path, t.backend).unwrap()).unwrap();
    waiter.stop(&(), 10 * PATIENCE).unwrap();
    assert_eq!(moving.number(), libc::SIGTERM as u32);
    for place in [&elsewhere, &cgroup] {
        place.adopt("", &moving);
        assert!(matches!(waiter.wait(std::time::Duration::from_millis(200).into()), Ok(after::Event::TimedOut)));
    }
    send(moving.pid(), 40);
    assert_eq!(moving.number(), 40);
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn signal_reaches_a_threaded_cgroup() {
    let t = Rig::new();
    let cgroup = Cgroup::new(&t);
    std::fs::write(cgroup.path.join("below/cgroup.type"), "threaded").unwrap();
    let mut job = t.run("$JOB thread");
    let thread = job.line();
    cgroup.adopt("", &job);
    std::fs::write(cgroup.path.join("below/cgroup.threads"), thread).unwrap();
    t.after(format!("--cgroup {}/below --signal TERM", cgroup.name)).exits(0);
    job.dies_by(libc::SIGTERM);
}
