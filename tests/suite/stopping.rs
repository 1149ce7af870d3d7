//! `--stop`, and the library's stops.

use std::time::Duration;

use after::{Event, Waiter};

use crate::library::next_end;
use crate::support::confine::{Cgroup, isolated};
use crate::support::*;

/// The server finishes its work once `after` has sent the signal and has had time to do harm.
fn saves_the_work(t: &Rig, arguments: impl AsRef<str>) {
    let mut after = t.after(format!("{} -- test -e saved", arguments.as_ref()));
    t.await_file("stopping");
    after.keeps_running().keeps_running();
    t.write("go", "");
    after.exits(0).quietly();
}

fn serve(t: &Rig, script: &str) -> Run {
    t.sh("rm -f busy stopping go saved").exits(0);
    let run = t.sh(script);
    t.await_file("busy");
    // The shell starts the reader after the server.
    if script.ends_with(">log") {
        t.await_file("log");
    }
    run
}

on_both!(server_is_saved_behind_each_shell_wrapper);
fn server_is_saved_behind_each_shell_wrapper(t: &Rig) {
    let forwarder = "trap 'kill $!' TERM; $JOB server 0 & wait; wait";
    for script in
        ["exec $JOB server 0", "$JOB server 0; :", "($JOB server 0; :) & wait", forwarder, "$JOB server 0 | cat >log"]
    {
        let wrapper = serve(t, script);
        saves_the_work(t, format!("--stop -k 1h {wrapper}"));
    }
    assert_eq!(t.read("log"), "bye\n");
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn pattern_stops_the_master_only_and_signal_warns() {
    isolated(|| {
        let t = Rig::new();
        let _server = serve(&t, "exec $JOB server 0");
        saves_the_work(&t, "--stop $JOB");
        let _server = serve(&t, "exec $JOB server 0");
        t.after("--signal TERM $JOB").exits(0).says("as well as to its parent").says("--stop");
        assert!(!t.path("saved").exists());
    });
}

#[test]
fn signal_warns_of_the_children_that_it_leaves_running() {
    let t = Rig::new();
    let mut script = t.sh("$JOB <&9 & wait");
    let child = script.number();
    t.after(format!("--signal TERM {script}")).exits(0).says(format!("still run: {child}")).says("--stop");
}

on_both!(daemon_in_another_session_is_spared_unless_the_tree_is_asked_for);
fn daemon_in_another_session_is_spared_unless_the_tree_is_asked_for(t: &Rig) {
    for (flags, is_spared) in [("", true), ("--tree", false)] {
        let mut script = t.sh("setsid $JOB <&9 & wait");
        let daemon = script.number();
        for mode in ["--list", ""] {
            let said = t.after(format!("--stop {mode} {flags} {script}")).exits(0).err;
            let is_named = said.contains(&format!(": {daemon} ({})\n", t.name)) && said.contains("add --tree");
            assert!(if is_spared { is_named } else { said.is_empty() }, "{said}");
        }
        assert_eq!(is_running(daemon), is_spared);
    }
}

on_both!(descendant_in_another_session_is_not_named_if_it_is_stopped_too);
fn descendant_in_another_session_is_not_named_if_it_is_stopped_too(t: &Rig) {
    let master = t.sh("trap 'kill $!; wait $! 2>/dev/null; exit' TERM; setsid $JOB <&9 & wait").ready();
    t.after(format!("--stop {master}")).exits(0).quietly();

    let mut script = t.sh("setsid $JOB <&9 & wait");
    let daemon = script.number();
    for mode in ["--list", ""] {
        t.after(format!("--stop {mode} {script} {daemon}")).exits(0).quietly();
    }
}

#[test]
fn stop_that_times_out_names_the_descendants_that_it_spares() {
    let t = Rig::new();
    let mut script = t.sh("trap '' TERM; setsid $JOB <&9 & wait");
    let daemon = script.number();
    t.after(format!("--stop -t 200ms {script}")).exits(124).says(format!("still run: {daemon} ("));
}

on_both!(kill_names_the_descendants_that_it_spares);
fn kill_names_the_descendants_that_it_spares(t: &Rig) {
    let mut script = t.sh("trap '' TERM; setsid $JOB <&9 & wait");
    let daemon = script.number();
    t.after(format!("--stop -k 50ms {script}")).exits(0).says(format!("still run: {daemon} (")).says("--tree");
    assert!(is_running(daemon));
}

on_both!(child_that_detaches_during_the_stop_is_not_waited_for);
fn child_that_detaches_during_the_stop_is_not_waited_for(t: &Rig) {
    t.run("mkfifo fifo").exits(0);
    let mut script = t.sh("trap 'echo; read line' TERM; (read line <fifo; exec setsid $JOB <&9) & echo; wait");
    script.line();
    let mut after = t.after(format!("--stop {script}"));
    script.line();
    t.write("fifo", "\n");
    let daemon = script.number();
    send(script.pid(), libc::SIGKILL);
    after.exits(0);
    assert!(is_running(daemon));
}

on_both!(nothing_is_killed_without_a_grace_and_a_last_call_comes_before_kill);
fn nothing_is_killed_without_a_grace_and_a_last_call_comes_before_kill(t: &Rig) {
    let mut master = t.sh("trap : TERM; $JOB signals <&9 & while :; do wait; done");
    let worker = master.number();
    t.after(format!("--stop -t 200ms {master}")).exits(124).says(format!("{worker} ({})", t.name));
    let mut after = t.after(format!("--json --status --stop=USR1 -k 5 {worker}"));
    assert_eq!(master.number(), libc::SIGUSR1 as u32);
    after.finish().says(format!("sending KILL to {worker} ({})", t.name));

    let mut master = t.sh("trap : TERM; $JOB signals <&9 & while :; do wait; done").ready();
    let mut after = t.after(format!("--status --stop -k 5 {master}"));
    assert_eq!(master.number(), libc::SIGTERM as u32);
    after.exits(137).says(format!("sending KILL to {master} (sh)"));
}

on_both!(log_is_whole_though_its_server_has_to_be_killed);
fn log_is_whole_though_its_server_has_to_be_killed(t: &Rig) {
    let script = t.sh("sh -c 'trap \"\" TERM; echo last; : >up; exec sleep 600' 2>&1 | cat | gzip >log.gz");
    t.await_file("up");
    until("all of it runs", || t.list(format!("-P {script} -x cat gzip")).len() == 2);
    t.after(format!("--stop -k 5 {script}")).exits(0).says("sending KILL");
    t.run("gzip -dc log.gz").exits(0).prints("last\n");
}

on_both!(stopped_job_is_continued_whole);
fn stopped_job_is_continued_whole(t: &Rig) {
    let wrapper = serve(t, "$JOB server 0; :");
    t.list(format!("--tree {wrapper}")).into_iter().for_each(stop);
    saves_the_work(t, format!("--stop {wrapper}"));
}

#[test]
fn list_shows_who_is_first_and_who_is_left_to_them() {
    let t = Rig::new();
    let wrapper = serve(&t, "$JOB server 0 | cat");
    until("all of it runs", || t.list(format!("-P {wrapper} -x cat")).len() == 1);
    let master = t.list(format!("-P {wrapper} $JOB"))[0];
    let listed = t.after(format!("--list --stop {wrapper}")).exits(0).out;
    let mut turns: Vec<_> = listed.lines().filter_map(|line| line.split('\t').nth(2)).collect();
    turns.sort();
    assert_eq!(turns, ["[first]", "[first]", &format!("[left to {master}]"), &format!("[reads from {master}]")]);
    assert!(t.after(format!("--list --json --stop {master}")).exits(0).out.contains(&format!(",\"after\":{master}}}")));
    assert!(!t.path("stopping").exists());
}

#[test]
fn list_agrees_with_a_stop_by_int() {
    let t = Rig::new();
    // The shell and its child ignore INT, as a script's background job does, and so get TERM.
    let mut script = t.run("env --ignore-signal=INT bash -c 'trap : INT; timeout 1h $JOB; :'");
    let job = script.number();
    let listed = t.after(format!("--list --stop=INT {script}")).exits(0).out;
    let turns: Vec<_> =
        listed.lines().map(|line| (line.split('\t').next().unwrap(), line.split('\t').nth(2).unwrap())).collect();
    assert!(turns.iter().any(|(_, turn)| *turn == format!("[ends with {job}]")), "{listed}");
    let told = t.after(format!("-v --stop=INT {script}")).exits(0).err;
    for (pid, turn) in turns {
        assert_eq!(told.contains(&format!(" to {pid} (")), turn == "[first]", "{listed}{told}");
    }
}

#[test]
fn stop_that_stands_still_names_the_command_that_holds_a_trap_back() {
    let t = Rig::new();
    let mut shell = t.run("env --default-signal sh -c 'trap exit TERM; $JOB; :'");
    let server = shell.number();
    let mut after = t.after(format!("--stop {shell}"));
    after.hears(&format!("warning: still waiting for {shell} (sh)")).hears(&format!("stop {server} itself"));
    shell.release();
    after.exits(0).quietly();
}

#[test]
fn trap_behind_a_sleep_of_one_binary_coreutils_runs() {
    let t = Rig::new();
    t.write("text", format!("#!{} --coreutils-prog-shebang=sleep\n", t.alias("coreutils").display()));
    t.sh("install text sleep").exits(0);
    let mut shell = t.run("env --default-signal bash -c 'trap \"exit 7\" TERM; sleep infinity; :'").ready();
    t.after(format!("--stop -t 5 {shell}")).exits(0).quietly();
    shell.exits(7);
}

#[test]
fn holders_of_a_lock_are_stopped_from_the_top() {
    let t = Rig::new();
    let _holder = serve(&t, "exec flock lock $JOB server 0");
    saves_the_work(&t, "--stop --lock lock");
}

#[test]
#[ignore = "needs root and cgroup v2"]
fn cgroup_is_stopped_from_the_top() {
    let t = Rig::new();
    let cgroup = Cgroup::new(&t);
    let _server = serve(&t, &format!("echo $$ >{}/cgroup.procs; $JOB server 0; :", cgroup.path.display()));
    saves_the_work(&t, format!("--stop --cgroup {}", cgroup.name));
}

on_both!(second_stop_shortens_the_first_and_sends_nothing_twice);
fn second_stop_shortens_the_first_and_sends_nothing_twice(t: &Rig) {
    let mut jobs = [t.run("$JOB signals").ready(), t.run("$JOB signals").ready()];
    let mut waiter = Waiter::new().unwrap();
    (0..2).for_each(|key| waiter.add(key, t.open(&jobs[key])).unwrap());
    waiter.stop(&0, Duration::from_secs(3600)).unwrap();
    assert_eq!(jobs[0].number(), 15);
    waiter.stop_all(Duration::MAX).unwrap();
    assert_eq!(jobs[1].number(), 15);
    assert!(matches!(waiter.wait(Duration::from_millis(100).into()), Ok(Event::TimedOut)));
    waiter.stop(&0, Duration::from_millis(50)).unwrap();
    assert_eq!(next_end(&mut waiter).0, 0);
    jobs[1].keeps_running();
    waiter.stop_all(Duration::ZERO).unwrap();
    for job in &mut jobs {
        job.dies_by(libc::SIGKILL).prints("");
    }
}

#[test]
fn second_stop_knows_the_pipes_of_the_first() {
    let t = Rig::new();
    let reader = "{ : >reading; cat; : >finishing; until [ -e go ]; do :; done; : >finished; }";
    let job = after::Job::spawn(t.command("sh").args(["-c", &format!("$JOB timed-server 0 2>&1 | {reader}")])).unwrap();
    let other = t.job();
    t.await_file("up");
    t.await_file("reading");
    let mut waiter = Waiter::new().unwrap();
    waiter.add("job", job).and(waiter.add("other", t.open(&other))).unwrap();
    waiter.stop(&"job", PATIENCE).unwrap();
    until("the server has ended", || waiter.try_wait().unwrap().is_none() && t.path("finishing").exists());

    waiter.stop_all(PATIENCE).unwrap();
    assert_eq!(next_end(&mut waiter).0, "other");
    assert!(matches!(waiter.wait(Duration::from_millis(200).into()), Ok(Event::TimedOut)));
    t.write("go", "");
    assert_eq!(next_end(&mut waiter).0, "job");
    assert!(t.path("finished").exists());
}

#[test]
fn reader_behind_a_server_that_is_killed_outlives_it_and_is_not_killed() {
    in_parallel(2, &["cat >log", "{ while read -r line; do echo $line; done; : >published; } >log"], |reader| {
        let t = Rig::new();
        // It never stops printing, so the loss of its reader would end it before the KILL.
        t.write("server", "trap : TERM; : >up; while :; do echo line; sleep 0.05; done");
        let job = t.sh(format!("sh -c 'echo $$ >pid; exec sh server' | {reader}"));
        t.await_file("up");
        t.await_file("log");
        let said = t.after(format!("--stop -k 5s {job}")).exits(0).err;
        let kills: Vec<_> = said.lines().filter(|line| line.contains("sending KILL")).collect();
        assert!(kills.iter().any(|line| line.contains(&format!("to {} (", t.read("pid").trim()))), "{said}");
        assert!(kills.iter().all(|line| line.matches("(sh)").count() <= 2 && !line.contains("(cat)")), "{said}");
        assert!(!t.path("published").exists());
    });
}
