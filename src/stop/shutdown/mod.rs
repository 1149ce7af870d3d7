//! An init's stop, in two phases. A signal from outside *drains* the main process and its heirs. Then, or when the run
//! has ended by itself, the services and all other leftovers are *closed*.
//!
//! Both phases only choose the engine's members, their signals and the grace.

mod heirs;

use std::process::ExitStatus;
use std::time::Duration;

use self::heirs::{Heirs, died_of};
use super::census::census;
use super::engine::{PATIENCE, Sent, Step, Stop};
use super::ledger::{Entry, Ledger};
use super::member::{Identity, KEYS, Member};
use super::rules::place::Reaction;
use crate::clock::thread_cpu_time;
use crate::process::pipes;
use crate::process::programs::UNKNOWN;
use crate::sys::kill::{self, Children};
use crate::sys::proc;
use crate::{Backend, Deadline, Error, Result, Signal};

/// The index of the main process among the services, and so of its family.
const MAIN: usize = 0;

#[derive(Clone, Debug)]
pub struct Settings {
    pub grace: Duration,
    /// Whether the heirs have no more than the grace, whatever the main process has died of.
    pub limits_heirs: bool,
    /// What stands for TERM, if anything.
    pub term: Option<Signal>,
    /// For each service, the signal of its own choice.
    pub signals: Vec<Option<Signal>>,
    pub backend: Backend,
}

/// Whom a stop signal from outside is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Addressee {
    Main,
    /// The main process with its process group.
    Group,
    /// This process group, which has had the signal from the terminal. The main process has died of it.
    Told(u32),
    /// The main process and every orphan, one of which may be its daemon.
    Orphans,
    /// All that the main process has left running. They have no limit.
    Survivors,
}

/// The processes that the init has started, as of now.
#[derive(Debug)]
pub struct Services {
    /// The PID of each while it runs. The main process comes first.
    pub running: Vec<Option<u32>>,
    /// The status of the main process, once that has ended and no daemon is still to take its place.
    pub main_status: Option<ExitStatus>,
}

pub struct Shutdown {
    settings: Settings,
    ledger: Ledger,
    stop: Stop,
    /// For each service, the process that its family descends from.
    roots: Vec<Option<Identity>>,
    /// The daemon that has taken the main process's place during the stop, and those that did so before it.
    successors: Vec<Identity>,
    /// `None` in the second phase.
    draining: Option<(Heirs, Addressee)>,
    /// The process group that has had the signal as a whole.
    told_group: Option<u32>,
    /// Whether the grace has begun.
    is_limited: bool,
    /// How many members the last step had.
    left: usize,
    pub has_killed_a_service: bool,
}

impl Shutdown {
    pub fn new(settings: Settings) -> Self {
        Self {
            roots: vec![None; settings.signals.len().max(1)],
            settings,
            ledger: Ledger::default(),
            stop: Stop::new(None),
            successors: Vec::new(),
            draining: None,
            told_group: None,
            is_limited: false,
            left: 0,
            has_killed_a_service: false,
        }
    }

    /// Begins the first phase.
    pub fn drain(&mut self, signal: Signal, to: Addressee, services: &Services) -> Result<Step> {
        let main = services.running[MAIN].map(|pid| Member::started(pid, signal));
        let conduct = main.as_ref().map(Member::conduct).transpose()?;
        let heirs = Heirs::new(signal, conduct.map_or(&UNKNOWN, |(_, program)| program));
        let is_wrapper = heirs.is_behind_a_wrapper();
        let handles = main.as_ref().zip(conduct).is_some_and(|(main, (it, _))| main.plan(&it).0 != Reaction::Dies);
        self.stop.patience = self.patience(signal, is_wrapper);
        self.stop.plumbing.reaps = true;
        self.stop.plumbing.main = main.as_ref().map(Member::identity);
        self.draining = Some((heirs, to));
        self.roots[MAIN] = Some(main.as_ref().map_or((u32::MAX, 0), Member::identity));

        let mut sent = Vec::new();
        let members = match &main {
            Some(main) if is_wrapper || needs_a_look_first(main, handles) => {
                let members = self.look_around_main(main, handles && !is_wrapper, to, services);
                if to == Addressee::Group {
                    sent.push(self.send(main, signal, to)?);
                }
                members
            }
            Some(main) => {
                sent.push(self.send(main, signal, to)?);
                self.look_around_main(main, handles, to, services)
            }
            None => self.look_without_main(to, services),
        };
        let mut step = self.step_with(members, services, thread_cpu_time(), true)?;
        step.sent.splice(0..0, sent);
        Ok(step)
    }

    /// The first listing of the members. A server may have ended by now, and then only its process group shows its heirs.
    fn look_around_main(&mut self, main: &Member, is_server: bool, to: Addressee, services: &Services) -> Vec<Member> {
        self.look(services, &|orphan| to == Addressee::Orphans || is_server && orphan.group() == Some(main.pid))
    }

    /// The first listing when the main process has ended. After a key, its heirs are the group that had the terminal.
    fn look_without_main(&mut self, to: Addressee, services: &Services) -> Vec<Member> {
        let Addressee::Told(group) = to else { return self.look(services, &|_| true) };
        self.told_group = Some(group);
        self.look(services, &|orphan| orphan.group() == Some(group))
    }

