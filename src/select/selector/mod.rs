//! A pattern and filters, and the processes that pass them.

mod filters;
pub(crate) mod found;
mod scan;

use std::ffi::OsStr;

use self::filters::Filters;
use self::found::{Found, matches_by_name};
use self::scan::{Reader, scan};
use super::exclusions::caller::Caller;
use super::exclusions::{readers, waiters};
use super::namespace::Namespace;
use super::pattern::matching::Match;
use crate::process::command_line::{DEPTH, any_command, is_bystander};
use crate::process::info::ProcessInfo;
use crate::process::snapshot::Snapshot;
use crate::sys::{proc, split};
use crate::{Backend, Error, Mode, Pattern, Process, Result};

/// Finds running processes. Each filter that is set must pass, with any one of its values.
///
/// It never finds the caller, its ancestors, their forks that have not called `exec`, a waiting
/// `after`, or a process that matches only because it carries such an `after`'s command line. It
/// does find a job that was forked a moment ago, by waiting for its `exec`. If the pattern is the
/// script that the caller runs in, later runs of that script are not found.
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
    pub(crate) pattern: Option<Pattern>,
    filters: Filters,
    mentions: Mentions,
    pick: Pick,
    ancestors: bool,
    /// The wrappers that an earlier wait has let go, by PID and start time.
    let_go: Vec<(u32, u64)>,
    backend: Backend,
}

