//! The command line, checked and in the library's terms. Nothing is pinned or signalled yet.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use after::{Backend, Deadline, Mode, Pattern, ProcessId, Selector, Signal, escape};

use crate::cli::Cli;
use crate::common::failure::Failure;
use crate::common::launch::Command;
use crate::common::output::say;
use crate::common::values;
use crate::filters;

pub struct Plan {
    pub pids: Vec<ProcessId>,
    pub queries: Vec<Query>,
    pub cgroups: Vec<PathBuf>,
    pub backend: Backend,
    pub interval: Option<Duration>,

    /// How many ends are enough; `None` for all.
    pub count: Option<usize>,
    pub deadline: Deadline,
    pub tree: bool,
    pub appear: bool,
    pub follow: bool,
    pub exited: bool,
    pub strict: bool,

    pub status: bool,
    pub signal: Option<Signal>,
    pub kill_after: Option<Duration>,
    pub command: Option<Command>,
    pub list: bool,
    pub json: bool,
    pub verbose: bool,
    pub quiet: bool,
}

/// Something that names different processes at different times.
pub enum Query {
    /// Without a pattern, the filters alone select.
    Search {
        pattern: Option<OsString>,
        selector: Box<Selector>,
    },
    Pidfile(PathBuf),
}

impl Query {
    /// Whether it can be asked more than once. A file that does not exist yet is given the benefit.
    pub fn is_repeatable(&self) -> bool {
        !matches!(self, Self::Pidfile(path) if path.as_os_str() == "-" || path.metadata().is_ok_and(|file| !file.is_file()))
    }
}

impl fmt::Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Search { pattern: Some(pattern), .. } => write!(f, "'{}'", escape(pattern)),
            Self::Search { pattern: None, .. } => f.write_str("the filters"),
            Self::Pidfile(path) => write!(f, "pidfile '{}'", escape(path)),
        }
    }
}

impl Plan {
    pub fn new(cli: Cli) -> Result<Self, Failure> {
        let time = |text: &Option<String>| text.as_deref().map(values::duration).transpose().map_err(Failure::usage);
        let deadline = time(&cli.timeout)?.map_or(Deadline::NEVER, Deadline::after);
        let backend = values::backend(cli.backend.as_deref()).map_err(Failure::usage)?;
        let (pids, mut queries) = sort_targets(&cli, backend)?;
        queries.extend(cli.pidfile.into_iter().map(Query::Pidfile));
        let plan = Self {
            pids,
            queries,
            cgroups: cli.cgroup,
            backend,
            interval: time(&cli.interval)?,
            count: cli.count.map(usize::from).or(cli.any.then_some(1)),
            deadline,
            tree: cli.tree,
            appear: cli.appear,
            follow: cli.follow,
            exited: cli.exited,
            strict: cli.strict,
            status: cli.status,
            signal: cli.signal.as_deref().map(str::parse).transpose()?,
            kill_after: time(&cli.kill_after)?,
            command: Command::new(&cli.command),
            list: cli.list,
            json: cli.json,
            verbose: cli.verbose,
            quiet: cli.quiet,
        };
        plan.check().map(|()| plan)
    }

    pub fn warn(&self, message: impl fmt::Display) {
        if !self.quiet {
            say(format_args!("warning: {message}"));
        }
    }

    fn check(&self) -> Result<(), Failure> {
        let only_cgroups = self.pids.is_empty() && self.queries.is_empty();
        if only_cgroups && self.cgroups.is_empty() {
            return Err(Failure::usage("nothing to wait for")
                .hint("give a PID or a name, as in 'after make'; see 'after --help'"));
        } else if only_cgroups && self.tree {
            return Err(Failure::usage("--tree needs a process; a cgroup includes all below it anyway"));
        } else if self.interval.is_some_and(|interval| interval < Duration::from_millis(1)) {
            return Err(Failure::usage("--interval must be at least 1ms"));
        }
        let flag = if self.appear { "--appear" } else { "--follow" };
        if self.appear || self.follow {
            if self.queries.is_empty() {
                return Err(Failure::usage(format_args!("{flag} needs a pattern, a filter or a pidfile")));
            } else if let Some(query) = self.queries.iter().find(|query| !query.is_repeatable()) {
                return Err(Failure::usage(format_args!(
                    "{flag} reads {query} again and again, so it must be a regular file"
                )));
            }
        }
        Ok(())
    }
}

/// Divides the words into PIDs and searches.
fn sort_targets(cli: &Cli, backend: Backend) -> Result<(Vec<ProcessId>, Vec<Query>), Failure> {
    let flags = [(cli.exact, Mode::Exact), (cli.full, Mode::Full), (cli.regex, Mode::Regex)];
    let chosen = flags.into_iter().find_map(|(given, mode)| given.then_some(mode));
    let mode = chosen.unwrap_or(if cli.signal.is_some() { Mode::Exact } else { Mode::Words });

    let mut pids = Vec::with_capacity(cli.targets.len());
    let mut patterns = Vec::new();
    for word in &cli.targets {
        match values::pid_in(word).filter(|_| chosen.is_none()) {
            Some(id) => pids.push(id?),
            None if cli.ignore_case => patterns.push((word, Pattern::ignoring_case(word, mode)?)),
            None => patterns.push((word, Pattern::new(word, mode)?)),
        }
    }
    for word in &cli.pid {
        pids.push(word.parse()?);
    }

    let filtered = [&cli.user, &cli.parent, &cli.pgroup, &cli.session].iter().any(|values| !values.is_empty());
    let others = !pids.is_empty() || !cli.pidfile.is_empty() || !cli.cgroup.is_empty();
    let search = |pattern: Option<&OsString>, selector| {
        let selector = Box::new(filters::apply(cli, selector, backend)?);
        Ok::<_, Failure>(Query::Search { pattern: pattern.cloned(), selector })
    };
    let searches = if !patterns.is_empty() {
        patterns
            .into_iter()
            .map(|(word, pattern)| search(Some(word), Selector::matching(pattern)))
            .collect::<Result<_, _>>()?
    } else if chosen.is_some() || cli.ignore_case {
        return Err(Failure::usage("--exact, --full, --regex and --ignore-case need a pattern"));
    } else if filtered && others {
        return Err(Failure::usage("filters narrow a pattern, not a PID, pidfile or cgroup"));
    } else if filtered {
        vec![search(None, Selector::all())?]
    } else if cli.newest || cli.oldest {
        return Err(Failure::usage("--newest and --oldest need a pattern or a filter"));
    } else {
        Vec::new()
    };
    Ok((pids, searches))
}
