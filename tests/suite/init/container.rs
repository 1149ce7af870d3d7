//! The static programs under runc, in a root that holds only them and busybox as the workload.

use serde_json::{Value, json};

use crate::support::*;

struct Container {
    rig: Rig,
    run: Run,
}

impl Container {
    fn start(line: &str, change: impl FnOnce(&mut Value)) -> Self {
        let rig = Rig::new();
        let programs = build::static_programs();
        let copy = format!("cp '{0}/after' '{0}/after-init' /bin/busybox rootfs", programs.display());
        rig.sh(format!("mkdir rootfs && {copy} && runc spec")).exits(0);
        let mut spec: Value = serde_json::from_str(&rig.read("config.json")).unwrap();
        spec["process"]["terminal"] = false.into();
        spec["process"]["env"] = json!(["PATH=/"]);
        spec["process"]["args"] = shlex::split(line).unwrap().into();
        change(&mut spec);
        rig.write("config.json", spec.to_string());
        Self { run: rig.run("runc --root state run $JOB"), rig }
    }

    fn stop(&mut self) -> &mut Run {
        until("runc knows the container", || {
            self.rig.run("runc --root state kill $JOB TERM").finish().status.success()
        });
        &mut self.run
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        self.rig.run("runc --root state delete --force $JOB").finish();
    }
}

fn container(line: &str) -> Container {
    Container::start(line, |_| ())
}

#[test]
#[ignore = "needs root, runc and busybox-static"]
fn term_stops_the_command_of_the_dockerfile() {
    let dockerfile = std::fs::read_to_string(build::source("examples/Dockerfile")).unwrap();
    let lists = dockerfile.lines().filter_map(|line| line.strip_prefix("ENTRYPOINT ").or(line.strip_prefix("CMD ")));
    let words: Vec<_> = lists.flat_map(|list| serde_json::from_str::<Vec<String>>(list).unwrap()).collect();
    let mut container = Container::start("", |spec| spec["process"]["args"] = words.into());
    container.run.line();
    container.stop().exits(143);
}

#[test]
#[ignore = "needs root, runc and busybox-static"]
fn exit_codes_are_the_containers() {
    container("/after-init -- busybox sh -c 'exit 42'").run.exits(42);
    container("/after-init -- absent").run.exits(127);
    container("/after-init --with 'busybox false' busybox sleep 1000").run.exits(1);
}

#[test]
#[ignore = "needs root, runc and busybox-static"]
fn orphans_leave_no_zombie() {
    let script = "for i in $(busybox seq 50); do (busybox true &); done; read line; cd /proc; echo [0-9]*; echo 1 $$";
    let mut container = container(&format!("/after-init -w busybox sh -c '{script}'"));
    let run = &mut container.run;
    (0..50).for_each(|_| _ = run.hears("reaped orphan"));
    run.tell("");
    assert_eq!(run.line(), run.line());
    run.exits(0);
}

#[test]
#[ignore = "needs root, runc and busybox-static"]
fn seccomp_profile_without_pidfds_changes_nothing() {
    let forbid = |spec: &mut Value| {
        let rule = json!({"names": ["pidfd_open"], "action": "SCMP_ACT_ERRNO"});
        spec["linux"]["seccomp"] = json!({"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [rule]});
    };
    let script = "exec 9<&0; busybox cat <&9 & after -v $! -- busybox echo next";
    let mut container = Container::start(&format!("/after-init -- busybox sh -c '{script}'"), forbid);
    container.run.hears("via poll").keeps_running().release();
    container.run.exits(0).prints("next\n");
}

#[test]
#[ignore = "needs root, runc and busybox-static"]
fn after_as_pid_1_waits_then_becomes_the_command_or_stops_on_term() {
    let line = "/after -v --appear cat -- busybox sh -c 'echo $$; exit 4'";
    let mut waiting = container(line);
    waiting.run.hears("looking for");
    until("runc knows the container", || waiting.rig.run("runc --root state list").finish().out.contains("running"));
    let mut job = waiting.rig.run("runc --root state exec $JOB busybox cat");
    waiting.run.hears("waiting for").keeps_running();
    job.release();
    waiting.run.exits(4).prints("1\n");

    let mut stopped = container(line);
    stopped.run.hears("looking for");
    stopped.stop().exits(143).prints("");
}
