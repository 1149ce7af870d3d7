//! The table's claim that a launcher passes its command's status on, tried on each that Debian has.

use crate::support::confine::isolated;
use crate::support::*;

/// Each takes a command behind these words.
const LAUNCHERS: &str = "sudo, sudo -b, doas, runuser -u root --, flock lock, env, nice, ionice, timeout 1h, time, \
    stdbuf -oL, strace -o log, ltrace -o log, tini -s --, tini -s -e 3 --, dumb-init, catatonit --, nsenter, setpriv, \
    xvfb-run -a, nohup, unshare -f, prlimit, fakeroot, eatmydata, ccache, chronic, valgrind -q, taskset 1, chrt -o 0, \
    chroot /, gosu root, setuidgid root, bundle exec, npx, unbuffer, setsid -f, xargs -a Gemfile, after-init -e 3";

/// Whether `after --status` takes the 0 of a process with this command line for that of its command.
fn is_believed(launcher: &str) -> bool {
    let t = Rig::new();
    let name = launcher.split(' ').next().unwrap();
    let _ = std::fs::remove_file(t.path(name));
    t.alias(name);
    let mut posed = t.run(format!("{launcher} b$JOB")).ready();
    let mut after = t.waiting(1, "--status b$JOB");
    posed.release();
    after.finish().status.success()
}

#[test]
#[ignore = "needs root, and the launchers"]
fn no_launchers_0_is_believed_that_can_hide_a_failure() {
    isolated(|| {
        let t = Rig::new();
        t.write("Gemfile", "\n");
        t.write(".npmrc", super::NPMRC);
        t.write("doas.conf", "permit nopass root\n");
        t.sh("mkdir upper work; cp doas.conf upper; mount -t overlay -o lowerdir=/etc,upperdir=upper,workdir=work none /etc").exits(0);
        t.sh("mkdir -p node_modules/.bin; ln -s /bin/sh node_modules/.bin").exits(0);
        let mut believed = 0;
        for launcher in LAUNCHERS.split(", ").filter(|launcher| is_believed(launcher)) {
            let succeeds = |line| t.run(format!("{launcher} sh -c '{line}'")).finish().status.success();
            assert_eq!(["exit 0", "exit 3", "kill -9 $$"].map(succeeds), [true, false, false], "{launcher}");
            believed += 1;
        }
        assert_eq!(believed, LAUNCHERS.split(", ").count() - 7);
    });
}
