//! `--list`.

use std::collections::BTreeSet;

use after::{Process, escape};

use crate::common::failure::Failure;
use crate::common::output::print;
use crate::label::Label;
use crate::plan::Plan;
use crate::targets::Pinned;

pub fn list(plan: &Plan, targets: Vec<Pinned>) -> Result<(), Failure> {
    let mut seen = BTreeSet::new();
    let mut text = String::new();
    for target in targets {
        match target {
            Pinned::Gone(_) => {}
            Pinned::Cgroup(cgroup) if plan.json => text += &Label::cgroup(cgroup.path()).json("waiting", None),
            Pinned::Cgroup(cgroup) => {
                text += &format!("{}\t[cgroup of {}]\n", escape(cgroup.path()), cgroup.processes()?.len())
            }
            Pinned::Process { process, nested } => {
                let descendants = if plan.tree && !nested { process.descendants()? } else { Vec::new() };
                for process in [process].iter().chain(&descendants).filter(|process| seen.insert(process.pid())) {
                    text += &if plan.json { Label::named(process).json("waiting", None) } else { list_line(process) };
                }
            }
        }
    }
    print(&text)
}

fn list_line(process: &Process) -> String {
    let bracketed = || format!("[{}]", process.name().map_or("?".into(), escape));
    let line = process.command_line().filter(|line| !line.is_empty()).map_or_else(bracketed, escape);
    format!("{}\t{line}\n", process.pid())
}
