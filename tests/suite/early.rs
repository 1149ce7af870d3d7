//! A wait that will end before the job says so at the start, once, and with a hint that works.

use crate::names::pose;
use crate::support::confine::isolated;
use crate::support::pty::Pty;
use crate::support::*;

/// The `-p PIDS` that a hint in the text says to add.
#[track_caller]
fn added(said: &str) -> &str {
    said.split_once(", add '").and_then(|(_, rest)| rest.split_once('\'')).expect(said).0
}

fn warnings(said: &str) -> usize {
    said.matches("after: warning").count()
}

/// Starts a background job as a prompt would, and gives its last stage. `hold` ends at the file `go`, not with its input.
fn at_a_prompt(t: &Rig, job: &str) -> (Run, u32) {
    t.write("hold", "until [ -e go ] || [ ! -e hold ]; do sleep 0.01; done");
    let script = format!("exec 9<&0; set -m; {job} & echo $! >last; mv last started; wait $!");
    let shell = Run::start(t.command("bash").args(["-c", &script]));
    t.await_file("started");
    until("the job runs", || !t.list("-x $JOB").is_empty());
    (shell, t.read("started").trim().parse().unwrap())
}

#[test]
fn later_stage_of_the_pipeline_is_named_and_the_hint_waits_for_it() {
    for (job, flags) in [
        ("$JOB <&9 | sh hold", "-x"),
        ("$JOB <&9 | tee log | cat | sh hold", "-x --status"),
        ("$JOB <&9 | { cat; sh hold; :; }", "-x -i"),
        ("timeout 1h $JOB <&9 | nice sh -c 'cat; sh hold; :'", "-x --appear"),
        ("(cd .; $JOB <&9; :) | sh hold", "-x --tree"),
    ] {
        let t = Rig::new();
        let (mut shell, last) = at_a_prompt(&t, job);
        let mut after = t.waiting(1, format!("{flags} $JOB"));
        let said = t.after("-t 0 -x $JOB").exits(124).says(format!("goes on to {last} (")).err;
        let mut whole = t.waiting(1, format!("-x $JOB {}", added(&said)));
        assert_eq!(warnings(&t.after(format!("-t 0 -x $JOB -p {last}")).exits(124).err), 0, "{job}");
        assert_eq!(warnings(&t.after("-q -t 0 -x $JOB").exits(124).err), 0, "{job}");
        shell.release();
        assert_eq!(after.finish().err.matches("pipeline").count(), 1, "{job}");
        whole.keeps_running();
        t.write("go", "");
        whole.exits(0).quietly();
    }
}

#[test]
#[ignore = "needs jq"]
fn jq_is_named_since_it_works_when_its_input_has_ended() {
    let t = Rig::new();
    let (_shell, last) = at_a_prompt(&t, "$JOB <&9 | jq . >out");
    t.after("-t 0 -x $JOB").exits(124).says(format!("goes on to {last} (jq)"));
}

#[test]
fn stage_behind_two_patterns_is_named_once() {
    let t = Rig::new();
    let second = format!("{}.sh", t.name);
    t.write(&second, "while read line; do :; done");
    let (_shell, last) = at_a_prompt(&t, &format!("$JOB <&9 | sh {second} | sh hold"));
    until("the second stage runs", || !t.list(format!("-x {second}")).is_empty());
    let said = t.after(format!("-t 0 -x $JOB {second}")).exits(124).says(format!("goes on to {last} (")).err;
    assert_eq!(warnings(&said), 1, "{said}");
}

#[test]
fn warning_of_a_pipeline_has_neither_the_command_nor_a_stages_arguments() {
    let t = Rig::new();
    t.write("upload", "echo $$ >last; mv last started; cat");
    let wait = "after -t 0 -x $JOB -- echo 'Bearer SECRET'";
    let mut shell =
        t.sh(format!("$JOB <&9 | sh upload -pSECRET & until [ -e started ]; do sleep 0.01; done; {wait}; exit"));
    let done = shell.exits(124);
    let said = done.says(format!("add '-p {}' before the '--'\n", t.read("started").trim())).err;
    assert!(!said.contains("SECRET") && !said.contains("echo"), "{said}");
}

