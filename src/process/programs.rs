//! The table of known programs. It is data only, and with the [short list](super::short_list) the only place that
//! names a program.
//!
//! A row says how a program reads its arguments, whether it passes its command's status on, and what it does with a
//! stop signal. Names and options are lists with spaces between. A name also stands for its versions, so `python`
//! covers `python3.11`.

pub(crate) use super::short_list::OnStop;
use super::short_list::{SHELL_VALUES, SHELLS, SLEEP, SU, TAIL, TIMEOUT, TIMEOUT_VALUES};

/// What a program does with its arguments.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It may be working on any of them.
    Plain,
    /// It shows, edits, watches or restarts them, and runs none to an end.
    Bystander,
    /// It is the script that they name.
    Interpreter,
    /// It starts the command that they name.
    Wrapper,
}

pub(crate) struct Program {
    pub names: &'static str,
    pub kind: Kind,
    /// The options that take a value.
    pub with_value: &'static str,
    /// The short options whose value, if they have one, is the rest of their own word.
    pub with_suffix: &'static str,
    /// For a build tool, the rest of its options. With those, each of its words is known to be a value or a target.
    pub other_options: Option<&'static OtherOptions>,
    /// The options that are followed by the script or command. A wrapper that has such options takes no other command.
    pub with_script: &'static str,
    /// The options that give code, so that no script follows. `-` stands for code on standard input.
    pub with_code: &'static str,
    /// The options after which the next word is a line for the shell.
    pub with_line: &'static str,
    /// The subcommands that run something. An interpreter needs none for a script with one of its `endings`. For a
    /// bystander, they are those with which it is at work after all.
    pub verbs: &'static str,
    /// How many words of its own come before the command.
    pub operands: u8,
    /// The options that take the place of those words.
    pub without_operands_with: &'static str,
    /// Whether `-ab` is `-a -b`.
    pub joins_options: bool,
    /// Whether `--dir` is `--directory`.
    pub abbreviates_options: bool,
    /// Whether `@FILE` stands for the arguments in that file.
    pub takes_argument_files: bool,
    /// Whether a class such as `kafka.Kafka`, which goes by its last part, may stand for the script.
    pub takes_class: bool,
    /// The usual endings of an interpreter's scripts.
    pub endings: &'static str,
    /// For a command that turns into an interpreter: the names of that, or of its scripts, jars or main classes.
    /// A final `*` stands for a version and an ending.
    pub becomes: &'static str,
    /// Whether a wrapper runs its command once, waits for it, and exits with 0 only if that did.
    pub passes_status: bool,
    /// The options with which it does not pass the status on after all.
    pub hides_status_with: &'static str,
    /// Whether it may run a command many times.
    pub repeats: bool,
    /// Whether it passes each line of its input on as that comes.
    pub filters: bool,
    pub on_stop: OnStop,
}

pub(crate) struct OtherOptions {
    /// Those that never take the next word.
    pub without_value: &'static str,
    /// Those that take the next word if it is a number.
    pub with_number: &'static str,
}

/// The row of a program that is not in the table.
pub(crate) const UNKNOWN: Program = Program {
    names: "",
    kind: Kind::Plain,
    with_value: "",
    with_suffix: "",
    other_options: None,
    with_script: "",
    with_code: "",
    with_line: "",
    verbs: "",
    operands: 0,
    without_operands_with: "",
    joins_options: true,
    abbreviates_options: false,
    takes_argument_files: false,
    takes_class: false,
    endings: "",
    becomes: "",
    passes_status: false,
    hides_status_with: "",
    repeats: false,
    filters: false,
    on_stop: OnStop::Unknown,
};

const fn plain(names: &'static str) -> Program {
    Program { names, ..UNKNOWN }
}

const fn bystander(names: &'static str) -> Program {
    Program { kind: Kind::Bystander, ..plain(names) }
}

const fn interpreter(names: &'static str, with_value: &'static str, with_code: &'static str) -> Program {
    Program { kind: Kind::Interpreter, with_value, with_code, ..plain(names) }
}

/// A wrapper whose own status says nothing of its command's.
const fn wrapper(names: &'static str, with_value: &'static str) -> Program {
    Program { kind: Kind::Wrapper, with_value, abbreviates_options: true, ..plain(names) }
}

/// A wrapper that passes its command's status on.
const fn passing_wrapper(names: &'static str, with_value: &'static str, operands: u8) -> Program {
    Program { passes_status: true, operands, ..wrapper(names, with_value) }
}

const fn build_tool(names: &'static str, with_value: &'static str, other_options: &'static OtherOptions) -> Program {
    Program { with_value, other_options: Some(other_options), abbreviates_options: true, repeats: true, ..plain(names) }
}

