//! Holds the end of a process back until its descendants have ended too.

use std::collections::BTreeMap;

use super::Outcomes;
use crate::fallback::Pace;
use crate::lineage::{self, Census, Lineage};
use crate::sys::connector::Record;
use crate::sys::proc;
use crate::target::Outcome;
use crate::watch::{Id, Watch};
use crate::{Backend, Deadline, Error, Exit, Process, Result};

#[derive(Debug)]
pub(super) struct Trees {
    trees: BTreeMap<Id, Tree>,
    /// Whether the connector reports forks. If not, scans go on at `pace`.
    told: bool,
    /// A scan is needed before any tree may end.
    stale: bool,
    census: Census,
    pace: Pace,
    /// The caller and its ancestors: their children count, but they would wait for us in turn.
    spared: Vec<u32>,
}

#[derive(Debug)]
struct Tree {
    /// The tree's id, under which its root is watched.
    id: Id,
    backend: Backend,
    members: BTreeMap<u32, Member>,
    lineage: Lineage,
    root_outcome: Option<Outcome>,
}

#[derive(Debug)]
enum Member {
    Watched {
        id: Id,
        spared: bool,
        from_record: bool,
    },
    /// Stays until the records of its forks have been read.
    Ended,
}

impl Default for Trees {
    fn default() -> Self {
        let (census, pace) = (Census::default(), Pace::with_share(0.04));
        Self { trees: BTreeMap::new(), told: false, stale: false, census, pace, spared: Vec::new() }
    }
}

impl Trees {
    pub(super) fn add(&mut self, id: Id, root: Process, told: bool, watch: &mut Watch) -> Result<()> {
        if self.trees.is_empty() {
            self.spared = proc::own_line()?;
            self.pace.hurry();
        }
        let pid = root.pid();
        let mut lineage = Lineage::default();
        if !lineage.include(&root)? && !root.has_ended()? {
            return Err(Error::Unsupported {
                reason: format!("cannot follow the descendants of {pid}: /proc hides it from this user"),
            });
        }
        let is_caller = pid == std::process::id();
        let members = [(pid, Member::Watched { id, spared: is_caller, from_record: false })].into();
        let root_outcome = is_caller.then(|| Outcome::Ended(Exit::of(Some(root.clone()))));
        self.trees.insert(id, Tree { id, backend: root.allowed_backend(), members, lineage, root_outcome });
        watch.add(id, root)?;
        (self.told, self.stale) = (told, true);
        // Many trees that are added in a row share the scan of the next turn.
        if self.pace.due().has_passed() { self.scan(watch) } else { Ok(()) }
    }

    pub(super) fn remove(&mut self, id: Id, watch: &mut Watch) -> Option<Outcome> {
        let tree = self.trees.remove(&id)?;
        for member in tree.members.values() {
            if let Member::Watched { id, .. } = member {
                watch.remove(*id);
            }
        }
        tree.root_outcome
    }

    pub(super) fn is_empty(&self) -> bool {
        self.trees.is_empty()
    }

    pub(super) fn due(&self) -> Deadline {
        match self {
            _ if self.trees.is_empty() => Deadline::NEVER,
            _ if self.stale || self.trees.values().any(Tree::is_complete) => Deadline::PAST,
            Self { told: true, .. } => Deadline::NEVER,
            Self { pace, .. } => pace.due(),
        }
    }

    pub(super) fn hurry(&mut self) {
        self.pace.hurry();
    }

    pub(super) fn members(&self, id: Id, watch: &Watch) -> Option<Vec<Process>> {
        Some(self.trees.get(&id)?.awaited().filter_map(|id| watch.get(id).cloned()).collect())
    }

    /// Marks the members that have ended. Their outcomes have no key, so the waiter drops them.
    pub(super) fn note_ends(&mut self, outcomes: &Outcomes) {
        for (ended, outcome) in outcomes {
            let Outcome::Ended(exit) = outcome else { continue };
            for tree in self.trees.values_mut() {
                if let Some(member) = exit.pid().and_then(|pid| tree.members.get_mut(&pid))
                    && matches!(member, Member::Watched { id, .. } if id == ended)
                {
                    *member = Member::Ended;
                    // The last member may have left an orphan in the tree's session or group.
                    self.stale |= !self.told && tree.awaited().next().is_none();
                }
            }
        }
    }

    /// Follows the connector's records. Gives `true` if a child was gone before it could be
    /// pinned: the records of its own forks may have come in since.
    pub(super) fn hear(&mut self, records: &[Record], watch: &mut Watch) -> Result<bool> {
        let mut read_on = false;
        for record in records {
            match *record {
                Record::Fork { parent, child } => {
                    for tree in self.trees.values_mut() {
                        read_on |= tree.hear_fork(parent, child, watch).inspect_err(|_| self.stale = true)?;
                    }
                }
                Record::Lost => self.stale = true,
                _ => {}
            }
        }
        Ok(read_on)
    }

