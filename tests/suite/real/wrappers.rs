//! The table's claim that a wrapper passes its command's status on, tried on each that Debian has.

use crate::support::confine::isolated;
use crate::support::*;

/// Each line takes a command behind its words.
pub const WRAPPERS: &str = include_str!("wrappers.txt");

/// A rig in which all of those run, and the services that they need. It takes a private mount namespace.
pub fn rig() -> (Rig, [Run; 2]) {
    let t = Rig::new();
    t.write("Gemfile", "\n");
    t.write(".npmrc", super::NPMRC);
    t.write("doas.conf", "permit nopass keepenv root\n");
    t.sh(
        "mkdir upper work; cp doas.conf upper; mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work none /etc",
    )
    .exits(0);
    t.sh("mkdir -p node_modules/.bin; ln -s /usr/bin/env node_modules/.bin").exits(0);
    // This logind serves inhibitors only. It cannot start a session for `su`.
    t.sh("sed -i /pam_systemd/d /etc/pam.d/*").exits(0);
    t.sh("mount -t tmpfs none /run; mkdir /run/dbus /run/systemd").exits(0);
    let bus = t.run("dbus-daemon --system --nofork --nopidfile --nosyslog --print-address").ready();
    let logind = t.sh("exec /lib/systemd/systemd-logind 2>/dev/null");
    until("logind answers", || t.run("systemd-inhibit true").finish().status.success());
    (t, [bus, logind])
}

/// Whether `after --status` takes the 0 of a process with this command line for that of its command.
fn is_believed(wrapper: &str) -> bool {
    let t = Rig::new();
    let name = wrapper.split(' ').next().unwrap();
    let _ = std::fs::remove_file(t.path(name));
    t.alias(name);
    let mut posed = t.run(format!("{wrapper} b$JOB")).ready();
    let mut after = t.waiting(1, "--status b$JOB");
    posed.release();
    after.finish().status.success()
}

#[test]
#[ignore = "needs root, and the wrappers"]
fn no_wrappers_0_is_believed_that_can_hide_a_failure() {
    isolated(|| {
        let (t, _services) = rig();
        let (believed, doubted): (Vec<_>, Vec<_>) = WRAPPERS.lines().partition(|wrapper| is_believed(wrapper));
        for wrapper in believed {
            let succeeds = |line| t.run(format!("{wrapper} sh -c '{line}'")).finish().status.success();
            assert_eq!(["exit 0", "exit 3", "kill -9 $$"].map(succeeds), [true, false, false], "{wrapper}");
        }
        let names: Vec<_> = doubted.iter().map(|wrapper| wrapper.split(' ').next().unwrap()).collect();
        assert_eq!(names, ["sudo", "strace", "ltrace", "tini", "unbuffer", "setsid", "xargs", "after-init"]);
    });
}
