//! The command line, checked and in the library's terms. Nothing is pinned or signalled yet.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use after::{Backend, Deadline, Mode, Pattern, Process, ProcessId, Search, Selector, Signal, Target, escape, internal};

use crate::cli::Cli;
use crate::common::failure::Failure;
use crate::common::launch::Command;
use crate::common::output::say;

use crate::common::values;
use crate::query::Query;
use crate::told::Told;
use crate::{filters, limits, watchdog};

/// How long `--follow` searches by default. A daemon's pidfile can be missing for a second in an upgrade.
const GAP: Duration = Duration::from_millis(500);
const PIDFILE_GAP: Duration = Duration::from_secs(2);

pub struct Plan {
    pub pids: Vec<ProcessId>,
    pub queries: Vec<Query>,
    pub cgroups: Vec<PathBuf>,
    pub locks: Vec<PathBuf>,
    pub guard: Option<Guard>,
    pub mode: Mode,
    /// The mode, if an option has chosen it.
    pub chosen_mode: Option<Mode>,
    pub ignore_case: bool,
    /// Those of the given options that are refused without a pattern.
    pub search_options: Vec<&'static str>,
    /// All targets that were given as words, which may have been meant as one command line.
    pub words: Vec<OsString>,
    pub backend: Backend,
    pub interval: Option<Duration>,

    /// How many ends are enough; `None` for all.
    pub count: Option<usize>,
    pub deadline: Deadline,
    pub tree: bool,
    pub appear: bool,
    pub follow: bool,
    /// How long `--follow` looks for a successor, if that was given.
    pub gap: Option<Duration>,
    /// For how long the locks must be free.
    pub quiet_time: Duration,
    pub exited: bool,
    pub strict: bool,

    pub status: bool,
    pub trace: bool,
    /// The signal of `--signal` or `--stop`.
    pub signal: Option<Signal>,
    pub stop: bool,
    pub kill_after: Option<Duration>,
    pub command: Option<Command>,
    pub list: bool,
    pub json: bool,
    pub verbose: bool,
    pub quiet: bool,
    pub told: Told,
}

/// What a PID, or the process in a pidfile, must pass.
pub struct Guard {
    pub selector: Selector,
    /// The options, for a message.
    pub wanted: String,
}

impl Plan {
    pub fn new(cli: Cli) -> Result<Self, Failure> {
        let time = |text: &Option<String>| text.as_deref().map(values::duration).transpose().map_err(Failure::usage);
        limits::check(&cli, patterns(&cli).count())?;
        let timeout = time(&cli.timeout)?;
        let deadline = timeout.map_or(Deadline::NEVER, Deadline::after);
        let gap = time(&cli.follow.clone().flatten())?;
        let checks_once = timeout == Some(Duration::ZERO);
        if !checks_once && let Some(timeout) = timeout {
            let sought = patterns(&cli).map(escape).chain(cli.lock.iter().map(escape));
            watchdog::arm(timeout, &sought.map(|name| format!("'{name}'")).collect::<Vec<_>>());
        }
        let backend = values::backend(cli.backend.as_deref()).map_err(Failure::usage)?;
        let signal = cli.stop.as_deref().or(cli.signal.as_deref()).map(str::parse).transpose()?;
        let chosen_mode = chosen_mode(&cli);
        let mode = chosen_mode.unwrap_or(if signal.is_some() { Mode::Exact } else { Mode::Words });
        let (pids, mut queries) = sort_targets(&cli, mode, backend)?;
        let search_options = search_options(&cli);
        let guard = guard(&cli, !pids.is_empty() || !cli.pidfile.is_empty(), !queries.is_empty(), backend)?;
        queries.extend(cli.pidfile.into_iter().map(Query::Pidfile));
        let quiet_time = if checks_once {
            Duration::ZERO
        } else if cli.follow.is_some() {
            gap.unwrap_or(GAP).max(internal::QUIET_TIME)
        } else {
            internal::QUIET_TIME
        };
        let plan = Self {
            pids,
            queries,
            cgroups: cli.cgroup,
            locks: cli.lock,
            guard,
            mode,
            chosen_mode,
            ignore_case: cli.ignore_case,
            search_options,
            words: cli.targets,
            backend,
            interval: time(&cli.interval)?,
            count: cli.count.map(usize::from).or(cli.any.then_some(1)),
            deadline,
            tree: cli.tree,
            appear: cli.appear,
            follow: cli.follow.is_some(),
            gap,
            quiet_time,
            exited: cli.exited,
            strict: cli.strict,
            status: cli.status,
            trace: cli.trace,
            signal,
            stop: cli.stop.is_some(),
            kill_after: time(&cli.kill_after)?,
            command: Command::new(&cli.command),
            list: cli.list,
            json: cli.json,
            verbose: cli.verbose,
            quiet: cli.quiet,
            told: Told::default(),
        };
        plan.check().map(|()| plan)
    }

