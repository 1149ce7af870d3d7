//! What the programs do for speed must not change what they do.

use crate::support::*;

/// Writes into its own code, as a hooking agent does. As it is in the file, the hook crashes.
const AGENT: &str = r#"
#define _GNU_SOURCE
#include <dlfcn.h>
#include <string.h>
#include <sys/mman.h>
__asm__(".text; .balign 65536; real: .zero 65536");
extern char real[] __attribute__((visibility("hidden")));
__attribute__((constructor)) static void patch(void) {
    void *next = dlsym(RTLD_NEXT, "epoll_wait");
    mprotect(real, 65536, PROT_READ | PROT_WRITE | PROT_EXEC);
    memcpy(real, &next, sizeof next);
    mprotect(real, 65536, PROT_READ | PROT_EXEC);
}
int epoll_wait(int a, void *b, int c, int d) { return (*(int (*volatile *)(int, void *, int, int))real)(a, b, c, d); }
"#;

/// Without the rehearsal, each piece of the wake-up's code is a fault. Without the release, all code stays resident.
#[test]
fn rehearsal_leaves_little_mapped_and_the_wake_up_few_faults() {
    let t = Rig::new();
    let faults = |pid: u32| {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap();
        let fields: Vec<_> = stat.rsplit_once(") ").unwrap().1.split(' ').collect();
        fields[7].parse::<u32>().unwrap() + fields[9].parse::<u32>().unwrap()
    };
    let kb = |pid, key| status_of(pid, key).trim_end_matches(" kB").parse::<u32>().unwrap();
    let mut job = t.job();
    let after = t.after(job.to_string());
    await_pin(&after, job.pid());
    let faults_asleep = faults(after.pid());
    assert!(kb(after.pid(), "VmRSS") + 100 < kb(after.pid(), "VmHWM"));
    job.release();
    await_state(after.pid(), 'Z');
    let faults_awake = faults(after.pid()) - faults_asleep;
    assert!(faults_awake <= 6, "{faults_awake}");
}

#[test]
fn polling_makes_none_of_the_tunings_calls() {
    let t = Rig::on(after::Backend::Poll);
    let mut job = t.job();
    let mut runs = [format!("after {job}"), format!("after-init after {job}")]
        .map(|line| confine::without_madvise(&mut t.line(line)));
    for run in &mut runs {
        run.keeps_running().keeps_running();
    }
    job.release();
    for run in &mut runs {
        run.exits(0);
    }
}

#[test]
fn preloaded_library_that_has_patched_its_code_keeps_working() {
    let t = Rig::new();
    t.write("agent.c", AGENT);
    t.run("cc -shared -fPIC -o agent.so agent.c").exits(0);
    let mut job = t.job();
    let mut runs = [format!("after {job}"), format!("after-init after {job}")]
        .map(|line| t.run(format!("env LD_PRELOAD=./agent.so {line}")));
    for run in &mut runs {
        run.keeps_running().keeps_running();
    }
    job.release();
    for run in &mut runs {
        run.exits(0).quietly();
    }
}
