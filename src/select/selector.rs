//! A pattern and filters, and the processes that pass them.

use std::ffi::OsStr;

use super::caller::{self, Caller};
use super::scan::scan;
use crate::process::info::ProcessInfo;
use crate::sys::proc;
use crate::{Backend, Process, Result};
use crate::{Mode, Pattern};

/// Finds running processes. Each filter that is set must pass, with any one of its values.
///
/// It never finds the caller, its ancestors, their forks that have not called `exec`, a waiting
/// `after`, or a process that matches only because it carries such an `after`'s command line. It
/// does find a job that was forked a moment ago, by waiting for its `exec`.
///
/// ```
/// for compiler in after::Selector::name("rustc")?.users([1000]).find()? {
///     println!("{} is compiling", compiler.pid());
/// }
/// # Ok::<(), after::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Selector {
    pub(super) pattern: Option<Pattern>,
    users: Vec<u32>,
    parents: Vec<u32>,
    groups: Vec<u32>,
    sessions: Vec<u32>,
    not_under: Vec<u32>,
    pick: Pick,
    ancestors: bool,
    pub(super) backend: Backend,
}

#[derive(Clone, Copy, Debug)]
enum Pick {
    All,
    Newest,
    Oldest,
}

/// What a looser pattern would have found.
#[derive(Debug)]
#[non_exhaustive]
pub struct NearMiss {
    /// The same text, in another mode or ignoring case.
    pub pattern: Pattern,
    /// One process that it finds.
    pub process: Process,
}

impl Selector {
    /// Every process, until filters narrow it.
    pub fn all() -> Self {
        Self {
            pattern: None,
            users: Vec::new(),
            parents: Vec::new(),
            groups: Vec::new(),
            sessions: Vec::new(),
            not_under: Vec::new(),
            pick: Pick::All,
            ancestors: false,
            backend: Backend::Auto,
        }
    }

    /// The processes that match a pattern.
    pub fn matching(pattern: Pattern) -> Self {
        Self { pattern: Some(pattern), ..Self::all() }
    }

    /// The processes whose program has exactly this name.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`](crate::Error::Invalid) if it is blank.
    pub fn name(name: impl AsRef<OsStr>) -> Result<Self> {
        Pattern::new(name, Mode::Exact).map(Self::matching)
    }

    /// Only those with one of these effective user ids.
    pub fn users(mut self, ids: impl IntoIterator<Item = u32>) -> Self {
        self.users.extend(ids);
        self
    }

    /// Only the children of these processes.
    pub fn parents(mut self, pids: impl IntoIterator<Item = u32>) -> Self {
        self.parents.extend(pids);
        self
    }

    /// Only those in these process groups.
    pub fn groups(mut self, ids: impl IntoIterator<Item = u32>) -> Self {
        self.groups.extend(ids);
        self
    }

    /// Only those in these sessions.
    pub fn sessions(mut self, ids: impl IntoIterator<Item = u32>) -> Self {
        self.sessions.extend(ids);
        self
    }

    /// Neither these processes nor their descendants.
    pub fn not_under(mut self, pids: impl IntoIterator<Item = u32>) -> Self {
        self.not_under.extend(pids);
        self
    }

    /// Only the one that started last.
    pub fn newest(self) -> Self {
        Self { pick: Pick::Newest, ..self }
    }

    /// Only the one that started first.
    pub fn oldest(self) -> Self {
        Self { pick: Pick::Oldest, ..self }
    }

    /// Also the caller's ancestors, where their name matches. That is for a caller that they do
    /// not wait for, such as a helper that a build has put in the background.
    pub fn with_ancestors(self) -> Self {
        Self { ancestors: true, ..self }
    }

    /// How to pin what is found.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// The matching processes that run now, by rising PID. Each is checked again after it is
    /// pinned, so PID reuse cannot bring in a stranger. What `hidepid` hides is not found.
    ///
    /// While a job of the caller's session is between `fork` and `exec`, the call waits for it:
    /// usually under a millisecond, and two seconds at most.
    ///
    /// # Errors
    ///
    /// [`Error::NoProc`](crate::Error::NoProc) if `/proc` is absent or another namespace's;
    /// otherwise as for [`Process::open_with`].
    pub fn find(&self) -> Result<Vec<Process>> {
        self.find_or_try(Vec::new()).map(|(found, _)| found)
    }

