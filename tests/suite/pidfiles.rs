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
fn more_than_16_mib_in_all_is_refused() {
    let t = Rig::new();
    t.write("full", format!("{}{GONE}", " ".repeat((8 << 20) - 7)));
    t.after("-F full -F full").exits(0);
    t.sh("echo 1 | after -t 0 -F full -F full -F -").exits(2).says("the limit is 16 MiB");

    t.write("many", (GONE..GONE + 1_000_000).map(|pid| format!("{pid}\n")).collect::<String>());
    t.run(format!("prlimit --as=500000000 after {}", "-F many ".repeat(10))).exits(2).says("the limit is 16 MiB");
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

on_both!(stale_pidfile_whose_number_is_a_threads_has_ended);
fn stale_pidfile_whose_number_is_a_threads_has_ended(t: &Rig) {
    let mut stranger = t.run("$JOB thread");
    t.write("pid", stranger.line());
    // A file that was written for this very thread is no evidence of an end.
    t.after("-F pid").exits(2).says("is a thread");
    make_old(t, "pid");
    for (flags, code) in [("", 0), ("--stop", 0), ("--signal KILL", 0), ("--strict", 1), ("--status", 125)] {
        let said = t.after(format!("-F pid {flags}")).exits(code).says("pidfile 'pid' is stale").err;
        assert!(!said.contains(&stranger.to_string()), "{said}");
    }
    stranger.keeps_running();
}

fn host() -> String {
    rustix::system::uname().nodename().to_str().unwrap().into()
}

fn qt_lock(job: &Run, host: &str) -> String {
    format!("{job}\n1password\n{host}\n{}\n0b1f7c52-93a4-4f0e-8a55-3c1d2e4f6a7b\n", "5e".repeat(16))
}

on_both!(pid_with_text_below_it_is_that_pid);
fn pid_with_text_below_it_is_that_pid(t: &Rig) {
    let [job, other] = [t.job(), t.job()];
    for text in [format!("{job}\nmyapp\n{other}\n"), format!("{job}\r\n/usr/sbin/sendmail -bd"), qt_lock(&job, &host())]
    {
        t.write("pid", &text);
        assert_eq!(t.list("-F pid"), [job.pid()], "{text}");
    }
    t.write("pid", qt_lock(&job, "far.example"));
    t.after("-e -F pid").exits(2).says("pid:3: it names a process on another host");
}

#[test]
fn pid_with_a_host_behind_it_counts_on_this_host_only() {
    let t = Rig::new();
    let job = t.job();
    t.write("gc.pid", format!("{job} {}", host()));
    assert_eq!(t.list("-F gc.pid"), [job.pid()]);
    t.write("gc.pid", format!("{job} far.example"));
    t.after("-e -F gc.pid").exits(2).says("gc.pid:1: it names a process on another host, far.example");
}

on_both!(lock_that_is_a_link_gives_its_pid_on_this_host_only);
fn lock_that_is_a_link_gives_its_pid_on_this_host_only(t: &Rig) {
    let job = t.job();
    let forms = |address: &str, host: &str| {
        [
            ("lock", format!("{address}:+{job}")),
            (".#notes", format!("ann@{host}.{job}:1766000000")),
            ("SingletonLock", format!("{host}-{job}")),
        ]
    };
    for (name, target) in forms("127.0.1.1", &host()) {
        t.link(name, target);
        assert_eq!(t.list(format!("-F {name}")), [job.pid()]);
        assert_eq!(t.after(format!("--appear -l -F {name}")).exits(0).pids(), [job.pid()]);
        std::fs::remove_file(t.path(name)).unwrap();
    }
    for (name, target) in forms("192.0.2.7", "far.example") {
        t.link(name, target);
        t.after(format!("-e -F {name}")).exits(2).says("on another host");
    }
    t.link("dangling", "app-1.pid");
    t.after("-F dangling").exits(1).says("does not exist");
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn file_of_another_pid_namespace_is_translated() {
    confine::privileged(|| {
        let t = Rig::new();
        let script =
            "echo 5000 >/proc/sys/kernel/ns_last_pid; exec 9<&0; $JOB <&9 >up & echo $! >pid; echo; wait; echo; read x";
        let mut container = confine::as_pid_1(t.command("sh").args(["-c", script])).ready();
        let job = t.list("-x $JOB");
        let inside = format!("/proc/{container}/root{}", t.path("pid").display());
        t.link("way-in", format!("/proc/{container}/cwd"));
        for arguments in [format!("-F {inside}"), "-F way-in/pid".into()] {
            assert_eq!(t.list(&arguments), job);
            assert_eq!(t.after(format!("--appear -l {arguments}")).exits(0).pids(), job);
        }
        assert_eq!(t.sh("cd way-in; after -l -F pid").exits(0).pids(), job);
        container.tell("");
        container.line();
        t.after(format!("-F {inside}")).exits(0);
    });
}
