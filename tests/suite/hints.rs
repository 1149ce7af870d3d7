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
