//! How a process matches a pattern.
#![allow(missing_docs, reason = "what is `pub` here is exported only by `internal`")]

use crate::process::command_line::Role;
use crate::process::shell_line::Flow;

#[derive(Clone, Copy, Debug)]
pub struct Match {
    /// What the process is to the command that has the words.
    pub(crate) role: Role,
    /// What they are to that command.
    pub(crate) usage: Usage,
    pub doubt: Option<Doubt>,
    /// Whether the command has options between the words, as `make -j2 all` has for `make all`.
    pub skips_options: bool,
    /// Whether the process is a wrapper's own fork, such as sudo's monitor. Its status is nobody's.
    pub(crate) is_wrappers_fork: bool,
    /// How many commands of a shell's line match like this.
    pub(crate) commands: usize,
    /// How far that number tells how often the job is run.
    pub(crate) flow: Flow,
}

/// What the words are to a command. The strongest comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Usage {
    /// They are its program or script.
    Command,
    /// They are among its arguments, as ffmpeg's film is.
    Argument,
    /// They are the value in a `key=value`.
    Value,
}

/// Why a match may not be what the user means. Such a match gets no signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// The words name a file, and the process may mean another of that name.
    File,
    /// The words are only the start of a longer name, as `ps` shows it.
    CutName,
    /// The program's options are not known, so one of the words may be an option's value.
    Options,
}

impl Match {
    pub(crate) const RUNS: Self = Self::by(Usage::Command);

    pub(super) const fn by(usage: Usage) -> Self {
        Self {
            role: Role::Itself,
            usage,
            doubt: None,
            skips_options: false,
            is_wrappers_fork: false,
            commands: 1,
            flow: Flow::Straight,
        }
    }

    pub fn is_mention(self) -> bool {
        self.usage != Usage::Command
    }

    /// Whether the words start with the process's own program or script.
    pub fn runs(self) -> bool {
        self.role == Role::Itself && !self.is_mention()
    }

    /// For an ancestor of the job: whether it may start that more than once. `sudo` or `sh -c 'cd src && make'` does not,
    /// and of a program that has the job as an argument nothing is known.
    pub(crate) fn may_start_it_again(self) -> bool {
        match self.usage {
            Usage::Command => self.flow == Flow::Loop || self.commands > 1,
            Usage::Argument => true,
            Usage::Value => false,
        }
    }

    pub(crate) fn is_by_cut_name(self) -> bool {
        self.doubt == Some(Doubt::CutName)
    }

    /// The match of a process that has this role for the command that matches.
    pub(super) fn through(self, role: Role, flow: Flow) -> Self {
        Self { role: self.role.min(role), flow: self.flow.max(flow), ..self }
    }

    /// The match of a line with both commands.
    pub(super) fn or(self, other: Self) -> Self {
        let best = std::cmp::min_by_key(self, other, |how| (how.usage, how.doubt.is_some()));
        if self.is_mention() != other.is_mention() {
            return best;
        }
        Self { commands: self.commands + other.commands, flow: self.flow.max(other.flow), ..best }
    }
}