#[test]
#[ignore = "needs root"]
fn later_stage_of_another_users_pipeline_is_named() {
    let t = Rig::new();
    let (_shell, last) = at_a_prompt(t.share(), "$JOB <&9 | sh hold");
    t.run(format!("{NOBODY} after -t 0 -x $JOB")).exits(124).says(format!("goes on to {last} ("));
}

#[test]
fn follow_names_the_script_above_the_runs_and_the_hint_waits_for_it() {
    for start in ["./batch.sh", "bash batch.sh", "sh outer.sh", "(. ./batch.sh; :)"] {
        let t = Rig::new();
        t.write("text", "#!/bin/sh\ntimeout 1h $JOB <&9; sh hold; exit 3");
        t.write("outer.sh", "sh batch.sh; exit");
        t.sh("install text batch.sh").exits(0);
        let (mut shell, script) = at_a_prompt(&t, start);
        assert_eq!(warnings(&t.after("-t 0 -x $JOB").exits(124).err), 0, "{start}");
        assert_eq!(warnings(&t.after(format!("-t 0 --follow -x $JOB -p {script}")).exits(124).err), 0, "{start}");

        let said = t.after("-t 0 --follow -s -x $JOB").exits(124).says(format!("is run by {script} (")).err;
        assert_eq!(added(&said), format!("-p {script}"));
        assert_eq!(said.matches("is run by").count(), 1);
        let mut whole = t.waiting(1, format!("--follow -x $JOB {}", added(&said)));
        shell.release();
        until("the run has ended", || t.list("-x $JOB").is_empty());
        whole.keeps_running();
        t.write("go", "");
        whole.exits(0);
    }
}

#[test]
fn command_behind_one_run_of_a_script_gets_a_warning() {
    let t = Rig::new();
    t.write("sweep.sh", "$JOB <&9; sh hold");
    let (_shell, script) = at_a_prompt(&t, "sh sweep.sh");
    let said = t.after("-t 0 -x $JOB -- true").exits(124).says(format!("is run by {script} (sh sweep.sh)")).err;
    assert_eq!(warnings(&said), 1, "{said}");
    assert_eq!(warnings(&t.after(format!("-t 0 -x $JOB {} -- true", added(&said))).exits(124).err), 0);

    let t = Rig::new();
    t.write("own.sh", "$JOB <&9 & after -t 0 -x $JOB -- true; exit");
    assert_eq!(warnings(&t.sh("sh own.sh").exits(124).err), 0);
}

#[test]
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
fn status_of_a_reader_names_its_writer_and_the_hint_counts_its_failure() {
    for job in ["$JOB <&9 | tee log", "$JOB <&9 | cat | sh -c 'cat >log; :'", "timeout 1h $JOB <&9 | tee log"] {
        let t = Rig::new();
        let (mut shell, last) = at_a_prompt(&t, job);
        let writer = t.list("-o $JOB")[0];
        let said = t.after(format!("-t 0 -s {last}")).exits(124).says(format!("reads a pipe from {writer} (")).err;
        assert_eq!(warnings(&said), 1, "{said}");
        for flags in ["", "-q -s", "-s $JOB", "-s -x $JOB"] {
            assert_eq!(warnings(&t.after(format!("-t 0 {flags} -p {last}")).exits(124).err), 0, "{job}: {flags}");
        }
        let mut whole = t.waiting(2, format!("-s {last} {}", added(&said)));
        shell.tell(3);
        whole.exits(3).quietly();
    }
}

#[test]
#[cfg_attr(not(kernel_keeps_status), ignore = "needs Linux 6.15")]
fn status_of_a_reader_that_is_found_by_name_names_its_writer_unless_that_only_feeds_it() {
    for (writer, expected) in [("sh hold", 1), ("cat <&9", 0), ("yes", 0)] {
        let t = Rig::new();
        // The actor would end at the first line of its input.
        t.write("text", "#!/bin/sh\nsh hold; :");
        t.sh("rm $JOB; install text $JOB").exits(0);
        let _job = at_a_prompt(&t, &format!("{writer} | $JOB"));
        assert_eq!(warnings(&t.after("-t 0 -s -x $JOB").exits(124).err), expected, "{writer}");
    }
}

