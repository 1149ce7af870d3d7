//! `--appear` and `--follow`.

use crate::pidfiles::make_old;
use crate::support::*;

fn looking(t: &Rig, arguments: &str) -> Run {
    let mut after = t.after(format!("--json -v --appear {arguments}"));
    after.hears("looking for").keeps_running();
    after
}

on_both!(each_pattern_is_awaited_and_then_waited_for);
fn each_pattern_is_awaited_and_then_waited_for(t: &Rig) {
    t.alias(format!("b{}", t.name));
    let mut after = looking(t, "$JOB b$JOB");
    for line in ["$JOB", "b$JOB"] {
        let mut job = t.run(line);
        assert_eq!(after.event("waiting")["pid"], job.pid());
        after.keeps_running();
        job.release();
        assert_eq!(after.event("exited")["pid"], job.pid());
    }
    after.exits(0);
}

on_both!(old_process_that_becomes_a_match_is_found);
fn old_process_that_becomes_a_match_is_found(t: &Rig) {
    let mut job = t.sh("read line; exec $JOB");
    let mut after = looking(t, "-x $JOB");
    after.keeps_running().keeps_running();
    job.tell("");
    assert_eq!(after.event("waiting")["pid"], job.pid());
}

on_both!(missing_empty_stale_or_dead_pidfile_is_not_there_yet);
fn missing_empty_stale_or_dead_pidfile_is_not_there_yet(t: &Rig) {
    let [mut job, stranger] = [t.job(), t.job()];
    t.write("old", format!("{stranger}\n"));
    make_old(t, "old");
    let mut after = looking(t, "-F pid");
    for step in ["mv old pid".into(), ": >pid".into(), format!("echo {GONE} >pid")] {
        t.sh(step).exits(0);
        after.keeps_running();
    }
    t.write("pid", format!("{job}\n"));
    assert_eq!(after.event("waiting")["pid"], job.pid());
    job.release();
    after.exits(0);
}

on_both!(half_written_pidfile_is_not_there_yet);
fn half_written_pidfile_is_not_there_yet(t: &Rig) {
    let [job, stranger] = [t.job(), t.job()];
    t.write("pid", stranger.to_string());
    // The file must stay the same for a second, so a shorter wait cannot accept it.
    let file = std::fs::File::options().write(true).open(t.path("pid")).unwrap();
    file.set_modified(std::time::SystemTime::now() + PATIENCE).unwrap();
    t.after("--appear -t 0 -F pid").exits(124).says("still looking for: pidfile 'pid'");
    t.write("pid", job.to_string());
    assert_eq!(t.after("--json --appear -F pid").event("waiting")["pid"], job.pid());
}

#[test]
#[ignore = "needs strace"]
fn half_written_pidfile_does_not_age_while_its_reader_stands_still() {
    let t = Rig::new();
    let [job, stranger] = [t.job(), t.job()];
    t.write("pid", "");
    let pid = t.path("pid").display().to_string();
    let stopping = format!("strace -D -P {pid} -e inject=?open,openat,close:signal=STOP:when=1");
    let mut after = t.run(format!("{stopping} after --json --appear -F {pid}"));
    after.hears("stopped by SIGSTOP");
    t.write("pid", stranger.to_string());
    send(after.pid(), libc::SIGCONT);
    after.hears("stopped by SIGSTOP");
    t.write("pid", format!("{job}\n"));
    std::thread::sleep(std::time::Duration::from_millis(1100));
    send(after.pid(), libc::SIGCONT);
    assert_eq!(after.event("waiting")["pid"], job.pid());
}

on_both!(timeout_covers_appearing_and_following);
fn timeout_covers_appearing_and_following(t: &Rig) {
    t.after("--appear -t 50ms $JOB -- echo ran").exits(124).says(format!("looking for: '{}'", t.name)).prints("");
    t.after("--appear -t 50ms -F pid").exits(124);
    t.after("--follow=1h -e -t 50ms $JOB").exits(124);
    let job = t.job();
    t.after("--appear --follow -t 0 $JOB").exits(124).says(format!("still running: {job}"));
}

on_both!(follow_goes_on_through_a_loop_of_jobs);
fn follow_goes_on_through_a_loop_of_jobs(t: &Rig) {
    let mut series = t.sh("for i in 1 2 3 4; do $JOB; done; read line");
    let mut pid = series.number();
    let mut after = t.after("--json --follow=5s -x $JOB");
    for left in (0..4).rev() {
        assert_eq!(after.event("waiting")["pid"], pid);
        series.tell("");
        assert_eq!(after.event("exited")["pid"], pid);
        pid = if left > 0 { series.number() } else { 0 };
    }
    after.exits(0).prints("");
}

on_both!(follow_keeps_up_with_a_daemon_that_replaces_itself);
fn follow_keeps_up_with_a_daemon_that_replaces_itself(t: &Rig) {
    t.write(
        "daemon",
        "echo $$ >pid; echo $$; read next <&9 || exit; if [ $next = yes ]; then sh daemon & else rm pid; fi",
    );
    let mut daemon = t.sh("exec sh daemon");
    let mut pid = daemon.number();
    let mut after = t.after("--json --follow=5s -F pid");
    for next in ["yes", "yes", "no"] {
        assert_eq!(after.event("waiting")["pid"], pid);
        daemon.tell(next);
        assert_eq!(after.event("exited")["pid"], pid);
        pid = if next == "yes" { daemon.number() } else { 0 };
    }
    after.exits(0).prints("");
}

