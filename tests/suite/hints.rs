//! Help at the prompt.

use crate::support::pty::Pty;
use crate::support::*;

#[test]
fn common_slips_get_a_hint() {
    let t = Rig::new();
    t.write(&format!("{}.pid", t.name), "1\n");
    t.alias(format!("v{}3.11", t.name));
    let _versioned = t.run("v$JOB3.11").ready();
    for (arguments, code, hint) in [
        ("%1".into(), 1, "after $(jobs -p %1)".into()),
        ("$JOB.pid".into(), 1, format!("after -F {}.pid", t.name)),
        ("-e $JOB.pid".into(), 0, format!("after -F {}.pid", t.name)),
        ("-s WINCH $JOB".into(), 1, "--signal WINCH".into()),
        (format!("{GONE} $JOB done"), 1, format!("after TARGET -- {}", t.name)),
        (format!("{GONE} ls -a"), 2, "put '--' before it".into()),
        ("1 -- 'echo a; echo b'".into(), 127, "sh -c 'echo a; echo b'".into()),
        ("v$JOB".into(), 1, format!("'after v{}3.11' would match", t.name)),
        ("'^x$JOB.*'".into(), 1, "add -r".into()),
        ("'v$JOB[0-9]'".into(), 1, "'after -r ".to_owned()),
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
        ("cd /tmp", "use sh -c 'cd /tmp'"),
        ("GPU=0 ./train", "use env GPU=0 ./train"),
        ("OUT=/tmp/x train", "use env OUT=/tmp/x train"),
        ("'cd out && ./test'", "use sh -c 'cd out && ./test'"),
        ("./train.py", "'./train.py' is not executable"),
    ] {
        t.after(format!("{job} -- {command}")).hears(warning).keeps_running();
    }
    for command in ["./not-made-yet", "true"] {
        assert!(!t.after(format!("-t 0 {job} -- {command}")).exits(124).err.contains("warning"));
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
