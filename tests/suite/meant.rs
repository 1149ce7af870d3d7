//! Where a name could mean more than the job: no bystander gets a signal, and a wait that rests on a guess shows that.

use crate::names::pose;
use crate::support::confine::isolated;
use crate::support::pty::Pty;
use crate::support::*;

/// `$JOB.sh` says that it runs, and ends at a line of input. Given `serve`, it turns into a program of another name.
fn write_job(t: &Rig) {
    t.alias("server");
    t.write("text", "#!/bin/sh\n[ \"$1\" = serve ] && exec server; echo up; read line; exit ${line:-0}");
    t.sh("install text $JOB.sh").exits(0);
}

#[test]
#[ignore = "needs root, sudo, make and Linux 6.15"]
fn status_behind_sudo_on_a_terminal_is_the_jobs() {
    isolated(|| {
        let t = Rig::new();
        t.write("Makefile", "all:\n\t@echo up; read code; exit $$code\ninstall:\n\t@touch installed\n");
        for (line, code, status) in [("sudo make", 3, 2), ("sudo make", 0, 0), ("sudo sh -c 'make; :'", 0, 0)] {
            let mut build = Pty::start(&mut t.line(line), 80);
            build.expect("up");
            let mut after = t.waiting(3, "--status make -- make install");
            let mut plain = Pty::start(&mut t.line("after make"), 200);
            plain.expect("waiting for");
            build.press(&format!("{code}\n"));
            after.exits(status);
            assert_eq!(t.path("installed").exists(), code == 0, "{line}");
            plain.expect(&format!("exited with code {status}"));
        }
    });
}

#[test]
#[ignore = "needs root, make, ninja and Linux 6.15"]
fn build_tools_options_are_told_from_their_targets() {
    isolated(|| {
        let t = Rig::new();
        t.link("build", ".");
        t.write("Makefile", "all clean:\n\t@echo up; read code; exit $$code\n");
        t.write(
            "build.ninja",
            "rule hold\n command = echo up >&2; read code\n pool = console\nbuild all clean: hold\n",
        );
        for tool in ["make -s", "ninja"] {
            let name = tool.split(' ').next().unwrap();
            let mut clean = t.run(format!("{tool} -C build clean")).ready();
            t.after(format!("-s '{name} build' -- touch deployed")).exits(1);
            t.after(format!("-l '{name} clean'")).exits(0).says(format!("{tool} -C build clean"));
            clean.release();
            clean.finish();
        }
        let mut jobs = ["make all", "make -j 2 CC=cc all"].map(|line| t.run(line).ready());
        let mut after = t.waiting(2, "-s 'make all'");
        jobs[0].tell(0);
        jobs[1].tell(1);
        after.exits(2).says("make -j 2 CC=cc all");

        let mut job = t.run("make -j2 all").ready();
        t.after("-e --stop 'make all'").exits(0).says("make -j2 all");
        job.dies_by(libc::SIGTERM);
    });
}