    /// Call it after the connector was drained.
    pub(super) fn update(&mut self, watch: &mut Watch) -> Result<()> {
        for tree in self.trees.values_mut() {
            tree.members.retain(|_, member| !matches!(member, Member::Ended));
        }
        let wanted = self.stale || !self.told && self.pace.due().has_passed();
        if wanted && !self.trees.is_empty() { self.scan(watch) } else { Ok(()) }
    }

    pub(super) fn hold_back(&mut self, outcomes: &mut Outcomes, watch: &mut Watch) {
        let mut passed = Vec::new();
        for (id, outcome) in outcomes.drain(..) {
            match self.trees.get_mut(&id) {
                Some(tree) => tree.root_outcome = Some(outcome),
                None => passed.push((id, outcome)),
            }
        }
        let complete: Vec<_> =
            self.trees.values().filter(|tree| !self.stale && tree.is_complete()).map(|tree| tree.id).collect();
        passed.extend(complete.into_iter().filter_map(|id| Some((id, self.remove(id, watch)?))));
        *outcomes = passed;
    }

    fn scan(&mut self, watch: &mut Watch) -> Result<()> {
        self.stale = true;
        self.stale = self.pace.run(watch.interval, || {
            if self.told {
                self.trees.values_mut().try_for_each(|tree| tree.recall_members(watch))?;
            }
            // Members are read again, since they may have started a session or a group.
            self.census.refresh(|pid| self.trees.values().any(|tree| tree.lineage.contains(pid)))?;
            let mut again = false;
            for tree in self.trees.values_mut() {
                again |= tree.adopt_scanned(&self.census, &self.spared, watch)?;
            }
            Ok::<_, Error>(again)
        })?;
        Ok(())
    }
}

impl Tree {
    fn awaited(&self) -> impl Iterator<Item = Id> {
        self.members.values().filter_map(|member| match *member {
            Member::Watched { id, spared: false, .. } => Some(id),
            _ => None,
        })
    }

    fn is_complete(&self) -> bool {
        self.root_outcome.is_some() && self.awaited().next().is_none()
    }

    fn watched(&self, pid: u32) -> Option<(Id, bool)> {
        match *self.members.get(&pid)? {
            Member::Watched { id, from_record, .. } => Some((id, from_record)),
            Member::Ended => None,
        }
    }

    fn adopt(&mut self, process: Process, spared: bool, from_record: bool, watch: &mut Watch) -> Result<()> {
        let (id, pid) = (watch.new_id(), process.pid());
        watch.add(id, process)?;
        self.release(pid, watch);
        self.members.insert(pid, Member::Watched { id, spared, from_record });
        Ok(())
    }

    /// Forgets a member whose PID has gone to another process. The root's end must still be seen.
    fn release(&mut self, pid: u32, watch: &mut Watch) {
        if let Some(Member::Watched { id, .. }) = self.members.remove(&pid)
            && id != self.id
        {
            watch.remove(id);
        }
    }

    /// Whether the member with this PID still runs, and was pinned by a scan that checked who it is.
    fn surely_has(&self, pid: u32, watch: &Watch) -> Result<bool> {
        match self.watched(pid).and_then(|(id, from_record)| watch.get(id).filter(|_| !from_record)) {
            Some(process) => Ok(!process.has_ended()?),
            None => Ok(false),
        }
    }

    /// Gives `true` if the child belongs to the tree and is gone already.
    fn hear_fork(&mut self, parent: u32, child: u32, watch: &mut Watch) -> Result<bool> {
        if self.surely_has(child, watch)? {
            return Ok(false);
        }
        // Any earlier holder of the PID has ended; and if this record was read late, what was
        // pinned for that one is the new process.
        self.release(child, watch);
        if !self.members.contains_key(&parent) {
            return Ok(false);
        }
        let Some(process) = Process::open_listed(child, self.backend)? else {
            self.members.insert(child, Member::Ended);
            return Ok(true);
        };
        self.adopt(process, false, true, watch).map(|()| false)
    }

    /// Tells the lineage of the members that came from records.
    fn recall_members(&mut self, watch: &Watch) -> Result<()> {
        for member in self.members.values() {
            if let Member::Watched { id, from_record: true, .. } = *member
                && let Some(process) = watch.get(id)
            {
                self.lineage.include(process)?;
            }
        }
        Ok(())
    }

    /// Gives `true` if the tree looks empty but a newcomer slipped away, and may have left a child.
    fn adopt_scanned(&mut self, census: &Census, spared: &[u32], watch: &mut Watch) -> Result<bool> {
        let mut lineage = self.lineage.clone();
        let found = lineage.grow(census);
        for process in lineage::pin(&found, self.backend)? {
            let is_spared = spared.contains(&process.pid());
            self.adopt(process, is_spared, false, watch)?;
        }
        // Only now, so that an error above leaves the newcomers for the next scan.
        self.lineage = lineage;
        Ok(!found.is_empty() && self.awaited().next().is_none())
    }
}