#[test]
fn stop_names_the_parent_that_may_start_the_job_again() {
    for (start, is_named) in [
        ("sh launcher $JOB", true),
        ("sh -c 'for i in 1 2; do $JOB; done'", true),
        ("sh -c 'cd . && $JOB; :'", false),
        ("timeout 1h $JOB", false),
        ("sh unrelated", false),
    ] {
        let t = Rig::new();
        t.write("launcher", "$1; $1");
        t.write("unrelated", "$JOB; :");
        let mut parent = t.run(start).ready();
        let listed = t.after("--list --stop $JOB").exits(0);
        assert_eq!(listed.pids(), t.list("-x $JOB"));
        t.after(format!("--list --stop $JOB {parent}")).exits(0).quietly();
        for said in [listed.err, t.after("--stop $JOB").exits(0).err] {
            assert_eq!(warnings(&said), usize::from(is_named), "{start}: {said}");
            assert!(!is_named || added(&said) == format!("-p {parent}"), "{said}");
        }
        if is_named {
            parent.line();
        }
    }
}

#[test]
#[ignore = "needs root, zsh and fish"]
fn shell_at_its_prompt_is_no_script_and_its_pipeline_is_seen() {
    for shell in ["bash --norc", "bash --init-file /dev/null", "zsh -f", "fish --no-config --init-command true"] {
        let t = Rig::new();
        let mut prompt = Pty::start(&mut t.share().line(shell), 80);
        prompt.press("$JOB | sort\n");
        until("the job runs", || !t.list("-x $JOB").is_empty());
        for user in ["", NOBODY] {
            let wait = || t.run(format!("{user} after -t 0 --follow -x $JOB")).exits(124).err;
            until("sort is named", || wait().contains("(sort), which is not waited for"));
        }
        prompt.press("\n");
        until("the job has ended", || t.list("-x $JOB").is_empty());
    }
}

#[test]
fn near_miss_is_shown_with_its_command_line() {
    for (running, typed) in [
        ("python3 $JOB.py", "python $JOB.py"),
        ("python3 -u $JOB.py --fast", "sudo python3 ./$JOB.py --slow"),
        ("python3 $JOB.py", "$JOB"),
        ("dash $JOB.sh", "bash $JOB.sh"),
        ("$JOB all", "$JOB install"),
        ("$JOB all", "$JOB3"),
        ("python3 /usr/bin/$JOB3 install", "$JOB install"),
        ("python3 /usr/bin/$JOB-nbconvert a.ipynb", "$JOB nbconvert"),
        ("server master [$JOB:app]", "$JOB:app"),
        ("server master [$JOB]", "$JOB"),
        ("ffmpeg -i $JOB.MKV", "$JOB.mkv"),
        ("server shop.$JOB:app", "$JOB:app"),
        ("server --name $JOB-7", "server.*$JOB"),
    ] {
        let t = Rig::new();
        let process = pose(&t, running);
        for (flags, code) in [("", 1), ("-e", 0), ("-e -l --stop", 0)] {
            let done = t.after(format!("{flags} '{typed}'")).exits(code).prints("");
            let said = done.says(format!("{process} (")).says(running.replace("$JOB", &t.name)).err;
            assert_eq!(said.matches("after: ").count(), 1, "{said}");
            let is_offered = said.contains(&format!("put {process} in place of")) || said.contains(" to match ");
            assert_eq!(is_offered, !flags.contains("--stop"), "{said}");
        }
    }
}

#[test]
fn stop_that_finds_nothing_tells_of_what_a_wait_would_find() {
    let t = Rig::new();
    let mut server = pose(&t, "server $JOB:app");
    t.after("-e --stop $JOB:app")
        .exits(0)
        .says(format!("{server} (server) has a similar command line: server {}:app", t.name));
    server.keeps_running();
}