#[test]
fn guess_at_options_gets_no_signal_and_does_not_pass_for_ended() {
    let t = Rig::new();
    let _guessed = pose(&t, "$JOB -r repo backup");
    t.after("-le --stop '$JOB backup'").exits(1).says("-r repo backup").says("nothing was signalled");
    let very = pose(&t, "$JOB backup");
    assert_eq!(t.after("-l --signal TERM '$JOB backup'").exits(0).says("sending no signal there").pids(), [very.pid()]);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn signal_for_an_unquoted_command_line_is_refused() {
    isolated(|| {
        let t = Rig::new();
        let mut other = pose(&t, "python3 other.py");
        let mut job = pose(&t, &format!("python3 train.py {other}"));
        let mut tool = pose(&t, "ffmpeg -i film.mkv");
        t.write("manage", "");
        for words in [
            "python3 train.py",
            "python3 absent.py",
            "python3 manage",
            &format!("train.py {other}"),
            "ffmpeg -i film.mkv",
        ] {
            for flags in ["--stop", "-q --signal KILL", "-e --stop", "-f --stop", "--appear --stop"] {
                if !(words.contains("-i") && flags.contains("--appear")) {
                    t.after(format!("{flags} {words}")).exits(2).says("nothing was signalled").says("quote them");
                }
            }
        }
        for run in [&mut other, &mut job, &mut tool] {
            run.keeps_running();
        }
        let mut programs = ["node app.js", "redis-server"].map(|line| pose(&t, line));
        t.after("--stop node redis-server").exits(0);
        programs.iter_mut().for_each(|program| drop(program.dies_by(libc::SIGTERM)));
        let _node = pose(&t, "node app.js");
        t.after("--stop node train.py").exits(0);
        other.keeps_running();
    });
}

on_both!(runs_that_the_line_does_not_name_let_no_wrapper_go);
fn runs_that_the_line_does_not_name_let_no_wrapper_go(t: &Rig) {
    write_job(t);
    t.write("script", "$JOB.sh; $JOB.sh; :");
    t.write("twice", "1\n2\n");
    for start in [
        "until $JOB.sh; do :; done",
        "check() { $JOB.sh; }; check; check",
        "sh script",
        ". ./script",
        "exec 9<&0; xargs -a twice -n 1 $JOB.sh",
    ] {
        let mut run = t.run(format!("sh -c '{start}; echo between; read line; exec $JOB.sh serve'")).ready();
        let mut after = t.waiting(t.list("$JOB.sh").len(), "$JOB.sh");
        run.tell(1);
        run.line();
        while !after.line().contains("waiting") {}
        run.tell(0);
        assert_eq!(run.line(), "between");
        stop(after.pid());
        run.tell("");
        run.line();
        send(after.pid(), libc::SIGCONT);
        after.keeps_running().keeps_running();
        run.release();
        after.exits(0);
    }
}

on_both!(job_that_a_wrapper_detaches_is_waited_for);
fn job_that_a_wrapper_detaches_is_waited_for(t: &Rig) {
    write_job(t);
    for rest in [
        "setsid -f $JOB.sh",
        "setsid -f $JOB.sh; :",
        "nohup $JOB.sh <&9 &",
        "timeout 1h $JOB.sh <&9 &",
        "setsid -f $JOB.sh; sleep 0.1",
    ] {
        for is_unseen in [false, true] {
            let mut run = t.run(format!("bash -c 'exec 9<&0; echo; read line; {rest}'")).ready();
            let mut after = t.waiting(1, "$JOB.sh");
            if is_unseen {
                stop(after.pid());
            }
            run.tell("");
            await_state(run.pid(), 'Z');
            send(after.pid(), libc::SIGCONT);
            assert_eq!(run.line(), "up");
            after.keeps_running();
            run.release();
            after.exits(0);
        }
    }
}

#[test]
fn setting_that_names_a_command_is_no_job() {
    let t = Rig::new();
    let server = pose(&t, "jellyfin --ffmpeg=/opt/$JOB");
    assert!(t.list("$JOB").is_empty());
    let copy = pose(&t, "dd if=/dev/zero of=/srv/$JOB.img");
    assert_eq!(t.list("$JOB.img"), [copy.pid()]);
    drop(server);

    // Nor does it count for an ancestor.
    t.write("server", "sh $JOB.sh; :");
    t.write(&format!("{}.sh", t.name), "echo $$; read line");
    let mut server = t.run("sh server --hook=/opt/$JOB.sh");
    let hook = server.number();
    assert_eq!(t.list("$JOB.sh"), [hook]);
}

#[test]
fn follow_does_not_fall_back_to_mentions_once_it_has_seen_a_runner() {
    let t = Rig::new();
    let _viewer = pose(&t, "unknown-viewer $JOB");
    let mut job = t.job();
    let mut after = t.waiting(1, "--follow $JOB");
    job.release();
    after.exits(0).quietly();
}

#[test]
fn pane_that_is_held_open_is_let_go() {
    let t = Rig::new();
    write_job(&t);
    for line in [
        "sh -c '$JOB.sh; read line'",
        "sh -c '. /dev/null; $JOB.sh | cat; sh; :'",
        "sh -c 'flock lock -c \"$JOB.sh; read line\"; :'",
    ] {
        for flags in ["", "--follow"] {
            let mut pane = Pty::start(&mut t.line(line), 80);
            pane.expect("up");
            let mut after = t.waiting(1, format!("{flags} $JOB.sh"));
            after.keeps_running();
            pane.press("\n");
            after.exits(0);
            pane.leader.keeps_running();
            drop(pane);
            until("the pane has closed", || t.list("$JOB.sh").is_empty());
        }
    }
}

#[test]
fn shell_that_asks_before_its_next_run_is_waited_for() {
    let t = Rig::new();
    write_job(&t);
    for line in ["$JOB.sh; echo next; read line; $JOB.sh", "while :; do $JOB.sh; echo next; read line; done"] {
        let mut pane = Pty::start(&mut t.line(format!("sh -c '{line}'")), 80);
        pane.expect("up");
        let mut after = t.waiting(2, "$JOB.sh");
        pane.press("\n").expect("next");
        after.keeps_running().keeps_running();
    }
}

on_both!(wait_on_a_wrapper_alone_says_so_once);
fn wait_on_a_wrapper_alone_says_so_once(t: &Rig) {
    write_job(t);
    let mut run = t.run("sh -c '$JOB.sh && server; :'").ready();
    let mut after = t.waiting(2, "$JOB.sh");
    run.tell(0);
    after.hears(&format!("still waiting for {run} (sh)")).hears("with -x").keeps_running();
    run.release();
    after.exits(0).quietly();
}
