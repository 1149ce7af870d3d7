//! What each process has been sent. Stops that may overlap share one ledger.

use std::collections::BTreeMap;

use super::member::Member;
use super::rules::{History, Pipe, Place, Progress};
use crate::Result;
use crate::process::pipes;
use crate::sys::kill::{self, Holder};

#[derive(Debug, Default)]
pub struct Ledger {
    entries: BTreeMap<(u32, u64), Entry>,
    /// How many entries the last pruning left.
    pruned_to: usize,
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    pub history: History,
    /// Whether the process was ignoring the signal when that was sent.
    pub has_ignored_it: bool,
    pub has_had_kill: bool,
}

impl Ledger {
    /// Notes that the caller has sent a member its stop signal.
    pub fn note(&mut self, member: &Member) {
        let progress = &mut self.entry(member).history.progress;
        if *progress != Progress::Signalled {
            *progress = Progress::Told;
        }
    }

    /// Whether some members have had the signal, and all of those have ignored it.
    pub fn is_ignored_by(&self, members: &[Member]) -> bool {
        let entries = members.iter().filter_map(|member| self.entries.get(&member.identity()));
        let mut signalled = entries.filter(|entry| entry.history.progress == Progress::Signalled).peekable();
        signalled.peek().is_some() && signalled.all(|entry| entry.has_ignored_it)
    }

    pub(super) fn entry(&mut self, member: &Member) -> &mut Entry {
        self.entries.entry(member.identity()).or_default()
    }

    /// Forgets the processes that are gone. One that a listing has only missed keeps its entry.
    pub(super) fn prune(&mut self) {
        if self.entries.len() > 2 * self.pruned_to + 4096 {
            self.entries.retain(|&(pid, _), _| kill::holder(pid) == Holder::Process);
            self.pruned_to = self.entries.len();
        }
    }

    /// The input for the rules. Command lines and descriptors are read only where a turn depends on them.
    pub(super) fn describe(&mut self, members: &[Member]) -> Result<(Vec<Place>, Vec<Pipe>)> {
        let mut children: BTreeMap<_, Vec<_>> = BTreeMap::new();
        members.iter().for_each(|member| children.entry(member.parent()).or_default().push(member));
        let own_input = pipes::behind(std::process::id(), 0);
        let mut readers: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        let mut places = Vec::with_capacity(members.len());
        for (index, member) in members.iter().enumerate() {
            let is_new = !self.entries.contains_key(&member.identity());
            let history = self.entry(member).history;
            let mut place = Place { pid: member.pid, parent: member.parent(), history, ..Place::default() };
            if history.progress != Progress::Signalled && member.stat.is_some() {
                place.is_starting = member.is_starting();
                place.is_bare_shell = children.get(&member.pid).map_or(Ok(false), |own| member.is_bare_shell(own))?;
                // The caller's own input is shared by inheritance, and is no pipe within the job.
                if let Some(input) = pipes::behind(member.pid, 0).filter(|input| Some(input) != own_input.as_ref()) {
                    readers.entry(input).or_default().push(index);
                    if is_new && pipes::input_is_closed(member.pid) {
                        place.history.progress = Progress::Reading;
                    }
                }
            }
            places.push(place);
        }

        let mut links = Vec::new();
        for (writer, member) in members.iter().enumerate().filter(|_| !readers.is_empty() && members.len() > 1) {
            let fed = pipes::written_by(member.pid)?.into_iter().filter_map(|pipe| readers.get(&pipe)).flatten();
            links.extend(fed.filter(|&&reader| reader != writer).map(|&reader| (writer, reader)));
        }
        Ok((places, links))
    }
}
