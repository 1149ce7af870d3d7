//! Waits for cgroups to empty, by notification.

use std::collections::BTreeMap;
use std::time::Duration;

use mio::Interest;

use super::Outcomes;
use crate::sys::proc;
use crate::target::Outcome;
use crate::watch::{Id, Watch};
use crate::{Cgroup, Deadline, Error, Exit, Process, Result, escape};

/// The kernel delays a notification that follows another within 10 ms, and drops it if the cgroup
/// is removed first. One more look after each notification covers that.
const SECOND_LOOK: Duration = Duration::from_millis(50);

#[derive(Debug, Default)]
pub(super) struct Cgroups(BTreeMap<Id, (Cgroup, Deadline)>);

impl Cgroups {
    pub(super) fn add(&mut self, id: Id, cgroup: Cgroup, watch: &Watch) -> Result<()> {
        if cgroup.pids()?.contains(&std::process::id()) {
            return Err(unsupported(&cgroup, "holds this very process, so it cannot become empty"));
        }
        // The file always polls readable; only priority marks a change.
        watch.register(id, cgroup.events(), Interest::PRIORITY)?;
        let look = if cgroup.is_empty()? { Deadline::PAST } else { Deadline::after(SECOND_LOOK) };
        self.0.insert(id, (cgroup, look));
        Ok(())
    }

    pub(super) fn remove(&mut self, id: Id, watch: &Watch) {
        if let Some((cgroup, _)) = self.0.remove(&id) {
            watch.deregister(cgroup.events());
        }
    }

    pub(super) fn due(&self) -> Deadline {
        self.0.values().map(|(_, look)| *look).min().unwrap_or(Deadline::NEVER)
    }

    pub(super) fn turn(&mut self, ready: &[Id], outcomes: &mut Outcomes, watch: &Watch) -> Result<()> {
        let mut emptied = Vec::new();
        for (id, (cgroup, look)) in &mut self.0 {
            let notified = ready.contains(id);
            if notified || look.has_passed() {
                if cgroup.is_empty()? {
                    emptied.push(*id);
                } else {
                    *look = if notified { Deadline::after(SECOND_LOOK) } else { Deadline::NEVER };
                }
            }
        }
        for id in emptied {
            self.remove(id, watch);
            outcomes.push((id, Outcome::Ended(Exit::of(None))));
        }
        Ok(())
    }

    pub(super) fn members(&self, id: Id) -> Result<Option<Vec<Process>>> {
        let Some((cgroup, _)) = self.0.get(&id) else { return Ok(None) };
        let spared = proc::own_line()?;
        Ok(Some(cgroup.processes()?.into_iter().filter(|process| !spared.contains(&process.pid())).collect()))
    }

    pub(super) fn check_reachable(&self) -> Result<()> {
        for (cgroup, _) in self.0.values() {
            if cgroup.pids()?.contains(&0) {
                return Err(unsupported(
                    cgroup,
                    "has processes in another PID namespace, which cannot be signalled from here",
                ));
            }
        }
        Ok(())
    }
}

fn unsupported(cgroup: &Cgroup, why: &str) -> Error {
    Error::Unsupported { reason: format!("cgroup {} {why}", escape(cgroup.path())) }
}
