//! The stops that are under way in one waiter.

use std::collections::BTreeMap;
use std::time::Duration;

use super::event_loop::Id;
use crate::clock::thread_cpu_time;
use crate::stop::engine::{Step, Stop};
use crate::stop::ledger::Ledger;
use crate::stop::member::Member;
use crate::{Deadline, Result, Signal};

#[derive(Debug, Default)]
pub(super) struct Stops {
    /// One for all groups, since their targets can share processes and pipes.
    ledger: Ledger,
    groups: Vec<Group>,
}

/// Targets that are stopped as one job.
#[derive(Debug)]
struct Group {
    targets: Vec<Id>,
    signal: Option<Signal>,
    stop: Stop,
}

impl Stops {
    /// Begins a stop, or shortens the grace of the one that these targets have.
    pub(super) fn begin(&mut self, targets: Vec<Id>, signal: Option<Signal>, grace: Duration) {
        // The public API has this value for a stop without a grace.
        let grace = if grace == Duration::MAX { None } else { Some(grace) };
        match (self.groups.iter_mut().find(|group| group.targets == targets), grace) {
            (Some(group), Some(grace)) => group.stop.shorten(grace),
            (Some(_), None) => {}
            (None, _) => self.groups.push(Group { targets, signal, stop: Stop::new(grace) }),
        }
    }

    pub(super) fn on_end(&mut self, pid: u32) {
        for group in &mut self.groups {
            group.stop.on_end(pid);
        }
    }

    pub(super) fn due(&self) -> Deadline {
        self.groups.iter().map(|group| group.stop.due()).min().unwrap_or(Deadline::NEVER)
    }

    /// Steps each stop that is due. `list` gives a target's members, or `None` if that target is over.
    /// Each step is appended to `steps`, with the target of each of its members by PID.
    pub(super) fn step(
        &mut self,
        steps: &mut Vec<(Step, BTreeMap<u32, Id>)>,
        mut list: impl FnMut(Id) -> Result<Option<Vec<Member>>>,
    ) -> Result<()> {
        let now = Deadline::now();
        let count = self.groups.len();
        let mut result = Ok(());
        for group in self.groups.iter_mut().filter(|group| group.stop.due() <= now) {
            let started = thread_cpu_time();
            let mut owners = BTreeMap::new();
            let members = group.members(&mut list, &mut owners);
            match group.stop.step(&mut self.ledger, members, started, count) {
                Ok(step) => steps.push((step, owners)),
                Err(error) => result = result.and(Err(error)),
            }
        }
        for group in self.groups.extract_if(.., |group| group.targets.is_empty()) {
            group.stop.finish(&mut self.ledger);
        }
        result
    }
}

impl Group {
    /// Lists the members of all targets, each with its signal, and forgets the targets that are over.
    fn members(
        &mut self,
        list: &mut impl FnMut(Id) -> Result<Option<Vec<Member>>>,
        owners: &mut BTreeMap<u32, Id>,
    ) -> Result<Vec<Member>> {
        let mut members = Vec::new();
        let mut left = Vec::new();
        for &id in &self.targets {
            if let Some(listed) = list(id)? {
                owners.extend(listed.iter().map(|member| (member.pid, id)));
                members.extend(listed);
                left.push(id);
            }
        }
        self.targets = left;
        for member in members.iter_mut().filter(|member| member.signal.is_some()) {
            member.signal = self.signal.map(|signal| member.heeded(signal));
        }
        Ok(members)
    }
}