/// When a process that only mentions the words is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mentions {
    Never,
    /// If it is an ancestor of a process that runs them.
    AboveRunner,
    /// Also if nothing runs them.
    AlsoAlone,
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
            filters: Filters::default(),
            mentions: Mentions::AlsoAlone,
            pick: Pick::All,
            ancestors: false,
            let_go: Vec::new(),
            backend: Backend::Auto,
        }
    }

    /// The processes that match a pattern.
    pub fn matching(pattern: Pattern) -> Self {
        Self::all().pattern(pattern)
    }

    /// The processes whose program or script has exactly this name.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if it is blank.
    pub fn name(name: impl AsRef<OsStr>) -> Result<Self> {
        Pattern::new(name, Mode::Exact).map(Self::matching)
    }

    /// Only those that match this pattern, in place of any earlier one.
    pub fn pattern(self, pattern: Pattern) -> Self {
        Self { pattern: Some(pattern), ..self }
    }

    /// Only those that run the pattern's words. See [`Mode::Words`].
    pub fn without_mentions(self) -> Self {
        Self { mentions: Mentions::Never, ..self }
    }

    /// Only those with one of these effective user ids.
    pub fn users(mut self, ids: impl IntoIterator<Item = u32>) -> Self {
        self.filters.users.extend(ids);
        self
    }

    /// Only the children of these processes. That includes a shell's background subshells, but
    /// nothing that reads the caller's output.
    pub fn parents(mut self, pids: impl IntoIterator<Item = u32>) -> Self {
        self.filters.parents.extend(pids);
        self
    }

    /// Only those in these process groups.
    pub fn groups(mut self, ids: impl IntoIterator<Item = u32>) -> Self {
        self.filters.groups.extend(ids);
        self
    }

    /// Only those in these sessions.
    pub fn sessions(mut self, ids: impl IntoIterator<Item = u32>) -> Self {
        self.filters.sessions.extend(ids);
        self
    }

    /// Only those in the PID namespace of this process, and not in one below that.
    ///
    /// # Errors
    ///
    /// [`Error::Gone`] if there is no such process, and [`Error::Unsupported`] without the right
    /// to inspect it, unless it is in the caller's own namespace.
    pub fn namespace_of(mut self, pid: u32) -> Result<Self> {
        self.filters.namespace = Some(Namespace::of(pid)?);
        Ok(self)
    }

    /// Neither these processes nor their descendants.
    pub fn not_under(mut self, pids: impl IntoIterator<Item = u32>) -> Self {
        self.filters.not_under.extend(pids);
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
    /// [`Error::NoProc`] if `/proc` is absent or another namespace's;
    /// otherwise as for [`Process::open_with`].
    pub fn find(&self) -> Result<Vec<Process>> {
        self.find_or_try(Vec::new()).map(|(found, _)| found::processes(found))
    }

    /// Like [`find`](Self::find), and if nothing is found, tells from the same scan whether a
    /// looser pattern would have found something other than an editor or a pager.
    ///
    /// # Errors
    ///
    /// As for `find`.
    pub fn find_or_suggest(&self) -> Result<(Vec<Process>, Option<NearMiss>)> {
        let (found, near_miss) = self.find_or_try(self.pattern.as_ref().map(Pattern::looser).unwrap_or_default())?;
        Ok((found::processes(found), near_miss))
    }

    /// Whether one process passes the pattern and the filters, as a check on a PID from elsewhere.
    /// Whose relative it is does not matter here. `false` once it is reaped.
    ///
    /// # Errors
    ///
    /// [`Error::Unsupported`] if `/proc` hides it; otherwise as for [`find`](Self::find).
    pub fn matches(&self, process: &Process) -> Result<bool> {
        let caller = Caller::new()?;
        let passes = |pid| {
            let Some(info) = caller.settle(pid)? else { return Ok(None) };
            let is_match = self.match_in(self.pattern.as_ref(), &info).is_some();
            Ok(Some(is_match && self.filters.pass(&info, &mut Snapshot::default())?))
        };
        match process.inspect(passes)? {
            None if !process.has_ended()? => Err(Error::Unsupported {
                reason: format!("cannot check {}: /proc hides it from this user", process.pid()),
            }),
            passes => Ok(passes == Some(true)),
        }
    }

    /// Has a mention count only for an ancestor of a process that runs the words.
    pub(crate) fn without_lone_mentions(self) -> Self {
        Self { mentions: Mentions::AboveRunner, ..self }
    }

    pub(crate) fn without(self, let_go: Vec<(u32, u64)>) -> Self {
        Self { let_go, ..self }
    }

    /// Pins a process that a match has started, if it passes, after waiting for an `exec` that it is in.
    pub(crate) fn find_started(&self, pid: u32) -> Result<Option<Found>> {
        let selector = Self { mentions: Mentions::AlsoAlone, ..self.clone() };
        Ok(selector.confirm(vec![pid], self.pattern.as_ref(), &Caller::new()?)?.pop())
    }

    /// Like [`find`](Self::find), among these PIDs alone. It is cheap where none matches.
    pub(crate) fn find_among(&self, pids: impl IntoIterator<Item = u32>) -> Result<Vec<Found>> {
        let mut candidates = Vec::new();
        let mut reader = Reader::new()?;
        for pid in pids.into_iter().filter(|&pid| pid != std::process::id()) {
            if reader.read(pid, true)? && self.pattern.as_ref().is_none_or(|pattern| reader.matches(pid, pattern)) {
                candidates.push(pid);
            }
        }
        if candidates.is_empty() {
            return Ok(Vec::new());
        }
        self.confirm(candidates, self.pattern.as_ref(), &Caller::new()?)
    }

    pub(crate) fn find_or_try(&self, looser: Vec<Pattern>) -> Result<(Vec<Found>, Option<NearMiss>)> {
        let caller = Caller::new()?;
        let Some(pattern) = &self.pattern else {
            let all = proc::processes()?;
            return Ok((self.confirm(all, None, &caller)?, None));
        };
        let patterns: Vec<_> = std::iter::once(pattern).chain(&looser).collect();
        let newest = proc::LastPid::open()?.read();
        let mut candidates = scan(&patterns, &caller)?.into_iter();
        let mut found = self.confirm(candidates.next().unwrap_or_default(), Some(pattern), &caller)?;
        for found in &mut found {
            found.searched_up_to = newest.unwrap_or(found.info.pid);
        }
        if found.is_empty() {
            for (pattern, pids) in looser.into_iter().zip(candidates) {
                // Nobody means the editor that has the file open.
                let is_meant = |Found { info, .. }: &Found| {
                    !any_command(&info.command(), DEPTH, &is_bystander) || matches_by_name(info, &pattern)
                };
                if let Some(Found { process, .. }) =
                    self.confirm(pids, Some(&pattern), &caller)?.into_iter().find(is_meant)
                {
                    return Ok((found, Some(NearMiss { pattern, process })));
                }
            }
        }
        Ok((found, None))
    }

    /// Filters alone find only runners. Mentions are ruled out only where words are compared.
    fn match_in(&self, pattern: Option<&Pattern>, info: &ProcessInfo) -> Option<Match> {
        let Some(pattern) = pattern else { return Some(Match::RUNS) };
        let how = pattern.match_in(info)?;
        if how.is_mention() && self.mentions == Mentions::Never && pattern.needs_name() {
            return None;
        }
        Some(how)
    }

    /// Pins the candidates, and keeps those that pass as pinned.
    fn confirm(&self, pids: Vec<u32>, pattern: Option<&Pattern>, caller: &Caller) -> Result<Vec<Found>> {
        let mut found = Vec::new();
        let mut waiters_ancestors = Vec::new();
        let snapshot = &mut Snapshot::default();
        for pid in pids {
            let Some(process) = Process::open_listed(pid, self.backend)? else { continue };
            let Some(info) = caller.settle(pid)? else { continue };
            if waiters::is_waiter(&info) {
                waiters_ancestors.extend(snapshot.ancestors(pid)?);
            } else if let Some(how) = self.match_in(pattern, &info)
                && self.may_find(&info, pattern, caller)
                && !self.let_go.contains(&(pid, info.stat.start))
                && self.filters.pass(&info, snapshot)?
                && !process.has_ended()?
            {
                found.push(Found { process, how, info, searched_up_to: pid });
            }
        }
        if let Some(pattern) = pattern {
            found::drop_waiting_shells(&mut found, pattern, &waiters_ancestors);
            if pattern.needs_name() {
                found::drop_needless_cut_names(&mut found);
                found::drop_settings(&mut found, pattern);
                found::drop_needless_mentions(&mut found, self.mentions == Mentions::AlsoAlone, snapshot)?;
            }
            if !self.ancestors {
                found::drop_later_runs(&mut found, pattern, caller, snapshot)?;
            }
        }
        if pattern.is_none() || !self.filters.parents.is_empty() {
            let readers = readers::among(found.iter().map(|found| found.info.pid))?;
            found.retain(|found| !readers.contains(&found.info.pid));
        }
        found.sort_unstable_by_key(|found| found.info.pid);
        let age = |found: &Found| (found.info.stat.start, found.info.pid);
        Ok(match self.pick {
            Pick::All => found,
            Pick::Newest => found.into_iter().max_by_key(age).into_iter().collect(),
            Pick::Oldest => found.into_iter().min_by_key(age).into_iter().collect(),
        })
    }

    /// The rules for the caller's own family.
    fn may_find(&self, info: &ProcessInfo, pattern: Option<&Pattern>, caller: &Caller) -> bool {
        if caller.contains(info.pid) {
            let is_named = pattern.is_some_and(|pattern| matches_by_name(info, pattern));
            return self.ancestors && info.pid != std::process::id() && is_named;
        }
        // A job's keeper that is a fork shows its host's arguments.
        if pattern.is_some() && info.name == split::KEEPER_NAME.to_bytes() {
            return false;
        }
        !caller.is_fork(info) || self.filters.parents.contains(&info.stat.parent)
    }
}

/// If the pattern starts with a command that could be run from here, a process that only mentions
/// it cannot stand in for the command: it has not its status, and is not the start that is awaited.
pub fn without_mentions_of_command(selector: Selector) -> Selector {
    if selector.pattern.as_ref().is_some_and(Pattern::is_command) { selector.without_lone_mentions() } else { selector }
}
