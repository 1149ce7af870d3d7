//! The last phase of every run: the services and all other leftovers get their signal and the grace.

use after::internal::{Ledger, Member, Stop};
use after::{Deadline, Signal};

use super::families::{Families, Owner};
use super::signals::{failed_by_itself, tell};
use crate::children::{Children, Reaped};
use crate::common::failure::Failure;
use crate::common::output::describe;
use crate::members;
use crate::plan::{Level, Plan};

pub struct Closing<'a> {
    plan: &'a Plan,
    pub stop: Stop,
    pub has_killed_a_service: bool,
}

impl<'a> Closing<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self { plan, stop: Stop::new(plan.grace), has_killed_a_service: false }
    }

    pub fn due(&self) -> Deadline {
        self.stop.due()
    }

    pub fn step(
        &mut self,
        children: &Children<'_>,
        families: &mut Families,
        ledger: &mut Ledger,
    ) -> Result<(), Failure> {
        let plan = self.plan;
        let list = || {
            let mut members = members::list(children, plan.backend);
            families.update(&members, Some(Owner::Nobody), None);
            for member in &mut members {
                member.signal = signal_for(plan, families.owner(member.pid)).map(|signal| member.heeded(signal));
            }
            Ok(members)
        };
        let sent = self.stop.step(ledger, 1, list)?;
        tell(plan, &sent);
        let is_service = |member: &Member| matches!(families.owner(member.pid), Some(Owner::Service(_)));
        self.has_killed_a_service |= sent.iter().any(|sent| sent.is_forced && is_service(&sent.member));
        Ok(())
    }
}

fn signal_for(plan: &Plan, owner: Option<Owner>) -> Option<Signal> {
    let own = if let Some(Owner::Service(index)) = owner { plan.services[index].stop_signal } else { None };
    own.or(plan.rewritten(Signal::TERM))
}

/// Names a service, or a process behind its wrapper, that has failed during a stop.
pub fn name_failed_service(plan: &Plan, reaped: &Reaped, families: &Families) {
    let pid = reaped.pid as u32;
    if let (owner @ Some(Owner::Service(_)), Some(member)) = (families.owner(pid), families.member(pid))
        && failed_by_itself(reaped.status, signal_for(plan, owner).into_iter().chain([Signal::TERM]))
    {
        plan.log(Level::Warning, format_args!("service {member} {}", describe(reaped.status)));
    }
}
