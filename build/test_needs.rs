//! Tells the test suite what this machine offers a user other than root, so that a test which needs that is ignored only elsewhere.

use std::process::Command;

pub fn probe() {
    println!("cargo::rustc-check-cfg=cfg(anyone_may_trace, kernel_keeps_status, user_namespaces)");
    let variable = |name| std::env::var(name).unwrap_or_default();
    // Only the checkout's own cargo configuration sets this.
    if variable("AFTER_PROBE_FOR_TESTS").is_empty() || variable("HOST") != variable("TARGET") {
        return;
    }
    if kernel_version() >= vec![6, 15] {
        println!("cargo::rustc-cfg=kernel_keeps_status");
    }
    // A kernel without Yama has no such file.
    if std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").map_or(true, |scope| scope.trim() == "0") {
        println!("cargo::rustc-cfg=anyone_may_trace");
    }
    let trial = Command::new("unshare").args(["--map-root-user", "--pid", "--fork", "--mount-proc", "true"]).output();
    if trial.is_ok_and(|output| output.status.success()) {
        println!("cargo::rustc-cfg=user_namespaces");
    }
}

fn kernel_version() -> Vec<u32> {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    release.split(|character: char| !character.is_ascii_digit()).map_while(|number| number.parse().ok()).collect()
}
