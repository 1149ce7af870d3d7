//! Real dumps, uploaders and loops, where `2>&1` or a program's own helper could make data pass for a log.

use super::shapes::{OURS, is_good};
use super::*;
use crate::support::confine::isolated;

/// It stores an upload only when that has ended in order.
const STORE: &str = "const fs = require('fs');
    require('http').createServer((request, response) => {
        request.resume().on('end', () => { fs.writeFileSync('published', ''); response.end() });
    }).listen('store.sock');";

fn is_good_by_all(script: &str) {
    for way in OURS.into_iter().chain(["job drop"]) {
        assert!(is_good(script, way, PATIENCE / 4), "{script}, by {way}");
    }
}

/// Starts the store, and gives a command that uploads its input, and a test that nothing was stored.
fn store(t: &Rig) -> (Run, String, String) {
    t.write("store.js", STORE);
    let server = t.run("node store.js");
    connect(t, "store");
    let curl = format!("curl -s --unix-socket {} -T - http://localhost/backup", t.path("store.sock").display());
    t.sh(format!("echo whole | {curl} && rm published")).exits(0);
    (server, curl, format!("#good [ ! -e {} ]", t.path("published").display()))
}

/// Starts a database with the empty table `work`, and gives the command line of a client.
fn database(t: &Rig) -> (Run, String) {
    make_database(t);
    let server = t.run("sh postgres.sh");
    let psql = psql(t);
    t.run(format!("{psql} -c 'create table work ()'")).exits(0);
    (server, psql)
}

#[test]
#[ignore = "needs root and tini"]
fn loop_behind_find_does_not_work_off_its_backlog() {
    let files = "seq 500000 >big; mkdir files; (cd files; seq -f %0200g 2000 | xargs touch)";
    // The second looks like a filter of the pipe.
    for work in ["sleep 0.02", "gzip -c big >packed"] {
        // So many names keep `find` waiting on a full pipe.
        let line =
            format!("find files -type f 2>&1 | grep -v denied | while read -r file; do rm $file; : >up; {work}; done");
        is_good_by_all(&format!("{files}\n{line}\n#good [ $(ls files | wc -l) -gt 1850 ]"));
    }
}

#[test]
#[ignore = "needs root, tini, inotifywait and ffmpeg"]
fn ffmpeg_in_a_loop_behind_inotifywait_finishes_its_film() {
    let ffmpeg = "ffmpeg -nostdin -v error -re -f lavfi -i testsrc=size=64x64 film.mp4";
    let up = "(until [ -s film.mp4 ]; do sleep 0.1; done; sleep 1; touch up) &";
    let good = "#good ffprobe -v error film.mp4";
    is_good_by_all(&format!("{up}\nmkdir in; inotifywait -m in 2>&1 | while read -r event; do {ffmpeg}; done\n{good}"));
}

#[test]
#[ignore = "needs root, tini, PostgreSQL, Node and curl"]
fn cut_pg_dump_is_neither_uploaded_nor_packed_whole() {
    isolated(|| {
        let t = rig();
        let (_database, psql) = database(&t);
        let (_store, curl, unpublished) = store(&t);
        // The dump waits for this lock.
        let mut holder = t.run(&psql);
        holder.tell("begin; lock work;");
        while holder.line() != "LOCK TABLE" {}
        let dump = format!("touch up; pg_dump -h {} -U nobody postgres", t.path("").display());
        is_good_by_all(&format!("{dump} 2>&1 | grep -v warning | gzip | {curl}\n{unpublished}"));
        is_good_by_all(&format!("{dump} > >(gzip >dump.gz); :\n#good [ -e dump.gz ] && ! gzip -t dump.gz"));
    });
}

/// Each runs its arguments as a helper, and gives that the start of a stream.
const FEEDERS: [(&str, &str, &str); 3] = [
    (
        "java",
        "Feed.java",
        r#"class Feed { public static void main(String[] words) throws Exception {
            var input = new ProcessBuilder(words).start().getOutputStream();
            input.write("insert into work default values;\n".getBytes());
            input.flush();
            new java.io.File("up").createNewFile();
            Thread.sleep(600000); } }"#,
    ),
    (
        "ruby",
        "feed.rb",
        "reader, input = IO.pipe; spawn(*ARGV, in: reader); reader.close
        input.puts 'insert into work default values;'; File.write('up', ''); sleep",
    ),
    (
        "/usr/bin/python3",
        "feed.py",
        "import signal, subprocess, sys
signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
helper = subprocess.Popen(sys.argv[1:], stdin=subprocess.PIPE, bufsize=0)
helper.stdin.write(b'insert into work default values;\\n')
open('up', 'w')
signal.pause()",
    ),
];

#[test]
#[ignore = "needs root, tini, Java, Ruby, Python, PostgreSQL, Node and curl"]
fn helper_of_a_program_in_a_script_neither_uploads_nor_commits() {
    isolated(|| {
        let t = rig();
        let (_database, psql) = database(&t);
        let (_store, curl, unpublished) = store(&t);
        for (interpreter, file, code) in FEEDERS {
            t.write(file, code);
            let feeder = format!("{interpreter} {}", t.path(file).display());
            is_good_by_all(&format!("{feeder} {curl}; :\n{unpublished}"));
            is_good_by_all(&format!(
                "{feeder} {psql} -1 -f -; :\n#good [ $({psql} -Atc 'select count(*) from work') = 0 ]"
            ));
        }
    });
}

#[test]
#[ignore = "needs root, tini and restic"]
fn restic_saves_a_whole_stream_after_it_has_closed_its_input() {
    let t = Rig::new();
    let restic = format!("restic --no-cache -r {0}/repo -p {0}/key", t.path("").display());
    t.sh(format!("echo secret >key && {restic} init")).exits(0);
    let saved = format!("#good rm {}/*", t.path("repo/snapshots").display());
    is_good_by_all(&format!("serve 300 500000 | {restic} backup --stdin\n{saved}"));
}
