//! The input for the rules: each member's place in the job, from `/proc` and the ledger.

use std::collections::BTreeMap;

use super::conduct::Conduct;
use super::ledger::Ledger;
use super::member::{self, Member};
use super::place::{Place, Reaction};
use crate::process::pipes;
use crate::process::programs::OnStop;
use crate::sys::proc;
use crate::{Result, Signal};

/// Puts each member once and after its ancestors, gives it the signal that it is to get, and gives the places.
///
/// A dying shell can still reap a child that exits at once. So for a caller that `reaps` the orphans and wants their
/// statuses, such a shell's children have their turn only as orphans.
pub(super) fn survey(members: &mut Vec<Member>, ledger: &mut Ledger, reaps: bool) -> Result<Vec<Place>> {
    member::sort_by_pid(members);
    ledger.observe(members);
    member::sort_by(members, &|member| ledger.get(member).map_or(0, |entry| entry.ancestors.len()));

    let indices: BTreeMap<u32, usize> = members.iter().enumerate().map(|(index, member)| (member.pid, index)).collect();
    let conducts: Vec<_> = members.iter().map(Conduct::of).collect::<Result<_>>()?;
    let parent_of = |member: &Member| indices.get(&member.parent()).copied();
    let mut children = vec![Vec::new(); members.len()];
    for (member, conduct) in members.iter().zip(&conducts) {
        parent_of(member).into_iter().for_each(|parent| children[parent].push(conduct));
    }

    let (mut places, mut signals) = (Vec::new(), Vec::new());
    for ((member, conduct), children) in members.iter().zip(&conducts).zip(&children) {
        let entry = ledger.entry(member);
        let running =
            |ancestor: &(u32, u64)| indices.get(&ancestor.0).filter(|&&it| members[it].identity() == *ancestor);
        let (mut history, (reaction, signal)) = (entry.history, conduct.reaction(children));
        if !history.has_had_turn {
            let dies = conduct.program.on_stop == OnStop::Shell && !member.ignores(Signal::TERM);
            history.reaction = if reaps && dies && reaction == Reaction::Wraps { Reaction::Quits } else { reaction };
            history.is_server = conduct.is_server(reaction);
        }
        let transferred = if history.reads_a_log { proc::transferred(member.pid)? } else { 0 };
        places.push(Place {
            ancestors: entry.ancestors.iter().filter_map(running).copied().collect(),
            is_starting: member.is_starting(),
            foreground: parent_of(member).and_then(|parent| conduct.below(&conducts[parent])),
            work: member.stat.as_ref().map_or(0, |stat| stat.cpu + 1).wrapping_add(transferred),
            history,
            ..Place::default()
        });
        signals.push(signal);
    }
    members.iter_mut().zip(signals).for_each(|(member, signal)| member.signal = signal);
    link_pipes(members, &mut places)?;
    Ok(places)
}

/// Sets the inputs and outputs of the places.
///
/// A supervisor holds the other end of its server's input, and writes no log there. So a pipe that a server reads
/// is a stream only from a standard output or error, and each pipe has a second index for such readers.
fn link_pipes(members: &[Member], places: &mut [Place]) -> Result<()> {
    // The caller's own input is shared by inheritance, and is no pipe within the job.
    let own_input = pipes::behind(std::process::id(), 0);
    let mut inputs: BTreeMap<_, usize> = BTreeMap::new();
    for (member, place) in members.iter().zip(places.iter_mut()).filter(|(member, _)| member.stat.is_some()) {
        if let Some(pipe) = pipes::behind(member.pid, 0).filter(|&pipe| Some(pipe) != own_input) {
            let next = 2 * inputs.len();
            place.input = Some(*inputs.entry(pipe).or_insert(next) + usize::from(place.history.is_server));
            let may_read_a_log =
                std::mem::take(&mut place.history.may_have_lost_its_writer) && !place.history.is_server;
            place.history.reads_a_log |= may_read_a_log && pipes::input_is_closed(member.pid);
        }
    }
    for (member, place) in members.iter().zip(places).filter(|_| !inputs.is_empty() && members.len() > 1) {
        for (fd, pipe) in pipes::open_in(member.pid, true)? {
            let ends = inputs.get(&pipe).map(|&index| index..=index + usize::from(fd == 1 || fd == 2));
            place.outputs.extend(ends.into_iter().flatten());
        }
    }
    Ok(())
}
