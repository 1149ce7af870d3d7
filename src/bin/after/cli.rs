//! The command line of `after`. The build script reads this file too, so it depends on clap alone.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgAction, ArgGroup, Parser};

/// What `-h` prints. It fits a terminal of 80 by 24, with the next prompt.
#[allow(dead_code, reason = "the build script has no use for it")]
pub const SHORT_HELP: &str = "\
Wait for any process to end, child or not.
Usage: after [OPTION]... TARGET... [-- COMMAND [ARG]...]

Targets:
  4242, make, 'python3 train.py'   a PID, a program, a script
  -F FILE, --lock FILE             the PIDs in a pidfile; a lock, until free

Everyday options:
  -- COMMAND             run this afterwards: after make -- echo done
  -s, --status           exit as the job did; run COMMAND only after a success
  -t, --timeout TIME     give up after TIME, such as 90, 10m or 1h30m
      --any              wait for one target, not all
  -T, --tree             wait for all that the targets start, too
      --follow[=TIME]    go on if a new match comes within TIME (500ms)
      --appear           first wait for it to start
  -e, --exited           no match counts as ended
  -l, --list             only show what would be waited for
      --stop             stop the job, and wait until all of it has ended
  -k, --kill-after TIME  with --stop, send KILL after TIME

Exit status: 0 ended, 1 no match, 2 bad usage, 124 timed out, 125 other error.
See 'after --help' for all options, and 'man after' for the manual.
";

const EXAMPLES: &str = "\
Examples:
  after make -- echo done               when every running make has ended
  after --status make -- make install   only if it succeeded
  after --follow ffmpeg -- echo done    through a series of runs, until a pause of 500ms
  after 4242 4243 --any -t 10m          either PID, ten minutes at most
  after --stop -k 30s run.sh            stop a whole job, by force if need be";

const NOTES: &str = "\
Patterns:
  A pattern is the name of a program or script: 'make' finds
  '/usr/bin/make -j8' and 'sudo make', but not 'cmake' or 'man make'.
  If nothing runs it, an argument counts: 'film.mkv' finds ffmpeg.
  Quote several words: 'python3 train.py'.

Times:
  1.5, 500ms, 2m, 1h30m. A bare number is seconds.

Exit status:
  0         the condition was met
  1         nothing matched, or a PID was gone under --strict
  2         bad usage or an unreadable value
  124       timed out
  125       after itself failed, or the job's status is not known
  126, 127  COMMAND cannot be run, is not found";

const TARGETS: &str = "Targets";
const EVERYDAY: &str = "Everyday options";
const SEARCH: &str = "Searching";
const OUTPUT: &str = "Output";
const OTHER: &str = "Other options";

/// Wait for any process to end, child or not
#[derive(Debug, Default, Parser)]
#[command(name = "after", version, before_help = EXAMPLES, after_help = NOTES)]
#[command(disable_help_flag = true, disable_version_flag = true)]
#[command(group = ArgGroup::new("mode"), group = ArgGroup::new("number"), group = ArgGroup::new("sending"))]
pub struct Cli {
    /// A PID, a PID:INODE or a pattern
    #[arg(value_name = "TARGET")]
    pub targets: Vec<OsString>,
    /// Run this afterwards; with --status, only after a success
    #[arg(last = true, value_hint = clap::ValueHint::CommandName)]
    pub command: Vec<OsString>,

    /// These PIDs, divided by commas
    #[arg(short, long, value_name = "PIDS", value_delimiter = ',', allow_negative_numbers = true, help_heading = TARGETS)]
    pub pid: Vec<String>,
    /// The PIDs in a file or pipe; - is standard input
    #[arg(short = 'F', long, value_name = "FILE", help_heading = TARGETS)]
    pub pidfile: Vec<PathBuf>,
    /// A file, until nobody has a lock on it
    #[arg(long, value_name = "FILE", conflicts_with = "status", help_heading = TARGETS)]
    pub lock: Vec<PathBuf>,
    /// A cgroup v2, by directory or name, until it is empty
    #[arg(long, value_name = "PATH", conflicts_with = "status", help_heading = TARGETS)]
    pub cgroup: Vec<PathBuf>,
    /// Accept a PID or pidfile only if it is this program or script
    #[arg(long, value_name = "NAME", help_heading = TARGETS)]
    pub name: Option<OsString>,