#[test]
fn likeness_by_chance_is_no_near_miss() {
    for (running, typed) in [
        ("python3 other.py", "python3 $JOB.py"),
        ("timeout 5 other", "timeout 5 $JOB"),
        ("vim $JOB.py", "python $JOB.py"),
        ("tail -f $JOB.py.log", "$JOB.py"),
        ("server /srv/$JOB/data $JOB.log --$JOB", "$JOB"),
        ("sudo -u $JOB psql", "$JOB"),
        ("python3 pre$JOB.py", "$JOB.py"),
        ("python3 /opt/$JOB2", "$JOB1"),
    ] {
        let t = Rig::new();
        let _process = pose(&t, running);
        t.after(format!("-e '{typed}'")).exits(0).quietly();
    }
}

#[test]
fn number_with_blanks_around_it_is_a_number() {
    let t = Rig::new();
    let job = t.job();
    let (own, user) = (std::process::id(), rustix::process::geteuid().as_raw());
    for arguments in [
        format!("'   {job}'"),
        format!("'\t{job} \r\n'"),
        format!("-p ' {job}, {job}'"),
        format!("-P '  {own}' -u ' {user}' --ns ' {own}' -g ' 0' $JOB"),
    ] {
        assert_eq!(t.list(&arguments), [job.pid()], "{arguments}");
    }
    t.after(format!("--strict ' {GONE}'")).exits(1).says(GONE.to_string());
}

#[test]
fn lock_that_is_a_link_to_a_pid_gets_a_hint() {
    let t = Rig::new();
    let job = t.job();
    std::fs::create_dir(t.path("My $Browser")).unwrap();
    t.link("My $Browser/SingletonLock", format!("{}-{job}", rustix::system::uname().nodename().to_str().unwrap()));
    t.link("lock", "192.0.2.7:+1");
    t.link("dangling", "nowhere");
    for (flag, code) in [("", 1), ("-e", 0)] {
        t.after(format!("{flag} --lock 'My $Browser/SingletonLock'")).exits(code).says("put -F in place of --lock");
        assert_eq!(t.list("-F 'My $Browser/SingletonLock'"), [job.pid()]);
        t.after(format!("{flag} --lock lock")).exits(code).says("on another host");
    }
    t.after("--lock dangling").exits(1).says("does not exist");
    t.after("-e --lock dangling").exits(0).quietly();
}

#[test]
fn hints_for_a_files_name_work() {
    let t = Rig::new();
    let encoder = pose(&t, "ffmpeg -i $JOB.mkv");
    t.after("-t 0 $JOB.mkv -- echo next").exits(124).says(format!("put {encoder} in place of '{}.mkv'\n", t.name));

    let second = pose(&t, "ffmpeg -i $JOB.mkv");
    t.after("-t 0 $JOB.mkv").exits(124).says("--list shows them");
    assert_eq!(t.list("$JOB.mkv"), t.list(format!("{encoder} {second}")));

    let holder = t.run("$JOB lock flock").ready();
    std::fs::hard_link(t.path("lock"), t.path(format!("{}.lock", t.name))).unwrap();
    t.after("$JOB.lock").exits(1).says(format!("put --lock before '{}.lock'", t.name));
    assert_eq!(t.list("--lock $JOB.lock"), [holder.pid()]);
}

#[test]
fn time_behind_follow_gets_a_hint() {
    let t = Rig::new();
    let _job = t.job();
    let time = format!("{}ms", std::process::id());
    for (arguments, time) in [
        ("TIME $JOB", &*time),
        ("TIME -e $JOB", &time),
        ("TIME --appear $JOB", &time),
        ("TIME $JOB", "5"),
        ("TIME $JOB", "1.125"),
    ] {
        let done = t.after(format!("-t 0 --follow {}", arguments.replace("TIME", time))).finish();
        assert_eq!(done.err.matches(&format!("'--follow={time}'")).count(), 1, "{}", done.err);
        assert_eq!(warnings(&t.after(format!("-t 0 --follow={time} $JOB")).exits(124).err), 0);
    }
}