const JAVASCRIPT: &str = "js mjs cjs jsx ts mts cts tsx";

/// This project's own programs.
pub(crate) const AFTER: &str = "after";
pub(crate) const AFTER_INIT: &str = "after-init";

/// Where coreutils is one program, its first argument says which tool it is. The first form is from the `#!` line of a
/// script such as `/usr/bin/sleep`, whose path comes next.
pub(super) const TOOL_BY_SCRIPT: &str = "--coreutils-prog-shebang=";
pub(super) const TOOL_BY_NAME: &str = "--coreutils-prog=";

/// For the shells in which `$(jobs -p %1)` does not give a job's PID: words that do, if there are any. `JOB` is `%1`.
pub(crate) const JOB_PIDS: &[(&str, Option<&str>)] =
    &[("zsh", Some("${${(s.:.)jobstates[JOB]#*:*:}%=*}")), ("dash", None), ("sh", None)];

#[rustfmt::skip]
pub(crate) static PROGRAMS: &[Program] = &[
    // Editors.
    bystander(
        "vi vim vim.basic vim.tiny vim.gtk vim.nox nvim gvim view vimdiff ex ed editor sensible-editor sudoedit nano \
         pico micro emacs emacsclient emacs-gtk emacs-nox joe mcedit mg ne hx helix kak gedit gnome-text-editor kate \
         kwrite mousepad geany code codium subl sublime_text zed meld",
    ),
    // Pagers and manuals.
    bystander(
        "less more most pager sensible-pager zless zmore bzless xzless bat batcat man info pinfo nroff groff troff \
         perldoc pydoc tldr tig gitk",
    ),
    // Viewers of logs and processes.
    bystander(
        "head cat tee multitail lnav journalctl dmesg logread grep egrep fgrep zgrep rg ag ack watch inotifywait \
         top htop btop ps pgrep pkill pidof pstree lsof",
    ),
    Program { on_stop: OnStop::Follows, ..bystander(TAIL) },
    // Supervisors, and what stays when its job has ended.
    bystander(
        "runsv runsvdir sv svlogd supervise svscan multilog s6-supervise s6-svscan s6-log supervisord supervisorctl \
         supervise-daemon systemd systemctl monit circusd pm2 forever nodemon watchexec entr tmux screen SCREEN",
    ),
    // It only answers another program's questions, and dies of its broken pipe.
    bystander("yes"),
    // Waiters.
    bystander(AFTER),
    bystander("pidwait pwait waitpid"),
    // Version control, which mostly waits for a pager or an editor. An unknown subcommand may be an alias for `log`.
    Program {
        verbs: "clone fetch pull push checkout update submodule lfs archive bundle gc repack fsck",
        with_value: "-C -c -R",
        ..bystander("git hg svn")
    },

    Program {
        with_line: "-c",
        endings: "sh bash zsh ksh fish csh",
        on_stop: OnStop::Shell,
        ..interpreter(SHELLS, SHELL_VALUES, "-s")
    },
    Program { with_script: "-m", endings: "py pyc pyz", ..interpreter("python pypy", "-W -X --check-hash-based-pycs", "- -c") },
    Program {
        with_value: "-B -E -c -d -t -z --define --docroot --php-ini --process-begin --process-end --repeat \
                     --zend-extension",
        with_script: "-F -f --file --process-file",
        endings: "php phar",
        ..interpreter("php", "", "-- -R -S -r --process-code --run --server")
    },
    Program { with_suffix: "-C -D -F -i -x", endings: "pl", ..interpreter("perl", "-I -M -m", "- -e -E") },
    Program {
        with_value: "-C -E -I -X -r --backtrace-limit --disable --dump --enable --encoding --external-encoding \
                     --internal-encoding",
        with_suffix: "-F -K -W -i -x",
        endings: "rb",
        ..interpreter("ruby jruby", "", "- -e")
    },
    Program { endings: "lua", ..interpreter("lua luajit", "-l", "- -e") },
    Program { with_script: "-f --file", endings: "R r", ..interpreter("R", "-d -g", "-e --args") },
    Program { becomes: "R", endings: "R r", ..interpreter("Rscript", "", "- -e") },
    interpreter("tclsh wish expect escript mono busybox", "", "-"),
    Program { joins_options: false, endings: "jl", ..interpreter("julia", "-t -p -J -L", "- -e -E") },
    Program {
        with_value: "-C -r --allow-fs-read --allow-fs-write --bench-isolation --bench-name-pattern --bench-reporter \
                     --bench-reporter-destination --bench-samples --bench-warmup --build-sea --build-snapshot-config \
                     --conditions --cpu-prof-dir --cpu-prof-interval --cpu-prof-name --debug-port --diagnostic-dir \
                     --disable-proto --disable-warning --dns-result-order --env-file --env-file-if-exists \
                     --experimental-default-type --experimental-loader --experimental-package-map \
                     --experimental-policy --experimental-sea-config --experimental-test-isolation \
                     --experimental-test-tag-filter --heap-prof-dir --heap-prof-interval --heap-prof-name \
                     --heapsnapshot-near-heap-limit --heapsnapshot-signal --icu-data-dir --import --input-type \
                     --inspect-port --inspect-publish-uid --loader --localstorage-file --max-http-header-size \
                     --max-old-space-size-percentage --network-family-autoselection-attempt-timeout --openssl-config \
                     --policy-integrity --redirect-warnings --report-dir --report-directory --report-filename \
                     --report-signal --require --secure-heap --secure-heap-min --snapshot-blob --test-concurrency \
                     --test-coverage-branches --test-coverage-exclude --test-coverage-functions \
                     --test-coverage-include --test-coverage-lines --test-global-setup --test-isolation \
                     --test-name-pattern --test-random-seed --test-reporter --test-reporter-destination \
                     --test-rerun-failures --test-shard --test-skip-pattern --test-timeout --title --tls-cipher-list \
                     --tls-keylog --trace-event-categories --trace-event-file-pattern --trace-require-module \
                     --unhandled-rejections --use-largepages --v8-pool-size --vfs-load --vfs-mount \
                     --watch-kill-signal --watch-path",
        joins_options: false,
        endings: JAVASCRIPT,
        ..interpreter("node nodejs", "", "- -e --eval -p --print")
    },
    Program {
        with_value: "-F -d -l -r --conditions --console-depth --cpu-prof-dir --cpu-prof-interval --cpu-prof-name \
                     --cron-period --cron-title --cwd --define --disable-warning --dns-result-order --drop \
                     --elide-lines --env-file --extension-order --feature --fetch-preconnect --filter --heap-prof-dir \
                     --heap-prof-interval --heap-prof-name --import --install --jsx-factory --jsx-fragment \
                     --jsx-import-source --jsx-runtime --loader --main-fields --max-http-header-size --port --preload \
                     --redirect-warnings --require --shell --title --tsconfig-override --unhandled-rejections \
                     --user-agent --watch-kill-signal",
        with_suffix: "-c",
        verbs: "run",
        endings: JAVASCRIPT,
        ..interpreter("bun bun.exe", "", "- -e --eval -p --print")
    },
    Program {
        with_value: "-c -L --cert --conditions --config --cpu-prof-dir --cpu-prof-interval --cpu-prof-name --ext \
                     --host --import-map --location --log-level --minimum-dependency-age --port --preload --require \
                     --seed",
        with_suffix: "-E -I -N -P -R -S -W -r",
        verbs: "run serve",
        endings: JAVASCRIPT,
        ..interpreter("deno", "", "-")
    },
    Program {
        with_value: "-cp -classpath -d -p --add-exports --add-modules --add-opens --add-reads --class-path \
                     --describe-module --enable-native-access --limit-modules --module-path --patch-module --source \
                     --upgrade-module-path",
        with_script: "-jar -m --module",
        joins_options: false,
        takes_argument_files: true,
        takes_class: true,
        endings: "jar war java",
        ..interpreter("java", "", "")
    },

    Program {
        hides_status_with: "-b --background -l --list",
        ..passing_wrapper("sudo doas", "-u -g -C -D -h -p -R -r -t -T -U --user --group --chdir", 0)
    },
    Program {
        with_line: "-c --command --session-command",
        without_operands_with: "-u --user",
        on_stop: OnStop::KillsSoon,
        ..passing_wrapper(SU, "-u -s -g -G -w --user --shell --group --supp-group", 1)
    },
    Program {
        with_line: "-c --command",
        hides_status_with: "-E --conflict-exit-code",
        ..passing_wrapper("flock", "-w -E --timeout --wait --conflict-exit-code", 1)
    },
    passing_wrapper("env", "-u -C --unset --chdir", 0),
    passing_wrapper("nice ionice", "-n -c --adjustment --class", 0),
    Program { on_stop: OnStop::SignalsItsGroup, ..passing_wrapper(TIMEOUT, TIMEOUT_VALUES, 1) },
    passing_wrapper("time", "-f -o --format --output", 0),
    passing_wrapper("stdbuf", "-i -o -e", 0),
    Program { hides_status_with: "-b --detach-on -D --daemonize", ..passing_wrapper("strace", "-b -e -o -p -s -u -E -P", 0) },
    Program { hides_status_with: "-e", ..passing_wrapper("tini docker-init dumb-init catatonit", "-p -e -r", 0) },
    passing_wrapper("nsenter", "-t --target", 0),
    passing_wrapper("setpriv", "--reuid --regid --groups", 0),
    passing_wrapper("xvfb-run", "-e -f -n -p -s -w", 0),
    passing_wrapper("systemd-inhibit", "--what --who --why", 0),
    passing_wrapper("nohup unshare prlimit fakeroot eatmydata ccache sccache chronic valgrind valgrind.bin", "", 0),
    passing_wrapper("taskset chrt chroot gosu su-exec setuidgid", "", 1),
    Program { verbs: "run exec", ..passing_wrapper("uv poetry pipenv pdm bundle", "", 0) },
    Program { on_stop: OnStop::PassesToShell, ..passing_wrapper("npx", "", 0) },
    Program { with_script: "-exec -execdir -ok -okdir", joins_options: false, repeats: true, ..wrapper("find", "") },
    Program { repeats: true, ..wrapper("xargs", "-a -d -E -I -L -n -P -s") },
    wrapper("ltrace", "-e -o -p -s -u"),
    wrapper("setsid unbuffer", ""),
    wrapper("systemd-run", "-u -p -E --unit"),
    wrapper(AFTER_INIT, "-p -e -r --grace --with --while --pidfile --rewrite --remap-exit --parent-death"),

    Program {
        filters: true,
        ..plain("awk gawk mawk sed cut tr nl wc uniq pv ts ccze logger systemd-cat rotatelogs cronolog")
    },
    Program { on_stop: OnStop::Sleeps, ..plain(SLEEP) },

    // Build tools.
    Program {
        with_suffix: "-O",
        on_stop: OnStop::PassesOnlyTerm,
        ..build_tool(
            "make gmake",
            "-C -E -f -I -o -W --assume-new --assume-old --directory --eval --file --include-dir --jobserver-style \
             --makefile --new-file --old-file --what-if",
            &OtherOptions {
                without_value: "-b -B -d -e -i -k -L -m -n -p -q -r -R -s -S -t -w -- --always-make \
                                --check-symlink-times --debug --dry-run --environment-overrides --ignore-errors \
                                --just-print --keep-going --no-builtin-rules --no-builtin-variables --no-keep-going \
                                --no-print-directory --no-silent --output-sync --print-data-base --print-directory \
                                --question --quiet --recon --shuffle --silent --stop --touch --trace \
                                --warn-undefined-variables",
                with_number: "-j -l --jobs --load-average --max-load",
            },
        )
    },
    build_tool(
        "ninja",
        "-C -d -f -j -k -l -t -w",
        &OtherOptions { without_value: "-n -v -- --quiet --verbose", with_number: "" },
    ),
    Program { becomes: "npm-cli.js", on_stop: OnStop::PassesToShell, ..plain("npm") },
    Program { on_stop: OnStop::PassesToShell, ..plain("yarn yarn.js yarnpkg pnpm pnpm.cjs") },
    Program {
        becomes: "org.codehaus.plexus.classworlds.launcher.Launcher org.apache.maven.wrapper.MavenWrapperMain",
        ..plain("mvn mvnw")
    },
    Program {
        becomes: "org.gradle.launcher.GradleMain org.gradle.wrapper.GradleWrapperMain gradle-wrapper.jar \
                  gradle-gradle-cli-main*",
        ..plain("gradle gradlew")
    },
    Program { becomes: "org.apache.tools.ant.launch.Launcher", ..plain("ant") },
    Program { becomes: "sbt-launch*", ..plain("sbt") },
];

#[cfg(test)]
#[test]
fn each_program_has_one_row() {
    let mut seen = std::collections::BTreeSet::new();
    for name in PROGRAMS.iter().flat_map(|program| program.names.split_whitespace()) {
        assert!(seen.insert(name), "{name}");
    }
}

#[cfg(test)]
#[test]
fn each_row_that_passes_a_status_on_is_tried_on_its_program() {
    let tried = include_str!("../../tests/suite/real/wrappers.txt");
    for row in PROGRAMS.iter().filter(|row| row.passes_status) {
        let is_tried = |name| tried.lines().any(|line| line.split(' ').next() == Some(name));
        assert!(row.names.split_whitespace().any(is_tried), "{}", row.names);
    }
}

#[cfg(test)]
#[test]
fn short_list_has_each_row_that_matters_to_term() {
    for row in PROGRAMS.iter().filter(|row| !matches!(row.on_stop, OnStop::PassesOnlyTerm | OnStop::PassesToShell)) {
        for name in row.names.split_whitespace() {
            assert_eq!(super::short_list::on_term(name.as_bytes()), row.on_stop, "{name}");
        }
    }
}
