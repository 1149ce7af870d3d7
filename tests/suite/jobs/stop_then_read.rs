//! `stop`, read the output to its end, `wait`: the host is in no call of the job's for most of that stop.

use std::time::Duration;

use after::Job;

use crate::support::*;

/// Stops a line for bash once that has made the file `up`, and gives its output. A stop that needs its grace fails.
fn output_after_stop(t: &Rig, line: &str) -> String {
    let mut job = Job::spawn(t.command("bash").args(["-c", line])).unwrap();
    t.await_file("up");
    // Nothing tells when the rest of a pipeline has started.
    std::thread::sleep(Duration::from_millis(300));
    let grace = after::Deadline::after(PATIENCE / 2);
    job.stop(grace.remaining()).unwrap();
    let output = std::io::read_to_string(job.stdout.take().unwrap()).unwrap();
    job.wait().unwrap();
    assert!(!grace.has_passed(), "{line}");
    output
}

/// The server loses its last line to a second TERM.
#[test]
fn server_gets_one_term_and_its_last_line_is_read() {
    let lines = [
        "SERVER | cat",
        "SERVER | sort",
        "$JOB host wrapper 'SERVER; :'",
        "$JOB host wrapper 'SERVER; :' | tee log",
        "timeout 600 SERVER",
        "timeout 600 SERVER; :",
        "timeout 600 SERVER | sort",
        "timeout 600 timeout 600 $JOB timed-server 0 | sort",
        "trap 'kill $!; exit' TERM; SERVER & wait",
        "trap exit TERM; SERVER & wait",
        "{ trap 'kill $!; exit 0' TERM; SERVER & wait; } | sort",
        "env --default-signal=INT,QUIT sh -c 'trap \"echo bye; exit 0\" TERM; touch up; sleep 600; :' | sort",
    ];
    in_parallel(5, &lines, |line| {
        let output = output_after_stop(&Rig::new(), &line.replace("SERVER", "$JOB timed-server 400"));
        assert_eq!(output, "bye\n", "{line}");
    });
}

#[test]
#[ignore = "needs make and npm"]
fn server_behind_npm_or_make_is_stopped() {
    for line in ["exec npm --silent start", "make -s | tee log"] {
        let t = Rig::new();
        let server = format!("{} timed-server 400; :", t.name);
        t.write("package.json", format!(r#"{{"scripts": {{"start": "{server}"}}}}"#));
        t.write("Makefile", format!("all:\n\t{server}\n"));
        assert_eq!(output_after_stop(&t, line), "bye\n", "{line}");
    }
}

#[test]
fn cut_stream_gives_no_output() {
    for wrapper in ["", "timeout 600"] {
        let line = format!("{wrapper} sh -c 'echo half; touch up; exec sleep 600' | sort");
        assert_eq!(output_after_stop(&Rig::new(), &line), "", "{line}");
    }
}

#[test]
fn deadline_that_falls_due_in_a_short_wait_leaves_the_output_whole() {
    let t = Rig::new();
    let job = Job::spawn(t.command("sh").args(["-c", "$JOB server 0 | { touch reading; exec sort; }"])).unwrap();
    t.await_file("busy");
    t.await_file("reading");
    let mut job = job.with_deadline(Duration::ZERO, PATIENCE / 2);
    until("the server stops", || job.try_wait().unwrap().is_none() && t.path("stopping").exists());
    t.write("go", "");
    assert_eq!(std::io::read_to_string(job.stdout.take().unwrap()).unwrap(), "bye\n");
}

/// Only the full rules know that `timeout` would pass a second TERM on, and the stop sees this one only as an orphan.
#[test]
fn host_that_polls_keeps_the_full_rules() {
    let is_saved = |_| {
        let t = Rig::new();
        let mut job = Job::spawn(&mut t.line("$JOB host wrapper 'timeout 600 $JOB timed-server 400; :'")).unwrap();
        t.await_file("up");
        job.stop(PATIENCE).unwrap();
        while job.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_millis(200));
        }
        t.path("saved").exists()
    };
    // A busy machine may keep the host away for longer.
    assert!((0..3).any(is_saved));
}
