//! Patterns and filters, and the processes that a search must not find.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;

use crate::support::*;

on_both!(each_mode_finds_what_it_should);
fn each_mode_finds_what_it_should(t: &Rig) {
    t.alias("runner");
    t.alias(format!("c{}", t.name));
    let jobs = [
        format!("{} -j8", t.path(&t.name).display()),
        "runner $JOB build --release".into(),
        "c$JOB".into(),
        "runner $JOBfile".into(),
        "runner ./$JOB.py".into(),
    ]
    .map(|line| t.run(line).ready());
    let upper = t.name.to_uppercase();
    for (arguments, expected) in [
        ("$JOB", &[0][..]),
        ("$JOB $JOB '$JOB -j8'", &[0]),
        ("'$JOB build'", &[1]),
        ("'$JOB --release'", &[]),
        ("$JOB.py c$JOB", &[2, 4]),
        ("-x $JOB", &[0]),
        ("-f $JOB", &[0, 1, 2, 3, 4]),
        ("-f '$JOB bui'", &[1]),
        ("-r '$JOB(file|.py)$'", &[3, 4]),
        (&upper, &[]),
        (&format!("-i {upper}"), &[0]),
        (&format!("-ix {upper}"), &[0]),
        (&format!("-if {upper}FILE"), &[3]),
        (&format!("-ir ^C{upper}"), &[2]),
    ] {
        let mut expected: Vec<_> = expected.iter().map(|&index| jobs[index].pid()).collect();
        expected.sort();
        assert_eq!(t.list(arguments), expected, "{arguments}");
    }
}

#[test]
fn digits_are_a_pattern_only_with_a_mode() {
    let t = Rig::new();
    let digits = format!("98765{}56789", std::process::id());
    let job = t.run(format!("$JOB {digits}")).ready();
    assert_eq!(t.list(format!("-f {digits}")), [job.pid()]);
    t.after(&digits).exits(2).says("is not a PID");
}

on_both!(filters_narrow_a_search_or_select_alone);
fn filters_narrow_a_search_or_select_alone(t: &Rig) {
    t.alias(format!("p{}", t.name));
    let old = t.job();
    let_a_tick_pass();
    let leader = Run::start(t.line("$JOB").process_group(0)).ready();
    let mut parent = t.run("setsid p$JOB crowd 1");
    let child = parent.number();
    let user = rustix::process::geteuid().as_raw();
    let user_name = t.run("id -un").finish().out; // The number, for a user without a name.
    for (arguments, expected) in [
        ("-o $JOB".into(), vec![old.pid()]),
        ("-n $JOB".into(), vec![leader.pid()]),
        (format!("-o -u {user} $JOB"), vec![old.pid()]),
        (format!("-o -u {},{} $JOB", user + 1, user_name.trim()), vec![old.pid()]),
        ("-o -u root $JOB".into(), if user == 0 { vec![old.pid()] } else { vec![] }),
        (format!("-u {} $JOB", user + 1), vec![]),
        (format!("-g {leader} $JOB"), vec![leader.pid()]),
        (format!("-g {leader},{GONE}"), vec![leader.pid()]),
        (format!("-P {parent}"), vec![child]),
        ("-P p$JOB".into(), vec![child]),
        (format!("--session {parent} -P {parent}"), vec![child]),
        (format!("--session {parent} $JOB"), vec![]),
    ] {
        assert_eq!(t.list(&arguments), expected, "{arguments}");
    }
    parent.release();
    parent.exits(0);
}

#[test]
fn no_match_is_an_error_with_a_hint() {
    let t = Rig::new();
    t.after("$JOB").exits(1).says(format!("after: no process matches '{}'\n", t.name));
    t.after("-e $JOB -- echo ran").exits(0).prints("ran\n").quietly();
    let job = t.job();
    let (part, upper) = (&t.name[1..], t.name.to_uppercase());
    t.after(part).exits(1).says(format!("hint: add -f to match {job} ({})", t.name));
    t.after(&upper).exits(1).says(format!("hint: add -i to match {job}"));
    t.after(format!("'{GONE},{job}'")).exits(1).says("hint: give each PID as a word");
    t.after("$JOB absent-$JOB").exits(1).says("no process matches 'absent-");
}

on_both!(odd_names_match_and_are_shown_escaped);
fn odd_names_match_and_are_shown_escaped(t: &Rig) {
    let long = "-with-a-name-of-far-more-than-15-bytes";
    for (odd, shown) in [
        (&b") Z ("[..], ") Z ("),
        (b"\n) Z", "\\n) Z"),
        (b"\x1b[2J", "\\x1b[2J"),
        (b"\xff\xfe", "\\xff\\xfe"),
        (b"\\", "\\\\"),
        (long.as_bytes(), long),
    ] {
        let name = [b"o", &t.name.as_bytes()[1..], odd].concat();
        let (name, shown) = (OsStr::from_bytes(&name), format!("o{}{shown}", &t.name[1..]));
        t.alias(name);
        let mut job = Run::start(&mut t.command(name)).ready();
        let after = |flags: &str| Run::start(t.line(format!("after {flags}")).arg(name));
        for mode in ["", "-x", "-f", "-i"] {
            after(&format!("-l {mode}")).exits(0).prints(format!("{job}\t{shown}\n"));
        }
        after("-t 0").exits(124).says(format!("{job} ({shown})"));
        let mut waiting = after("--json");
        assert_eq!(waiting.event("waiting")["name"], shown);
        job.release();
        waiting.exits(0);
        after("").exits(1).says(format!("'{shown}'"));
    }
}

