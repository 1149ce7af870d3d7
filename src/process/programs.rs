//! What is known of particular programs. It is data only: to teach the search another, add it here.
//!
//! Names and options are lists with spaces between. A name also stands for its versions, so
//! `python` covers `python3.11`.

/// Their arguments name things that they show, edit, watch or restart, but do not run to an end.
pub(crate) const BYSTANDERS: [&str; 5] = [
    // Editors.
    "vi vim vim.basic vim.tiny vim.gtk vim.nox nvim gvim view vimdiff ex ed editor sensible-editor sudoedit nano pico \
     micro emacs emacsclient emacs-gtk emacs-nox joe mcedit mg ne hx helix kak gedit gnome-text-editor kate kwrite \
     mousepad geany code codium subl sublime_text zed",
    // Pagers and manuals.
    "less more most pager sensible-pager zless zmore bzless xzless bat batcat man info pinfo nroff groff troff perldoc \
     pydoc tldr",
    // Viewers of logs and processes.
    "tail head cat tee multitail lnav journalctl dmesg logread grep egrep fgrep zgrep rg ag ack watch inotifywait top \
     htop btop ps pgrep pkill pidof pstree lsof",
    // Supervisors, and what stays when its job has ended.
    "runsv runsvdir sv svlogd supervise svscan multilog s6-supervise s6-svscan s6-log supervisord supervisorctl \
     supervise-daemon systemd systemctl monit circusd pm2 forever nodemon watchexec entr tmux screen SCREEN",
    // Other waiters.
    "after pidwait pwait waitpid",
];

/// A program that runs what its arguments name.
pub(crate) struct Runner {
    pub names: &'static str,
    /// An interpreter is its script. A launcher only starts its command.
    pub is_launcher: bool,
    /// Whether a launcher runs its command once, waits for it, and exits as that did.
    pub passes_status: bool,
    /// The options that take a value.
    pub with_value: &'static str,
    /// The options whose value is the script, module or jar.
    pub with_script: &'static str,
    /// The options that give code, so that no script follows.
    pub with_code: &'static str,
    /// The options after which the next word is a line for the shell.
    pub with_line: &'static str,
    /// The subcommands that run something, if it has subcommands.
    pub verbs: &'static str,
    /// How many words of its own come before the command.
    pub operands: usize,
    /// Whether `-ab` is `-a -b`.
    pub joins_options: bool,
}

const fn interpreter(names: &'static str, with_value: &'static str, with_code: &'static str) -> Runner {
    Runner {
        names,
        is_launcher: false,
        passes_status: false,
        with_value,
        with_script: "",
        with_code,
        with_line: "",
        verbs: "",
        operands: 0,
        joins_options: true,
    }
}

const fn launcher(names: &'static str, with_value: &'static str, operands: usize) -> Runner {
    Runner { is_launcher: true, passes_status: true, operands, ..interpreter(names, with_value, "") }
}

/// A launcher whose own status says nothing of its command's.
const fn starter(names: &'static str, with_value: &'static str) -> Runner {
    Runner { passes_status: false, ..launcher(names, with_value, 0) }
}

pub(crate) const SHELLS: &str = "sh bash dash ash ksh mksh zsh fish csh tcsh";

