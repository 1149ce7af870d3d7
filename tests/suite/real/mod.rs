//! The software that people really run. Each test has a private PID namespace, and each server a
//! unix socket in the test's directory.

mod dpkg;
mod finding;
mod five_ways;
mod following;
mod options;
mod ordinary;
mod own_pipes;
mod pipe_kinds;
mod random_lines;
mod random_shapes;
mod shapes;
mod stopping;
mod streams;
mod uploads;
mod wrapped;
mod wrappers;
mod zoo;

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use crate::support::*;

/// It serves `/`, and passes `/app` on to gunicorn.
const NGINX: &str = "pid nginx.pid; error_log error.log; user root; worker_processes 2; events {}
    http { access_log off; server { listen unix:DIR/nginx.sock; location / { return 200 'served'; }
    location /app { proxy_pass http://unix:DIR/gunicorn.sock; } } }";
const PHP_FPM: &str = "[global]\nerror_log = DIR/php.log\n[pool]\nlisten = DIR/php.sock\nuser = nobody
pm = static\npm.max_children = 2\n";
/// A request for `/app` lasts until the file `go` is there, and is then counted in redis, if that runs.
const APP: &str = "import os, time, redis
def app(environ, start):
    if environ['PATH_INFO'] == '/app':
        open('busy', 'w').close()
        while not os.path.exists('go'): time.sleep(0.01)
        if os.path.exists('uses-redis'): redis.Redis(unix_socket_path='redis.sock').incr('served')
    start('200 OK', [('Content-Length', '6')])
    return [b'served']
";
/// The same for Node. A second TERM would find no handler.
const NODE: &str = "const fs = require('fs');
        const server = require('http').createServer((_, response) => {
            fs.writeFileSync('busy', '');
            const timer = setInterval(() => fs.existsSync('go') && (clearInterval(timer), response.end('served')), 10);
        }).listen('node.sock');
        process.once('SIGTERM', () => server.close());";
/// The same as a task for Celery.
/// The task is busy only once its master sleeps. Celery can hang at a TERM that comes while it hands out a task.
const TASKS: &str = "import os, time, celery
app = celery.Celery(broker='redis+socket://' + os.path.abspath('redis.sock'))
@app.task(name='work')
def work():
    master = lambda: [line for line in open(f'/proc/{os.getppid()}/status') if 'State' in line or 'ctxt' in line]
    while 'sleeping' not in (before := master())[0] or time.sleep(0.1) or master() != before: time.sleep(0.01)
    open('busy', 'w').close()
    while not os.path.exists('go'): time.sleep(0.01)
    open('finished', 'w').close()
";
/// npm is to ask no registry.
const NPMRC: &str = "update-notifier=false\noffline=true\ncache=npm-cache\n";

pub const START_NGINX: &str = "/usr/sbin/nginx -p $PWD -e error.log -c nginx.conf";
pub const START_REDIS: &str = "redis-server --port 0 --unixsocket redis.sock --dir . --save 3600 1 --logfile redis.log";
pub const START_GUNICORN: &str = "gunicorn -b unix:gunicorn.sock -w 2 --log-level error app:app";

/// A rig with the servers' configurations.
pub fn rig() -> Rig {
    let t = Rig::new();
    for (file, text) in
        [("nginx.conf", NGINX), ("php-fpm.conf", PHP_FPM), ("app.py", APP), ("server.js", NODE), ("tasks.py", TASKS)]
    {
        t.write(file, text.replace("DIR/", t.path("").to_str().unwrap()));
    }
    t
}

/// Makes a cluster that `sh postgres.sh` serves. PostgreSQL refuses to run as root.
pub fn make_database(t: &Rig) {
    let programs = "$(ls -d /usr/lib/postgresql/*/bin | tail -n 1)";
    t.write("postgres.sh", format!("exec {NOBODY} {programs}/postgres -D data -k $PWD -h '' -F 2>/dev/null"));
    t.sh(format!("chmod 777 .; {NOBODY} {programs}/initdb -N -A trust -U nobody data")).exits(0);
}

/// Waits until that cluster accepts connections, and gives the command line of a client.
pub fn psql(t: &Rig) -> String {
    let psql = format!("psql -X -h {} -U nobody postgres", t.path("").display());
    until("it accepts connections", || t.run(format!("{psql} -c ''")).finish().status.success());
    psql
}

pub fn connect(t: &Rig, server: &str) -> UnixStream {
    let mut stream = None;
    until(&format!("{server} listens"), || {
        stream = UnixStream::connect(t.path(format!("{server}.sock"))).ok();
        stream.is_some()
    });
    stream.unwrap()
}

pub fn request(t: &Rig, server: &str, path: &str) -> UnixStream {
    let mut stream = connect(t, server);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    stream
}

#[track_caller]
pub fn is_served(mut request: UnixStream) {
    let mut response = String::new();
    request.read_to_string(&mut response).unwrap();
    assert!(response.contains(" 200 ") && response.ends_with("served"), "{response:?}");
}
