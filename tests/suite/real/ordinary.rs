//! An ordinary wait has nothing to warn of.

use super::*;
use crate::support::confine::isolated;

/// A job as it is typed at a prompt, the programs that show that it is up, and the wait. Each job ends with its input.
const WAITS: [(&str, &str, &str); 46] = [
    ("make", "make", "after make -- true"),
    ("make | tee log", "make tee", "after make -- true"),
    ("make 2>&1 | tee -a log >/dev/null", "make tee", "after -s make -- true"),
    ("make | less", "make less", "after make"),
    ("make | sudo tee log", "make tee", "after make"),
    ("make 2>&1 | grep -v warning | tail -n 5", "make grep tail", "after make"),
    ("make | sed 's/^/> /' | ts", "make sed ts", "after make"),
    ("make | awk '{print}'", "make awk", "after -x make"),
    ("make >log 2>&1", "make", "after --tree make"),
    ("make all", "make", "after -s 'make all' -- true"),
    ("make all | cat", "make cat", "after 'make all'"),
    ("nice make | tee log", "make tee", "after make"),
    ("timeout 1h make", "make", "after --follow=50ms make"),
    ("sudo make", "make", "after -s make -- true"),
    ("sudo make", "make", "setpriv --reuid=65534 after -s make -- true"),
    ("sudo make | tee log", "make tee", "setpriv --reuid=65534 after make"),
    ("sh -c 'make | xz >log.xz'", "make xz", "after make"),
    ("make | xz >log.xz", "make xz", "after make xz"),
    ("make | xz >log.xz", "make xz", "after xz"),
    ("make | xz >log.xz", "make xz", "after --any make"),
    ("make | xz >log.xz", "make xz", "after $LAST"),
    ("sh build.sh", "make", "after make"),
    ("sh build.sh", "make", "after -s build.sh"),
    ("sh build.sh | tee log", "make tee", "after build.sh"),
    ("bash logged.sh", "make gzip", "after make"),
    ("sh -c 'for i in 1 2; do make; done'", "make", "after --follow=50ms make"),
    ("find Makefile -exec make -f {} ';'", "make", "after --follow=50ms make"),
    ("/usr/bin/python3 -u train.py", "train.py", "after train.py"),
    ("/usr/bin/python3 train.py | tee log", "train.py tee", "after 'python3 train.py'"),
    ("/usr/bin/python3 train.py", "train.py", "after -e 'python3 report.py'"),
    ("/usr/bin/python3 train.py", "train.py", "after -e -f report.py"),
    ("node --no-warnings hold.js", "hold.js", "after -s hold.js"),
    ("xz -c | cat >a.xz", "xz cat", "after xz -- true"),
    ("make", "make", "after -e ffmpeg -- true"),
    ("make", "make", "after -e --stop nginx"),
    ("flock lock make", "make", "after --lock lock -- true"),
    ("make", "make", "after -s $LAST -- true"),
    ("cat | make", "make cat", "after -s $LAST -- true"),
    ("make | tee log", "make tee", "after $LAST -- true"),
    ("make | xz >log.xz", "make xz", "after -s make xz -- true"),
    ("sh -c 'cd . && make; :'", "make", "after make -- true"),
    ("sh build.sh", "make", "after build.sh make -- true"),
    ("/usr/bin/python3 train.py", "train.py", "after --stop train.py -- true"),
    ("sudo /usr/bin/python3 train.py", "train.py", "after --stop train.py"),
    ("sh -c 'cd . && node hold.js | tee log'", "hold.js tee", "after --stop hold.js"),
    ("sh build.sh", "make", "after --stop build.sh"),
];

#[test]
#[ignore = "needs root, make, less, moreutils, sudo, xz, Python, Node and Linux 6.15"]
fn ordinary_waits_leave_standard_error_empty() {
    isolated(|| {
        let t = Rig::new();
        t.share();
        t.write("Makefile", "all:\n\t@read line || :\n");
        t.write("build.sh", "make; :");
        t.write("logged.sh", "exec > >(gzip >log.gz) 2>&1; make; :");
        t.write("train.py", "import sys; sys.stdin.read()");
        t.write("hold.js", "process.stdin.resume()");
        for (job, programs, wait) in WAITS {
            // As at a prompt, the wait is a child of the job's shell, and the shell's command line names neither.
            t.write(
                "typed",
                format!(
                    "set -m; {{ {job} & }} 2>/dev/null; LAST=$!; read -r _ <go; {} 2>err",
                    wait.replacen("after", "after --json", 1)
                ),
            );
            t.sh("rm -f go; mkfifo go").exits(0);
            let mut shell = t.run("bash typed");
            for program in programs.split(' ') {
                until(&format!("{program} runs in {job}"), || !t.list(format!("-x {program}")).is_empty());
            }
            t.write("go", "\n");
            while !shell.line().contains("\"event\"") {}
            shell.release();
            shell.exits(0);
            assert_eq!(t.read("err"), "", "{wait}, beside {job}");
            until("the job has ended", || t.list("-u 0").is_empty());
        }
    });
}
