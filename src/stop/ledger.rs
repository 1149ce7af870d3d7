//! What has been seen of each process and each pipe, and what has been sent. Stops that may overlap share one ledger.

use std::collections::BTreeMap;
use std::process::ExitStatus;

use super::known_pipe::KnownPipe;
use super::member::{Identity, Member};
use super::rules::place::History;
use crate::sys::file::FileId;
use crate::sys::kill::{self, Holder};
use crate::{Result, Signal};

#[derive(Debug, Default)]
pub(crate) struct Ledger {
    /// An entry outlasts its process, for the moment at which that is reaped.
    entries: BTreeMap<Identity, Entry>,
    /// How many entries the last pruning left.
    pruned_to: usize,
    /// The pipes that a member of some stop reads.
    pub(super) pipes: BTreeMap<FileId, KnownPipe>,
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    /// The members among its ancestors when it was first seen, the nearest first.
    pub ancestors: Vec<Identity>,
    pub name: String,
    pub history: History,
    /// The pipe that was last seen as its standard input. A reader may close that at its end, and still have to finish.
    pub input: Option<FileId>,
    /// Whether the process was ignoring the signal when that was sent.
    pub has_ignored_it: bool,
    /// The last signal that it was sent.
    pub signal: Option<Signal>,
    /// Its status, if the caller has reaped it.
    pub status: Option<ExitStatus>,
}

impl Ledger {
    pub(super) fn get(&self, member: &Member) -> Option<&Entry> {
        self.entries.get(&member.identity())
    }

    /// The last process that was seen with this PID.
    pub(super) fn last_with(&self, pid: u32) -> Option<(&Identity, &Entry)> {
        self.entries.range((pid, 0)..=(pid, u64::MAX)).next_back()
    }

    pub(super) fn status_of(&self, identity: Identity) -> Option<ExitStatus> {
        self.entries.get(&identity)?.status
    }

    pub(super) fn note_status(&mut self, pid: u32, status: ExitStatus) {
        if let Some((_, entry)) = self.entries.range_mut((pid, 0)..=(pid, u64::MAX)).next_back() {
            entry.status.get_or_insert(status);
        }
    }

    pub(super) fn entry(&mut self, member: &Member) -> &mut Entry {
        self.entries.entry(member.identity()).or_insert_with(|| Entry { name: member.to_string(), ..Entry::default() })
    }

    /// Enters the members that are new, each with its ancestors. They must be sorted by PID.
    pub(super) fn observe(&mut self, members: &[Member]) {
        if self.entries.len() > 2 * self.pruned_to + 4096 {
            // A process that a listing has only missed keeps its entry.
            let entries = std::mem::take(&mut self.entries).into_iter();
            self.entries.extend(entries.filter(|&((pid, _), _)| kill::holder(pid) == Holder::Process));
            self.pruned_to = self.entries.len();
        }
        let parent_of = |child: &Member| members.get(members.binary_search_by_key(&child.parent(), |it| it.pid).ok()?);
        for member in members {
            if self.get(member).is_some() {
                continue;
            }
            let mut ancestors = Vec::new();
            for ancestor in std::iter::successors(parent_of(member), |child| parent_of(child)).take(members.len()) {
                ancestors.push(ancestor.identity());
                if let Some(known) = self.get(ancestor) {
                    ancestors.extend(&known.ancestors);
                    break;
                }
            }
            self.entry(member).ancestors = ancestors;
        }
    }

    /// Notes that a member has had its signal from elsewhere. Its `stat` should be from before that.
    pub(super) fn note_told(&mut self, member: &Member) -> Result<()> {
        let (reaction, _) = member.plan(&member.conduct()?.0);
        let Entry { history, has_ignored_it, .. } = self.entry(member);
        *has_ignored_it = member.signal.is_some_and(|signal| member.ignores(signal));
        if !history.has_had_turn {
            history.has_had_turn = true;
            history.reaction = reaction;
            history.has_had_handler = reaction.outlives_the_signal();
        }
        Ok(())
    }

    /// Whether some members have had the signal, and all of those have ignored it.
    pub(super) fn is_ignored_by(&self, members: &[Member]) -> bool {
        let was_told = |entry: &&Entry| entry.history.has_had_turn && !entry.history.reaction.gets_no_signal();
        let mut told = members.iter().filter_map(|member| self.get(member)).filter(was_told).peekable();
        told.peek().is_some() && told.all(|entry| entry.has_ignored_it)
    }
}
