//! The example Dockerfile, built from the tarball and run by a real engine.

use crate::support::*;

/// A podman with storage of its own, which is removed on drop.
struct Podman(Rig);

impl Podman {
    fn run(&self, arguments: &str) -> Run {
        let storage =
            ["root", "runroot", "tmpdir"].map(|place| format!("--{place} {}", self.0.path(place).display())).join(" ");
        self.0.run(format!(
            "podman {storage} --storage-driver vfs --cgroup-manager cgroupfs --events-backend none {arguments}"
        ))
    }

    fn container(&self, arguments: &str) -> Run {
        let limits = "--ulimit nofile=1024:1024 --ulimit nproc=1024:1024";
        self.run(&format!("run --rm -i --name $JOB --pull never --network none {limits} {arguments}"))
    }
}

impl Drop for Podman {
    fn drop(&mut self) {
        self.run("rm --all --force --time 0").finish();
    }
}

#[test]
#[ignore = "needs root, podman, busybox-static, and the tarball from packaging/build"]
fn image_runs_and_stops_with_the_entrypoint_and_as_the_engines_init() {
    let podman = Podman(Rig::new());
    let (t, dist, dockerfile) = (&podman.0, build::source("target/dist"), build::source("examples/Dockerfile"));
    // The base is made here, so that nothing is pulled.
    t.sh("mkdir base; cp /bin/busybox base; printf 'FROM scratch\\nCOPY busybox /bin/\\n' >base/Dockerfile").exits(0);
    podman.run("build -q --network none -t localhost/base base").exits(0);
    let arguments = format!("--build-arg BASE=localhost/base --build-arg MACHINE={}", std::env::consts::ARCH);
    podman
        .run(&format!(
            "build -q --network none {arguments} -t localhost/app -f '{}' '{}'",
            dockerfile.display(),
            dist.display()
        ))
        .exits(0);
    t.sh(format!("tar -xzf '{}'/after-*-$(uname -m)-linux.tar.gz --strip-components 1", dist.display())).exits(0);

    let mut default = podman.container("localhost/app").ready();
    podman.run("stop $JOB").exits(0);
    default.exits(143);

    let as_init = format!("--init --init-path {} localhost/base", t.path("bin/after-init").display());
    for image in ["localhost/app", &as_init] {
        podman.container(&format!("{image} busybox sh -c 'exit 42'")).exits(42);
        podman.container(&format!("{image} absent")).exits(127).says("cannot run 'absent'");

        // The worker is in mid-task when its wrapper dies of the TERM.
        let worker = "trap \\\"echo draining\\\" TERM; echo up; until read line; do :; done; echo \\$line";
        let mut container = podman.container(&format!("{image} busybox sh -c 'busybox sh -c \"{worker}\"; :'")).ready();
        let mut stop = podman.run("stop --time 1000 $JOB");
        assert_eq!(container.line(), "draining");
        container.tell("finished");
        container.exits(143).prints("finished\n");
        stop.exits(0);
    }
}
