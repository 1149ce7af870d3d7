//! What the host finds out at the start of a stop that it may have to leave to the keeper.
//!
//! The keeper has no table of programs. Advice keeps it from sending a second TERM where the full rules send one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::keeper::message::Advice;
use crate::process::programs::OnStop;
use crate::process::{command_line, info, pipes};
use crate::stop::engine::{Delay, preview};
use crate::stop::member::Member;
use crate::stop::rules::TRAP_TIME;
use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::{Backend, Result, Signal};

/// The processes of a job, by PID.
pub(super) struct Processes(pub BTreeMap<u32, Stat>);

impl Processes {
    /// Whether one of them reads another pipe than the job's own input. The full rules may hold that pipe open.
    pub(super) fn have_inner_pipe(&self, command: u32) -> bool {
        let jobs_input = if self.0.contains_key(&command) { pipes::behind(command, 0) } else { None };
        self.0.keys().filter_map(|&pid| pipes::behind(pid, 0)).any(|input| Some(input) != jobs_input)
    }

    /// Advice on each process that the keeper would treat otherwise than the full rules do.
    pub(super) fn advice(&self, grace: Duration) -> Result<Vec<(u32, Advice)>> {
        let members = self.0.iter().map(|(&pid, stat)| Member::listed(pid, stat.clone(), Backend::Auto)).collect();
        let delays: BTreeMap<_, _> = preview(members, Signal::TERM)?.into_iter().collect();
        // `su` and `timeout` get no signal, if their command can be given its own.
        let is_bypassed =
            |pid| matches!(delays.get(&pid), Some(&Some(Delay::EndsWith(child))) if self.is_awaited_by_parent(child));
        let millis = TRAP_TIME.min(grace / 2).as_millis() as u32;
        let advise = |(&pid, delay): (&u32, &Option<Delay>)| {
            if is_bypassed(pid) {
                return Some((pid, Advice::HasHadTurn));
            }
            if matches!(delay, None | Some(Delay::EndsWith(_))) {
                if !self.is_awaited_by_parent(pid) {
                    return None;
                }
                // The keeper waits for an ancestor that it can have as its child, or signals itself.
                let (ancestor, _) =
                    self.ancestors(pid).find(|&(it, _)| !is_bypassed(it) || !self.is_awaited_by_parent(it))?;
                return Some((pid, Advice::WithAncestor(ancestor)));
            }
            self.may_be_told_by_a_trap(pid).then_some((pid, Advice::Spare { millis }))
        };
        Ok(delays.iter().filter_map(advise).collect())
    }

    /// Those in the job, the nearest first.
    fn ancestors(&self, pid: u32) -> impl Iterator<Item = (u32, &Stat)> {
        let parent_of = |stat: &Stat| Some((stat.parent, self.0.get(&stat.parent)?));
        std::iter::successors(self.0.get(&pid).and_then(parent_of), move |(_, stat)| parent_of(stat)).take(self.0.len())
    }

    /// Whether the parent outlives TERM, and so does not hand the process to the keeper. The keeper learns only the
    /// statuses of its children, so a process with an output of its own is left out.
    fn is_awaited_by_parent(&self, pid: u32) -> bool {
        let Some((parent, stat)) = self.ancestors(pid).next() else { return false };
        let has_own_output = pipes::behind(pid, 1).is_some_and(|pipe| Some(pipe) != pipes::behind(parent, 1));
        (stat.catches(Signal::TERM) || stat.ignores(Signal::TERM)) && !has_own_output
    }

    /// Only a process with a handler is harmed by a second TERM. A fork that is just starting has only its parent's.
    fn may_be_told_by_a_trap(&self, pid: u32) -> bool {
        let has_handler = self.0.get(&pid).is_some_and(|stat| stat.catches(Signal::TERM) && !stat.is_starting());
        has_handler && self.ancestors(pid).any(|(pid, stat)| stat.catches(Signal::TERM) && is_shell(pid, stat))
    }
}

fn is_shell(pid: u32, stat: &Stat) -> bool {
    let command = info::command(&stat.comm, &proc::command_line(pid, stat).unwrap_or_default());
    command_line::tool(&command).on_stop == OnStop::Shell
}