    /// How long the first phase may stand still before it says who holds it up.
    fn patience(&self, signal: Signal, is_wrapper: bool) -> Option<Duration> {
        // QUIT is no stop for every program: Java only prints its threads.
        if signal == Signal::QUIT && !is_wrapper {
            None
        } else if self.settings.grace.is_zero() {
            Some(PATIENCE)
        } else {
            Some(self.settings.grace)
        }
    }

    fn send(&mut self, main: &Member, signal: Signal, to: Addressee) -> Result<Sent> {
        let mut error = None;
        match kill::send_to_group_or_leader(main.pid, signal, to == Addressee::Group) {
            Ok(true) => self.told_group = Some(main.pid),
            Err(cause) if cause.raw_os_error() != Some(libc::ESRCH) => {
                error = Some(Error::Refused { pid: main.pid, name: None, signal, cause });
            }
            _ => {}
        }
        // The kernel may have woken the main process on this core, where it would wait for the rest of the step.
        std::thread::yield_now();
        self.ledger.note_told(main)?;
        Ok(Sent { member: main.clone(), signal, is_forced: false, error })
    }

    /// Begins the second phase.
    pub fn close(&mut self) {
        let plumbing = std::mem::take(&mut self.stop.plumbing);
        self.stop = Stop::new(Some(self.settings.grace));
        self.stop.plumbing = plumbing;
        self.stop.plumbing.reaps = true;
        self.draining = None;
        self.is_limited = true;
        self.left = usize::MAX;
    }

    /// The signal from outside, during the first phase.
    pub fn signal(&self) -> Option<Signal> {
        self.draining.as_ref().map(|(heirs, _)| heirs.signal)
    }

    /// When to call [`step`](Self::step), unless a service or the last child ends sooner.
    pub fn due(&self, services: &Services) -> Deadline {
        let is_main_alone = self.draining.is_some() && services.running[MAIN].is_some() && self.left <= 1;
        if is_main_alone && self.stop.patience.is_none() { Deadline::NEVER } else { self.stop.due() }
    }

    /// Whether the present phase is over. The status of a zombie is still to come.
    pub fn is_over(&self) -> bool {
        self.left == 0 && !matches!(kill::children(), Children::Zombie(_)) || self.stop.has_given_up()
    }

    pub fn step(&mut self, services: &Services) -> Result<Step> {
        let started = thread_cpu_time();
        let is_draining = self.draining.is_some();
        let mut members = self.look(services, &|_| is_draining);
        if members.is_empty() {
            // One listing can miss a process that is just changing its parent.
            members = self.look(services, &|_| is_draining);
        }
        self.step_with(members, services, started, false)
    }

    fn step_with(
        &mut self,
        members: Vec<Member>,
        services: &Services,
        started: Duration,
        is_first: bool,
    ) -> Result<Step> {
        self.note_told_group(&members, is_first)?;
        if !self.is_limited && self.heirs_have_only_the_grace(&members, services) {
            self.is_limited = true;
            self.stop.shorten(self.settings.grace);
        }
        self.left = members.len();
        let step = self.stop.step(&mut self.ledger, Ok(members), started, 1)?;
        let killed_a_service = |sent: &Sent| sent.is_forced && self.family_of(&sent.member).is_some();
        if self.draining.is_none() && step.sent.iter().any(killed_a_service) {
            self.has_killed_a_service = true;
        }
        Ok(step)
    }

    /// Notes the members that have had the signal with their process group.
    fn note_told_group(&mut self, members: &[Member], is_first_step: bool) -> Result<()> {
        if self.draining.is_none() || self.told_group.is_none() {
            return Ok(());
        }
        for member in members {
            // Without `/proc` a process shows only as an orphan, long after its group had the signal.
            let was_there = is_first_step || member.stat.is_none();
            if was_there && member.group() == self.told_group && member.signal == self.signal() {
                self.ledger.note_told(member)?;
            }
        }
        Ok(())
    }

    /// The main process has all the time that it needs. What it leaves may not, nor the command of a main process that
    /// gets no signal, such as `su`.
    fn heirs_have_only_the_grace(&self, members: &[Member], services: &Services) -> bool {
        let Some((heirs, to)) = &self.draining else { return false };
        let is_passed_by = |pid| self.ledger.last_with(pid).is_some_and(|(_, it)| it.history.reaction.gets_no_signal());
        if *to == Addressee::Survivors || !services.running[MAIN].is_none_or(is_passed_by) {
            return false;
        }
        let are_the_job = services.main_status.is_none_or(|status| heirs.are_the_job(status));
        !are_the_job || self.settings.limits_heirs || self.ledger.is_ignored_by(members)
    }

