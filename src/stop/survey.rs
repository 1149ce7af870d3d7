//! The input for the rules: each member's place in the job, from `/proc` and the ledger.

use std::collections::BTreeMap;

use super::ledger::Ledger;
use super::member::{self, Identity, Member};
use super::rules::place::Place;
use crate::Result;
use crate::sys::stat::Stat;
use crate::sys::{kill, proc};

/// Puts each member once and after its ancestors, gives it the signal that it is to get, and gives the places, as yet
/// without their pipes. `reaps` says whether the caller reaps the orphans.
pub(super) fn survey(members: &mut Vec<Member>, ledger: &mut Ledger, reaps: bool) -> Result<Vec<Place>> {
    member::sort_by_pid(members);
    ledger.observe(members);
    member::sort_by(members, &|member| ledger.get(member).map_or(0, |entry| entry.ancestors.len()));

    let indices: BTreeMap<u32, usize> = members.iter().enumerate().map(|(index, member)| (member.pid, index)).collect();
    let index_of = |identity: &Identity| indices.get(&identity.0).filter(|&&it| members[it].identity() == *identity);
    let mut conducts: Vec<_> = members.iter().map(|member| Ok(member.conduct()?.0)).collect::<Result<_>>()?;
    for (index, member) in members.iter().enumerate() {
        if let Some(&parent) = indices.get(&member.parent()) {
            let child = conducts[index];
            conducts[parent].note_child(&child, &|| kill::may_signal(member.pid));
        }
    }

    let mut places = Vec::new();
    let mut signals = Vec::new();
    for (member, conduct) in members.iter().zip(&conducts) {
        let (reaction, signal) = member.plan(conduct);
        let reaction = if reaps { conduct.for_a_reaper(reaction) } else { reaction };
        let entry = ledger.entry(member);
        let history = entry.history.with(reaction, member.is_starting());
        let transferred = if history.may_be_waited_for() { proc::transferred(member.pid) } else { 0 };
        places.push(Place {
            parent: entry.ancestors.iter().find_map(index_of).copied(),
            depth: entry.ancestors.len(),
            is_starting: member.is_starting(),
            is_runnable: member.stat.as_ref().is_some_and(Stat::is_runnable),
            has_reaped: member.stat.as_ref().is_some_and(|stat| stat.has_reaped),
            work: member.stat.as_ref().map_or(0, |stat| stat.cpu + 1).wrapping_add(transferred),
            history,
            ..conduct.place(indices.get(&member.parent()).map(|&parent| &conducts[parent]))
        });
        signals.push(signal);
    }
    for (member, signal) in members.iter_mut().zip(signals) {
        member.signal = signal;
    }
    Ok(places)
}
