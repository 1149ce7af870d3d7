//! The input for the rules: each member's place in the job, from `/proc` and the ledger.

use std::collections::BTreeMap;

use super::conduct::Conduct;
use super::ledger::Ledger;
use super::member::{self, Identity, Member};
use super::place::{Activity, Foreground, History, Place, Reaction};
use crate::Result;
use crate::process::programs::OnStop;
use crate::sys::proc;
use crate::sys::stat::Stat;

/// Puts each member once and after its ancestors, gives it the signal that it is to get, and gives the places, as yet
/// without their pipes.
///
/// A dying shell can still reap a child that exits at once. So for a caller that `reaps` the orphans and wants their
/// statuses, such a shell's children have their turn only as orphans.
pub(super) fn survey(members: &mut Vec<Member>, ledger: &mut Ledger, reaps: bool) -> Result<Vec<Place>> {
    member::sort_by_pid(members);
    ledger.observe(members);
    member::sort_by(members, &|member| ledger.get(member).map_or(0, |entry| entry.ancestors.len()));

    let indices: BTreeMap<u32, usize> = members.iter().enumerate().map(|(index, member)| (member.pid, index)).collect();
    let index_of = |identity: &Identity| indices.get(&identity.0).filter(|&&it| members[it].identity() == *identity);
    let conducts: Vec<_> = members.iter().map(Conduct::of).collect::<Result<_>>()?;
    let mut children = vec![Vec::new(); members.len()];
    for (member, conduct) in members.iter().zip(&conducts) {
        if let Some(&parent) = indices.get(&member.parent()) {
            children[parent].push(conduct);
        }
    }

    let mut places = Vec::new();
    let mut signals = Vec::new();
    for ((member, conduct), children) in members.iter().zip(&conducts).zip(&children) {
        let (mut reaction, signal) = conduct.reaction(children);
        if reaps && reaction == Reaction::PassesNothingOn && conduct.is_shell_that_dies() {
            reaction = Reaction::Dies;
        }
        let entry = ledger.entry(member);
        let history = updated(entry.history, member, reaction);
        let parent = indices.get(&member.parent()).map(|&parent| &conducts[parent]);
        let may_be_waited_for = history.only_reads || history.holds_up_a_trap;
        let transferred = if may_be_waited_for { proc::transferred(member.pid)? } else { 0 };
        places.push(Place {
            ancestors: entry.ancestors.iter().filter_map(index_of).copied().collect(),
            depth: entry.ancestors.len(),
            is_starting: member.is_starting(),
            is_runnable: member.stat.as_ref().is_some_and(Stat::is_runnable),
            is_shell: conduct.program.on_stop == OnStop::Shell,
            has_reaped: member.stat.as_ref().is_some_and(|stat| stat.has_reaped),
            as_reader: conduct.as_reader(),
            signals_its_group: conduct.signals_its_group(),
            foreground: parent.map_or(Foreground::No, |shell| conduct.foreground_of(shell)),
            activity: parent.map_or(Activity::Work, |shell| conduct.activity_below(shell)),
            work: member.stat.as_ref().map_or(0, |stat| stat.cpu + 1).wrapping_add(transferred),
            history,
            ..Place::default()
        });
        signals.push(signal);
    }
    for (member, signal) in members.iter_mut().zip(signals) {
        member.signal = signal;
    }
    Ok(places)
}

fn updated(mut history: History, member: &Member, reaction: Reaction) -> History {
    if history.reaction == Reaction::Prompts && reaction != Reaction::Prompts {
        history.has_had_turn = false;
    }
    if !history.has_had_turn {
        history.reaction = reaction;
        history.has_had_handler |= reaction.outlives_the_signal() && !member.is_starting();
    }
    history
}