    /// The waiter's target for a process. For a wait, the tree of a topmost match covers the matches below it.
    pub fn target(&self, process: Process, is_top: bool) -> Target {
        match (self.tree, self.stop) {
            (true, stop) if is_top || stop => internal::tree_by_number(process),
            (false, true) => internal::tree_in_session(process),
            _ => process.into(),
        }
    }

    /// A pattern as a wait would have it.
    pub fn pattern(&self, text: &OsStr, mode: Mode) -> after::Result<Pattern> {
        waiting_pattern(text, mode, self.ignore_case)
    }

    /// The search that waits for a query to name something.
    pub fn search(&self, query: &Query) -> Search {
        match (query, &self.guard) {
            (Query::Search { selector, .. }, _) => Search::new((**selector).clone()),
            (Query::Pidfile(path), None) => Search::pidfile(path, self.backend),
            (Query::Pidfile(path), Some(guard)) => {
                Search::pidfile(path, self.backend).guarded_by(guard.selector.clone())
            }
        }
    }

    /// How long `--follow` searches for a successor.
    pub fn gap(&self, query: &Query) -> Duration {
        let default = if matches!(query, Query::Pidfile(_)) { PIDFILE_GAP } else { GAP };
        self.gap.unwrap_or(default.max(self.interval.unwrap_or_default()))
    }

    pub fn warn(&self, message: impl fmt::Display) {
        if !self.quiet {
            say(format_args!("warning: {message}"));
        }
    }

    fn check(&self) -> Result<(), Failure> {
        let has_no_process = self.pids.is_empty() && self.queries.is_empty();
        if has_no_process && self.cgroups.is_empty() && self.locks.is_empty() {
            return Err(Failure::usage("nothing to wait for")
                .hint("give a PID or a name, as in 'after make'; see 'after --help'"));
        } else if has_no_process && self.tree && !self.stop {
            return Err(Failure::usage("--tree needs a process; a cgroup or a lock has no descendants"));
        } else if self.interval.is_some_and(|interval| interval < Duration::from_millis(1)) {
            return Err(Failure::usage("--interval must be at least 1ms"));
        }
        let flag = if self.appear { "--appear" } else { "--follow" };
        if self.appear || self.follow {
            if self.queries.is_empty() && (self.appear || self.locks.is_empty()) {
                let lock = if self.appear { "" } else { ", or a lock" };
                return Err(Failure::usage(format_args!("{flag} needs a pattern, a filter or a pidfile{lock}")));
            } else if let Some(query) = self.queries.iter().find(|query| !query.is_repeatable()) {
                return Err(Failure::usage(format_args!(
                    "{flag} reads {query} again and again, so it must be a regular file"
                )));
            }
        }
        self.command.as_ref().map_or(Ok(()), Command::check)
    }
}

/// How the words are compared, if an option says so.
fn chosen_mode(cli: &Cli) -> Option<Mode> {
    let flags = [(cli.exact, Mode::Exact), (cli.full, Mode::Full), (cli.regex, Mode::Regex)];
    flags.into_iter().find_map(|(given, mode)| given.then_some(mode))
}

/// The PID that a word stands for. With a mode's flag, even a number is a pattern.
fn as_pid(cli: &Cli, word: &OsStr) -> Option<after::Result<ProcessId>> {
    if chosen_mode(cli).is_some() { None } else { values::pid_in(word) }
}

