//! A stop with a request or task in flight loses none.

use super::*;
use crate::support::confine::{in_container, isolated};

/// Sends the signal while the work is held, and lets that go on only after a while.
fn stop_while_busy(t: &Rig, init: &mut Run, signal: i32) {
    t.await_file("busy");
    send(init.pid(), signal);
    init.keeps_running().keeps_running().keeps_running();
    t.write("go", "");
}

#[test]
#[ignore = "needs root, gunicorn and redis"]
fn gunicorn_beside_redis() {
    isolated(|| {
        // With no grace redis is killed, but only after gunicorn has finished.
        for (grace, code) in [("1h", 0), ("0", 137)] {
            let t = rig();
            let mut init = in_container(
                &mut t.line(format!("after-init --grace {grace} --with '{START_REDIS}' {START_GUNICORN}")),
            );
            connect(&t, "redis");
            t.write("uses-redis", "");
            let request = request(&t, "gunicorn", "/app");
            stop_while_busy(&t, &mut init, libc::SIGTERM);
            is_served(request);
            init.exits(code);
            assert!(code != 0 || std::fs::read(t.path("dump.rdb")).unwrap().windows(6).any(|key| key == b"served"));
        }
    });
}

#[test]
#[ignore = "needs root and Node"]
fn node_behind_a_shell_wrapper() {
    let t = rig();
    let mut init = in_container(&mut t.line("after-init -g --grace 1h sh -c 'node server.js; :'"));
    let request = request(&t, "node", "/");
    stop_while_busy(&t, &mut init, libc::SIGTERM);
    is_served(request);
    init.exits(143).quietly();
}

#[test]
#[ignore = "needs root, Celery and redis"]
fn celery_pool_behind_a_shell_wrapper() {
    isolated(|| {
        let t = rig();
        let _redis = t.run(START_REDIS);
        connect(&t, "redis");
        let celery = "/usr/bin/python3 -m celery -q -A tasks";
        let mut init = in_container(
            &mut t.line(format!("after-init --grace 1h sh -c '{celery} worker -c 2 --without-mingle >log 2>&1; :'")),
        );
        t.run(format!("{celery} call work")).exits(0);
        stop_while_busy(&t, &mut init, libc::SIGTERM);
        init.exits(143).quietly();
        assert!(t.path("finished").exists(), "{}", t.read("log"));
    });
}

#[test]
#[ignore = "needs root, nginx and gunicorn"]
fn nginx_under_a_pidfile_through_an_upgrade() {
    isolated(|| {
        let t = rig();
        let _backend = t.run(START_GUNICORN);
        connect(&t, "gunicorn");
        let master = || t.after("--appear -l -F nginx.pid").exits(0).pids()[0];
        let line = format!("exec after-init -v -r TERM:QUIT --pidfile nginx.pid {START_NGINX}");

        let mut init = t.sh(&line);
        let old = master();
        // nginx loses a signal that comes before its workers, and ignores an upgrade until its starter is gone.
        is_served(request(&t, "nginx", "/"));
        until("the starter is gone", || status_of(old, "PPid") == init.to_string());
        send(init.hears("the daemon is").pid(), libc::SIGUSR2);
        until("the new master runs", || master() != old);
        send(old, libc::SIGQUIT);
        init.hears(&format!("the daemon is {}", master()));
        let request = request(&t, "nginx", "/app");
        stop_while_busy(&t, &mut init, libc::SIGTERM);
        is_served(request);
        init.exits(0);

        let mut init = t.sh(&line);
        is_served(super::request(&t, "nginx", "/"));
        // Its starter would take the status.
        t.after(format!("--appear -F nginx.pid -P {init} --signal KILL")).exits(0);
        init.exits(137);
        t.after("nginx").exits(1);
    });
}

#[test]
#[ignore = "needs root and redis"]
fn redis_saves_though_it_was_paused_and_its_crash_is_told() {
    isolated(|| {
        let t = rig();
        let redis = t.run(START_REDIS);
        connect(&t, "redis");
        t.run("redis-cli -s redis.sock set key value").exits(0);
        stop(redis.pid());
        t.after("--stop -k 1h redis-server").exits(0);
        assert!(t.path("dump.rdb").exists());

        let mut init =
            t.run(format!("after-init --pidfile redis.pid {START_REDIS} --daemonize yes --pidfile redis.pid"));
        t.after("--appear -F redis.pid --signal KILL").exits(0);
        init.exits(137);
    });
}

/// The script ignores TERM, and would start its server again after a crash.
#[test]
#[ignore = "needs root and MariaDB"]
fn mariadb_behind_mysqld_safe() {
    for script in ["mysqld_safe", "mariadbd-safe"] {
        let t = Rig::new();
        let options = format!("--no-defaults --user=root --datadir={}", t.path("data").display());
        t.run(format!("mariadb-install-db {options} --skip-test-db")).exits(0);
        let line = format!("{script} {options} --skip-networking --socket={}", t.path("mariadb.sock").display());
        let mut init = in_container(&mut t.line(format!("after-init {line} --log-error=log.err")));
        until("it is ready", || t.sh("grep -q 'ready for connections' data/log.err").finish().status.success());
        send(init.pid(), libc::SIGTERM);
        init.exits(0);
        assert!(t.read("data/log.err").contains("Shutdown complete"));
    }
}

#[test]
#[ignore = "needs root"]
fn grace_holds_behind_a_wrapper_that_gets_no_signal() {
    let t = Rig::new();
    for wrapper in ["runuser -u root --", "timeout 1h"] {
        let program = t.path(&t.name);
        let mut init =
            in_container(&mut t.line(format!("after-init --grace 100ms {wrapper} {} signals", program.display())));
        init.line();
        send(init.pid(), libc::SIGTERM);
        init.exits(137).says("sending KILL");
    }
}

#[test]
#[ignore = "needs root and HAProxy"]
fn haproxy_that_has_taken_over_gets_the_signal() {
    isolated(|| {
        let t = Rig::new();
        let bind = format!("bind {}", t.path("haproxy.sock").display());
        t.write("conf", format!("frontend web\n  mode http\n  timeout client 1h\n  {bind}\n"));
        let start = "haproxy -D -f conf -p pid";
        t.write("start", format!("{start}; exec 9<&0; (read line <&9; {start} -sf $(cat pid); echo reloaded) &"));
        let mut init = t.run("after-init -v --pidfile pid sh start");
        init.hears("the daemon is");
        // The old master lives on for as long as this connection does.
        let mut connection = connect(&t, "haproxy");
        connection.write_all(b"GET / HTTP/1.1\r\n").unwrap();
        init.keeps_running().tell("");
        assert_eq!(init.line(), "reloaded");
        let successor: u32 = t.read("pid").trim().parse().unwrap();
        send(init.keeps_running().pid(), libc::SIGTERM);
        init.finish().says(format!("sending TERM to {successor} (haproxy)"));
    });
}

#[test]
#[ignore = "needs root and PostgreSQL"]
fn kill_of_a_stuck_postgresql_names_the_backend_that_is_left() {
    isolated(|| {
        let t = rig();
        make_database(&t);
        let server = t.run("sh postgres.sh");
        let mut client = t.run(format!("{} -At", psql(&t)));
        client.tell("select pg_backend_pid();");
        let backend = client.number();
        stop(backend);
        let done = t.after(format!("--stop -k 200ms {server}")).exits(0);
        done.says("descendants in other sessions still run").says("--tree");
        assert!(is_running(backend));
    });
}
