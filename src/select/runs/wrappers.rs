//! Watching a run's wrappers: for a runner that appears below one, and for the moment at which one can be let go.

use std::sync::Arc;
use std::time::Duration;

use super::prompt;
use super::run::{Lineage, State};
use super::{Admission, Entry, Purpose, Runs};
use crate::process::command_line::{self, Role};
use crate::process::snapshot::Snapshot;
use crate::select::pattern::matching::{Match, Usage};
use crate::{Mode, Process, Result, Selector, clock};

/// How long a wait rests on wrappers alone before the user is told.
const SILENCE: Duration = Duration::from_secs(2);

/// How a process that is to be examined is related to the wrapper.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Relation {
    Child,
    Orphan,
}

impl<L: Clone> Runs<L> {
    /// The keys of the runs in which this process is a wrapper whose later runners count.
    fn wrapped_runs(&self, pid: u32) -> Vec<usize> {
        let Purpose { status, tree, signal } = self.purpose;
        let is_wrapped = |entry: &Entry<L>| {
            let is_wanted = entry.selector.is_some() && !signal && (status || entry.is_by_words() && !tree);
            is_wanted && entry.run.may_wrap(pid, status)
        };
        self.entries_of(pid).filter(|(_, entry)| is_wrapped(entry)).map(|(key, _)| key).collect()
    }

    /// While the job runs the wait goes on anyway, and only a status depends on what starts beside it.
    fn polled_runs(&self, pid: u32) -> Vec<usize> {
        let mut keys = self.wrapped_runs(pid);
        keys.retain(|key| self.purpose.status || self.runs[key].run.jobs_running == 0);
        keys
    }

    pub(crate) fn wants_polling(&self, pid: u32) -> bool {
        !self.polled_runs(pid).is_empty()
    }

    /// Reads a wrapper again, and admits the runners that it has started.
    pub(crate) fn poll(&mut self, wrapper: &Process, snapshot: &mut Snapshot) -> Result<Vec<Admission>> {
        let pid = wrapper.pid();
        let mut admitted = Vec::new();
        snapshot.info(pid)?;
        let descendants = snapshot.descendants(pid)?;
        // What was read is the wrapper's only if that still runs.
        if wrapper.has_ended()? {
            return Ok(admitted);
        }
        let children: Vec<_> = descendants.iter().filter(|(_, stat)| stat.parent == pid).map(|(pid, _)| *pid).collect();
        let keys = self.polled_runs(pid);
        for &key in &keys {
            self.admit_below(key, pid, &children, Relation::Child, snapshot, &mut admitted)?;
        }
        if self.may_start_more(pid, &keys)
            && let Some(offspring) = self.offspring.get_mut(&pid)
        {
            let descendants = descendants.into_iter().map(|(pid, _)| pid).collect();
            let Some(orphans) = offspring.new_orphans(descendants, snapshot)? else { return Ok(admitted) };
            for &key in &keys {
                self.admit_below(key, pid, &orphans, Relation::Orphan, snapshot, &mut admitted)?;
            }
        }
        for &key in &keys {
            self.read_again(key, pid, snapshot)?;
        }
        Ok(admitted)
    }

    fn may_start_more(&self, wrapper: u32, keys: &[usize]) -> bool {
        keys.iter().any(|key| self.runs[key].run.members[&wrapper].may_start_more())
    }

    /// Notes what the wrapper is now, and lets it go if it is done.
    fn read_again(&mut self, key: usize, pid: u32, snapshot: &mut Snapshot) -> Result<()> {
        let Some(entry) = self.runs.get_mut(&key) else { return Ok(()) };
        let Some(info) = snapshot.info(pid)? else { return Ok(()) };
        // During an `exec` there is no command line.
        if info.arguments.is_empty() {
            return Ok(());
        }
        let before = entry.run.members[&pid].state;
        let how = entry.selector.as_ref().and_then(|selector| selector.pattern.as_ref()?.match_in(info));
        entry.run.update(pid, how);
        let Some(member) = entry.run.members.get_mut(&pid) else { return Ok(()) };
        let is_interactive = member.state == State::Changed && prompt::is_interactive_shell(info);
        if member.state == State::Matching && member.has_made_its_starts() && prompt::waits_for_a_person(pid, snapshot)?
        {
            member.state = State::AtPrompt;
        }
        // A runner that the wrapper has started just now is sure to be seen only by the next poll.
        let is_settled = member.state == before;
        if is_settled && !self.purpose.tree && entry.run.is_done_with(pid, is_interactive) {
            self.let_go(key, pid, snapshot)?;
        }
        Ok(())
    }

    /// Lets a wrapper go, and with it the wrappers right above it that start nothing else, such as `sudo`.
    fn let_go(&mut self, key: usize, wrapper: u32, snapshot: &mut Snapshot) -> Result<()> {
        let Some(Entry { run, .. }) = self.runs.get_mut(&key) else { return Ok(()) };
        let line = [&[wrapper], &run.members[&wrapper].lineage.above[..]].concat();
        for pid in line {
            let Some(info) = snapshot.info(pid)? else { break };
            if pid != wrapper && !command_line::program(&info.command()).passes_status {
                break;
            }
            run.close(pid, State::LetGo);
            self.let_go.push((pid, info.stat.start));
            self.to_wake.push(pid);
        }
        Ok(())
    }

