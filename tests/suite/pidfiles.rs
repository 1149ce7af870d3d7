//! Pidfiles as daemons and people write them.

use std::time::{Duration, SystemTime};

use crate::support::*;

pub fn make_old(t: &Rig, file: &str) {
    let file = std::fs::File::options().write(true).open(t.path(file)).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(3600)).unwrap();
}

on_both!(every_form_gives_the_same_pids);
fn every_form_gives_the_same_pids(t: &Rig) {
    let [a, b] = [t.job(), t.job()];
    let utf16 = |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    for bytes in [
        format!("{a}\n{b}\n").into_bytes(),
        format!("{a} {b}").into_bytes(),
        format!("{a:>10}\n\t{b:<10}\n").into_bytes(),
        format!("000{a}\r\n\r\n{b}\r\n{a}\r\n").into_bytes(),
        format!("\u{feff}\n\n{a}, {b}\n\n").into_bytes(),
        format!("{a}\r{b}\0\0").into_bytes(),
        utf16(format!("\u{feff}{a}\r\n{b}\r\n"), u16::to_le_bytes),
        utf16(format!("\u{feff}{a}\n{b}"), u16::to_be_bytes),
        utf16(format!("{a}\n{b}\n"), u16::to_le_bytes),
    ] {
        t.write("pid", &bytes);
        assert_eq!(t.list("-F pid"), [a.pid().min(b.pid()), a.pid().max(b.pid())], "{}", bytes.escape_ascii());
    }
}

on_both!(only_the_first_line_of_postmaster_pid_counts);
fn only_the_first_line_of_postmaster_pid_counts(t: &Rig) {
    let [mut server, port] = [t.job(), t.job()];
    let text = format!(
        "{server}\n/var/lib/postgresql/15/main\n1766000000\n{port}\n/run/postgresql\nlocalhost\n  5432001  32768\nready   \n"
    );
    t.write("postmaster.pid", text);
    let mut after = t.waiting(1, "-F postmaster.pid");
    server.release();
    assert_eq!(after.event("exited")["pid"], server.pid());
    after.exits(0).prints("");
}

on_both!(pids_come_from_a_pipe);
fn pids_come_from_a_pipe(t: &Rig) {
    let job = t.job();
    assert_eq!(t.sh(format!("echo {job} | after -l -F -")).exits(0).pids(), [job.pid()]);
    assert_eq!(t.run(format!("bash -c 'after -l -F <(echo {job})'")).exits(0).pids(), [job.pid()]);
}

#[test]
fn empty_or_missing_is_nothing_matched() {
    let t = Rig::new();
    t.write("empty", "");
    t.write("blank", "\u{feff} \r\n\n");
    for (file, reason) in [("empty", "is empty"), ("blank", "is empty"), ("-", "is empty"), ("none", "does not exist")]
    {
        t.sh(format!(": | after -F {file} -- echo ran")).exits(1).says(reason).prints("");
        t.sh(format!(": | after -e -F {file}")).exits(0).quietly();
    }
}

#[test]
fn what_is_no_pid_gets_an_error_with_file_and_line() {
    let t = Rig::new();
    let mut job = t.job();
    for word in ["0", "-1", "2147483648", "99999999999999999999", "nginx", "12abc", "1.5", "+5", "12,345"] {
        t.write("app.pid", format!("{job}\r\n\r\n{word}\r\n"));
        t.after("-F app.pid --signal KILL").exits(2).says(format!("app.pid:3: '{word}'"));
    }
    t.after("-F .").exits(2).says("Is a directory");
    job.keeps_running();
}

#[test]
fn more_than_8_mib_is_refused() {
    let t = Rig::new();
    t.write("full", format!("{}{GONE}", " ".repeat((8 << 20) - 7)));
    t.after("-F full").exits(0);
    t.write("over", " ".repeat((8 << 20) + 1));
    for line in ["after -F over", "after -F /dev/zero", "yes 1 | after -F -"] {
        t.sh(line).exits(2).says("the limit is 8 MiB");
    }
}

#[test]
fn timeout_covers_reading() {
    let t = Rig::new();
    t.run("mkfifo fifo").exits(0);
    t.after("-t 50ms -F fifo").exits(124).says("timed out while reading 'fifo'");
    t.after("-t 50ms -F -").exits(124).says("standard input");
}

on_both!(stale_pidfile_warns_a_wait_and_refuses_a_signal);
fn stale_pidfile_warns_a_wait_and_refuses_a_signal(t: &Rig) {
    let mut job = t.job();
    t.write("pid", job.to_string());
    assert!(!t.after("-t 0 -F pid").exits(124).err.contains("stale"));
    make_old(t, "pid");
    t.after("-t 0 -F pid").exits(124).says("warning: pidfile 'pid' looks stale");
    t.after("-F pid --signal KILL").exits(125).says(format!("older than {job}"));
    job.keeps_running();
}
