//! All that a waiter does beyond the plain wait.
//!
//! Each turn, the ends that the loop saw pass through here. Statuses and trees hold some back
//! until they are complete; cgroups and searches add their own.

mod cgroups;
mod searches;
mod statuses;
mod threads;
mod trees;

use std::os::fd::AsFd;

use mio::Interest;

use crate::error::Context;
use crate::sys::connector::Connector;
use crate::target::{Kind, Outcome};
use crate::watch::{CONNECTOR, Id, Watch};
use crate::{Deadline, Process, Result};

type Outcomes = Vec<(Id, Outcome)>;

#[derive(Debug, Default)]
pub(crate) struct Extras {
    /// Open only while a status or tree has use for it, since it wakes for every fork there is.
    connector: Option<Connector>,
    connector_refused: bool,
    statuses: statuses::Statuses,
    trees: trees::Trees,
    cgroups: cgroups::Cgroups,
    searches: searches::Searches,
}

impl Extras {
    pub(crate) fn add(&mut self, id: Id, kind: Kind, watch: &mut Watch) -> Result<()> {
        match kind {
            Kind::Process { process, tree, status } => {
                let at_risk = status && crate::exit::risk(&process).is_some();
                if tree || at_risk {
                    self.connect(watch)?;
                    // What is queued now may be about an earlier holder of this PID.
                    self.listen(watch)?;
                }
                if status {
                    self.statuses.add(id, &process, at_risk && self.connector.is_some());
                }
                if tree { self.trees.add(id, process, self.connector.is_some(), watch) } else { watch.add(id, process) }
            }
            Kind::Cgroup(cgroup) => self.cgroups.add(id, cgroup, watch),
            Kind::Search(search) => {
                self.searches.add(id, *search);
                Ok(())
            }
        }
    }

    pub(crate) fn remove(&mut self, id: Id, watch: &mut Watch) {
        self.statuses.remove(id);
        self.trees.remove(id, watch);
        self.cgroups.remove(id, watch);
        self.searches.remove(id);
    }

    /// When the next turn is needed even if no descriptor is ready.
    pub(crate) fn due(&self) -> Deadline {
        self.statuses.due().min(self.trees.due()).min(self.cgroups.due()).min(self.searches.due())
    }

    /// Has the next turn bring the trees up to date.
    pub(crate) fn hurry(&mut self) {
        self.trees.hurry();
    }

    pub(crate) fn turn(&mut self, ready: &[Id], outcomes: &mut Outcomes, watch: &mut Watch) -> Result<()> {
        // In this order: by the time a process has ended, the records of all its forks are queued.
        self.trees.note_ends(outcomes);
        self.listen(watch)?;
        self.trees.update(watch)?;
        self.cgroups.turn(ready, outcomes, watch)?;
        self.statuses.hold_back(outcomes);
        self.trees.hold_back(outcomes, watch);
        self.searches.turn(outcomes, watch.interval);

        if self.trees.is_empty()
            && !self.statuses.is_listening()
            && let Some(connector) = self.connector.take()
        {
            watch.deregister(connector.as_fd());
        }
        Ok(())
    }

    /// The processes of a tree or cgroup; `None` for another target.
    pub(crate) fn members(&self, id: Id, watch: &Watch) -> Result<Option<Vec<Process>>> {
        Ok(self.cgroups.members(id)?.or_else(|| self.trees.members(id, watch)))
    }

    pub(crate) fn check_reachable(&self) -> Result<()> {
        self.cgroups.check_reachable()
    }

    /// Whether the connector will tell this process's status.
    pub(crate) fn hears(&self, process: &Process) -> bool {
        self.statuses.hears(process.pid())
    }

    fn connect(&mut self, watch: &Watch) -> Result<()> {
        if self.connector.is_none() && !self.connector_refused {
            let connector = Connector::open();
            connector
                .iter()
                .try_for_each(|connector| watch.register(CONNECTOR, connector.as_fd(), Interest::READABLE))?;
            self.connector_refused = connector.is_none();
            self.connector = connector;
        }
        Ok(())
    }

    fn listen(&mut self, watch: &mut Watch) -> Result<()> {
        let Some(connector) = &self.connector else { return Ok(()) };
        loop {
            let records = connector.drain().context("read the proc connector")?;
            records.iter().for_each(|&record| self.statuses.hear(record));
            if !self.trees.hear(&records, watch)? {
                return Ok(());
            }
        }
    }
}