#[test]
fn long_name_is_not_confused_with_one_that_starts_alike() {
    let t = Rig::new();
    t.alias(format!("{}-long-name-one", t.name));
    let job = t.run("$JOB-long-name-one").ready();
    assert_eq!(t.list("-x $JOB-long-name-one"), [job.pid()]);
    t.after("-x $JOB-long-name-two").exits(1);
    assert_eq!(t.list(format!("-x {:.15}", format!("{}-long-name-one", t.name))), [job.pid()]);
    t.after(format!("-x {:.16}", format!("{}-long-name-one", t.name))).exits(1);
}

on_both!(own_shell_and_subshells_are_not_found);
fn own_shell_and_subshells_are_not_found(t: &Rig) {
    for shell in ["sh", "bash"] {
        for script in [
            "after $JOB; echo $?",
            "after -f $JOB; echo $?",
            "(after -r $JOB; echo $?) | while read code; do echo $code; done",
            "after -f $JOB | while read line; do :; done; echo 1",
            "echo $(after -f $JOB; echo $?)",
            "timeout 100 after $JOB; echo $?",
        ] {
            t.run(format!("{shell} -c '{script}'")).exits(0).prints("1\n").says("no process matches");
        }
    }
}

on_both!(two_waiting_shells_do_not_wait_for_each_other);
fn two_waiting_shells_do_not_wait_for_each_other(t: &Rig) {
    let mut job = t.job();
    let mut shells = [
        "sh -c 'after --json $JOB; :'",
        "sh -c 'after --json $JOB | while read -r line; do echo \"$line\"; done'",
        "timeout 100 after --json $JOB",
        "sh -c 'after --json -f $JOB; :'",
    ]
    .map(|line| {
        let mut shell = t.run(line);
        assert_eq!(shell.event("waiting")["pid"], job.pid());
        shell
    });
    let _not_there_yet = t.run("sh -c 'echo; read line; after $JOB'").ready();
    assert_eq!(t.list("-f $JOB"), [job.pid()]);
    job.release();
    for shell in &mut shells {
        assert_eq!(shell.event("exited")["pid"], job.pid());
        shell.exits(0).prints("");
    }
}

#[test]
fn shell_that_really_runs_the_pattern_is_found() {
    let t = Rig::new();
    let shell = t.run("sh -c 'echo; read line; $JOB x; echo after'").ready();
    assert_eq!(t.list("$JOB"), [shell.pid()]);
}

fn finds_starting_jobs(t: &Rig, shell: &str) {
    for (start, jobs) in
        [("$JOB <&9 >/dev/null & a=$!", 1), ("$JOB <&9 >/dev/null & a=$!; $JOB <&9 >/dev/null & b=$!", 2)]
    {
        let script = format!(
            "exec 9<&0; for i in $(seq 500); do b=; {start}; after -l $JOB >found; kill -9 $a $b; wait
             n=0; while read line; do n=$((n + 1)); done <found; echo $n; done"
        );
        let mut run = Run::start(t.command(shell).args(["-c", &script]));
        assert_eq!((0..500).filter(|_| run.number() == jobs).count(), 500);
        run.exits(0);
    }
}

on_both!(job_that_bash_just_started_is_found_500_times_in_500);
fn job_that_bash_just_started_is_found_500_times_in_500(t: &Rig) {
    finds_starting_jobs(t, "bash");
}

on_both!(
    #[ignore = "needs dash"]
    job_that_dash_just_started_is_found_500_times_in_500
);
fn job_that_dash_just_started_is_found_500_times_in_500(t: &Rig) {
    finds_starting_jobs(t, "dash");
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn search_does_not_pause_when_no_job_is_starting() {
    confine::isolated(|| {
        let t = Rig::new();
        let job = t.job();
        let mut shell = t.run("sh -c 'exec 9<&0; (read line <&9) & echo $!; wait'");
        let sleeps = [libc::SYS_nanosleep, libc::SYS_clock_nanosleep];
        await_state(shell.number(), 'S');
        let mut after =
            confine::filtered(&mut t.line("after -lx $JOB"), &sleeps, seccompiler::SeccompAction::KillProcess);
        assert_eq!(after.exits(0).pids(), [job.pid()]);
    });
}

#[test]
fn zero_is_ones_own_process_group_or_session() {
    let t = Rig::new();
    let _outsider = t.job();
    for filter in ["-g 0", "--session 0"] {
        let mut shell =
            t.run(format!("setsid sh -c 'exec 9<&0; $JOB <&9 >/dev/null & echo $!; after -l {filter} $JOB'"));
        let job = shell.number();
        assert_eq!(shell.exits(0).pids(), [job]);
    }
}
