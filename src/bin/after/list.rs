//! `--list`.

use std::collections::BTreeSet;

use after::{Event, Process, Target, Waiter, escape};

use crate::common::code::Code;
use crate::common::failure::Failure;
use crate::common::output::print;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::targets::pinned::Pinned;
use crate::targets::{pidfile, search};

pub fn list(plan: &Plan, mut targets: Vec<Pinned>) -> Result<(), Failure> {
    if plan.appear {
        targets.extend(await_queries(plan)?);
    }
    let mut seen = BTreeSet::new();
    let mut text = String::new();
    for target in targets {
        match target {
            Pinned::Gone(_) => {}
            Pinned::Cgroup(cgroup) if plan.json => text += &Label::cgroup(cgroup.path()).json("waiting", None),
            Pinned::Cgroup(cgroup) => {
                text += &format!("{}\t[cgroup of {}]\n", escape(cgroup.path()), cgroup.processes()?.len())
            }
            Pinned::Lock(lock) => match lock.holders()? {
                None => {}
                Some(holders) if holders.is_empty() && !plan.json => {
                    text += &format!("{}\t[held by a process that cannot be seen]\n", escape(lock.path()))
                }
                Some(holders) if holders.is_empty() => text += &Label::lock(lock.path()).json("waiting", None),
                Some(holders) => text += &lines(plan, &holders, &mut seen),
            },
            Pinned::Process { process, nested } => {
                let tree = if plan.tree && !nested { tree_of(&process)? } else { Vec::new() };
                text += &lines(plan, &[vec![process], tree].concat(), &mut seen);
            }
        }
    }
    print(&text)
}

fn await_queries(plan: &Plan) -> Result<Vec<Pinned>, Failure> {
    let mut waiter = Waiter::new()?;
    for query in &plan.queries {
        if let Some(why) = pidfile::why_passed_over(plan, query) {
            plan.warn(why);
        }
        waiter.add(query, plan.search(query))?;
    }
    let mut found = Vec::new();
    while let Event::Found(query, processes) = waiter.wait(plan.deadline)? {
        found.extend(search::matches(plan, query, processes?)?);
    }
    if waiter.is_empty() {
        return Ok(found);
    }
    let missing: Vec<_> = waiter.keys().map(ToString::to_string).collect();
    Err(Failure::new(Code::TimedOut, format_args!("timed out; still looking for: {}", missing.join(", "))))
}

fn tree_of(root: &Process) -> Result<Vec<Process>, Failure> {
    let mut waiter = Waiter::new()?;
    waiter.add((), Target::tree(root.clone()))?;
    Ok(waiter.running()?.into_iter().flat_map(|(_, processes)| processes).collect())
}

fn lines(plan: &Plan, processes: &[Process], seen: &mut BTreeSet<u32>) -> String {
    let line = |process| if plan.json { Label::named(process).json("waiting", None) } else { list_line(process) };
    processes.iter().filter(|process| seen.insert(process.pid())).map(line).collect()
}

fn list_line(process: &Process) -> String {
    let bracketed = || format!("[{}]", process.name().map_or("?".into(), escape));
    let line = process.command_line().filter(|line| !line.is_empty()).map_or_else(bracketed, escape);
    format!("{}\t{line}\n", process.pid())
}
