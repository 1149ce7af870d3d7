//! `--follow` through a server's upgrade, in which a new master takes the old one's place.

use super::*;
use crate::support::confine::isolated;

fn follows_an_upgrade(t: &Rig, server: &str, start: &str, new_pidfile: &str, stop: i32) {
    t.sh(start).exits(0);
    let master = |file: &str| t.after(format!("--appear -l -F {file}")).exits(0).pids()[0];
    let pidfile = format!("{server}.pid");
    let mut old = master(&pidfile);
    let mut after = t.waiting(1, format!("--follow -F {pidfile}"));
    for _ in 0..2 {
        is_served(request(t, server, "/"));
        send(old, libc::SIGUSR2);
        until("the new master runs", || master(new_pidfile) != old);
        let new = master(new_pidfile);
        send(old, stop);
        assert_eq!(after.event("exited")["pid"], old);
        assert_eq!(after.event("waiting")["pid"], new);
        // nginx ignores an upgrade while it takes the old master for its parent.
        until("the old master is gone", || status_of(new, "PPid") == "1");
        old = new;
    }
    is_served(request(t, server, "/"));
    send(old, stop);
    assert_eq!(after.event("exited")["pid"], old);
    after.exits(0).prints("");
}

#[test]
#[ignore = "needs root and nginx"]
fn nginx() {
    isolated(|| follows_an_upgrade(&rig(), "nginx", START_NGINX, "nginx.pid", libc::SIGQUIT));
}

#[test]
#[ignore = "needs root and gunicorn"]
fn gunicorn() {
    let start = format!("{START_GUNICORN} --daemon --pid gunicorn.pid");
    isolated(|| follows_an_upgrade(&rig(), "gunicorn", &start, "gunicorn.pid.2", libc::SIGTERM));
}
