//! Every name that the system's own tools show for a real program must find it, for a wait and for a signal.

use std::collections::BTreeSet;

use super::*;
use crate::support::confine::isolated;

const HOLD_PY: &str = "import sys; open('up', 'w'); sys.stdin.read()";
const HOLD_JS: &str = "require('fs').writeFileSync('up', ''); process.stdin.resume()";
const HOLD_SH: &str = "touch up; read line";
const JAVA: &str = "package shop; public class Broker { public static void main(String[] a) throws Exception {
    new java.io.File(\"up\").createNewFile(); System.in.read(); } }";

/// A command, which makes the file `up` or that of a server, and the other words that people type for it.
const ZOO: &[(&str, &str, &[&str])] = &[
    ("/usr/bin/python3 -u app.py", "up", &["app.py", "python3 app.py"]),
    ("./nightly-report-builder.py", "up", &["nightly-report-builder.py"]),
    ("node --no-warnings hold.js", "up", &["hold.js", "node hold.js"]),
    ("npm run build:everything", "up", &["npm", "npm run", "npm run build:everything"]),
    ("java -cp . shop.Broker", "up", &["Broker", "shop.Broker", "java Broker"]),
    ("java -Xmx64m -jar shop.jar", "up", &["shop.jar", "java -jar shop.jar"]),
    ("env MAVEN_OPTS=-javaagent:shop.jar mvn -o package", "up", &["mvn", "mvn -o package"]),
    ("ruby -w hold.rb", "up", &["hold.rb", "ruby hold.rb"]),
    ("perl -w hold.pl", "up", &["hold.pl", "perl hold.pl"]),
    ("bash -e hold.sh", "up", &["hold.sh", "bash hold.sh"]),
    ("Rscript hold.R", "up", &["hold.R", "Rscript hold.R", "Rscript"]),
    ("zsh hold.sh", "up", &["hold.sh"]),
    ("'./odd (name) of a script'", "up", &["odd (name) of a script"]),
    ("/usr/sbin/nginx -p $PWD -e error.log -c nginx.conf -g 'daemon off;'", "nginx.pid", &["nginx", "/usr/sbin/nginx"]),
    ("gunicorn -b unix:gunicorn.sock app:app", "gunicorn.sock", &["gunicorn"]),
    ("sh postgres.sh", ".s.PGSQL.5432", &["postgres"]),
];

/// Why a name that a tool accepts should not find the process.
fn excuse(name: &str, executable: &str, title: &str) -> Option<&'static str> {
    if name == executable {
        Some("only the executable's link may have this name, and to read that for each process would slow every search")
    } else if title.contains(": ") && title.ends_with(name) {
        Some("pidof takes a title's last slash for a path's, so that `myapp` would stop `nginx -p /srv/myapp`")
    } else {
        None
    }
}

fn prepare() -> Rig {
    let t = rig();
    make_database(&t);
    // As an agent, the class keeps Maven from exiting.
    let agent = "public static void premain(String a) { Runtime.getRuntime().addShutdownHook(new Thread(() -> {
        try { main(null); } catch (Exception e) {} })); } public static void main";
    for (file, text) in [
        ("app.py", format!("{}\nif __name__ == '__main__': {HOLD_PY}", t.read("app.py"))),
        ("nightly-report-builder.py", format!("#!/usr/bin/python3\n{HOLD_PY}")),
        ("hold.js", HOLD_JS.into()),
        ("package.json", r#"{"scripts": {"build:everything": "node hold.js"}}"#.into()),
        (".npmrc", NPMRC.into()),
        ("Broker.java", JAVA.replace("public static void main", agent)),
        ("manifest", "Main-Class: shop.Broker\nPremain-Class: shop.Broker\n".into()),
        ("hold.rb", "File.write('up', ''); STDIN.read".into()),
        ("hold.pl", "open my $up, '>up'; <STDIN>".into()),
        ("hold.R", "file.create('up'); readLines('stdin')".into()),
        ("hold.sh", HOLD_SH.into()),
        ("odd (name) of a script", format!("#!/bin/sh\n{HOLD_SH}")),
    ] {
        t.write(file, text);
    }
    t.sh("chmod +x night* odd*; javac -d . Broker.java && jar -cfm shop.jar manifest shop").exits(0);
    t
}

#[test]
#[ignore = "needs root, procps, Python, npm, a JDK, Maven, Ruby, Perl, R, zsh, nginx, gunicorn and PostgreSQL"]
fn each_name_that_a_tool_shows_finds_the_program() {
    isolated(|| {
        let t = prepare();
        for &(command, file, typed) in ZOO {
            let run = t.sh(format!("rm -f up; exec {command}"));
            until("it has started", || status_of(run.pid(), "Name") != "sh" && t.path(file).exists());
            let lines = |script: String| t.sh(script).finish().out.lines().map(String::from).collect::<BTreeSet<_>>();
            let shown = lines(format!(
                "ps -o comm= -p {run}; {{ pgrep -l -P 1; [ $(ps -o comm= -p {run}) = java ] && jps; }} | sed -n 's/^{run} //p'"
            ));
            assert!(!shown.is_empty(), "{command}");

            // pidof shows no names, so it is asked about each word that could be one.
            let executable = std::fs::read_link(format!("/proc/{run}/exe")).unwrap();
            let executable = executable.file_name().unwrap().to_str().unwrap();
            let arguments = std::fs::read_to_string(format!("/proc/{run}/cmdline")).unwrap();
            let title = arguments.split('\0').next().unwrap();
            let words = arguments.split('\0').filter_map(|word| word.rsplit('/').next()).chain([executable]);
            let is_accepted = |word: &&str| {
                let pids = Run::start(t.line("pidof -x --").arg(word)).finish().out;
                !word.is_empty() && pids.split_whitespace().any(|pid| pid == run.to_string())
            };
            let accepted = words.filter(is_accepted).filter(|word| excuse(word, executable, title).is_none());

            for name in shown.iter().map(String::as_str).chain(accepted).chain(typed.iter().copied()) {
                // A name that the kernel has cut gets no signal.
                let is_cut =
                    name.len() >= 14 && arguments.contains(name) && !typed.contains(&name) && shown.contains(name);
                for mode in &["-le", "-le --signal TERM"][..if is_cut { 1 } else { 2 }] {
                    let found = Run::start(t.line(format!("after {mode}")).arg(name)).exits(0);
                    assert!(found.pids().contains(&run.pid()) && found.err.is_empty(), "{mode} {name:?}: {command}");
                }
            }
            t.after(format!("--stop -k 1 {run}")).exits(0);
            let _ = std::fs::remove_file(t.path("up"));
        }
    });
}
