//! The command line of `after-init`. The build script reads this file too, so it depends on clap alone.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgAction, Parser};

const EXAMPLES: &str = "\
Examples:
  ENTRYPOINT [\"/after-init\", \"--\"]       in a Dockerfile
  after-init --with 'redis-server' app   two services that stop together
  after-init --pidfile nginx.pid nginx   a program that daemonizes
  after-init --while app -- log-shipper  a sidecar that stops with app";

const NOTES: &str = "\
Environment:
  TINI_KILL_PROCESS_GROUP  if set, like --group
  TINI_VERBOSITY           0 errors only, 1 warnings too (default), 2 like -v
  TINI_SUBREAPER           accepted; after-init is always a subreaper
  AFTER_BACKEND            auto, pidfd or poll, as for after(1)

Exit status:
  That of COMMAND, or 128+n if signal n killed it. Otherwise:
  0         --while or --pause ended the run
  2         bad usage
  125       after-init itself failed
  126, 127  COMMAND cannot be run, is not found";

/// Run a command as a container's init: forward signals, reap orphans, stop what is left
#[derive(Debug, Default, Parser)]
#[command(name = "after-init", version, before_help = EXAMPLES, after_help = NOTES, args_override_self = true)]
pub struct Cli {
    /// The program and its arguments; options end at its first word
    #[arg(trailing_var_arg = true, value_hint = clap::ValueHint::CommandWithArguments)]
    pub command: Vec<OsString>,

    /// Forward signals to the command's whole process group
    #[arg(short, long, overrides_with = "single_child")]
    pub group: bool,
    /// Forward signals to the command alone; the default
    #[arg(short = 'c', long, overrides_with = "group")]
    pub single_child: bool,
    /// Exit with 0 in place of CODE; repeatable
    #[arg(short = 'e', long, value_name = "CODE")]
    pub remap_exit: Vec<u8>,
    /// Get SIG when the parent of after-init dies
    #[arg(short, long, value_name = "SIG")]
    pub parent_death: Option<String>,
    /// Adopt orphans when not PID 1; always on
    #[arg(short, long)]
    pub subreaper: bool,
    /// Tell what happens; twice to tell each signal too
    #[arg(short, long, action = ArgAction::Count)]
    pub verbose: u8,
    /// Name each orphan that is reaped
    #[arg(short, long)]
    pub warn_reaped: bool,
    /// Forward signal FROM as TO, or drop it if TO is 0; repeatable
    #[arg(short, long, value_name = "FROM:TO")]
    pub rewrite: Vec<String>,

    /// The time from TERM to KILL for what outlives COMMAND; by default 5s, and no limit for a server behind a wrapper
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    pub grace: Option<String>,
    /// Stay until every descendant has ended
    #[arg(long)]
    pub wait_all: bool,
    /// The daemon that the command starts, and FILE names, is the main process
    #[arg(long, value_name = "FILE")]
    pub pidfile: Option<PathBuf>,
    /// Another service, stopped last, by TERM or a leading STOPSIGNAL=X; repeatable
    #[arg(long, value_name = "CMD ARGS")]
    pub with: Vec<OsString>,
    /// Stop, and exit with 0, when this PID or pattern has ended
    #[arg(long = "while", value_name = "TARGET")]
    pub while_target: Vec<OsString>,
    /// Run nothing: only reap, until TERM or INT
    #[arg(long, conflicts_with_all = ["command", "with", "wait_all", "group", "pidfile"])]
    pub pause: bool,

    /// Print the licence
    #[arg(short, long, exclusive = true)]
    pub license: bool,
    /// Print the man page or completions
    #[arg(long, value_name = "KIND", value_parser = ["man", "bash", "zsh", "fish"], exclusive = true)]
    pub generate: Option<String>,
}
