//! The command line of `after`: what it refuses, and what it prints about itself.

use crate::support::*;

#[test]
fn bad_usage_is_named_and_nothing_runs() {
    let t = Rig::new();
    for (arguments, cause) in [
        ("", "nothing to wait for"),
        ("0", "'0' is not a PID"),
        ("2147483648", "is not a PID"),
        ("-p -1", "'-1' is not a PID"),
        ("-p 1,x", "'x' is not a PID"),
        ("''", "it is blank"),
        ("-r '('", "is not a pattern"),
        ("--nonsense 1", "unexpected argument '--nonsense'"),
        ("-t soon 1", "'soon' is not a time"),
        ("-t -1 1", "'-1' is not a time"),
        ("-t . 1", "'.' is not a time"),
        ("-t '' 1", "'' is not a time"),
        ("-t 1.2.3 1", "'1.2.3' is not a time"),
        ("-t 1M 1", "'1M' is not a time"),
        ("-c 0 1", "invalid value '0'"),
        ("-c 2 1", "--count 2 is more than the 1"),
        ("--interval 0 1", "at least 1ms"),
        ("--backend magic 1", "invalid value 'magic'"),
        ("--signal 0 $JOB", "'0' is not a signal"),
        ("--signal STOPP $JOB", "is not a signal"),
        ("-u no-such-user $JOB", "no user is called"),
        ("-P no-$JOB", "neither a number nor a running program"),
        ("-u 0 --cgroup x", "filters narrow a pattern"),
        ("-n 1", "need a pattern"),
        ("-f -p 1", "need a pattern"),
        ("-k 1 $JOB", "--signal"),
        ("--stop=NOPE $JOB", "is not a signal"),
        ("--stop --signal TERM $JOB", "cannot be used with"),
        ("--stop --any $JOB", "cannot be used with"),
        ("--appear 1", "--appear needs a pattern"),
        ("--follow -F -", "must be a regular file"),
        ("--tree --cgroup x", "--tree needs a process"),
        ("-x -f $JOB", "cannot be used with"),
        ("-n -o $JOB", "cannot be used with"),
        ("-v -q $JOB", "cannot be used with"),
        ("--any -c 1 $JOB", "cannot be used with"),
        ("--list $JOB", "cannot be used with"),
        ("--appear -e $JOB", "cannot be used with"),
        ("--follow --any $JOB", "cannot be used with"),
        ("--follow --signal TERM $JOB", "cannot be used with"),
        ("--status --cgroup x", "cannot be used with"),
        ("--\x1b[2J", "--"),
    ] {
        let done = t.after(format!("{arguments} -- echo ran")).exits(2).says(cause).prints("");
        assert!(done.err.starts_with("after: ") && !done.err.contains('\x1b'), "{}", done.err);
    }
    t.run("env AFTER_BACKEND=magic after 1").exits(2).says("AFTER_BACKEND is 'magic'");
}

#[test]
fn help_opens_with_examples() {
    let t = Rig::new();
    for program in ["after", "after-init"] {
        assert!(t.run(format!("{program} --help")).exits(0).quietly().out.starts_with("Examples:\n"));
        t.run(format!("{program} --version")).exits(0).prints(format!("{program} {}\n", env!("CARGO_PKG_VERSION")));
    }
}

#[test]
fn short_help_fits_a_screen_and_both_start_with_the_targets() {
    let t = Rig::new();
    let [short, long] = ["-h", "--help"].map(|flag| t.after(flag).exits(0).quietly().out);
    assert!(short.lines().count() < 24 && short.lines().all(|line| line.len() < 80), "{short}");
    for help in [&short, &long] {
        let position = |text| help.find(text).unwrap_or(usize::MAX);
        assert!(position("Targets:") < position("Everyday options:"), "{help}");
        assert!(position("Everyday options:") < position("--backend"), "{help}");
    }
    let options = short.split([' ', ',', '[', '\'']).filter(|word| word.starts_with('-'));
    for option in options {
        assert!(long.contains(option.trim()), "{option}");
    }
}

#[test]
fn every_option_is_in_the_manual() {
    let t = Rig::new();
    for (program, page) in [("after", "docs/after.md"), ("after-init", "docs/after-init.md")] {
        let page = std::fs::read_to_string(build::source(page)).unwrap();
        let [help, man, bash] =
            ["--help", "--generate man", "--generate bash"].map(|flag| t.run(format!("{program} {flag}")).exits(0).out);
        let options: Vec<_> = help.split_whitespace().filter(|word| word.len() > 2 && word.starts_with("--")).collect();
        assert!(options.len() > 10);
        for option in options.iter().map(|word| word.split(['.', ',', ';', '[']).next().unwrap()) {
            assert!(page.contains(option) && bash.contains(option), "{program} {option}");
            assert!(man.contains(&option.replace('-', "\\-")), "{program} {option}");
        }
    }
}

#[test]
fn man_page_says_where_its_links_lead_and_has_the_exit_codes_before_the_stop() {
    let t = Rig::new();
    let [page, inits] = ["after", "after-init"].map(|it| t.run(format!("{it} --generate man")).exits(0).out);
    assert!(page.contains("Recipes (in /usr/share/doc/after/docs/recipes.md) has more"), "{page}");
    assert!(inits.contains("Stopping a job (in after(1))") && !inits.contains("after(1) (in"), "{inits}");
    for file in page.split("/usr/share/doc/after/").skip(1).filter_map(|rest| rest.split(')').next()) {
        assert!(build::source(file).is_file(), "{file}");
    }
    assert!(page.find("EXIT STATUS").unwrap() < page.find("STOPPING A JOB").unwrap());
}

#[test]
#[ignore = "needs man, zsh and fish"]
fn man_page_renders_and_completions_load() {
    let t = Rig::new();
    for (program, part, whole) in [("after", "--kill-a", "--kill-after"), ("after-init", "--wait", "--wait-all")] {
        t.sh(format!("for kind in man bash zsh fish; do {program} --generate $kind >$kind.txt; done")).exits(0);
        let page = t.run("man --warnings -l man.txt").exits(0).quietly().out;
        assert!(page.contains("[--] COMMAND") || page.contains("[-- COMMAND [ARG]...]"), "{page}");
        assert!(page.contains("SEE ALSO") && !page.contains(['`', '*']) && !page.contains("]("), "{page}");
        assert!(page.contains("EXAMPLES") && page.contains("EXIT STATUS") && page.contains(whole), "{page}");
        let bash = format!(
            "source bash.txt; set -- $(complete -p {program} | sed 's/.*-F //'); COMP_WORDS=({program} {part})
             COMP_CWORD=1; $1 {program} {part} {program}; echo $COMPREPLY"
        );
        Run::start(t.command("bash").args(["-c", &bash])).exits(0).prints(format!("{whole}\n"));
        let fish = format!("env HOME=$PWD fish -N -c 'source fish.txt; complete -C \"{program} {part}\"'");
        assert!(t.sh(fish).exits(0).out.starts_with(whole));
        t.run("zsh -n zsh.txt").exits(0).quietly();
    }
}