#[test]
#[ignore = "needs zsh, fish and dash"]
fn hint_for_a_jobs_number_works_in_its_shell() {
    let t = Rig::new();
    for shell in ["bash", "zsh", "fish", "dash"] {
        let in_shell = |line: &str| Run::start(t.command(shell).args(["-c", line]));
        let said = in_shell("after %1; true").exits(0).err;
        let list = match said.split_once("; put ") {
            Some((_, change)) => format!("after {} -l", change.split_once(" in place of").unwrap().0),
            None => said.split('\'').nth(3).unwrap().into(),
        };
        let last = if shell == "fish" { "$last_pid" } else { "$!" };
        let mut run = in_shell(&format!("sleep 200 >/dev/null & echo {last}; {list}; kill {last}"));
        let job = run.number();
        assert!(run.exits(0).out.split_whitespace().any(|word| word == job.to_string()), "{shell}: {list}");
    }
}

#[test]
fn one_cause_gets_one_warning() {
    let t = Rig::new();
    let _guessed = [pose(&t, "$JOB -r a backup"), pose(&t, "$JOB -r b backup")];
    let mut wrapper = t.run("sh -c 'echo; read line; timeout 1h $JOB -r c backup; :'").ready();
    let mut after = t.waiting(3, "'$JOB backup'");
    wrapper.tell("");
    after.event("waiting");
    send(after.pid(), libc::SIGTERM);
    assert_eq!(after.finish().err.matches("options between").count(), 1);

    let _very = pose(&t, "$JOB backup");
    assert_eq!(warnings(&t.after("-l --stop '$JOB backup'").exits(0).err), 1);

    let jobs = [t.job(), t.job()];
    t.write("pid", format!("{} {}", jobs[0], jobs[1]));
    crate::pidfiles::make_old(&t, "pid");
    assert_eq!(warnings(&t.after("-t 0 -F pid").exits(124).err), 1);
}

#[test]
fn command_that_status_keeps_from_running_is_named() {
    let t = Rig::new();
    for flag in ["", "-q"] {
        let mut job = t.job();
        let mut after = t.waiting(1, format!("{flag} --status {job} -- touch next"));
        job.tell(3);
        let said = after.exits(3).err;
        let line = format!("after: will not run 'touch': {job} ({}) exited with code 3\n", t.name);
        assert_eq!(said.ends_with(&line), flag.is_empty(), "{said}");
        let said = t.after(format!("{flag} --status {GONE} -- touch next")).exits(125).says("is unknown").err;
        assert_eq!(said.contains("will not run 'touch'"), flag.is_empty(), "{said}");
    }
    assert!(!t.path("next").exists());
}

#[test]
#[ignore = "needs root, sudo, make, Python and Linux 6.15"]
fn another_users_status_gets_a_warning_only_if_its_parent_will_not_reap() {
    isolated(|| {
        let t = Rig::new();
        t.share().write("Makefile", "all:\n\t@$$JOB\n");
        let python = "python3 -c 'import os, subprocess; subprocess.run(os.environ[\"JOB\"])'";
        for start in ["sudo --preserve-env ./$JOB; :", "$JOB; :", "make 2>/dev/null", python] {
            let mut parent = t.sh(start);
            let job = parent.number();
            let mut after = t.run(format!("{NOBODY} after --json --status {job}"));
            after.event("waiting");
            parent.tell(3);
            after.exits(3).quietly();
        }
        let mut careless = t.sh("$JOB <&9 & exec sleep 200");
        let job = careless.number();
        until("the shell has gone", || status_of(careless.pid(), "Name") == "sleep");
        t.run(format!("{NOBODY} after -t 0 --status {job}")).exits(124).says("may stay unknown");

        let mut stopped = t.sh("$JOB; :");
        let job = stopped.number();
        stop(stopped.pid());
        t.run(format!("{NOBODY} after -t 0 --status {job}")).exits(124).says("may stay unknown");
    });
}
