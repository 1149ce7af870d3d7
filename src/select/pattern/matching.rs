//! How a process matches a pattern.
#![allow(missing_docs, reason = "what is `pub` here is exported only by `internal`")]

use crate::process::command_line::Role;

#[derive(Clone, Copy, Debug)]
pub struct Match {
    /// What the process is to the command that has the words.
    pub(crate) role: Role,
    /// Whether that command only has the words as an argument, as ffmpeg has its film.
    pub is_mention: bool,
    pub doubt: Option<Doubt>,
    /// How many commands of a shell's line match like this.
    pub(crate) times: usize,
}

/// Why a match may not be what the user means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    /// The words name a file, and the process may mean another of that name.
    File,
    /// The words are only the start of a longer name, as `ps` shows it, or the process has options among them.
    Loose,
}

impl Match {
    pub(crate) const RUNS: Self = Self { role: Role::Runner, is_mention: false, doubt: None, times: 1 };
    pub(crate) const MENTIONS: Self = Self { is_mention: true, ..Self::RUNS };

    /// Whether the words start with the process's own program or script.
    pub(crate) fn runs(self) -> bool {
        self.role == Role::Runner && !self.is_mention
    }

    pub(crate) fn is_loose(self) -> bool {
        self.doubt == Some(Doubt::Loose)
    }

    /// The match of a process that has this role for the command that matches.
    pub(super) fn through(self, role: Role) -> Self {
        Self { role: self.role.min(role), ..self }
    }

    /// The match of a line with both commands.
    pub(super) fn or(self, other: Self) -> Self {
        let best = std::cmp::min_by_key(self, other, |it| (it.is_mention, it.doubt.is_some()));
        Self { times: if self.is_mention == other.is_mention { self.times + other.times } else { best.times }, ..best }
    }
}
