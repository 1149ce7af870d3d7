//! Help at the prompt.

use crate::names::pose;
use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn common_slips_get_a_hint() {
    let t = Rig::new();
    t.write(&format!("{}.pid", t.name), "1\n");
    t.alias(format!("v{}3.11", t.name));
    let _versioned = t.run("v$JOB3.11").ready();
    for (arguments, code, hint) in [
        ("%1".into(), 1, "put $(jobs -p %1) in place of %1".into()),
        ("$JOB.pid".into(), 1, format!("put -F before '{}.pid'", t.name)),
        ("-e $JOB.pid".into(), 0, format!("put -F before '{}.pid'", t.name)),
        ("-s WINCH $JOB".into(), 1, "--signal WINCH".into()),
        (format!("{GONE} $JOB done"), 1, format!("put '--' before '{}'", t.name)),
        (format!("{GONE} ls -a"), 2, "put '--' before it".into()),
        ("1 -- 'echo a; echo b'".into(), 127, "put 'sh -c' before it".into()),
        ("v$JOB".into(), 1, format!("put 'v{0}3.11' in place of 'v{0}' to match", t.name)),
        ("'^x$JOB.*'".into(), 1, "add -r".into()),
        ("'v$JOB[0-9]'".into(), 1, "add -r to match".to_owned()),
    ] {
        t.after(format!("-t 60 {arguments}")).exits(code).says("hint: ").says(hint).prints("");
    }
}

#[test]
fn command_that_is_not_on_path_is_warned_of_at_the_start() {
    let t = Rig::new();
    let job = t.job();
    t.write("train.py", "");
    for (command, warning) in [
        ("b$JOB", "is not on PATH"),
        ("cd /tmp", "put 'sh -c' before it"),
        ("GPU=0 ./train", "put 'env' before it"),
        ("OUT=/tmp/x train", "put 'env' before it"),
        ("'cd out && ./test'", "put 'sh -c' before it"),
        ("./train.py", "'./train.py' is not executable"),
    ] {
        t.after(format!("{job} -- {command}")).hears(warning).keeps_running();
    }
    for command in ["./not-made-yet", "true"] {
        assert!(!t.after(format!("-t 0 {job} -- {command}")).exits(124).err.contains("warning"));
    }
}

#[test]
fn hint_says_only_what_to_change() {
    let t = Rig::new();
    let mut job = pose(&t, "$JOB -r repo backup");
    let (name, part) = (&t.name, &t.name[1..]);
    let upper = part.to_uppercase();
    for (arguments, change) in [
        ("--stop --list '$JOB backup'".into(), format!("put {job} in place of '{name} backup'\n")),
        ("--tree -s '$JOB prune' -- true SECRET".into(), format!("put {job} in place of '{name} prune'\n")),
        ("-x '$JOB prune'".into(), format!("put {job} in place of '{name} prune', and drop -x\n")),
        ("-x $JOB '$JOB prune'".into(), "hint: each word is a target of its own".into()),
        (format!("--stop $JOB {part}"), "hint: each word is a target of its own".into()),
        (format!("-x {part} -- true SECRET"), "put -f in place of -x to match".into()),
        (format!("--list --stop {GONE} {part}"), format!("put {job} in place of '{part}'\n")),
        (
            format!("--stop {upper}"),
            format!("put {job} in place of '{upper}'\n  hint: add -f and add -i, with --list, to see"),
        ),
        ("-i -n --follow '$JOB prune'".into(), "and drop -i and --newest and --follow\n".into()),
        ("$JOB -- cd SECRET".into(), "put 'sh -c' before it".into()),
        ("$JOB -- A=1 true SECRET".into(), "put 'env' before it".into()),
    ] {
        let said = t.after(format!("-t 0 {arguments}")).finish().says(change).err;
        assert!(!said.contains("SECRET") && !said.contains("'after "), "{said}");
    }
    job.keeps_running();
}

#[test]
fn near_miss_of_a_signal_under_exited_is_shown_and_not_offered() {
    for (running, typed, code) in
        [("$JOBd -D", "$JOB", 0), ("server $JOB:app", "$JOB:app", 0), ("$JOB -r repo backup", "$JOB backup", 1)]
    {
        let t = Rig::new();
        let mut stranger = pose(&t, &running.replace("$JOB", &t.name));
        for signal in ["--stop", "--signal TERM"] {
            let said = t.after(format!("-e {signal} '{typed}'")).exits(code).says(format!("{stranger} (")).err;
            assert!(!said.contains("hint"), "{said}");
        }
        stranger.keeps_running();
    }
}

#[test]
fn words_that_are_one_command_line_get_a_hint_to_quote_them() {
    let t = Rig::new();
    let (_other, meant) = (t.job(), t.run("$JOB b$JOB fast").ready());
    let hint = format!("for {meant} ({0}) alone, quote them: '{0} b{0}'", t.name);
    t.after("-t 0 $JOB b$JOB").exits(124).says(hint);
    assert!(!t.after("-t 0 b$JOB $JOB").exits(124).err.contains("quote"));
}

#[test]
fn hint_never_points_to_an_editor() {
    let t = Rig::new();
    let _editors = ["vim $JOB.py", "sudo vim $JOB.py"].map(|line| {
        t.alias(line.split(' ').next().unwrap());
        t.run(line).ready()
    });
    assert!(!t.after("$JOB.py").exits(1).err.contains("hint"));
}

#[test]
fn mistyped_option_is_not_sent_behind_the_dashes() {
    let t = Rig::new();
    for line in ["after --nonsense 1", "after -Z 1", "after-init --nonsense true"] {
        let said = t.run(line).exits(2).err;
        assert!(!said.contains("'-- -"), "{said}");
    }
    t.after("--timeot 1 1").exits(2).says("--timeout");
}

on_both!(stopped_target_is_said_to_be_stopped);
fn stopped_target_is_said_to_be_stopped(t: &Rig) {
    let job = t.job();
    let mut verbose = t.after(format!("-v {job}"));
    verbose.hears("waiting for");
    stop(job.pid());
    verbose.hears(&format!("{job} ({}) is stopped", t.name));
    t.after(format!("-t 0 {job}")).exits(124).says(format!("{job} ({}) [stopped]", t.name));
    Pty::start(&mut t.line(format!("after {job}")), 80).expect("[stopped]");
    send(job.pid(), libc::SIGCONT);
    verbose.hears("goes on");
}
