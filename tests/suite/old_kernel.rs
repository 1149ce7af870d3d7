//! The static programs on Debian's kernels, under qemu. Their pidfds keep no status.
//!
//! `AFTER_TEST_KERNELS` names a directory in which .ci/run has unpacked each, with a few programs.

use std::path::{Path, PathBuf};

use crate::support::*;

/// What the machine has printed.
struct Console(String);

impl Console {
    /// `extras` is the set of checks beyond the common ones that old_kernel.sh is to run.
    fn boot(system: &str, programs: PathBuf, qemu: &str, extras: &str) -> Self {
        let t = Rig::new();
        t.link("system", Path::new(&std::env::var("AFTER_TEST_KERNELS").expect("AFTER_TEST_KERNELS")).join(system));
        t.link("programs", programs);
        t.write("init", include_str!("old_kernel.sh"));
        t.sh("root=$PWD/root && mkdir root && cp init root && cp system/boot/vmlinuz-* kernel && cd system &&
              cp -a --parents bin/busybox usr/bin/flock usr/bin/make lib/*-linux-gnu $(ls -d lib64 lib/ld-*) $root")
            .exits(0);
        t.sh("cp programs/after programs/after-init $(ls programs/examples/job_runner 2>/dev/null) root/bin && chmod -R 755 root && cd root && find . | cpio --quiet -o -H newc >../initrd")
            .exits(0);
        let options = "-nic none -nographic -no-reboot -m 512 -kernel kernel -initrd initrd";
        let console = if qemu.contains("aarch64") { "ttyAMA0" } else { "ttyS0" };
        let mut machine = t.run(format!("{qemu} {options} -append 'console={console} quiet panic=-1 extras={extras}'"));
        let lines = std::iter::repeat_with(|| machine.line()).take_while(|line| !line.starts_with("@ over"));
        Self(lines.collect::<Vec<_>>().join("\n"))
    }

    #[track_caller]
    fn check(&self, name: &str, start: &str, parts: &[&str]) {
        let line = self.0.lines().find_map(|line| line.strip_prefix(&format!("@ {name}: "))).unwrap_or_default();
        assert!(line.starts_with(start) && parts.iter().all(|part| line.contains(part)), "{name}:\n{}", self.0);
    }
}

#[test]
#[ignore = "needs qemu, cpio and AFTER_TEST_KERNELS"]
fn linux_6_1_gets_right_answers_or_honest_refusals() {
    let console = Console::boot("6.1", build::static_programs(), "qemu-system-x86_64", "traces");
    is_right_on_6_1(&console);
    for place in ["user", "namespace"] {
        console.check(&format!("{place} traces"), "0 200 right, 0 wrong", &[]);
    }
}

#[test]
#[ignore = "needs qemu, cpio, AFTER_TEST_KERNELS, and the programs from `packaging/build aarch64` and its job_runner"]
fn linux_6_1_on_aarch64_does_the_same() {
    let programs = build::source("target/aarch64-unknown-linux-musl/release");
    let console = Console::boot("6.1-arm64", programs, "qemu-system-aarch64 -machine virt -cpu cortex-a57", "jobs");
    console.check("kernel", "6.1.", &["arm64"]);
    is_right_on_6_1(&console);
    console.check("user job", "1 VmSize: ", &["exit status: 3 late"]);
    console.check("user host", "0 saved", &[]);
}

#[test]
#[ignore = "needs qemu, cpio and AFTER_TEST_KERNELS"]
fn linux_6_12_gives_a_plain_user_statuses_and_exact_trees() {
    let console = Console::boot("6.12", build::static_programs(), "qemu-system-x86_64", "connector");
    console.check("kernel", "6.12.", &[]);
    is_right_on_any(&console);
    console.check("user inode", "0", &[]);
    console.check("user reaped", "143", &[]);
    console.check("user statuses", "0 20 right, 0 wrong", &[]);
    console.check("user daemons", "0 20 followed", &[]);
    console.check("namespace reaped", "125 ", &["may stay unknown", "--trace would get it"]);
    console.check("namespace traced", "143", &[]);
}

fn is_right_on_6_1(console: &Console) {
    let check = |name: &str, start: &str, parts: &[&str]| console.check(name, start, parts);
    check("kernel", "6.1.", &[]);
    is_right_on_any(console);
    for who in ["root", "user"] {
        check(&format!("{who} inode"), "125 ", &["from Linux 6.9"]);
    }
    check("user reaped", "125 ", &["may stay unknown", "--trace would get it", "is unknown"]);
    check("user traced", "143", &[]);
    check("yama traced", "125 ", &["cannot trace it: Yama forbids it"]);
}

fn is_right_on_any(console: &Console) {
    let check = |name: &str, start: &str, parts: &[&str]| console.check(name, start, parts);
    for who in ["root", "user"] {
        check(&format!("{who} wait"), "0 ", &["via pidfd"]);
        check(&format!("{who} poll"), "0 ", &["via poll"]);
        check(&format!("{who} lock"), "0 held free", &[]);
        check(&format!("{who} signal"), "137", &[]);
        check(&format!("{who} stop"), "0 ", &["saved"]);
        check(&format!("{who} tree"), "0 late over", &[]);
        check(&format!("{who} init"), "5 saved", &[]);
        check(&format!("{who} zombie"), "3", &[]);
    }
    check("root code", "3", &[]);
    check("root killed", "143", &[]);
    check("root daemon", "0 ", &["late after: "]);
    check("root cgroup", "0 ", &["via cgroup.events"]);
    check("root pid-1", "5 1", &[]);
    check("user foreign", "125 ", &["is unknown"]);
}
