//! Polling a job's wrappers: for a runner that appears below one, and for one that becomes another program.

use std::collections::BTreeMap;

use after::internal::{self, Part, Relation, Sighting};
use after::{Process, Selector};

use super::job::Job;
use crate::common::failure::Failure;
use crate::query::Query;
use crate::targets::pinned::{Match, Pinned};

pub enum Change {
    Appeared(Pinned),
    /// The wrapper with this PID can no longer be running the job.
    Retired(u32),
}

pub fn poll(job: &mut Job<'_>) -> Result<Vec<Change>, Failure> {
    let Some(selector) = selector_of(job) else { return Ok(Vec::new()) };
    let watched = job.members.values().filter(|member| job.is_watched(member));
    let watched: Vec<_> = watched.map(|member| member.process.clone()).collect();

    // The wrappers are read first: a runner that one started before its `exec` is then sure to be seen.
    let mut retired = Vec::new();
    for wrapper in &watched {
        match internal::sight(selector, wrapper)? {
            Sighting::Plays(now) if !job.needs_runner || now.finding.relation > Relation::Mentions => {
                job.members.entry(wrapper.pid()).and_modify(|member| member.casting = Some(now));
                job.weigh(wrapper.pid());
            }
            Sighting::Plays(_) if only_mentions(job, wrapper.pid()) => {}
            Sighting::Plays(_) | Sighting::Changed if !may_be_the_job(job, wrapper.pid()) => {
                retired.extend(with_its_launchers(job, wrapper.pid()));
            }
            _ => {}
        }
    }
    let mut changes = Vec::new();
    let is_topmost =
        |wrapper: &&Process| !watched.iter().any(|other| job.members[&wrapper.pid()].above.contains(&other.pid()));
    for wrapper in watched.iter().filter(is_topmost) {
        changes.extend(newcomers(job, selector, wrapper)?);
    }
    // A tree's root is waited for, whatever it has become.
    changes.extend(retired.into_iter().filter(|_| !job.plan.tree).map(Change::Retired));
    Ok(changes)
}

/// The runners that a job's last wrapper has left behind, if no runner was seen below it: they are
/// younger, and are orphans in its process group.
pub fn orphans(job: &Job<'_>, ended: u32) -> Result<Vec<Change>, Failure> {
    let is_last_chance = job.members.len() == 1 && !job.has_witness() && job.wants_polling();
    let (Some(selector), Some((group, start)), true) = (selector_of(job), job.origin, is_last_chance) else {
        return Ok(Vec::new());
    };
    let stat = |pid| internal::stat(pid).ok().flatten();
    let is_adopted = |parent| parent == 1 || stat(parent).is_none_or(|parent| parent.group != group);
    let mut changes = Vec::new();
    for process in selector.clone().groups([group]).find()? {
        if stat(process.pid()).is_some_and(|own| own.group == group && own.start >= start && is_adopted(own.parent)) {
            changes.extend(newcomer(job, selector, process, vec![ended])?);
        }
    }
    Ok(changes)
}

fn selector_of<'a>(job: &Job<'a>) -> Option<&'a Selector> {
    if let Query::Search { selector, .. } = &job.plan.queries[job.query] { Some(selector) } else { None }
}

fn only_mentions(job: &Job<'_>, pid: u32) -> bool {
    job.members[&pid].casting.is_some_and(|casting| casting.finding.relation == Relation::Mentions)
}

/// Whether a match that no longer matches may have become the job itself, and have changed its title since.
fn may_be_the_job(job: &Job<'_>, pid: u32) -> bool {
    job.members[&pid].casting.is_none_or(|casting| match casting.part {
        Part::Mention => !job.needs_runner,
        _ => !casting.finding.has_sequel,
    })
}

/// The wrapper, and those right above it that start only one command, as `sudo` does.
fn with_its_launchers(job: &Job<'_>, pid: u32) -> Vec<u32> {
    let is_done_with_it =
        |pid: &u32| job.members.get(pid).and_then(|it| it.casting).is_some_and(|it| it.starts_one_command);
    std::iter::once(pid).chain(job.members[&pid].above.iter().copied().take_while(is_done_with_it)).collect()
}

/// The new matches below a wrapper, each after its ancestors. What is below a runner is passed over.
fn newcomers(job: &Job<'_>, selector: &Selector, wrapper: &Process) -> Result<Vec<Change>, Failure> {
    let descendants = internal::descendants(wrapper.pid())?;
    // The PID is the wrapper's only if that still runs.
    if wrapper.has_ended()? {
        return Ok(Vec::new());
    }
    // For each process, the matches above its children.
    let own_line = [&[wrapper.pid()][..], &job.members[&wrapper.pid()].above].concat();
    let mut lines = BTreeMap::from([(wrapper.pid(), own_line)]);
    let mut changes = Vec::new();
    for (pid, stat) in descendants {
        let Some(mut above) = lines.get(&stat.parent).filter(|above| !job.is_below(above, Part::Runner)).cloned()
        else {
            continue;
        };
        if job.members.contains_key(&pid) {
            above.insert(0, pid);
        } else if let Some(process) = internal::find_among(selector, vec![pid])?.pop()
            && let Some(change) = newcomer(job, selector, process, above.clone())?
        {
            // Its own descendants come with the next poll, unless it is a runner.
            changes.push(change);
            continue;
        }
        lines.insert(pid, above);
    }
    Ok(changes)
}

/// A wrapper's fork matches as the wrapper does until it calls `exec`, so only what stands for the job is taken.
fn newcomer(job: &Job<'_>, selector: &Selector, process: Process, above: Vec<u32>) -> Result<Option<Change>, Failure> {
    let Sighting::Plays(casting) = internal::sight(selector, &process)? else { return Ok(None) };
    let is_mention = casting.finding.relation == Relation::Mentions;
    if casting.part == Part::Wrapper || is_mention && (job.needs_runner || job.is_below(&above, Part::Mention)) {
        return Ok(None);
    }
    let found = Some(Box::new(Match { query: job.query, casting: Some(casting), above }));
    Ok(Some(Change::Appeared(Pinned::Process { process, nested: true, found })))
}
