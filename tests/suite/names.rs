//! Which processes a word means: those that run it, or failing that, those that mention it.

use std::os::unix::process::CommandExt;

use after::{Mode, Pattern, Selector};

use crate::support::confine::isolated;
use crate::support::*;

/// Starts the actor under the name of the line's first word.
pub fn pose(t: &Rig, line: &str) -> Run {
    let name = line.split(' ').next().unwrap();
    if !t.path(name).exists() && name != "$JOB" {
        t.alias(name);
    }
    t.run(line).ready()
}

fn titled(t: &Rig, name: &str, title: &str) -> Run {
    let program = t.alias(name.replace("$JOB", &t.name));
    Run::start(t.command(program).arg0(title.replace("$JOB", &t.name))).ready()
}

#[test]
fn each_command_line_runs_wraps_mentions_or_stands_by() {
    // Whether it is found by -x, beside a process that runs the word, and alone.
    const RUNS: [bool; 3] = [true, true, true];
    const WRAPS: [bool; 3] = [false, true, true];
    const MENTIONS: [bool; 3] = [false, false, true];
    const NEVER: [bool; 3] = [false; 3];
    for (line, expected) in [
        ("python3.11 -u -W ignore ./$JOB --fast", RUNS),
        ("python3 -um $JOB", RUNS),
        ("python3 -c pass $JOB", MENTIONS),
        ("python3 - $JOB", MENTIONS),
        ("node - $JOB", MENTIONS),
        ("php -- $JOB", MENTIONS),
        ("dash - $JOB", RUNS),
        ("dash +x +o noglob $JOB", RUNS),
        ("runuser $JOB -c true", NEVER),
        ("runuser -l $JOB -c true", NEVER),
        ("runuser root -c $JOB", WRAPS),
        ("runuser -u root $JOB", WRAPS),
        ("su --command=$JOB root", WRAPS),
        ("su --command=true $JOB", NEVER),
        ("python3 other.py $JOB", MENTIONS),
        ("python3 /usr/bin/supervisord -c $JOB", NEVER),
        ("java -Xmx1g -cp lib -jar /opt/$JOB", RUNS),
        ("java -jar -Dprofile=prod -Xmx1g $JOB", RUNS),
        ("java -jar -Dprofile=prod app.jar $JOB", MENTIONS),
        ("java -cp '' $JOB", RUNS),
        ("java -cp '' Main $JOB", MENTIONS),
        ("java -cp $JOB Main", MENTIONS),
        ("java -cp lib shop.$JOB", RUNS),
        ("java -jar shop.$JOB.jar", NEVER),
        ("find . -name x -exec sh $JOB ;", WRAPS),
        ("find . -name $JOB -exec sh {} ;", MENTIONS),
        ("SCREEN -dm $JOB", NEVER),
        ("node --require hook --inspect $JOB", RUNS),
        ("perl -w -Mstrict -I lib $JOB", RUNS),
        ("deno run -A $JOB", RUNS),
        ("deno serve --port 0 $JOB", RUNS),
        ("php --define a=b --php-ini php.ini $JOB", RUNS),
        ("php --run code $JOB", MENTIONS),
        ("coreutils --coreutils-prog-shebang=timeout /usr/bin/timeout 60 $JOB", WRAPS),
        ("coreutils --coreutils-prog-shebang=tee /usr/bin/tee $JOB", NEVER),
        ("coreutils --coreutils-prog=tail -f $JOB", NEVER),
        ("dash -eu -o noglob $JOB", RUNS),
        ("perl -i.before -p $JOB", RUNS),
        ("timeout --sig KILL 60 $JOB", WRAPS),
        ("dash -c \"# it's late\n$JOB\"", WRAPS),
        ("dash -c \"true;# don't\ntrue # \\\"\n$JOB\"", WRAPS),
        ("dash -c 'echo $# a#b \"\"#c; $JOB'", WRAPS),
        ("dash -c 'true # ; $JOB'", NEVER),
        ("dash -c 'l=${l%% #*}; $JOB'", WRAPS),
        ("dash -c '[[ $l =~ ^(#|$) ]] || $JOB'", WRAPS),
        ("dash -c 'l=\"$(grep -v \" #\" list)\"; $JOB'", WRAPS),
        ("dash -c 'l=`date #now`; $JOB'", WRAPS),
        ("dash -c 'l=${l%% #*}; echo \"two\nlines\"; $JOB'", WRAPS),
        ("dash -c \"l=$(date) # it's late\n$JOB\"", WRAPS),
        ("dash -c \"# it's late\nl=${l%% #*}; $JOB\"", WRAPS),
        ("dash -c 'l=$(date)\n  # ; $JOB'", NEVER),
        ("dash -c 'java -cp \"\" $JOB'", WRAPS),
        ("dash -c \"cat <<-END\nit's late\n\tEND\n$JOB\"", WRAPS),
        ("dash -c 'sh <<END\n$JOB\nEND'", WRAPS),
        ("sudo -Eu builder A=1 nice -n 5 timeout -k 1 60 $JOB -j8", WRAPS),
        ("env -u HOME python3 $JOB", WRAPS),
        ("flock lock -c 'cd src && $JOB'", WRAPS),
        ("dash -ec 'if X=1 \"$JOB\" >log 2>&1; then :; fi'", WRAPS),
        ("dash -c 'ffmpeg -i $JOB'", MENTIONS),
        ("dash -c 'echo \"a; $JOB\" >$JOB'", MENTIONS),
        ("dash -c 'sleep 9 >$JOB'", NEVER),
        ("dash -c 'true | less $JOB'", NEVER),
        ("sudo -u $JOB psql", NEVER),
        ("sudo vim /etc/$JOB", NEVER),
        ("ffmpeg -i /films/$JOB", MENTIONS),
        ("dd if=/dev/zero of=$JOB", NEVER),
        ("R --no-echo --file=$JOB --args 1", RUNS),
        ("vim --cmd=$JOB", NEVER),
        ("man $JOB", NEVER),
        ("grep -r $JOB", NEVER),
        ("tail -f $JOB", NEVER),
        ("runsv $JOB", NEVER),
        ("git log -p $JOB", NEVER),
        ("git -C src lg $JOB", NEVER),
        ("git -c a=b clone /srv/$JOB", MENTIONS),
    ] {
        let t = Rig::new();
        let process = pose(&t, line);
        let finds = |arguments| t.list(arguments).contains(&process.pid());
        let (exactly, alone) = (finds("-x $JOB"), finds("$JOB"));
        let _runner = t.job();
        assert_eq!([exactly, finds("$JOB"), alone], expected, "{line}");
        assert!(finds("-f $JOB") && finds("-r $JOB"), "{line}");
    }
}