    /// Lists the members of the present phase, each with its signal. An orphan no longer shows whose it is: a new one
    /// goes to the service whose process group it is in, or else to the main process if it `is_heir`.
    fn look(&mut self, services: &Services, is_heir: &dyn Fn(&Member) -> bool) -> Vec<Member> {
        let started: Vec<_> = services.running.iter().flatten().copied().filter(|&pid| kill::is_child(pid)).collect();
        let mut members = census(&started, self.settings.backend);
        for (root, pid) in self.roots.iter_mut().zip(&services.running) {
            if root.is_none() {
                *root = members.iter().find(|member| Some(member.pid) == *pid).map(Member::identity);
            }
        }
        let main = members.iter().find(|member| Some(member.pid) == services.running[MAIN]).map(Member::identity);
        if let Some(main) = main
            && self.service_with_root(main).is_none()
        {
            self.successors.push(main);
        }
        for orphan in members.iter().filter(|member| member.parent() == std::process::id() && member.pid != 0) {
            if self.ledger.get(orphan).is_some() || self.service_with_root(orphan.identity()).is_some() {
                continue;
            }
            let mut root = self.roots[1..].iter().flatten().find(|root| Some(root.0) == orphan.group()).copied();
            if root.is_none() && is_heir(orphan) {
                root = self.roots[MAIN];
            }
            let entry = self.ledger.entry(orphan);
            entry.ancestors.extend(root);
            entry.history.is_unseen_orphan = !matches!(self.draining, Some((_, Addressee::Survivors)));
        }
        self.ledger.observe(&members);
        if self.draining.is_some() {
            members.retain(|member| self.family_of(member) == Some(MAIN));
        }
        for member in &mut members {
            member.signal = self.signal_for(member);
        }
        members
    }

    /// The index of the service that a process belongs to.
    fn family(&self, (own, entry): (&Identity, &Entry)) -> Option<usize> {
        std::iter::once(own).chain(&entry.ancestors).find_map(|&it| self.service_with_root(it))
    }

    fn service_with_root(&self, process: Identity) -> Option<usize> {
        if self.successors.contains(&process) {
            return Some(MAIN);
        }
        self.roots.iter().position(|root| *root == Some(process))
    }

    fn family_of(&self, member: &Member) -> Option<usize> {
        self.family(self.ledger.last_with(member.pid)?)
    }

    fn signal_for(&self, member: &Member) -> Option<Signal> {
        let chosen = match &self.draining {
            // INT or QUIT is a request only to a program that handles it, and a survivor may be any program.
            Some((heirs, Addressee::Survivors)) if KEYS.contains(&heirs.signal) && !member.handles(heirs.signal) => {
                None
            }
            Some((heirs, _)) if member.heeded(heirs.signal) != heirs.signal => None,
            Some((heirs, _)) => Some(heirs.signal),
            None => self.family_of(member).and_then(|index| *self.settings.signals.get(index)?),
        };
        chosen.or(self.settings.term).map(|signal| member.heeded(signal))
    }

    /// Takes in the status of a child. Gives its name if it is a service, or of one's family, and has failed by itself.
    pub fn on_reaped(&mut self, pid: u32, status: ExitStatus) -> Option<&str> {
        self.ledger.note_status(pid, status);
        self.stop.on_end(pid);
        let (&identity, entry) = self.ledger.last_with(pid)?;
        let family = self.family((&identity, entry))?;
        let sent = [
            self.signal(),
            self.settings.signals.get(family).copied().flatten(),
            self.settings.term,
            Some(Signal::TERM),
            entry.signal.filter(|&signal| signal == Signal::HUP),
        ];
        let has_failed = !status.success() && !sent.into_iter().flatten().any(|signal| died_of(status, signal));
        let is_main = self.service_with_root(identity) == Some(MAIN);
        match &mut self.draining {
            Some(_) if is_main => {}
            Some((heirs, _)) if family == MAIN => heirs.on_reaped(identity, entry, has_failed.then_some(status)),
            _ => return has_failed.then_some(&entry.name),
        }
        None
    }

    /// The job's status after the first phase, given that of the main process.
    pub fn status(&self, main: ExitStatus) -> ExitStatus {
        self.draining.as_ref().map_or(main, |(heirs, _)| heirs.status(main))
    }

    /// Those that stand for the main process when it has gone: the topmost of its family, without wrappers and the
    /// readers of logs.
    pub fn heads(&mut self, services: &Services) -> Vec<Member> {
        let is_draining = self.draining.is_some();
        let mut members = self.look(services, &|_| is_draining);
        members.retain(|member| {
            self.ledger.last_with(member.pid).is_some_and(|known @ (_, Entry { history, .. })| {
                self.family(known) == Some(MAIN) && !history.only_reads && !history.reaction.is_wrapper()
            })
        });
        let is_below_another = |member: &&Member| members.binary_search_by_key(&member.parent(), |it| it.pid).is_ok();
        members.iter().filter(|member| !is_below_another(member)).cloned().collect()
    }
}

/// An ordinary main process gets its signal before the job is looked at, unless that would be too late: its end could
/// tell the reader of its output that the stream is whole, or it is about to orphan its children.
fn needs_a_look_first(main: &Member, handles: bool) -> bool {
    if pipes::has_own_output(main.pid) {
        return true;
    }
    let Some(stat) = &main.stat else { return false };
    !handles && proc::children(main.pid, stat).is_ok_and(|children| !children.is_empty())
}
