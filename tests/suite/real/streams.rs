//! Real writers and readers of data: a stop must not let a stream that it has cut pass for a whole one.

use super::shapes::{OURS, is_good};
use super::*;
use crate::support::confine::isolated;

fn publishes_no_cut_stream(writer: &str) {
    let script =
        format!("touch up; {writer} | {{ cat >new && mv new published; }}\n#good [ -e new -a ! -e published ]");
    for way in OURS {
        assert!(is_good(&script, way, PATIENCE / 2), "{writer}, by {way}");
    }
}

#[test]
#[ignore = "needs root, tini, and the filters"]
fn filter_that_handles_the_signal_only_to_give_up_publishes_nothing() {
    for filter in ["gzip", "pigz", "bzip2", "xz", "zstd", "sort", "gpg --homedir . --enarmor", "pv", "pg_restore -f -"]
    {
        publishes_no_cut_stream(&format!("sleep 600 | {filter}"));
    }
}

#[test]
#[ignore = "needs root, tini, sudo, Node and PostgreSQL"]
fn cut_pg_dump_is_not_published_and_a_cut_restore_not_committed() {
    isolated(|| {
        let t = rig();
        make_database(&t);
        let _server = t.run("sh postgres.sh");
        let database = format!("-h {} -U nobody postgres", t.path("").display());
        until("it accepts connections", || {
            t.run(format!("psql -X {database} -c 'create table work ()'")).finish().status.success()
        });
        t.write(
            "restore.js",
            "console.log('insert into work default values;\\n\\\\! touch up'); setInterval(() => {}, 1000)",
        );
        let restore = format!("node {} | psql -X -1 -f - {database}", t.path("restore.js").display());
        for way in OURS {
            assert!(is_good(&format!("{restore}\n#good true"), way, PATIENCE / 2), "by {way}");
            t.run(format!("psql -XAt {database} -c 'select count(*) from work'")).exits(0).prints("0\n");
        }
        // The dump waits for this lock.
        let mut holder = t.run(format!("psql -X {database}"));
        holder.tell("begin; lock work;");
        while holder.line() != "LOCK TABLE" {}
        for wrapper in ["", "sudo", "timeout 1h"] {
            publishes_no_cut_stream(&format!("{wrapper} pg_dump {database}"));
        }
    });
}

/// Go and Node catch TERM by default, and then just die.
#[test]
#[ignore = "needs root, tini, Go and Node"]
fn writer_in_go_or_node_publishes_nothing_also_as_the_main_process() {
    let t = Rig::new();
    let go = r#"package main
import ("fmt"; "os"; "time")
func main() { fmt.Println("part"); os.Create("up"); time.Sleep(time.Hour) }"#;
    t.write("dump.go", go);
    t.sh("HOME=$PWD GOCACHE=$PWD/cache go build -o dump dump.go").exits(0);
    t.write("dump.js", "console.log('part'); require('fs').writeFileSync('up', ''); setInterval(() => {}, 1000)");
    for writer in [t.path("dump").display().to_string(), format!("node {}", t.path("dump.js").display())] {
        for line in ["WRITER | READER", "exec WRITER > >(READER)", "WRITER | cat | READER"] {
            // Nothing is as quick to publish as the shell's own commands.
            let reader = "{ : >new; while read -r line; do :; done; : >published; }";
            let script = line.replace("WRITER", &writer).replace("READER", reader);
            for way in OURS {
                let shape = format!("{script}\n#good [ -e new -a ! -e published ]");
                assert!(is_good(&shape, way, PATIENCE / 2), "{script}, by {way}");
            }
        }
    }
}

#[test]
#[ignore = "needs root, tini, gosu, age and restic"]
fn cut_backup_through_age_leaves_restic_no_snapshot() {
    let t = Rig::new();
    let restic = format!("restic --no-cache -r {0}/repo -p {0}/key", t.path("").display());
    t.sh(format!("age-keygen -o key && {restic} init")).exits(0);
    let dump = "sh -c 'head -c 1000000 /dev/zero; touch up; exec sleep 600'";
    let age = format!("age -e -i {}", t.path("key").display());
    let backup = format!("{dump} | {age} | {restic} backup --stdin");
    t.write("backup", &backup);
    t.sh("chmod -R a+rwX .").exits(0);
    let feeder = format!(
        "use POSIX; open P, q(| exec {restic} backup --stdin); syswrite P, 1 x 1e6; $SIG{{TERM}} = sub {{ _exit 1 }}; \
         open F, q(>up); sleep 600"
    );
    for script in [
        backup.clone(),
        format!("exec gosu nobody sh {}", t.path("backup").display()),
        format!("trap 'kill $(jobs -p); exit 143' TERM; {backup} & wait"),
        format!("exec perl -e '{feeder}'"),
    ] {
        for way in OURS {
            assert!(is_good(&format!("{script}\n#good true"), way, PATIENCE / 2), "{script}, by {way}");
            assert_eq!(t.path("repo/snapshots").read_dir().unwrap().count(), 0, "{script}, by {way}");
            t.sh("rm -f repo/locks/*; chmod -R a+rwX .").exits(0);
        }
    }
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn running_out_of_descriptors_publishes_nothing() {
    isolated(|| {
        let t = Rig::new();
        t.write("dump", "trap 'exit 1' TERM; echo part; : >up.$1; sleep 600 & wait");
        t.write("upload", "read -r line; : >new.$1; while read -r line; do :; done; : >published");
        t.write("job", "for n in $(seq 40); do sh dump $n | sh upload $n & done; wait");
        for backend in ["auto", "poll"] {
            t.sh("rm -f up.* new.*").exits(0);
            let mut init = t.run(format!("env AFTER_BACKEND={backend} prlimit --nofile=32 after-init sh job"));
            for index in 1..=40 {
                t.await_file(&format!("up.{index}"));
                t.await_file(&format!("new.{index}"));
            }
            send(init.pid(), libc::SIGTERM);
            let warnings = init.finish().err;
            assert_eq!(warnings.matches("too few descriptors to hold all pipes").count(), 1, "{warnings}");
            assert!(!t.path("published").exists());
        }
    });
}