    /// Like [`find`](Self::find), and if nothing is found, tells from the same scan whether a
    /// looser pattern would have found something.
    ///
    /// # Errors
    ///
    /// As for `find`.
    pub fn find_or_suggest(&self) -> Result<(Vec<Process>, Option<NearMiss>)> {
        self.find_or_try(self.pattern.as_ref().map(Pattern::looser).unwrap_or_default())
    }

    fn find_or_try(&self, looser: Vec<Pattern>) -> Result<(Vec<Process>, Option<NearMiss>)> {
        let caller = Caller::new()?;
        let Some(pattern) = &self.pattern else {
            let all = proc::processes()?;
            return Ok((self.confirm(all, None, &caller)?, None));
        };
        let patterns: Vec<_> = std::iter::once(pattern).chain(&looser).collect();
        let mut candidates = scan(&patterns, &caller, self.backend)?.into_iter();
        let found = self.confirm(candidates.next().unwrap_or_default(), Some(pattern), &caller)?;
        if found.is_empty() {
            for (pattern, pids) in looser.into_iter().zip(candidates) {
                if let Some(process) = self.confirm(pids, Some(&pattern), &caller)?.into_iter().next() {
                    return Ok((found, Some(NearMiss { pattern, process })));
                }
            }
        }
        Ok((found, None))
    }

    /// Pins the candidates, and keeps those that pass as pinned.
    fn confirm(&self, pids: Vec<u32>, pattern: Option<&Pattern>, caller: &Caller) -> Result<Vec<Process>> {
        let mut found = Vec::new();
        let mut waiters_ancestors = Vec::new();
        for pid in pids {
            let Some(process) = Process::open_listed(pid, self.backend)? else { continue };
            let Some(info) = caller.settle(pid)? else { continue };
            if pattern.is_some_and(|pattern| !pattern.matches(&info.name, &info.arguments)) {
                continue;
            }
            if caller::is_waiter(&info) {
                waiters_ancestors.extend(proc::ancestors(info.stat)?);
            } else if self.admits(&info, pattern, caller)? && !process.has_ended()? {
                found.push((process, info));
            }
        }
        if let Some(pattern) = pattern {
            // By arguments, so that the subshells of a carrier go with it.
            let carries = |info: &&ProcessInfo| waiters_ancestors.contains(&info.pid) && caller::mentions_after(info);
            let carried: Vec<_> =
                found.iter().map(|(_, info)| info).filter(carries).map(|info| info.arguments.clone()).collect();
            found.retain(|(_, info)| {
                let carrier = carried.contains(&info.arguments) || caller::scripts_a_wait(info, pattern);
                !carrier || caller::matches_by_name(info, pattern)
            });
        }
        found.sort_by_key(|(process, _)| process.pid());
        let age = |(process, info): &(Process, ProcessInfo)| (info.stat.start, process.pid());
        let picked = match self.pick {
            Pick::All => found,
            Pick::Newest => found.into_iter().max_by_key(age).into_iter().collect(),
            Pick::Oldest => found.into_iter().min_by_key(age).into_iter().collect(),
        };
        Ok(picked.into_iter().map(|(process, _)| process).collect())
    }

    fn admits(&self, info: &ProcessInfo, pattern: Option<&Pattern>, caller: &Caller) -> Result<bool> {
        let stranger = if caller.contains(info.pid) {
            self.ancestors
                && info.pid != std::process::id()
                && pattern.is_some_and(|pattern| caller::matches_by_name(info, pattern))
        } else {
            !caller.is_fork(info)
        };
        let passes = |allowed: &[u32], value| allowed.is_empty() || allowed.contains(&value);
        Ok(stranger
            && passes(&self.parents, info.stat.parent)
            && passes(&self.groups, info.stat.group)
            && passes(&self.sessions, info.stat.session)
            && !self.not_under.contains(&info.pid)
            && (self.not_under.is_empty()
                || !proc::ancestors(info.stat.clone())?.iter().any(|pid| self.not_under.contains(pid)))
            && (self.users.is_empty()
                || proc::effective_user(info.pid)?.is_some_and(|user| self.users.contains(&user))))
    }
}
