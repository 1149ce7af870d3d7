//! Servers, by wrappers, by the three callers of the engine. The oracle is the same server, stopped by one
//! direct signal: whatever that saves must be saved.

use std::time::Duration;

use after::{Job, Waiter};

use super::*;
use crate::library::next_end;
use crate::support::confine::isolated;

struct Server {
    command: &'static str,
    /// The signal with which it finishes its work.
    signal: &'static str,
    prepare: fn(&Rig) -> Option<Run>,
    /// Starts work that lasts until the file `go` is there. The result says whether that was saved.
    begin_work: for<'t> fn(&'t Rig) -> Box<dyn FnOnce() -> bool + 't>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Caller {
    Direct,
    Init,
    After,
    Library,
}

/// Each runs `./serve`.
const WRAPPERS: [&str; 5] = ["./serve", "sh -c './serve; :'", "sh -c './serve | tee log'", "make -s", "npm start"];

fn is_saved(server: &Server, wrapper: &str, caller: Caller, signal: &str) -> bool {
    let t = rig();
    t.write("serve", format!("#!/bin/sh\nulimit -c 0; exec {}\n", server.command));
    t.write("Makefile", "run:\n\t./serve; :\n");
    t.write("package.json", r#"{"scripts": {"start": "./serve"}}"#);
    t.write(".npmrc", NPMRC);
    t.sh("chmod 777 . serve").exits(0);
    let _helper = (server.prepare)(&t);
    let init = if caller == Caller::Init { "after-init" } else { "" };
    let mut command = t.line(format!("env --default-signal {init} {wrapper}"));
    let job = Job::spawn(command.stdout(std::fs::File::create(t.path("out")).unwrap())).unwrap();
    let (pid, mut waiter) = (job.id(), Waiter::new().unwrap());
    let mut job = job;
    let _streams = (job.stdin.take(), job.stderr.take());
    waiter.add((), job).unwrap();
    let result = (server.begin_work)(&t);
    t.await_file("busy");
    if wrapper.contains("tee log") {
        t.await_file("log");
    }

    let mut after = (caller == Caller::After).then(|| t.after(format!("-v --stop={signal} {pid}")));
    match &mut after {
        Some(after) => drop(after.hears("sending")),
        None if caller == Caller::Library => waiter.stop_all(Duration::MAX).unwrap(),
        None => send(pid, signal.parse::<after::Signal>().unwrap().number()),
    }
    let early = waiter.wait(Duration::from_millis(300).into()).unwrap();
    t.write("go", "");
    if matches!(early, after::Event::TimedOut) {
        next_end(&mut waiter);
    }
    after.as_mut().map(|after| after.exits(0));
    result()
}

fn saves_what_a_direct_signal_does(server: &Server) {
    assert!(is_saved(server, WRAPPERS[0], Caller::Direct, server.signal), "the oracle saves nothing");
    let term_saves = server.signal == "TERM" || is_saved(server, WRAPPERS[0], Caller::Direct, "TERM");
    for wrapper in WRAPPERS {
        for caller in [Caller::Init, Caller::After, Caller::Library] {
            // The library sends only TERM.
            let must_be_saved = caller != Caller::Library || term_saves;
            assert!(is_saved(server, wrapper, caller, server.signal) || !must_be_saved, "{wrapper}, by {caller:?}");
        }
    }
}

fn http<'t>(t: &'t Rig, server: &str) -> Box<dyn FnOnce() -> bool + 't> {
    let mut request = request(t, server, "/app");
    let mut response = String::new();
    Box::new(move || request.read_to_string(&mut response).is_ok() && response.ends_with("served"))
}

fn model(signal: &'static str) -> Server {
    let begin_work = |t: &'_ Rig| -> Box<dyn FnOnce() -> bool> {
        let (saved, log) = (t.path("saved"), t.path("log"));
        Box::new(move || saved.exists() && std::fs::read(log).map_or(true, |log| log == b"bye\n"))
    };
    Server { command: "$JOB server 0", signal, prepare: |_| None, begin_work }
}

#[test]
#[ignore = "needs root, make and npm"]
fn master_with_a_worker_and_a_log() {
    isolated(|| ["TERM", "INT"].into_iter().for_each(|signal| saves_what_a_direct_signal_does(&model(signal))));
}

#[test]
#[ignore = "needs root, make, npm and gunicorn"]
fn gunicorn() {
    let server =
        Server { command: START_GUNICORN, signal: "TERM", prepare: |_| None, begin_work: |t| http(t, "gunicorn") };
    isolated(|| saves_what_a_direct_signal_does(&server));
}

#[test]
#[ignore = "needs root, make and npm"]
fn node() {
    let server =
        Server { command: "node server.js", signal: "TERM", prepare: |_| None, begin_work: |t| http(t, "node") };
    isolated(|| saves_what_a_direct_signal_does(&server));
}

#[test]
#[ignore = "needs root, make, npm, nginx and gunicorn"]
fn nginx() {
    let prepare = |t: &Rig| {
        let backend = t.run("gunicorn -b unix:gunicorn.sock --log-level error app:app");
        connect(t, "gunicorn");
        Some(backend)
    };
    let command = "/usr/sbin/nginx -p $PWD -e error.log -c nginx.conf -g 'daemon off;'";
    let server = Server { command, signal: "QUIT", prepare, begin_work: |t| http(t, "nginx") };
    isolated(|| saves_what_a_direct_signal_does(&server));
}

#[test]
#[ignore = "needs root, make, npm, Celery and redis"]
fn celery() {
    let prepare = |t: &Rig| {
        let redis = t.run(START_REDIS);
        connect(t, "redis");
        Some(redis)
    };
    let server = Server {
        command: "/usr/bin/python3 -m celery -q -A tasks worker -c 2 --without-mingle --without-gossip 2>/dev/null",
        signal: "TERM",
        prepare,
        begin_work: |t| {
            t.run("/usr/bin/python3 -m celery -q -A tasks call work").exits(0);
            Box::new(|| t.path("finished").exists())
        },
    };
    isolated(|| saves_what_a_direct_signal_does(&server));
}

#[test]
#[ignore = "needs root, make, npm and PostgreSQL"]
fn postgresql() {
    let server = Server {
        command: "sh postgres.sh",
        signal: "TERM",
        prepare: |t| {
            make_database(t);
            None
        },
        begin_work: |t| {
            let psql = psql(t);
            let hold = "'\\! touch busy; until [ -e go ]; do sleep 0.01; done'";
            let mut client = t.run(format!("{psql} -c begin -c 'create table work ()' -c {hold} -c commit"));
            Box::new(move || client.finish().out.contains("COMMIT"))
        },
    };
    isolated(|| saves_what_a_direct_signal_does(&server));
}
