//! The static programs on Linux 6.1, whose pidfds have no inode number and keep no status.

use crate::support::*;

#[test]
#[ignore = "needs qemu, cpio, busybox-static, and a 6.1 kernel named by AFTER_TEST_KERNEL"]
fn linux_6_1_gets_right_answers_or_honest_refusals() {
    let t = Rig::new();
    t.link("kernel", std::env::var("AFTER_TEST_KERNEL").expect("AFTER_TEST_KERNEL"));
    t.link("programs", build::static_programs());
    t.write("init", include_str!("old_kernel.sh"));
    t.sh("mkdir -p root/bin && cp programs/after programs/after-init /bin/busybox root/bin && cp init root &&
          chmod -R 755 root && cd root && find . | cpio --quiet -o -H newc >../initrd")
        .exits(0);
    let qemu = "qemu-system-x86_64 -nic none -nographic -no-reboot -m 256 -kernel kernel -initrd initrd";
    let console = t.run(format!("{qemu} -append 'console=ttyS0 quiet panic=-1'")).exits(0).out;
    let check = |name: &str, start: &str, parts: &[&str]| {
        let line = console.lines().find_map(|line| line.strip_prefix(&format!("@ {name}: "))).unwrap_or_default();
        assert!(line.starts_with(start) && parts.iter().all(|part| line.contains(part)), "{name}:\n{console}");
    };

    check("kernel", "6.1.", &[]);
    for who in ["root", "user"] {
        check(&format!("{who} wait"), "0 ", &["via pidfd"]);
        check(&format!("{who} poll"), "0 ", &["via poll"]);
        check(&format!("{who} inode"), "125 ", &["from Linux 6.9"]);
        check(&format!("{who} signal"), "137", &[]);
        check(&format!("{who} tree"), "0 late over", &[]);
        check(&format!("{who} init"), "5 saved", &[]);
        check(&format!("{who} zombie"), "3", &[]);
    }
    check("root code", "3", &[]);
    check("root killed", "143", &[]);
    check("root daemon", "0 ", &["late after: "]);
    check("root cgroup", "0 ", &["via cgroup.events"]);
    check("root pid-1", "5 1", &[]);
    check("user reaped", "125 ", &["may stay unknown", "is unknown"]);
    check("user foreign", "125 ", &["is unknown"]);
}