    /// Exit with the job's status; 128+n for a signal
    #[arg(short, long, help_heading = EVERYDAY)]
    pub status: bool,
    /// Give up after TIME; 0 checks once
    #[arg(short, long, value_name = "TIME", allow_negative_numbers = true, help_heading = EVERYDAY)]
    pub timeout: Option<String>,
    /// Wait for one target, not all
    #[arg(long, group = "number", help_heading = EVERYDAY)]
    pub any: bool,
    /// Wait for all that the targets start, too
    #[arg(short = 'T', long, help_heading = EVERYDAY)]
    pub tree: bool,
    /// Go on if a new match or lock comes within TIME; default 500ms
    #[arg(long, value_name = "TIME", num_args = 0..=1, require_equals = true, conflicts_with_all = ["number", "sending"], help_heading = EVERYDAY)]
    pub follow: Option<Option<String>>,
    /// First wait for each pattern or pidfile to appear
    #[arg(long, conflicts_with = "exited", help_heading = EVERYDAY)]
    pub appear: bool,
    /// Count no match, or no such file, as ended
    #[arg(short, long, help_heading = EVERYDAY)]
    pub exited: bool,
    /// Print the targets, and neither wait nor signal
    #[arg(short, long, conflicts_with_all = ["command", "status", "follow"], help_heading = EVERYDAY)]
    pub list: bool,
    /// Stop the targets and what they started; default TERM
    #[arg(long, value_name = "SIG", num_args = 0..=1, require_equals = true, default_missing_value = "TERM", group = "sending", conflicts_with = "number", help_heading = EVERYDAY)]
    pub stop: Option<String>,
    /// With --stop or --signal, send KILL after TIME
    #[arg(short, long, value_name = "TIME", requires = "sending", allow_negative_numbers = true, help_heading = EVERYDAY)]
    pub kill_after: Option<String>,

    /// Match the program or its script only
    #[arg(short = 'x', long, group = "mode", help_heading = SEARCH)]
    pub exact: bool,
    /// Match any part of the command line
    #[arg(short, long, group = "mode", help_heading = SEARCH)]
    pub full: bool,
    /// Match a regular expression over the command line
    #[arg(short, long, group = "mode", help_heading = SEARCH)]
    pub regex: bool,
    /// Ignore case
    #[arg(short, long, help_heading = SEARCH)]
    pub ignore_case: bool,
    /// Only processes of these users, by name or number
    #[arg(short, long, value_name = "USERS", value_delimiter = ',', help_heading = SEARCH)]
    pub user: Vec<String>,
    /// Only children of these processes, by PID or name
    #[arg(short = 'P', long, value_name = "IDS", value_delimiter = ',', help_heading = SEARCH)]
    pub parent: Vec<String>,
    /// Only these process groups, by id or leader's name; 0 is our own
    #[arg(short = 'g', long, value_name = "IDS", value_delimiter = ',', help_heading = SEARCH)]
    pub pgroup: Vec<String>,
    /// Only these sessions, by id or leader's name; 0 is our own
    #[arg(long, value_name = "IDS", value_delimiter = ',', help_heading = SEARCH)]
    pub session: Vec<String>,
    /// Only the PID namespace of this process
    #[arg(long, value_name = "PID", help_heading = SEARCH)]
    pub ns: Option<String>,
    /// Only the newest match of each pattern
    #[arg(short, long, conflicts_with = "oldest", help_heading = SEARCH)]
    pub newest: bool,
    /// Only the oldest match of each pattern
    #[arg(short, long, help_heading = SEARCH)]
    pub oldest: bool,

    /// Print one JSON object a line as events happen
    #[arg(long, help_heading = OUTPUT)]
    pub json: bool,
    /// Print each event, and the back end in use
    #[arg(short, long, conflicts_with = "quiet", help_heading = OUTPUT)]
    pub verbose: bool,
    /// Print only errors
    #[arg(short, long, help_heading = OUTPUT)]
    pub quiet: bool,

    /// Wait for N targets
    #[arg(short, long, value_name = "N", group = "number", help_heading = OTHER)]
    pub count: Option<std::num::NonZeroUsize>,
    /// Fail if a PID is already gone
    #[arg(long, help_heading = OTHER)]
    pub strict: bool,
    /// Send SIG to each target, then wait
    #[arg(long, value_name = "SIG", group = "sending", help_heading = OTHER)]
    pub signal: Option<String>,
    /// Let --status use ptrace, where the kernel keeps no status
    #[arg(long, requires = "status", help_heading = OTHER)]
    pub trace: bool,
    /// How to notice an end; also AFTER_BACKEND
    #[arg(long, value_name = "NAME", value_parser = ["auto", "pidfd", "poll"], help_heading = OTHER)]
    pub backend: Option<String>,
    /// The least time between two polls; default 15ms
    #[arg(long, value_name = "TIME", allow_negative_numbers = true, help_heading = OTHER)]
    pub interval: Option<String>,
    /// Print the man page or completions
    #[arg(long, value_name = "KIND", value_parser = ["man", "bash", "zsh", "fish"], exclusive = true, help_heading = OTHER)]
    pub generate: Option<String>,
    /// Print the running programs, for the completions
    #[arg(long, value_name = "KIND", value_parser = ["names", "pids"], exclusive = true, hide = true, help_heading = OTHER)]
    pub complete: Option<String>,
    /// Print this help; -h prints a short one
    #[arg(short, long, action = ArgAction::Help, help_heading = OTHER)]
    pub help: Option<bool>,
    /// Print the version
    #[arg(short = 'V', long, action = ArgAction::Version, help_heading = OTHER)]
    pub version: Option<bool>,
}
