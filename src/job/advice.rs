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
use crate::sys::proc;
use crate::sys::stat::Stat;
use crate::{Backend, Result, Signal};

/// How long a process is given to act on a signal that a trap may have sent it, as in the full rules.
const TRAP_TIME: Duration = Duration::from_secs(5);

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
        let advise = |(pid, delay)| {
            let stat = self.0.get(&pid)?;
            let advice = match delay {
                Some(Delay::EndsWith(_)) => Advice::HasHadTurn,
                None if self.is_awaited_by_parent(pid, stat) => Advice::WithParent(stat.parent),
                // A fork that is just starting has only its parent's handlers.
                Some(_) if stat.catches(Signal::TERM) && !stat.is_starting() && self.is_below_a_trap(stat) => {
                    Advice::Spare(TRAP_TIME.min(grace / 2))
                }
                _ => return None,
            };
            Some((pid, advice))
        };
        Ok(preview(members, Signal::TERM)?.into_iter().filter_map(advise).collect())
    }

    /// Whether the parent outlives TERM, and so does not hand the process to the keeper. The keeper learns only the
    /// statuses of its children, so a process with an output of its own is left out.
    fn is_awaited_by_parent(&self, pid: u32, stat: &Stat) -> bool {
        let outlives_term = |parent: &Stat| parent.catches(Signal::TERM) || parent.ignores(Signal::TERM);
        let has_own_output = pipes::behind(pid, 1).is_some_and(|pipe| Some(pipe) != pipes::behind(stat.parent, 1));
        self.0.get(&stat.parent).is_some_and(outlives_term) && !has_own_output
    }

    fn is_below_a_trap(&self, stat: &Stat) -> bool {
        let parent_of = |stat: &Stat| self.0.get_key_value(&stat.parent);
        let ancestors = std::iter::successors(parent_of(stat), |(_, stat)| parent_of(stat));
        ancestors.take(self.0.len()).any(|(&pid, stat)| stat.catches(Signal::TERM) && is_shell(pid, stat))
    }
}

fn is_shell(pid: u32, stat: &Stat) -> bool {
    let command = info::command(&stat.comm, &proc::command_line(pid, stat).unwrap_or_default());
    command_line::tool(&command).on_stop == OnStop::Shell
}
