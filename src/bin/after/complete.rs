//! `--complete`: what the shells' completions offer.

use std::collections::BTreeSet;

use after::{Backend, Process, Selector, escape};

use crate::common::failure::Failure;
use crate::common::output::print;

/// One a line: the names of the running programs, or each PID with a tab and its name.
pub fn complete(kind: &str, backend: Backend) -> Result<(), Failure> {
    let is_program = |process: &&Process| process.command_line().is_some_and(|line| !line.is_empty());
    let mut lines = BTreeSet::new();
    for process in Selector::all().backend(backend).find()?.iter().filter(is_program) {
        let Some(name) = process.name() else { continue };
        let shown = escape(&name);
        // A name that needs escapes, or reads as an option or a PID, would not find its process.
        let is_typable = name == *shown && !shown.starts_with('-') && !shown.bytes().all(|byte| byte.is_ascii_digit());
        if kind == "pids" {
            lines.insert(format!("{}\t{shown}\n", process.pid()));
        } else if is_typable {
            lines.insert(format!("{shown}\n"));
        }
    }
    print(&lines.into_iter().collect::<String>())
}
