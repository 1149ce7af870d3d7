//! `--lock` on the lock of a real dpkg, which works in a root of its own.

use crate::support::*;

#[test]
#[ignore = "needs root and dpkg"]
fn second_dpkg_runs_when_the_first_is_done() {
    let t = Rig::new();
    t.share()
        .sh("mkdir -p package/DEBIAN root/var/lib/dpkg/updates root/var/lib/dpkg/info; : >root/var/lib/dpkg/status")
        .exits(0);
    t.write(
        "package/DEBIAN/control",
        "Package: slow\nVersion: 1\nArchitecture: all\nMaintainer: nobody\nDescription: slow\n",
    );
    t.write("package/DEBIAN/postinst", "#!/bin/sh\necho configuring >&2; read line\n");
    t.sh("chmod 755 package/DEBIAN package/DEBIAN/postinst; dpkg-deb -b package slow.deb").exits(0);
    let dpkg = format!("dpkg --root={} --log=log --force-script-chrootless", t.path("root").display());
    let lock = "root/var/lib/dpkg/lock-frontend";

    let mut first = t.run(format!("{dpkg} -i slow.deb"));
    first.hears("configuring");
    t.run(format!("flock -n {lock} true")).exits(0);
    t.run(format!("{dpkg} -r slow")).exits(2).says("lock");
    t.run(format!("{NOBODY} after -t 0 --lock {lock}")).exits(124).says(format!("held by {first} (dpkg)"));
    let mut second = t.after(format!("--lock {lock} -- {dpkg} -r slow"));
    let mut onlooker = t.run(format!("{NOBODY} after --lock {lock}"));
    second.keeps_running();
    onlooker.keeps_running();
    first.tell("");
    first.exits(0);
    assert!(second.exits(0).out.contains("Removing slow"));
    onlooker.exits(0);
}