pub(crate) const RUNNERS: &[Runner] = &[
    Runner { with_line: "-c", ..interpreter(SHELLS, "-o -O --rcfile", "-s") },
    Runner { with_script: "-m", ..interpreter("python pypy", "-W -X --check-hash-based-pycs", "-c") },
    Runner { with_script: "-f", ..interpreter("php", "-c -d -t -z", "-r -S") },
    interpreter("perl", "-I -M -m", "-e -E"),
    interpreter("ruby jruby", "-C -E -I -r", "-e"),
    interpreter("lua luajit", "-l", "-e"),
    interpreter("tclsh wish expect Rscript escript mono busybox", "", ""),
    Runner { joins_options: false, ..interpreter("julia", "-t -p -J -L", "-e -E") },
    Runner {
        joins_options: false,
        ..interpreter("node nodejs", "-r --require --import --loader --env-file --title -C", "-e --eval -p --print")
    },
    Runner { verbs: "run", ..interpreter("deno bun", "-c --config", "") },
    Runner {
        with_script: "-jar -m --module",
        joins_options: false,
        ..interpreter(
            "java",
            "-cp -classpath --class-path -p --module-path --add-modules --add-opens --add-exports",
            "",
        )
    },
    launcher("sudo doas", "-u -g -C -D -h -p -R -r -t -T -U --user --group --chdir", 0),
    Runner { with_line: "-c --command", ..launcher("su", "-s -g -G --shell", 1) },
    Runner { with_line: "-c --command", ..launcher("runuser", "-u -l -s -g -G --user", 0) },
    Runner { with_line: "-c --command", ..launcher("flock", "-w -E --timeout --wait", 1) },
    launcher("env", "-u -C --unset --chdir", 0),
    launcher("nice ionice", "-n -c --adjustment --class", 0),
    launcher("timeout", "-s -k --signal --kill-after", 1),
    launcher("time", "-f -o --format --output", 0),
    launcher("stdbuf", "-i -o -e", 0),
    starter("xargs", "-a -d -E -I -L -n -P -s"),
    launcher("strace ltrace", "-e -o -p -s -u -E -P", 0),
    launcher("tini docker-init dumb-init catatonit", "-p -e -r", 0),
    starter("after-init", "-p -e -r --grace --with --while --pidfile --rewrite --remap-exit --parent-death"),
    launcher("nsenter", "-t --target", 0),
    launcher("setpriv", "--reuid --regid --groups", 0),
    launcher("xvfb-run", "-e -f -n -p -s -w", 0),
    starter("systemd-run", "-u -p -E --unit"),
    launcher("systemd-inhibit", "--what --who --why", 0),
    starter("setsid", ""),
    launcher("nohup unshare prlimit fakeroot eatmydata ccache sccache chronic unbuffer npx valgrind", "", 0),
    launcher("taskset chrt chroot gosu su-exec setuidgid", "", 1),
    Runner { verbs: "run exec", ..launcher("uv poetry pipenv pdm bundle", "", 0) },
];

/// The options of `find` that a command follows.
pub(crate) const FIND_ACTIONS: &str = "-exec -execdir -ok -okdir";

/// The interpreters that take a class such as `kafka.Kafka`, which goes by its last part.
pub(crate) const NAMED_BY_CLASS: &str = "java";

/// Commands that become an interpreter, each with how the names of its scripts, jars or main classes begin.
pub(crate) const COMMANDS_OF_SCRIPTS: &[(&str, &str)] = &[
    ("mvn mvnw", "org.codehaus.plexus.classworlds.launcher.Launcher org.apache.maven.wrapper.MavenWrapperMain"),
    (
        "gradle gradlew",
        "org.gradle.launcher.GradleMain org.gradle.wrapper.GradleWrapperMain gradle-wrapper.jar gradle-gradle-cli-main",
    ),
    ("ant", "org.apache.tools.ant.launch.Launcher"),
    ("sbt", "sbt-launch"),
    ("npm", "npm-cli.js"),
];

/// The words of a shell's own that may stand before a command.
pub(crate) const SHELL_KEYWORDS: &str = "exec command if then elif else while until do ! {";

/// The words that only end a compound command.
pub(crate) const SHELL_CLOSERS: &str = "fi done esac }";

/// They pass TERM on to their children. Of any other signal they assume that the terminal has.
pub(crate) const PASS_ONLY_TERM: &str = "make gmake";

/// They pass INT on to the shell that runs their script, which then holds it back.
pub(crate) const SCRIPT_RUNNERS: &str = "npm npx yarn pnpm";