#[test]
fn title_gives_its_first_word_and_not_its_last_path() {
    for (name, title, is_found) in [
        ("server", "$JOB: master [site]", true),
        ("server", "[$JOB: worker] -active-", true),
        ("server", "/usr/bin/$JOB unixsocket:/run/x.sock", true),
        ("server", "-$JOB", true),
        ("server", "server: master process server -p /srv/$JOB", false),
        ("server", "/usr/bin/server --directory=/srv/$JOB", false),
        ("server", "server /srv/$JOB", false),
    ] {
        let t = Rig::new();
        let process = titled(&t, name, title);
        assert_eq!(t.list("-x $JOB") == [process.pid()], is_found, "{title}");
    }
    let t = Rig::new();
    let browser = titled(&t, "$JOB-long-named", "/opt/My Apps/$JOB-long-named --type=renderer --dir=/a/b");
    assert_eq!(t.list("-x $JOB-long-named"), [browser.pid()]);
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn cut_name_yields_to_the_very_name_and_never_gets_a_signal() {
    isolated(|| {
        let t = Rig::new();
        let mut longer = pose(&t, "backup-database-verify");
        assert_eq!(t.list("backup-database"), [longer.pid()]);
        t.after("--stop backup-database").exits(1).says("hint: ").says("(backup-database-verify)");
        t.after("-e --signal TERM backup-database").exits(0).says("(backup-database-verify)");
        t.after("--appear -t 50ms --stop backup-database").exits(124);
        t.after(format!("--stop {longer} --name backup-database")).exits(1);

        let mut meant = pose(&t, "backup-database");
        assert_eq!(t.list("backup-database"), [meant.pid()]);
        t.after("--stop backup-database").exits(0);
        meant.dies_by(libc::SIGTERM);
        longer.keeps_running();
    });
}

#[test]
fn script_that_starts_through_env_is_its_own_name() {
    let t = Rig::new();
    t.sh("printf '#!/usr/bin/env sh\\necho; read line\\n' >$JOB.sh; chmod +x $JOB.sh").exits(0);
    let script = t.run("$JOB.sh").ready();
    assert_eq!(t.list("-x $JOB.sh"), [script.pid()]);
    assert_eq!(Selector::name(format!("{}.sh", t.name)).unwrap().find().unwrap()[0].pid(), script.pid());
}

#[test]
fn path_finds_that_file_however_it_was_started() {
    let t = Rig::new();
    t.write(&format!("{}.sh", t.name), "echo; read line");
    t.sh("mkdir other; cp $JOB.sh other; cp /bin/cat other/$JOB").exits(0);
    let [program, script] = [t.job(), t.run("sh $JOB.sh").ready()];
    let here = t.path("").display().to_string();
    assert_eq!(t.list(format!("-x {here}/$JOB")), [program.pid()]);
    assert_eq!(t.list(format!("{here}/$JOB.sh")), [script.pid()]);
    assert!(t.list(format!("{here}/other/$JOB {here}/other/$JOB.sh")).is_empty());
}

#[test]
fn mention_counts_beside_a_runner_only_for_its_ancestor() {
    let t = Rig::new();
    t.write("wrapper", "$1; read line");
    let wrapper = t.run("sh wrapper $JOB");
    let _other = pose(&t, "ffmpeg $JOB");
    until("the job runs", || t.list("-x $JOB").len() == 1);
    let found = Selector::matching(Pattern::new(&t.name, Mode::Words).unwrap()).find().unwrap();
    assert!(found.len() == 2 && found.iter().any(|process| process.pid() == wrapper.pid()), "{found:?}");
}

on_both!(wait_on_mentions_alone_warns);
fn wait_on_mentions_alone_warns(t: &Rig) {
    let mut encoder = pose(t, "ffmpeg -i $JOB.mkv");
    let mut after = t.after("--status $JOB.mkv");
    after.hears(&format!("warning: nothing runs '{}.mkv'; it is only an argument of {encoder} (ffmpeg)", t.name));
    encoder.tell(3);
    after.exits(3);
    let _job = t.job();
    assert!(!t.after("-t 0 $JOB").exits(124).err.contains("warning"));
}

#[test]
fn status_is_never_that_of_a_mere_mention_of_a_command() {
    let t = Rig::new();
    let _processes = [pose(&t, "man $JOB"), pose(&t, "unknown-viewer $JOB")];
    t.after("-t 0 --status $JOB -- echo installed").exits(1).says("no process matches").prints("");
}

#[test]
fn parent_filter_takes_subshells_but_not_the_readers_of_its_output() {
    let t = Rig::new();
    for (shell, wait) in [
        ("sh", "after -l -P $$"),
        ("sh", "after -l -P $$ | while read -r line; do echo \"$line\"; done"),
        ("sh", "after -l -P $$ | cat | (cat; :)"),
        ("bash", "exec > >(cat); after -l -P $$; exec >&-; wait $!"),
    ] {
        let script = format!("exec 9<&0; (read line <&9; :) & echo $!; {wait}");
        let mut run = Run::start(t.command(shell).args(["-c", &script]));
        let subshell = run.number();
        assert_eq!(run.exits(0).pids(), [subshell], "{wait}");
    }
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn ns_keeps_to_one_pid_namespace() {
    isolated(|| {
        let t = Rig::new();
        let mut host = t.job();
        let [mut first, mut second] = [(); 2].map(|()| confine::as_pid_1(&mut t.line("$JOB")).ready());
        assert_eq!(t.list(format!("--ns {second} $JOB")), [second.pid()]);
        assert_eq!(t.list(format!("--ns {first}")), [first.pid()]);
        t.after("--ns 1 --signal KILL $JOB").exits(0);
        host.dies_by(libc::SIGKILL);
        first.keeps_running();
        second.keeps_running();
        t.after(format!("--ns {GONE} $JOB")).exits(2).says("there is no process");
    });
}

on_both!(name_and_filters_guard_a_pid_or_pidfile);
fn name_and_filters_guard_a_pid_or_pidfile(t: &Rig) {
    let (mut job, mut other) = (t.job(), pose(t, "other $JOB"));
    t.write("wrong", format!("{other}\n"));
    t.write("both", format!("{other}\n{job}\n"));
    for arguments in ["-F wrong --name $JOB".into(), format!("{job} {other} --name $JOB"), format!("{job} -P {GONE}")] {
        t.after(format!("{arguments} --signal KILL -- echo ran")).exits(1).says("nothing matched").prints("");
    }
    t.after("-e -F wrong --name $JOB").exits(0);
    t.after("--appear -t 50ms -F wrong --name $JOB").exits(124).says("does not pass --name");
    t.after("--name $JOB").exits(2).says("--name guards a PID");
    job.keeps_running();

    crate::pidfiles::make_old(t, "both");
    assert_eq!(t.after("--appear -l -F both --name $JOB").exits(0).quietly().pids(), [job.pid()]);
    t.after("-F both --name $JOB --signal TERM").exits(0).quietly();
    job.dies_by(libc::SIGTERM);
    other.keeps_running();
}

#[test]
#[cfg_attr(not(user_namespaces), ignore = "needs root or user namespaces")]
fn signal_for_a_pidfile_and_a_name_warns_and_reaches_both() {
    isolated(|| {
        let t = Rig::new();
        let (mut job, mut other) = (t.job(), pose(&t, "other"));
        t.write("pid", other.to_string());
        t.after("-F pid $JOB --signal TERM").exits(0).says(format!("put --name before '{}'", t.name));
        job.dies_by(libc::SIGTERM);
        other.dies_by(libc::SIGTERM);
    });
}

#[test]
fn mention_of_a_command_is_not_its_appearance() {
    let t = Rig::new();
    let _starter = pose(&t, "service $JOB start");
    t.after("--appear -l -t 0 $JOB").exits(124);
    let _encoder = pose(&t, "ffmpeg $JOB.mkv");
    t.after("--appear -l -t 0 $JOB.mkv").exits(0);
}

#[test]
fn words_find_an_interpreter_whatever_its_options_in_each_mode() {
    let t = Rig::new();
    let process = pose(&t, "python3 -u -W ignore $JOB serve");
    for (words, is_found) in [
        ("python3 $JOB", true),
        ("python3 $JOB serve", true),
        ("python3 -W ignore $JOB", true),
        ("python3 -O $JOB", false),
        ("python3 $JOB other", false),
        ("perl $JOB", false),
    ] {
        for mode in ["", "-x", "--signal TERM"] {
            assert_eq!(t.list(format!("{mode} '{words}'")) == [process.pid()], is_found, "{mode} {words}");
        }
    }
}

#[test]
fn subcommand_is_found_behind_options_also_beside_the_very_words() {
    let t = Rig::new();
    let _other = pose(&t, "$JOB -r repo restore latest backup");
    let backup = pose(&t, "$JOB -q -r repo backup data");
    assert_eq!(t.list("'$JOB backup'"), [backup.pid()]);
    t.after("-l --stop '$JOB backup'").exits(1).says("-q -r repo backup data");
    let very = pose(&t, "$JOB backup");
    let listed = t.after("-l '$JOB backup'").exits(0).says("-q -r repo backup data");
    assert!(listed.pids().len() == 2 && listed.pids().contains(&very.pid()));
}

#[test]
fn name_with_spaces_is_a_title_unless_the_executable_has_it() {
    let t = Rig::new();
    let titled = titled(&t, "$JOB a", "$JOB a");
    t.sh("cp /bin/cat \"$JOB b\"").exits(0);
    let named = t.run("'$JOB b'");
    assert_eq!(t.list("-x '$JOB b'"), [named.pid()]);
    assert_eq!(t.list("-x $JOB"), [titled.pid()]);
}

#[test]
fn word_with_a_slash_is_one_file() {
    let t = Rig::new();
    t.sh("mkdir a b gone; for d in a b; do echo 'cd $1; echo; read line' >$d/$JOB.sh; cp /bin/cat $d/$JOB; done")
        .exits(0);
    let [mut a, mut b, mut moved] = ["a sh $JOB.sh .", "b sh ./$JOB.sh .", "a sh ./$JOB.sh ../gone"]
        .map(|line| t.run(format!("env -C {line}")).ready());
    let in_a = |arguments: &str| t.run(format!("env -C a after {arguments}"));
    for word in ["./$JOB.sh", "../a/$JOB.sh", "'sh ./$JOB.sh'"] {
        let listed = in_a(&format!("-l {word}")).exits(0).says(format!("is the file of {moved} (sh); waiting"));
        assert!(listed.pids().len() == 2 && !listed.pids().contains(&b.pid()), "{word}");
    }
    in_a("--signal TERM ./$JOB.sh").exits(0).says("sending no signal");
    a.dies_by(libc::SIGTERM);
    in_a("-e --stop ./$JOB.sh").exits(125).says("nothing was signalled");
    b.keeps_running();
    moved.keeps_running();

    // A program is still its file when an upgrade has replaced that.
    let programs = ["a", "b"].map(|folder| t.run(format!("env -C {folder} ./$JOB")));
    until("both run", || t.list("-x $JOB").len() == 2);
    t.sh("rm a/$JOB; cp /bin/cat a/$JOB").exits(0);
    assert_eq!(in_a("-l ./$JOB").exits(0).quietly().pids(), [programs[0].pid()]);
}

#[test]
fn exited_warns_of_a_similar_name() {
    let t = Rig::new();
    let server = pose(&t, &format!("{}-server", t.name));
    for word in [t.name.clone(), format!("{}-SERVER", t.name.to_uppercase())] {
        t.after(format!("-e {word}")).exits(0).says(format!("{server} ({}-server) has a similar name", t.name));
    }
    t.after(format!("-e {}", &t.name[1..])).exits(0).quietly();
}

#[test]
fn runs_of_one_script_queue_in_the_order_of_their_start() {
    let t = Rig::new();
    t.write(&format!("{}.sh", t.name), "echo; read line; after --json -e $JOB.sh; echo turn; read line");
    // This wrapper is older than every run, and its own run is the last.
    let mut last = t.run("sh -c 'echo; read line; sh $JOB.sh; :'").ready();
    let [mut first, mut second] = [(); 2].map(|()| t.run("sh $JOB.sh").ready());
    last.tell("");
    last.line();
    for run in [&mut last, &mut second, &mut first] {
        run.tell("");
    }
    assert!(first.event("exited")["pid"].is_null());
    assert_eq!(first.line(), "turn");
    assert_eq!(second.event("waiting")["pid"], first.pid());
    (0..2).for_each(|_| drop(last.event("waiting")));
    for (run, ends) in [(&mut first, 0), (&mut second, 1), (&mut last, 2)] {
        (0..ends).for_each(|_| drop(run.event("exited")));
        assert!(ends == 0 || run.line() == "turn");
        run.tell("");
        run.exits(0);
    }
}
