//! The command line of `after`. The build script reads this file too, so it depends on clap alone.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{ArgGroup, Parser};

const EXAMPLES: &str = "\
Examples:
  after make -- echo done               when every running make has ended
  after --status make -- make install   only if it succeeded
  after --follow ffmpeg -- echo done    through a series of runs, until a pause of 500ms
  after 4242 4243 --any -t 10m          either PID, ten minutes at most
  after --stop -k 30s run.sh            stop a whole job, by force if need be";

const NOTES: &str = "\
Patterns:
  A pattern finds what runs it: 'make' finds '/usr/bin/make -j8' and
  'sudo make', but not 'cmake' or 'man make'. What has it as an argument
  counts if nothing runs it, or if that is an ancestor of what does:
  'film.mkv' finds ffmpeg, but not less.

Times:
  1.5, 500ms, 2m, 1h30m. A bare number is seconds.

Exit status:
  0         the condition was met
  1         nothing matched, or a PID was gone under --strict
  2         bad usage or an unreadable value
  124       timed out
  125       the job could not be done, or --status could not be known
  126, 127  COMMAND cannot be run, is not found";

const TARGETS: &str = "Targets";
const SEARCH: &str = "Searching";
const CONDITIONS: &str = "Conditions";
const OUTCOME: &str = "Outcome";
const OUTPUT: &str = "Output";

/// Wait for any process to end, child or not
#[derive(Debug, Default, Parser)]
#[command(name = "after", version, before_help = EXAMPLES, after_help = NOTES)]
#[command(group = ArgGroup::new("mode"), group = ArgGroup::new("number"), group = ArgGroup::new("sending"))]
pub struct Cli {
    /// A PID, a PID:INODE or a pattern
    #[arg(value_name = "TARGET")]
    pub targets: Vec<OsString>,
    /// Run this when the wait is over, however the job has ended; with --status, only if the job has succeeded
    #[arg(last = true, value_hint = clap::ValueHint::CommandName)]
    pub command: Vec<OsString>,

    /// These PIDs, divided by commas
    #[arg(short, long, value_name = "PIDS", value_delimiter = ',', allow_negative_numbers = true, help_heading = TARGETS)]
    pub pid: Vec<String>,
    /// The PIDs in a file or pipe; - is standard input
    #[arg(short = 'F', long, value_name = "FILE", help_heading = TARGETS)]
    pub pidfile: Vec<PathBuf>,
    /// Accept a PID or pidfile only if it is this program or script
    #[arg(long, value_name = "NAME", help_heading = TARGETS)]
    pub name: Option<OsString>,
    /// A cgroup v2, by directory or name, until it is empty
    #[arg(long, value_name = "PATH", conflicts_with = "status", help_heading = TARGETS)]
    pub cgroup: Vec<PathBuf>,
    /// A file, until nobody has held a lock on it for 50ms
    #[arg(long, value_name = "FILE", conflicts_with = "status", help_heading = TARGETS)]
    pub lock: Vec<PathBuf>,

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

    /// Until one target has ended, not all
    #[arg(long, group = "number", help_heading = CONDITIONS)]
    pub any: bool,
    /// Until N targets have ended
    #[arg(short, long, value_name = "N", group = "number", help_heading = CONDITIONS)]
    pub count: Option<std::num::NonZeroUsize>,
    /// Give up after TIME; 0 checks once
    #[arg(short, long, value_name = "TIME", allow_negative_numbers = true, help_heading = CONDITIONS)]
    pub timeout: Option<String>,
    /// Descendants too, also later ones and orphans
    #[arg(short = 'T', long, help_heading = CONDITIONS)]
    pub tree: bool,
    /// First wait for each pattern or pidfile to appear
    #[arg(long, conflicts_with = "exited", help_heading = CONDITIONS)]
    pub appear: bool,
    /// Then search again for TIME, and go on while something matches or is locked
    #[arg(long, value_name = "TIME", num_args = 0..=1, require_equals = true, conflicts_with_all = ["number", "sending"], help_heading = CONDITIONS)]
    pub follow: Option<Option<String>>,
    /// Count no match, or no such file, as ended
    #[arg(short, long, help_heading = CONDITIONS)]
    pub exited: bool,
    /// Fail if a PID is already gone
    #[arg(long, help_heading = CONDITIONS)]
    pub strict: bool,

    /// Exit as the target did, or a wrapper of it that failed; 128+n for a signal
    #[arg(short, long, help_heading = OUTCOME)]
    pub status: bool,
    /// Let --status attach to the target, where nothing else can promise it
    #[arg(long, requires = "status", help_heading = OUTCOME)]
    pub trace: bool,
    /// Stop the targets and what they started, from the top down; SIG is TERM by default
    #[arg(long, value_name = "SIG", num_args = 0..=1, require_equals = true, default_missing_value = "TERM", group = "sending", conflicts_with = "number", help_heading = OUTCOME)]
    pub stop: Option<String>,
    /// Send SIG to each target first; a plain pattern then means --exact, as for --stop
    #[arg(long, value_name = "SIG", group = "sending", help_heading = OUTCOME)]
    pub signal: Option<String>,
    /// Send KILL to what still runs TIME after SIG
    #[arg(short, long, value_name = "TIME", requires = "sending", allow_negative_numbers = true, help_heading = OUTCOME)]
    pub kill_after: Option<String>,
    /// Print the targets, and neither wait nor signal
    #[arg(short, long, conflicts_with_all = ["command", "status", "follow"], help_heading = OUTCOME)]
    pub list: bool,

    /// Print one JSON object a line as events happen
    #[arg(long, help_heading = OUTPUT)]
    pub json: bool,
    /// Tell each event, and the back end in use
    #[arg(short, long, conflicts_with = "quiet", help_heading = OUTPUT)]
    pub verbose: bool,
    /// Tell only errors
    #[arg(short, long, help_heading = OUTPUT)]
    pub quiet: bool,

    /// How to notice an end; also AFTER_BACKEND
    #[arg(long, value_name = "NAME", value_parser = ["auto", "pidfd", "poll"])]
    pub backend: Option<String>,
    /// The least time between two polls; default 15ms
    #[arg(long, value_name = "TIME", allow_negative_numbers = true)]
    pub interval: Option<String>,
    /// Print the man page or completions
    #[arg(long, value_name = "KIND", value_parser = ["man", "bash", "zsh", "fish"], exclusive = true)]
    pub generate: Option<String>,
    /// Print the running programs, for the completions
    #[arg(long, value_name = "KIND", value_parser = ["names", "pids"], exclusive = true, hide = true)]
    pub complete: Option<String>,
}
