//! The part that a matching process plays in its job.
#![allow(clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

use super::pattern::relation::{Finding, Relation};
use crate::process::command_line::{self, Use};
use crate::process::info::{self, ProcessInfo};
use crate::{Process, Result, Selector};

/// How a process's status relates to the job's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// It runs the words. Its status is the job's.
    Runner,
    /// It has the words as an argument, as ffmpeg has its film. It is the job if nothing runs them.
    Mention,
    /// A launcher that exits as the job does, such as `sudo` or `timeout`.
    Relay,
    /// A launcher that can hide the job's status, such as `sh -c` or `find`.
    Wrapper,
}

/// What a process is to a search, as of now.
#[derive(Clone, Copy, Debug)]
pub struct Casting {
    /// The part that it plays.
    pub part: Part,
    /// How it matches.
    pub finding: Finding,
    /// Whether it is a launcher that starts only one command.
    pub starts_one_command: bool,
}

/// What reading a process has shown.
#[derive(Clone, Copy, Debug)]
pub enum Sighting {
    /// It matches the pattern.
    Plays(Casting),
    /// It has become another program.
    Changed,
    /// It has ended, or is in the middle of an `exec`.
    Unreadable,
}

/// Reads a process again, to see what it is to the selector's pattern. Filters alone find only runners.
pub fn sight(selector: &Selector, process: &Process) -> Result<Sighting> {
    let Some(pattern) = &selector.pattern else {
        let finding = Finding::plain(Relation::Runs);
        return Ok(Sighting::Plays(Casting { part: Part::Runner, finding, starts_one_command: false }));
    };
    let Some(info) = process.inspect(ProcessInfo::of)? else { return Ok(Sighting::Unreadable) };
    let (pid, name, arguments) = (Some(info.pid), &info.name, &info.arguments);
    if pattern.finding(pid, name, arguments).is_none() {
        return Ok(if arguments.is_empty() { Sighting::Unreadable } else { Sighting::Changed });
    }
    let command = info::command(name, arguments);
    let usage = command_line::parse(&command);
    let is_launcher = matches!(usage, Use::Launches { .. } | Use::LaunchesForEach(_) | Use::RunsLine(_));
    // A literal match that is no whole word says only that the text is somewhere in the command line.
    let mut finding = pattern.as_words(pid, name, arguments).unwrap_or(Finding::plain(Relation::Mentions));
    finding.is_resolved |= !pattern.needs_name();
    let part = match finding.relation {
        Relation::Runs => Part::Runner,
        _ if finding.hides_status => Part::Wrapper,
        _ if is_launcher => Part::Relay,
        _ => Part::Mention,
    };
    let starts_one_command = matches!(usage, Use::Launches { passes_status: true, .. });
    Ok(Sighting::Plays(Casting { part, finding, starts_one_command }))
}
