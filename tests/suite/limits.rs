//! Input past what people bring is refused at once, and `--timeout` bounds every step.

use crate::support::*;

#[test]
fn input_past_a_limit_is_refused_and_input_at_it_is_not() {
    let t = Rig::new();
    let repeated = |word: &str, count| vec![word; count].join(" ");
    for (arguments, cause) in [
        (format!("-r {}$JOB", "'(a?)'".repeat(101)), "101 groups, and the limit is 100"),
        ("-r '(?:a{1000}){1000}'".into(), "exceeded size limit"),
        ("x".repeat(65537), "65537 bytes"),
        (repeated("$JOB", 1001), "1001 patterns are too many"),
        (repeated("--lock l", 1001), "1001 locks are too many"),
        (repeated("-F p", 10_001), "10001 pidfiles"),
        (repeated("--cgroup c", 10_001), "10001 cgroups"),
    ] {
        assert!(t.after(format!("{arguments} -- echo ran")).exits(2).says(cause).prints("").err.len() < 300);
    }
    let largest = format!("'^$JOB{}b{{1000}}{}'", "(a?)".repeat(100), "c{1000}".repeat(10));
    t.run(format!("prlimit --as=400000000 after -r {largest}")).exits(1);
}

#[test]
fn timeout_bounds_a_slow_search_and_a_full_pipe() {
    let t = Rig::new();
    // Without the timeout this search takes minutes.
    let _long = t.run(format!("$JOB {}", vec!["q".repeat(100_000); 10].join(" "))).ready();
    t.after(format!("-t 100ms -r '{}z$JOB'", "q{0,1000}".repeat(5))).exits(124).says("looking for: 'q{0");

    let job = t.job();
    t.sh(format!("mkfifo pipe; exec 7<>pipe; timeout 0.1 cat /dev/zero >&7; after -t 100ms --json {job} >&7"))
        .exits(124);
}
