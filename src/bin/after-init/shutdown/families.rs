//! Whose each process is. An orphan no longer shows that, so it is noted while the parent lives.

use std::collections::BTreeMap;

use after::internal::Member;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    /// The main process, or one of its descendants.
    Main,
    /// The service with this index, or one of its descendants.
    Service(usize),
    /// A process that had detached before the stop, or has entered the namespace.
    Nobody,
}

#[derive(Default)]
pub struct Families {
    /// By PID. An entry outlasts its process, for the moment at which that is reaped.
    known: BTreeMap<u32, (Owner, Member)>,
}

impl Families {
    pub fn owner(&self, pid: u32) -> Option<Owner> {
        self.known.get(&pid).map(|&(owner, _)| owner)
    }

    pub fn member(&self, pid: u32) -> Option<&Member> {
        self.known.get(&pid).map(|(_, member)| member)
    }

    /// Gives a process and its present descendants to an owner.
    pub fn assign(&mut self, pid: u32, owner: Owner, members: &[Member]) {
        let mut family = Vec::from_iter(members.iter().find(|member| member.pid == pid));
        while let Some(member) = family.pop() {
            self.known.insert(member.pid, (owner, member.clone()));
            family.extend(members.iter().filter(|child| child.parent() == member.pid && child.pid != pid));
        }
    }

    /// Gives each new member the owner of its parent, unless that is `except_under`. A new orphan goes to the
    /// service whose process group it is in, and else to `orphans`. Members that get no owner stay new.
    pub fn update(&mut self, members: &[Member], orphans: Option<Owner>, except_under: Option<u32>) {
        let is_new = |families: &Self, member: &Member| {
            families
                .member(member.pid)
                .is_none_or(|known| member.stat.is_some() && known.identity() != member.identity())
        };
        let mut has_grown = true;
        while std::mem::take(&mut has_grown) {
            for member in members {
                if !is_new(self, member) || Some(member.parent()) == except_under {
                    continue;
                }
                let service = || self.owner(member.group()?).filter(|owner| matches!(owner, Owner::Service(_)));
                let owner = match member.parent() {
                    // It has entered the namespace, or stands for all that have.
                    parent if parent == 0 || member.pid == 0 => Some(Owner::Nobody),
                    parent if parent == std::process::id() => service().or(orphans),
                    parent => self.owner(parent),
                };
                if let Some(owner) = owner {
                    self.known.insert(member.pid, (owner, member.clone()));
                    has_grown = true;
                }
            }
        }
    }
}