#[test]
fn stale_pidfile_is_explained_once() {
    let t = Rig::new();
    let job = t.job();
    t.write("old", format!("{job}\n"));
    make_old(&t, "old");
    t.write("dead", format!("{GONE}\n"));
    for file in ["old", "dead"] {
        let said = t.after(format!("--appear -t 200ms -F {file}")).exits(124).err;
        assert_eq!(said.matches("stale").count(), 1, "{said}");
    }
}

on_both!(list_returns_once_the_target_has_appeared);
fn list_returns_once_the_target_has_appeared(t: &Rig) {
    t.after("--appear --list -t 0 $JOB").exits(124).says("still looking for");
    let mut after = t.after("--appear --list $JOB");
    after.keeps_running();
    let job = t.job();
    assert_eq!(after.exits(0).pids(), [job.pid()]);
}

on_both!(search_gives_up_at_its_limit);
fn search_gives_up_at_its_limit(t: &Rig) {
    use after::{Deadline, Event, Search, Waiter};
    // Looks come far more often than the limit, and none may move it.
    let mut waiter = Waiter::new().unwrap();
    waiter.add((), Search::pidfile(t.path("pid"), t.backend).within(std::time::Duration::from_millis(200))).unwrap();
    let limit = Deadline::after(std::time::Duration::from_millis(200));
    let event = match waiter.wait(limit).unwrap() {
        Event::TimedOut => waiter.try_wait().unwrap(),
        event => Some(event),
    };
    assert!(matches!(event, Some(Event::Found((), Ok(ref found))) if found.is_empty()), "{event:?}");
}

on_both!(follow_takes_its_gap_from_the_option);
fn follow_takes_its_gap_from_the_option(t: &Rig) {
    t.after("--follow=0 -e -t 0 $JOB").exits(0);
    t.after("--follow=soon $JOB").exits(2).says("'soon' is not a time");
    t.after("--follow -e -t 1 -F pid").exits(124);
    let mut after = t.after("--json --follow=1h -e $JOB");
    after.event("exited");
    std::thread::sleep(std::time::Duration::from_secs(1));
    let job = t.job();
    assert_eq!(after.event("waiting")["pid"], job.pid());
}

/// It looks only when it is told to, since its own next look is an hour away.
fn is_told(t: &Rig, arguments: &str, appear: impl FnOnce() -> Run) {
    let mut after = looking(t, &format!("--interval 1h {arguments}"));
    let job = appear();
    assert_eq!(after.event("waiting")["pid"], job.pid());
}

#[test]
fn inotify_tells_of_a_pidfile_however_it_arrives() {
    for (before, script) in [
        (":", "mkdir -p run/app; echo $$ >run/app/pid"),
        ("mkdir -p run/app", "echo $$ >new; mv new run/app/pid"),
        ("mkdir -p run/app; : >run/app/pid", "echo $$ >>run/app/pid"),
        ("mkdir -p run/app; : >run/app/pid", "rm -r run; sleep 0.05; mkdir -p run/app; echo $$ >run/app/pid"),
        ("mkdir -p run/app", "ln -s 127.0.0.1:+$$ run/app/pid"),
    ] {
        let t = Rig::new();
        t.sh(before).exits(0);
        is_told(&t, "-F run/app/pid", || t.sh(format!("{script}; read line")));
    }
}

#[test]
fn pidfile_is_found_where_inotify_is_refused() {
    let t = Rig::new();
    let refusal = seccompiler::SeccompAction::Errno(libc::EMFILE as u32);
    let mut after = confine::filtered(&mut t.line("after --appear -l -F pid"), &[libc::SYS_inotify_init1], refusal);
    after.keeps_running();
    let job = t.sh("echo $$ >pid; read line");
    assert_eq!(after.exits(0).pids(), [job.pid()]);
}

on_both!(
    #[ignore = "needs root outside a container"]
    connector_tells_of_a_new_program_and_a_new_name
);
fn connector_tells_of_a_new_program_and_a_new_name(t: &Rig) {
    is_told(t, "$JOB", || t.job());
    is_told(t, "-x $JOB", || t.sh("printf $JOB >/proc/$$/comm; read line"));
}

on_both!(program_is_found_without_the_connector);
fn program_is_found_without_the_connector(t: &Rig) {
    crate::trees::scanning(|| each_pattern_is_awaited_and_then_waited_for(t));
}

#[test]
#[ignore = "needs root"]
fn unreadable_pidfile_is_waited_for_and_explained() {
    let t = Rig::new();
    let job = t.share().job();
    t.sh(format!("umask 077; echo {job} >pid")).exits(0);
    let mut after = t.run(format!("{NOBODY} after --json --appear -F pid"));
    after.hears("cannot read pidfile 'pid': Permission denied").keeps_running();
    t.run("chmod 644 pid").exits(0);
    assert_eq!(after.event("waiting")["pid"], job.pid());
}

#[test]
fn list_tells_its_timeout_as_an_event() {
    let t = Rig::new();
    let mut after = t.after("--list --appear --json -t 0 $JOB");
    assert_eq!(after.event("timeout")["search"], format!("'{}'", t.name));
    after.exits(124);
}
