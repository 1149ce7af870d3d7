//! Watching a run's wrappers: for a runner that appears below one, and for one that becomes another program.

use std::sync::Arc;

use super::run::{Part, State};
use super::trail::Trail;
use super::{Admission, Entry, Purpose, Runs};
use crate::process::command_line::{self, Role};
use crate::process::info::ProcessInfo;
use crate::process::programs::OnStop;
use crate::process::snapshot::Snapshot;
use crate::select::pattern::matching::Match;
use crate::select::selector::found::Found;
use crate::{Mode, Result, Selector};

impl<L: Clone> Runs<L> {
    /// The runs in which this process is a wrapper that must be polled. While a runner runs the wait goes on
    /// anyway, and only a status depends on what starts beside it.
    fn polled_runs(&self, pid: u32) -> Vec<(usize, Arc<Selector>)> {
        let Purpose { status, tree, signal } = self.purpose;
        let polled = |(key, Entry { run, selector, .. }): (usize, &Entry<L>)| {
            let selector = selector.as_ref().filter(|_| !signal && run.may_wrap(pid, status))?;
            let is_by_words = selector.pattern.as_ref().is_some_and(|pattern| pattern.mode() == Mode::Words);
            (status || is_by_words && !tree && run.running_witnesses == 0).then(|| (key, selector.clone()))
        };
        self.entries_of(pid).filter_map(polled).collect()
    }

    pub(crate) fn wants_polling(&self, pid: u32) -> bool {
        !self.polled_runs(pid).is_empty()
    }

    /// Reads a wrapper again, and admits the runners that have appeared below it.
    pub(crate) fn poll(&mut self, trail: &mut Trail, snapshot: &mut Snapshot) -> Result<Vec<Admission>> {
        let (pid, mut admitted) = (trail.process.pid(), Vec::new());
        let Some(below) = trail.children(snapshot)? else { return Ok(admitted) };
        for (key, selector) in self.polled_runs(pid) {
            admitted.extend(self.admit_below(key, &selector, pid, &below, false, snapshot)?);
            let (Some(Entry { run, .. }), Some(info)) = (self.runs.get_mut(&key), snapshot.info(pid)?) else {
                continue;
            };
            // A runner that the wrapper started just before its `exec` is sure to be seen only by the next poll.
            let had_changed = run.parts[&pid].state == State::Changed;
            if !info.arguments.is_empty() {
                run.update(pid, selector.pattern.as_ref().and_then(|pattern| pattern.match_in(info)));
            }
            if had_changed && !self.purpose.tree && run.is_done_with(pid, is_interactive_shell(info)) {
                for done in with_its_relays(pid, &run.parts[&pid].above, snapshot)? {
                    run.close(done, State::LetGo);
                    self.to_wake.push(done);
                }
            }
        }
        Ok(admitted)
    }

    /// Notes the end of a process, and admits what it has left behind as a wrapper of a run without a witness.
    /// `None` if one of its orphans is just starting, so that the call must be repeated.
    pub(crate) fn on_end(&mut self, trail: &Trail, snapshot: &mut Snapshot) -> Result<Option<Vec<Admission>>> {
        let (pid, mut admitted) = (trail.process.pid(), Vec::new());
        let mut unseen = self.polled_runs(pid);
        unseen.retain(|(key, _)| !self.runs[key].run.has_witness);
        if !unseen.is_empty() {
            let Some(orphans) = trail.orphans(snapshot)? else { return Ok(None) };
            for (key, selector) in unseen {
                admitted.extend(self.admit_below(key, &selector, pid, &orphans, true, snapshot)?);
            }
        }
        for key in self.awaited.get(&pid).into_iter().flatten() {
            let Some(Entry { run, .. }) = self.runs.get_mut(key) else { continue };
            let had_running = run.running_witnesses > 0;
            run.close(pid, State::Ended);
            if had_running && run.running_witnesses == 0 {
                self.to_wake.extend(run.parts.keys());
            }
        }
        Ok(Some(admitted))
    }

    /// Admits the new matches among a wrapper's children or orphans, and among their descendants.
    fn admit_below(
        &mut self,
        key: usize,
        selector: &Arc<Selector>,
        wrapper: u32,
        tops: &[u32],
        are_orphans: bool,
        snapshot: &mut Snapshot,
    ) -> Result<Vec<Admission>> {
        let Part { above, how, .. } = &self.runs[&key].run.parts[&wrapper];
        let (line, accepts_loose) = ([&[wrapper], &above[..]].concat(), how.is_loose());
        let mut to_visit: Vec<_> = tops.iter().map(|&pid| (pid, line.clone())).collect();
        let mut admitted = Vec::new();
        while let Some((pid, mut above)) = to_visit.pop() {
            let is_same_search =
                |(_, it): (usize, &Entry<L>)| it.selector.as_ref().is_some_and(|it| Arc::ptr_eq(it, selector));
            let is_known = self.entries_of(pid).any(is_same_search);
            let run = &self.runs[&key].run;
            // A wrapper's fork matches as the wrapper does. It needs a part only once the wrapper has left it behind.
            let is_wanted = |how: Match| {
                (accepts_loose || !how.is_loose())
                    && (run.stands_for_the_job(how, &above) || are_orphans && how.role == Role::Wrapper)
            };
            if !is_known && let Some(Found { process, how, .. }) = find(selector, pid, is_wanted, snapshot)? {
                admitted.push(self.admit(key, process, how, above.clone()));
            }
            let run = &self.runs[&key].run;
            match run.parts.get(&pid) {
                // Another wrapper is polled for itself.
                Some(part) if part.how.runs() || run.may_wrap(pid, self.purpose.status) => continue,
                Some(_) => above.insert(0, pid),
                None if is_known => continue,
                None => {}
            }
            to_visit.extend(snapshot.children(pid)?.into_iter().map(|(child, _)| (child, above.clone())));
        }
        Ok(admitted)
    }
}

/// Pins the process if its match is wanted, and the search would have found it.
fn find(
    selector: &Selector,
    pid: u32,
    is_wanted: impl Fn(Match) -> bool,
    snapshot: &mut Snapshot,
) -> Result<Option<Found>> {
    let how = snapshot.info(pid)?.and_then(|info| selector.pattern.as_ref()?.match_in(info));
    if !how.is_some_and(&is_wanted) {
        return Ok(None);
    }
    Ok(selector.find_among([pid])?.pop().filter(|found| is_wanted(found.how)))
}

/// A shell without a script, which reads from a terminal or was told to be interactive.
fn is_interactive_shell(info: &ProcessInfo) -> bool {
    let command = info.command();
    let is_told = |word: &Vec<u8>| word.starts_with(b"-") && !word.starts_with(b"--") && word.contains(&b'i');
    let input = std::fs::read_link(format!("/proc/{}/fd/0", info.pid)).unwrap_or_default();
    let has_terminal = ["/dev/pts/", "/dev/tty"].iter().any(|name| input.to_string_lossy().starts_with(name));
    command_line::program(&command).on_stop == OnStop::Shell
        && command_line::inner(&command).is_none()
        && (has_terminal || command[1..].iter().any(is_told))
}

/// The wrapper, and the matches right above it that start no other command, such as `sudo`.
fn with_its_relays(wrapper: u32, above: &[u32], snapshot: &mut Snapshot) -> Result<Vec<u32>> {
    let mut done = vec![wrapper];
    for &pid in above {
        match snapshot.info(pid)?.and_then(|info| command_line::inner(&info.command())) {
            Some((Role::Relay, _)) => done.push(pid),
            _ => break,
        }
    }
    Ok(done)
}
