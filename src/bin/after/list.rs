//! `--list`.

use std::collections::BTreeSet;

use after::internal::{self, Delay, News, Remark};
use after::{Process, Signal, Target, Waiter, escape};

use crate::common::failure::Failure;
use crate::common::output::print;
use crate::output::label::Label;
use crate::plan::Plan;
use crate::sending;
use crate::targets::pinned::Pinned;
use crate::wait::Wait;

pub fn list(plan: &Plan, mut targets: Vec<Pinned>) -> Result<(), Failure> {
    if plan.appear {
        targets.extend(Wait::new(plan, Vec::new())?.await_appearance()?);
    }
    if plan.stop
        && let Some(signal) = plan.signal
    {
        return list_turns(plan, signal, targets);
    }
    let mut seen = BTreeSet::new();
    let mut text = String::new();
    for target in targets {
        match target {
            Pinned::Cgroup(cgroup) if plan.json => text += &Label::cgroup(cgroup.path()).json("waiting", None),
            Pinned::Cgroup(cgroup) => {
                text += &format!("{}\t[cgroup of {}]\n", escape(cgroup.path()), cgroup.processes()?.len())
            }
            Pinned::Locks(locks) => {
                for lock in locks {
                    text += &match lock.holders()? {
                        None => continue,
                        Some(holders) if !holders.is_empty() => lines(plan, &holders, &mut seen),
                        Some(_) if plan.json => Label::lock(lock.path()).json("waiting", None),
                        Some(_) => format!("{}\t[held by a process that cannot be seen]\n", escape(lock.path())),
                    };
                }
            }
            Pinned::GoneLeader(pid) => {
                text += &lines(plan, &members_of(internal::tree_of_gone_leader(pid, plan.backend))?, &mut seen)
            }
            target => {
                for process in target.processes() {
                    let tree = if plan.tree && !seen.contains(&process.pid()) {
                        members_of(plan.target(process.clone(), true))?
                    } else {
                        Vec::new()
                    };
                    text += &lines(plan, &[vec![process.clone()], tree].concat(), &mut seen);
                }
            }
        }
    }
    print(&text)
}

/// `--list --stop`: each process of the job, with when it would get the signal.
fn list_turns(plan: &Plan, signal: Signal, targets: Vec<Pinned>) -> Result<(), Failure> {
    let mut waiter = Waiter::new()?;
    for target in targets {
        match target {
            Pinned::Cgroup(cgroup) => waiter.add((), cgroup)?,
            Pinned::GoneLeader(pid) => waiter.add((), internal::tree_of_gone_leader(pid, plan.backend))?,
            // A lock's holders are targets of their own.
            target => {
                for process in target.processes() {
                    waiter.add((), plan.target(process.clone(), true))?;
                }
            }
        }
    }
    let members = internal::members(&mut waiter)?;
    let mut detached = Vec::new();
    while let Some(news) = internal::news(&mut waiter, None)? {
        if let News::Remark(Remark::Detached(descendant)) = news {
            detached.push(descendant);
        }
    }
    // What one target's tree leaves out may be a target itself.
    let pids: BTreeSet<_> = members.iter().map(|member| member.pid).collect();
    sending::warn_of_detached(plan, detached.iter().filter(|descendant| !pids.contains(&descendant.pid())));

    let mut text = String::new();
    for (pid, delay) in internal::preview(members, signal)? {
        let Ok(process) = Process::open_with(pid, plan.backend) else { continue };
        let (words, after) = match delay {
            Some(Delay::LeftTo(ancestor)) => (format!("left to {ancestor}"), Some(ancestor)),
            Some(Delay::Reads(writer)) => (format!("reads from {writer}"), Some(writer)),
            Some(Delay::EndsWith(command)) => (format!("ends with {command}"), Some(command)),
            None => ("first".into(), None),
        };
        text += &if plan.json {
            Label::named(&process).json_of_turn(after)
        } else {
            format!("{}\t[{words}]\n", list_line(&process).trim_end_matches('\n'))
        };
    }
    print(&text)
}

fn members_of(tree: Target) -> Result<Vec<Process>, Failure> {
    let mut waiter = Waiter::new()?;
    waiter.add((), tree)?;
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
