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

#[test]
fn polling_makes_none_of_the_tunings_calls() {
    let t = Rig::on(after::Backend::Poll);
    let mut job = t.job();
    let mut runs = [format!("after {job}"), format!("after-init after {job}")].map(|line| {
        confine::filtered(&mut t.line(line), &[libc::SYS_madvise], seccompiler::SeccompAction::KillProcess)
    });
    for run in &mut runs {
        run.keeps_running().keeps_running();
    }
    job.release();
    for run in &mut runs {
        run.exits(0);
    }
}

#[test]
#[ignore = "needs a C compiler"]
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