    /// Whether to tell the user now that nothing but wrappers, such as this one, keeps the wait going. That is so once.
    /// A wait that has begun on mentions alone was warned of at its start.
    pub(crate) fn is_time_to_name(&mut self, wrapper: u32) -> bool {
        let is_meant = |(_, entry): (usize, &Entry<L>)| entry.is_by_words() && !entry.run.has_only_mentions;
        let is_time = self.job_last_seen.is_some_and(|seen| clock::since_boot() >= seen + SILENCE)
            && !self.purpose.tree
            && self.entries_of(wrapper).any(is_meant)
            && !self.is_let_go(wrapper)
            && self.runs.values().all(|entry| entry.run.jobs_running == 0);
        if is_time {
            self.job_last_seen = None;
        }
        is_time
    }

    /// Notes the end of a process, and admits the runners that it has left behind as a wrapper.
    /// Gives `false` if one of its orphans is just starting, so that the call must be repeated.
    pub(crate) fn on_end(&mut self, pid: u32, admitted: &mut Vec<Admission>) -> Result<bool> {
        if !self.admit_last_orphans(pid, admitted)? {
            return Ok(false);
        }
        for key in self.awaited.get(&pid).cloned().unwrap_or_default() {
            let Some(Entry { run, .. }) = self.runs.get_mut(&key) else { continue };
            let jobs_before = run.jobs_running;
            run.close(pid, State::Ended);
            if jobs_before > 0 && run.jobs_running == 0 {
                self.to_wake.extend(run.members.keys());
                self.restart_silence();
            }
        }
        Ok(true)
    }

    fn admit_last_orphans(&mut self, wrapper: u32, admitted: &mut Vec<Admission>) -> Result<bool> {
        let keys = self.wrapped_runs(wrapper);
        if !self.may_start_more(wrapper, &keys) {
            return Ok(true);
        }
        let Some(mut offspring) = self.offspring.remove(&wrapper) else { return Ok(true) };
        let is_complete = offspring.last_orphans(&mut |orphans, snapshot| {
            for &key in &keys {
                self.admit_below(key, wrapper, orphans, Relation::Orphan, snapshot, admitted)?;
            }
            Ok(())
        });
        self.offspring.insert(wrapper, offspring);
        is_complete
    }

    /// Admits the new matches among a wrapper's children or orphans, and among their descendants.
    fn admit_below(
        &mut self,
        key: usize,
        wrapper: u32,
        tops: &[u32],
        relation: Relation,
        snapshot: &mut Snapshot,
        admitted: &mut Vec<Admission>,
    ) -> Result<()> {
        let Entry { run, selector: Some(selector), .. } = &self.runs[&key] else { return Ok(()) };
        let selector = selector.clone();
        let member = &run.members[&wrapper];
        let wrappers_match = member.how;
        let mut lineage = member.lineage.clone().of_children(wrapper, Some(wrappers_match), true);
        if relation == Relation::Orphan {
            // An orphan may be a stranger's, so it is not counted among the wrapper's own starts.
            lineage.starters = 0;
        }
        let is_wanted = |runs: &Self, how, lineage: &_| runs.is_wanted(key, how, wrappers_match, lineage, relation);
        let mut to_visit: Vec<_> = tops.iter().map(|&pid| (pid, lineage.clone())).collect();
        while let Some((pid, lineage)) = to_visit.pop() {
            let Some(info) = snapshot.info(pid)? else { continue };
            let how = selector.pattern.as_ref().and_then(|pattern| pattern.match_in(info));
            // During an `exec` there is no command line, and the search waits for one.
            let is_candidate = info.arguments.is_empty() || how.is_some_and(|how| is_wanted(self, how, &lineage));
            if is_candidate
                && !self.is_found_by(&selector, pid)
                && let Some(found) = selector.find_started(pid)?
                && is_wanted(self, found.how, &lineage)
            {
                admitted.push(self.admit_match(key, found, lineage.clone(), snapshot)?);
            }
            if !self.covers_its_children(key, &selector, pid) {
                let lineage = lineage.of_children(pid, how, self.runs[&key].run.members.contains_key(&pid));
                to_visit.extend(snapshot.children(pid)?.into_iter().map(|(child, _)| (child, lineage.clone())));
            }
        }
        Ok(())
    }

    /// Whether a match below a wrapper is to become a member. One that may only start the job, such as the wrapper's
    /// fork, needs to be a member only as an orphan.
    fn is_wanted(&self, key: usize, how: Match, wrappers_match: Match, lineage: &Lineage, relation: Relation) -> bool {
        if how.is_by_cut_name() && !wrappers_match.is_by_cut_name() {
            return false;
        }
        let may_start_it = how.role == Role::HIDES_STATUS || how.usage == Usage::Argument;
        relation == Relation::Orphan && may_start_it || self.runs[&key].run.has_jobs_status(how, &lineage.above)
    }

    /// What is below a runner is its business, another wrapper is polled for itself, and so is another run.
    fn covers_its_children(&self, key: usize, selector: &Arc<Selector>, pid: u32) -> bool {
        let run = &self.runs[&key].run;
        match run.members.get(&pid) {
            Some(member) => member.how.runs() || run.may_wrap(pid, self.purpose.status),
            None => self.is_found_by(selector, pid),
        }
    }

    fn is_found_by(&self, selector: &Arc<Selector>, pid: u32) -> bool {
        self.entries_of(pid).any(|(_, entry)| entry.selector.as_ref().is_some_and(|own| Arc::ptr_eq(own, selector)))
    }
}

impl<L> Entry<L> {
    fn is_by_words(&self) -> bool {
        let pattern = self.selector.as_ref().and_then(|selector| selector.pattern.as_ref());
        pattern.is_some_and(|pattern| pattern.mode() == Mode::Words)
    }
}