fn patterns(cli: &Cli) -> impl Iterator<Item = &OsString> {
    cli.targets.iter().filter(|word| as_pid(cli, word).is_none())
}

fn waiting_pattern(word: &OsStr, mode: Mode, ignore_case: bool) -> after::Result<Pattern> {
    if ignore_case { Pattern::ignoring_case(word, mode) } else { Pattern::new(word, mode) }
}

fn pattern(cli: &Cli, word: &OsStr, mode: Mode) -> after::Result<Pattern> {
    let pattern = waiting_pattern(word, mode, cli.ignore_case)?;
    Ok(if cli.stop.is_some() || cli.signal.is_some() { internal::strict(pattern) } else { pattern })
}

/// Divides the words into PIDs and searches.
fn sort_targets(cli: &Cli, mode: Mode, backend: Backend) -> Result<(Vec<ProcessId>, Vec<Query>), Failure> {
    let mut pids = Vec::with_capacity(cli.targets.len());
    let mut searches = Vec::new();
    for word in &cli.targets {
        if let Some(id) = as_pid(cli, word) {
            pids.push(id?);
            continue;
        }
        let mut selector = filters::apply(cli, Selector::matching(pattern(cli, word, mode)?), backend)?;
        if cli.status || cli.appear {
            selector = internal::without_mentions_of_command(selector);
        }
        searches.push(Query::Search { pattern: Some(word.clone()), selector: Box::new(selector) });
    }
    for word in &cli.pid {
        pids.push(word.trim_ascii().parse()?);
    }
    if !searches.is_empty() {
        return Ok((pids, searches));
    }

    let has_ids = !pids.is_empty() || !cli.pidfile.is_empty();
    let filters_select = filters::are_given(cli) && !has_ids;
    if chosen_mode(cli).is_some() || cli.ignore_case && cli.name.is_none() {
        return Err(Failure::usage("--exact, --full, --regex and --ignore-case need a pattern"));
    } else if filters_select && !(cli.cgroup.is_empty() && cli.lock.is_empty()) {
        return Err(Failure::usage("filters narrow a pattern, a PID or a pidfile, not a cgroup or a lock"));
    } else if filters_select {
        searches
            .push(Query::Search { pattern: None, selector: Box::new(filters::apply(cli, Selector::all(), backend)?) });
    } else if cli.newest || cli.oldest {
        return Err(Failure::usage("--newest and --oldest need a pattern, or filters without a PID"));
    }
    Ok((pids, searches))
}

/// `--name`, and the filters where no pattern takes them for itself.
fn guard(cli: &Cli, has_ids: bool, has_patterns: bool, backend: Backend) -> Result<Option<Guard>, Failure> {
    let filtered = filters::are_given(cli);
    let (selector, wanted) = match &cli.name {
        Some(_) if !has_ids => {
            return Err(
                Failure::usage("--name guards a PID or a pidfile").hint("to search by name, put -x in place of --name")
            );
        }
        Some(name) => {
            let wanted = format!("--name '{}'{}", escape(name), if filtered { " and the filters" } else { "" });
            (Selector::matching(pattern(cli, name, Mode::Exact)?), wanted)
        }
        None if filtered && has_ids && !has_patterns => (Selector::all(), "the filters".into()),
        None => return Ok(None),
    };
    Ok(Some(Guard { selector: filters::apply(cli, selector, backend)?, wanted }))
}

pub fn flag_of(mode: Mode) -> Option<&'static str> {
    match mode {
        Mode::Exact => Some("-x"),
        Mode::Full => Some("-f"),
        Mode::Regex => Some("-r"),
        _ => None,
    }
}

fn search_options(cli: &Cli) -> Vec<&'static str> {
    let others = [
        (cli.ignore_case, "-i"),
        (cli.newest, "--newest"),
        (cli.oldest, "--oldest"),
        (cli.appear, "--appear"),
        (cli.follow.is_some(), "--follow"),
    ];
    let given = others.into_iter().filter(|&(is_given, _)| is_given).map(|(_, flag)| flag);
    chosen_mode(cli).and_then(flag_of).into_iter().chain(given).collect()
}
