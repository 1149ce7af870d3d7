//! The command line and the environment, checked. Nothing runs yet.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use after::internal::Settings;
use after::{Backend, Signal, escape};

use crate::cli::Cli;
use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::launch::Command;
use crate::common::output::say;
use crate::common::values;
use crate::service::{self, ServiceCommand};

pub struct Plan {
    /// COMMAND first. Empty for `--pause`.
    pub services: Vec<ServiceCommand>,
    pub group: bool,
    pub parent_death: Option<Signal>,
    pub warn_reaped: bool,
    grace: Option<Duration>,
    pub wait_all: bool,
    pub pidfile: Option<PathBuf>,
    pub while_targets: Vec<OsString>,
    pub backend: Backend,
    rewrites: Vec<(Signal, Option<Signal>)>,
    successes: Vec<u8>,
    verbosity: i32,
}

/// tini's highest level.
const MOST_VERBOSE: i32 = 4;

/// The verbosity from which a message is shown, on tini's scale.
#[derive(Clone, Copy)]
pub enum Level {
    Warning = 1,
    Event = 2,
    Signal = 3,
}

impl Plan {
    pub fn new(cli: Cli) -> Result<Self, Failure> {
        let mut services = Vec::from_iter(Command::new(&cli.command).map(|command| ServiceCommand {
            command,
            environment: Vec::new(),
            stop_signal: None,
        }));
        let mut warnings = Vec::new();
        for line in &cli.with {
            let (service, warning) = service::parse(line)?;
            services.push(service);
            warnings.extend(warning);
        }
        for service in &services {
            service.command.check()?;
        }
        if services.is_empty() && !cli.pause {
            return Err(
                Failure::usage("no command to run").hint("give one, as in 'after-init -- sleep 5', or use --pause")
            );
        }
        let variable = std::env::var_os("TINI_VERBOSITY").filter(|value| !value.is_empty());
        let verbosity: Option<i32> = variable.as_ref().and_then(|value| value.to_str()?.trim().parse().ok());
        let verbosity = verbosity.filter(|level| (0..=MOST_VERBOSE).contains(level));
        if let (Some(value), None) = (variable, verbosity) {
            warnings
                .push(format!("TINI_VERBOSITY is '{}', which is no number from 0 to {MOST_VERBOSE}", escape(value)));
        }
        let plan = Self {
            services,
            group: cli.group || !cli.single_child && std::env::var_os("TINI_KILL_PROCESS_GROUP").is_some(),
            parent_death: cli.parent_death.as_deref().map(str::parse).transpose()?,
            warn_reaped: cli.warn_reaped,
            grace: cli.grace.as_deref().map(values::duration).transpose().map_err(Failure::usage)?,
            wait_all: cli.wait_all,
            pidfile: cli.pidfile,
            while_targets: cli.while_target,
            backend: values::backend(None).map_err(Failure::usage)?,
            rewrites: cli.rewrite.iter().map(|text| rewrite(text)).collect::<Result<_, _>>()?,
            successes: cli.remap_exit,
            verbosity: verbosity.unwrap_or(Level::Warning as i32).saturating_add(cli.verbose.into()),
        };
        for warning in warnings {
            plan.log(Level::Warning, warning);
        }
        Ok(plan)
    }

    /// What to forward for a signal, if anything.
    pub fn rewritten(&self, signal: Signal) -> Option<Signal> {
        self.rewrites.iter().rfind(|(from, _)| *from == signal).map_or(Some(signal), |(_, to)| *to)
    }

    pub fn shutdown_settings(&self) -> Settings {
        Settings {
            grace: self.grace.unwrap_or(Duration::from_secs(5)),
            limits_heirs: self.grace.is_some(),
            term: self.rewritten(Signal::TERM),
            signals: self.services.iter().map(|service| service.stop_signal).collect(),
            backend: self.backend,
        }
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

fn rewrite(text: &str) -> Result<(Signal, Option<Signal>), Failure> {
    let fault = |what| Failure::usage(format_args!("--rewrite '{}' {what}", escape(text)));
    let (from, to) = text.split_once(':').ok_or_else(|| fault("is not FROM:TO, such as TERM:QUIT"))?;
    let from: Signal = from.parse()?;
    if matches!(from.number(), libc::SIGKILL | libc::SIGSTOP) {
        return Err(fault("names a signal that cannot be caught"));
    }
    let to = if to == "0" { None } else { Some(to.parse()?) };
    Ok((from, to))
}
