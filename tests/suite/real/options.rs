//! The table's rows for build tools and interpreters, against the programs and their own help.

use regex_lite::Regex;

use super::*;
use crate::names::pose;
use crate::support::confine::isolated;

#[test]
#[ignore = "needs root and make"]
fn make_has_the_target_that_it_builds() {
    isolated(|| {
        let t = Rig::new();
        t.link("build", ".");
        t.write("Makefile", "all clean:\n\t@echo up; read line || :\n");
        let options =
            ["--dir build", "--direc=build", "-kC build", "-l 2.5", "--load .5 -j", "-Oline --jobs 2", "--sil"];
        for options in options.into_iter().chain(["A+=build", "A:=build B?=1", "'A += build' b.c=1"]) {
            // The recipe's output is held back under -O.
            let mut job = t.run(format!("make -s {options} clean"));
            until("it runs", || t.list("-x make") == [job.pid()]);
            t.after("--stop 'make build'").exits(1);
            job.keeps_running();
            t.after("--stop 'make clean'").exits(0);
            job.dies_by(libc::SIGTERM);
        }
    });
}

#[test]
fn word_behind_an_option_that_make_may_have_one_day_gets_no_signal() {
    let t = Rig::new();
    let guessed = pose(&t, "make --novel $JOB clean");
    let sure = pose(&t, "make --novel=1 $JOB-2");
    assert_eq!(t.list("'make $JOB'"), [guessed.pid()]);
    t.after("-le --stop 'make $JOB'").exits(1).says("nothing was signalled");
    assert_eq!(t.list("--stop 'make $JOB-2'"), [sure.pid()]);
}

#[test]
#[ignore = "needs root and bun"]
fn bun_runs_a_script_with_or_without_run() {
    isolated(|| {
        let t = Rig::new();
        t.write("index.ts", "console.log('up'); process.stdin.resume()");
        t.write("first.ts", "");
        for line in
            ["bun index.ts", "bun run index.ts", "bun --smol -r ./first.ts ./index.ts", "bun --cwd . run index.ts"]
        {
            for pattern in ["index.ts", "bun index.ts", line] {
                let mut job = t.run(line).ready();
                assert!(t.list("-x first.ts").is_empty());
                t.after(format!("-e --stop '{pattern}'")).exits(0).quietly();
                job.dies_by(libc::SIGTERM);
            }
        }
        let _tests = t.run("bun test ./index.ts").ready();
        assert!(t.list("-x index.ts").is_empty());
    });
}

#[test]
#[ignore = "needs root, a JDK and Ruby"]
fn script_is_found_behind_options_with_values() {
    isolated(|| {
        let t = Rig::new();
        t.write("hold.rb", "puts 'up'; STDOUT.flush; STDIN.read");
        t.write("Hold.java", "class Hold { public static void main(String[] a) throws Exception { System.out.println(); System.in.read(); } }");
        t.write("options", "-cp .");
        t.sh("javac Hold.java && jar -cfe app.jar Hold Hold.class").exits(0);
        for (line, script) in [
            ("ruby -W:no-deprecated -Ke -i.before hold.rb", "hold.rb"),
            ("ruby -X . --encoding utf-8 --disable gems --backtrace-limit 5 hold.rb", "hold.rb"),
            ("java --source 11 Hold.java", "Hold.java"),
            ("java --limit-modules java.base --add-reads java.base=ALL-UNNAMED Hold", "Hold"),
            ("java -cp '' Hold", "Hold"),
            ("java -jar -Dprofile=prod -Xmx64m app.jar", "app.jar"),
            ("java -jar -Dprofile=prod app.jar", "'java -jar app.jar'"),
            ("java @options -jar -Xmx64m app.jar", "app.jar"),
        ] {
            let job = t.run(line).ready();
            assert_eq!(t.list(format!("--signal TERM {script}")), [job.pid()], "{line}");
        }
        // The file may name the class itself, and `Hold` would then be an argument.
        let job = t.run("java @options Hold").ready();
        assert_eq!(t.list("-x Hold"), [job.pid()]);
        t.after("-e --stop Hold").exits(1).says("nothing was signalled");
    });
}

#[test]
#[ignore = "needs root and PHP"]
fn php_has_its_script_behind_long_options() {
    isolated(|| {
        let t = Rig::new();
        t.write("hold.php", "<?php echo \"up\\n\"; fgets(STDIN);");
        t.write("other.ini", "");
        for options in
            ["--define a=b", "--php-ini other.ini", "--no-php-ini --file", "--process-begin '$a=1;' --process-file"]
        {
            let mut job = t.run(format!("php {options} hold.php"));
            // `--process-file` runs its script for each line of the input.
            if options.contains("--process-file") {
                job.tell("");
            }
            assert_eq!(job.line(), "up");
            assert!(t.list("-x other.ini").is_empty());
            assert_eq!(t.list("--signal TERM hold.php"), [job.pid()], "{options}");
        }
        let _code = t.run("php --run 'echo \"up\\n\"; fgets(STDIN);' hold.php").ready();
        assert!(t.list("-x hold.php").is_empty());
    });
}

/// Each pattern finds the lines of the help for options that take the next word, with their names as its first group.
#[test]
#[ignore = "needs Node, bun, a JDK and Ruby"]
fn each_option_with_a_value_in_a_programs_help_is_known() {
    // These give code or the script, or take their value only behind `=`.
    const OTHERS: &str = "-e --eval -p --print --run -c --config --inspect --inspect-brk --inspect-wait \
                          --experimental-config-file --experimental-default-config-file";
    for (program, help, pattern, least) in [
        ("node", "node --help", r"(?m)^  ((?:-[-\w]+, )*--[-\w]+)=", 40),
        ("bun", "bun run --help", r"(?m)^ +((?:-\w, )?--[-\w]+)=<", 30),
        ("java", "java --help; java --help-extra", r"(?m)^    (-[-\w]+) <", 12),
        ("ruby", "ruby --help | sed '/^Dump List/q'", r"(?m)(?:^  |, )(--[-\w]+)=", 6),
    ] {
        let help = Rig::new().sh(help).exits(0).out;
        let pattern = Regex::new(pattern).unwrap();
        let lines = pattern.captures_iter(&help).map(|line| line.get(1).unwrap().as_str());
        let options: Vec<_> = lines.flat_map(|names| names.split(", ")).collect();
        assert!(options.len() >= least, "{program}: {options:?}");
        let t = Rig::new();
        for option in options.into_iter().filter(|option| !OTHERS.split_whitespace().any(|other| other == *option)) {
            let process = pose(&t, &format!("{program} {option} value.js $JOB.js"));
            assert_eq!(t.list("-x $JOB.js"), [process.pid()], "{program} {option}");
        }
    }
}
