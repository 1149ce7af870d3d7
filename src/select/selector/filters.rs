//! The conditions on a process other than its name.

use crate::Result;
use crate::process::info::ProcessInfo;
use crate::process::snapshot::Snapshot;
use crate::select::namespace::Namespace;
use crate::sys::proc;

/// An empty list lets every process pass.
#[derive(Clone, Debug, Default)]
pub(super) struct Filters {
    pub users: Vec<u32>,
    pub parents: Vec<u32>,
    pub groups: Vec<u32>,
    pub sessions: Vec<u32>,
    pub not_under: Vec<u32>,
    pub namespace: Option<Namespace>,
}

impl Filters {
    pub(super) fn pass(&self, info: &ProcessInfo, snapshot: &mut Snapshot) -> Result<bool> {
        let allows = |allowed: &[u32], value| allowed.is_empty() || allowed.contains(&value);
        let is_placed = allows(&self.parents, info.stat.parent)
            && allows(&self.groups, info.stat.group)
            && allows(&self.sessions, info.stat.session);
        Ok(is_placed
            && self.allows_user(info.pid)?
            && !self.is_under_excluded(info.pid, snapshot)?
            && self.namespace.map_or(Ok(true), |namespace| namespace.contains(info.pid))?)
    }

    fn allows_user(&self, pid: u32) -> Result<bool> {
        Ok(self.users.is_empty() || proc::effective_user(pid)?.is_some_and(|user| self.users.contains(&user)))
    }

    fn is_under_excluded(&self, pid: u32, snapshot: &mut Snapshot) -> Result<bool> {
        let is_excluded = |pid: &u32| self.not_under.contains(pid);
        Ok(!self.not_under.is_empty() && (is_excluded(&pid) || snapshot.ancestors(pid)?.iter().any(is_excluded)))
    }
}
