//! `cargo bench [-- SECTION... PROGRAM...]`: the programs beside their peers, interleaved in one run.
//! A PROGRAM is the absolute path of another build of `after`, to compare with.

mod appearing;
#[path = "../../tests/support/build.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod build;
mod init;
mod rig;
mod stopping;
mod trees;
mod waiting;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

type Section = (&'static str, &'static str, fn(&rig::Programs));

const SECTIONS: &[Section] = &[
    ("notice", "from the kill of a target to the reap of its waiter", waiting::notice),
    ("start", "from start to exit, for a PID that is gone", waiting::start),
    ("idle", "while waiting for one target", waiting::idle),
    ("search", "finding one among 5,000 processes", waiting::search),
    ("many", "waiting for a crowd", waiting::many),
    ("fallback", "--backend poll", waiting::fallback),
    ("appear", "--appear among 1,000 processes", appearing::appear),
    ("lock", "--lock", appearing::lock),
    ("trees", "--tree among 1,000 other processes", trees::trees),
    ("wrappers", "200 wrappers that end in turn without a runner", trees::wrappers),
    ("job", "a Job around /bin/true, from start to end", trees::job),
    ("stop", "stopping jobs that ignore TERM", stopping::stop),
    ("forward", "from TERM for after-init to TERM for its server", stopping::forward),
    ("pipelines", "stopping a script with many pipelines", stopping::pipelines),
    ("init", "after-init, packaged", init::compare),
];

fn main() {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let words = std::env::args().skip(1).filter(|word| !word.starts_with('-'));
    let (others, wanted): (Vec<_>, Vec<_>) = words.partition(|word| word.starts_with('/'));
    let programs = rig::Programs::build(others);
    for &(name, title, run) in SECTIONS {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("{name}: {title}");
            run(&programs);
        }
    }
}
