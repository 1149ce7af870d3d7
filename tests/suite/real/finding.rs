//! Each is found by name, waited for and stopped, and a pager and a log viewer are left alone.

use super::*;
use crate::support::confine::isolated;
use crate::support::pty::Pty;

/// `count` is how many processes the name should find once the program is up.
fn is_found_and_stopped(t: &Rig, name: &str, start: &str, count: usize) {
    if !t.path(name).exists() {
        t.write(name, "notes\n");
    }
    let mut less = Pty::start(&mut t.line(format!("less {name}")), 80);
    less.expect(name);
    let mut tail = t.run(format!("tail -f {name}")).ready();
    t.after(name).exits(1);

    let _program = t.sh(start);
    until("all of it runs", || t.list(format!("-x {name}")).len() == count);
    t.after(format!("-e -t 0 {name}")).exits(124);
    let mut wait = t.waiting(count, name);
    wait.keeps_running();
    t.after(format!("--stop {name}")).exits(0).quietly();
    wait.exits(0).quietly();
    assert_eq!(t.list("-u 0,65534"), [less.leader.pid(), tail.pid()]);
    less.leader.keeps_running();
    tail.keeps_running();
}

#[test]
#[ignore = "needs root, less and nginx"]
fn nginx() {
    isolated(|| {
        let t = rig();
        is_found_and_stopped(&t, "nginx", &format!("exec {START_NGINX} -g 'daemon off;'"), 3);

        t.sh("mkdir myapp; cp nginx.conf myapp; /usr/sbin/nginx -e error.log -c nginx.conf -p $PWD/myapp").exits(0);
        is_served(request(&t, "nginx", "/"));
        t.after("--signal TERM myapp").exits(1);
        is_served(request(&t, "nginx", "/"));
    });
}

#[test]
#[ignore = "needs root, less and redis"]
fn redis() {
    isolated(|| is_found_and_stopped(&rig(), "redis-server", &format!("exec {START_REDIS}"), 1));
}

#[test]
#[ignore = "needs root, less and php-fpm"]
fn php_fpm() {
    isolated(|| is_found_and_stopped(&rig(), "php-fpm", "exec /usr/sbin/php-fpm?.? -n -F -y php-fpm.conf", 3));
}

#[test]
#[ignore = "needs root, less, and gunicorn with setproctitle"]
fn gunicorn() {
    isolated(|| {
        let t = rig();
        let titled = t.sh(format!("exec {START_GUNICORN}"));
        is_served(request(&t, "gunicorn", "/"));
        assert!(t.after(format!("-l {titled}")).exits(0).out.contains("\tgunicorn: master"));
        t.after("--signal TERM gunicorn").exits(0);
        is_found_and_stopped(&t, "gunicorn", &format!("exec {START_GUNICORN}"), 3);
    });
}

#[test]
#[ignore = "needs root, less and Python"]
fn python_script() {
    isolated(|| {
        let t = rig();
        t.write("train.py", "#!/usr/bin/env python3\nimport sys\nsys.stdin.read()\n");
        is_found_and_stopped(&t, "train.py", "chmod +x train.py; PATH=/usr/bin exec ./train.py", 1);
    });
}

#[test]
#[ignore = "needs root, less and Node"]
fn node_script() {
    isolated(|| {
        let t = rig();
        t.write("server.js", "process.stdin.resume()\n");
        is_found_and_stopped(&t, "server.js", "exec node --no-warnings server.js", 1);
    });
}

#[test]
#[ignore = "needs root, less, man, make and Linux 6.15"]
fn make() {
    isolated(|| {
        let t = rig();
        t.write("Makefile", "all:\n\t@echo; read code; exit $$code\n");
        is_found_and_stopped(&t, "make", "exec make", 1);

        t.sh("mkdir man1; printf '.TH MAKE 1\\n.SH NAME\\nmake\\n' >man1/make.1").exits(0);
        let mut manual = Pty::start(t.line("man make").env("MANPATH", t.path("")).env("PAGER", "less"), 80);
        manual.expect("MAKE");
        let mut build = t.run("make").ready();
        let mut install = t.waiting(1, "--status make -- echo installed");
        build.tell(1);
        build.exits(2);
        install.event("exited");
        install.exits(2).prints("");
        t.after("--status make -- echo installed").exits(1).prints("");
    });
}
