//! Real programs with logs and helpers: a stop leaves those pipes alone, and takes no longer for many of them.

use std::time::Duration;

use super::shapes::{OURS, is_good, time_of_good_stop};
use crate::support::*;

fn is_good_both_ways(script: &str) {
    for way in OURS {
        assert!(is_good(script, way, PATIENCE / 2), "{script}, by {way}");
    }
}

/// A wait for each pipe would take twice that time in every try, and a busy machine only in some.
fn is_good_within(seconds: u64, script: &str) {
    for way in OURS {
        let is_in_time = |_| {
            let time = time_of_good_stop(script, way, PATIENCE / 2);
            time.unwrap_or_else(|| panic!("{script}, by {way}")) < Duration::from_secs(seconds)
        };
        assert!((0..5).any(is_in_time), "too slow: {script}, by {way}");
    }
}

/// After a whole shutdown Java exits with 143, puma dies of the signal, and ffmpeg exits with 255.
#[test]
#[ignore = "needs root, tini, Java, puma and ffmpeg"]
fn packed_log_is_whole_whatever_the_servers_status() {
    let t = Rig::new();
    let java = r#"class Server { public static void main(String[] words) throws Exception {
        Runtime.getRuntime().addShutdownHook(new Thread(() -> System.out.println("bye")));
        new java.io.File("up").createNewFile();
        Thread.sleep(600000); } }"#;
    t.write("Server.java", java);
    t.run("javac Server.java").exits(0);
    t.write("config.ru", "run ->(_) { [200, {}, []] }");
    let folder = t.path("").display().to_string();
    let up_with = |file| format!("(until [ -e {file} ]; do sleep 0.1; done; sleep 1; touch up) >/dev/null &");
    let ffmpeg = "ffmpeg -nostdin -re -f lavfi -i sine out.mkv";
    for (script, last_words) in [
        (format!("exec java -cp {folder} Server > >(gzip >log.gz)"), "bye"),
        (format!("java -cp {folder} Server 2>&1 | gzip >log.gz"), "bye"),
        (
            format!("{} exec puma -b unix://socket {folder}/config.ru > >(gzip >log.gz)", up_with("socket")),
            "Gracefully",
        ),
        (format!("{} exec {ffmpeg} 2> >(gzip >log.gz)", up_with("out.mkv")), "Exiting normally"),
    ] {
        is_good_both_ways(&format!("{script}\n#good gzip -dc log.gz | grep -q '{last_words}'"));
    }
}

#[test]
#[ignore = "needs root, tini and the packers"]
fn each_packer_finishes_the_output_of_a_server_that_exits_with_143() {
    for packer in ["gzip", "pigz", "bzip2", "pbzip2", "lbzip2", "xz", "zstd", "lz4", "lzop", "brotli"] {
        is_good_both_ways(&format!(
            "serve 0 200000 143 > >({packer} >log) 2>&1; :\n#good {packer} -dc <log | grep -q bye"
        ));
    }
}

#[test]
#[ignore = "needs root, tini, Python and ffmpeg"]
fn program_closes_twelve_helpers_without_a_pause() {
    let program = "import signal, subprocess, sys
helpers = [subprocess.Popen(sys.argv[1].replace('FILE', str(n)), shell=True, stdin=subprocess.PIPE) for n in range(12)]
for helper in helpers: helper.stdin.write(bytes(200000))
signal.signal(signal.SIGTERM, print)
open('up', 'w')
signal.pause()
sys.exit(any([helper.stdin.close() or helper.wait() for helper in helpers]) or open('saved', 'w').close())";
    for helper in ["exec gzip >FILE.gz", "exec ffmpeg -v error -f u8 -i - FILE.flac"] {
        is_good_within(6, &format!("exec /usr/bin/python3 -c \"{program}\" '{helper}'"));
    }
}

#[test]
#[ignore = "needs root and tini"]
fn waits_do_not_add_up_along_a_pipeline() {
    let cats = "| cat ".repeat(40);
    is_good_within(4, &format!("serve 0 {cats} | gzip >log.gz\n#good gzip -dc log.gz | grep -q bye"));
    let packers = "| gzip | gzip -d ".repeat(10);
    for stages in [cats, packers] {
        is_good_within(10, &format!("serve 0 0 1 {stages} | {{ cat; : >published; }}\n#good [ ! -e published ]"));
    }
}

#[test]
#[ignore = "needs root and tini"]
fn trap_waits_for_its_pipelines_in_turn_without_a_pause() {
    let trap = "trap 'for job in $(jobs -p); do kill $job; wait $job; done; exit' TERM";
    let jobs = "for n in $(seq 12); do serve 0 0 143 | gzip >$n.gz & done";
    let pause = "until [ -e 12.gz ]; do sleep 0.1; done; sleep 1; touch ../up";
    let script = format!("{trap}; mkdir jobs; cd jobs; {jobs}; {pause}; wait\n#good gzip -t jobs/*.gz");
    is_good_within(6, &script);
}
