//! The command line and the environment, checked. Nothing runs yet.

use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::time::Duration;

use after::{Backend, Signal, escape};

use crate::cli::Cli;
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::launch::Command;
use crate::common::output::say;
use crate::common::values;

pub struct Plan {
    /// COMMAND first. Empty for `--pause`.
    pub services: Vec<Command>,
    pub group: bool,
    pub parent_death: Option<Signal>,
    pub warn_reaped: bool,
    pub grace: Duration,
    pub wait_all: bool,
    pub while_targets: Vec<OsString>,
    pub backend: Backend,
    rewrites: Vec<(Signal, Option<Signal>)>,
    successes: Vec<u8>,
    verbosity: i32,
}

/// The verbosity from which a message is shown, on tini's scale.
#[derive(Clone, Copy)]
pub enum Level {
    Warning = 1,
    Event = 2,
    Signal = 3,
}

impl Plan {
    pub fn new(cli: Cli) -> Result<Self, Failure> {
        let mut services: Vec<_> = Command::new(&cli.command).into_iter().collect();
        for line in &cli.with {
            services.push(service(line)?);
        }
        for command in &services {
            command.check()?;
        }
        if services.is_empty() && !cli.pause {
            return Err(
                Failure::usage("no command to run").hint("give one, as in 'after-init -- sleep 5', or use --pause")
            );
        }
        let verbosity = match std::env::var_os("TINI_VERBOSITY").filter(|value| !value.is_empty()) {
            None => Level::Warning as i32,
            Some(value) => (value.to_str().and_then(|value| value.parse().ok())).ok_or_else(|| {
                Failure::usage(format_args!("TINI_VERBOSITY is '{}': it must be a number", escape(&value)))
            })?,
        };
        Ok(Self {
            services,
            group: cli.group || std::env::var_os("TINI_KILL_PROCESS_GROUP").is_some(),
            parent_death: cli.parent_death.as_deref().map(str::parse).transpose()?,
            warn_reaped: cli.warn_reaped,
            grace: cli.grace.as_deref().map_or(Ok(Duration::from_secs(5)), values::duration).map_err(Failure::usage)?,
            wait_all: cli.wait_all,
            while_targets: cli.while_target,
            backend: values::backend(None).map_err(Failure::usage)?,
            rewrites: cli.rewrite.iter().map(|text| rewrite(text)).collect::<Result<_, _>>()?,
            successes: cli.remap_exit,
            verbosity: verbosity.saturating_add(cli.verbose.into()),
        })
    }

    /// What to forward for a signal, if anything.
    pub fn rewritten(&self, signal: Signal) -> Option<Signal> {
        self.rewrites.iter().rfind(|(from, _)| *from == signal).map_or(Some(signal), |(_, to)| *to)
    }

    pub fn remap(&self, code: Code) -> Code {
        if self.successes.iter().any(|&success| code.number() == success.into()) { Code::Success } else { code }
    }

    pub fn shows(&self, level: Level) -> bool {
        self.verbosity >= level as i32
    }

    pub fn log(&self, level: Level, message: impl Display) {
        if self.shows(level) {
            say(format_args!("{}{message}", if matches!(level, Level::Warning) { "warning: " } else { "" }));
        }
    }
}

fn service(line: &OsStr) -> Result<Command, Failure> {
    let fault = |what| Failure::usage(format_args!("--with '{}' {what}", escape(line)));
    let words =
        shlex::bytes::split(line.as_bytes()).ok_or_else(|| fault("has an unclosed quote or a last backslash"))?;
    Command::new(&words.into_iter().map(OsString::from_vec).collect::<Vec<_>>()).ok_or_else(|| fault("has no command"))
}

fn rewrite(text: &str) -> Result<(Signal, Option<Signal>), Failure> {
    let fault = |what| Failure::usage(format_args!("--rewrite '{}' {what}", escape(text)));
    let (from, to) = text.split_once(':').ok_or_else(|| fault("is not FROM:TO, such as TERM:QUIT"))?;
    let from: Signal = from.parse()?;
    if matches!(from.number(), libc::SIGKILL | libc::SIGSTOP) {
        return Err(fault("names a signal that cannot be caught"));
    }
    Ok((from, (to != "0").then(|| to.parse()).transpose()?))
}
