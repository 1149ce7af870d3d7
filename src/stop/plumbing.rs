//! The real pipes between the members of a stop: finding them, and answering the rules' questions about them.

use std::collections::BTreeMap;
use std::time::Duration;

use rustix::io::{Errno, ioctl_fionread};

use super::known_pipe::{KnownPipe, Writer};
use super::ledger::Ledger;
use super::member::{Identity, Member};
use super::rules;
use super::rules::picture::{End, Picture};
use super::rules::pipe::{Hold, MOST_DESCRIPTORS, Pipe, Statuses};
use super::rules::place::{PipeIndex, Place};
use super::rules::stage::Stage;
use super::rules::world::World;
use crate::Result;
use crate::process::pipes;
use crate::sys::bare_proc::waits_for_input;
use crate::sys::file::FileId;

/// One stop's view of the pipes. What is known of each is in the ledger.
#[derive(Debug, Default)]
pub(super) struct Plumbing {
    /// The pipes of the last step.
    ids: Vec<FileId>,
    /// The writers whose statuses the last step has asked for.
    awaited: Vec<u32>,
    /// When a pipe was last found closed.
    pub closed_at: Duration,
    /// An init's main process, which can end before the job is first looked at.
    pub main: Option<Identity>,
    /// Whether the caller reaps the orphans, and enters their statuses in the ledger.
    pub reaps: bool,
}

/// What becomes of the rules' wish to hold a pipe.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holds {
    Made,
    Refused,
    Pretended,
}

/// What the rules have decided in one step. Members are named by their index.
#[derive(Default)]
pub(super) struct Decided {
    /// Those whose turn it is, in the order in which to signal them.
    pub order: Vec<usize>,
    /// A reader whose pipe could not be held, since descriptors have run short.
    pub unheld_reader: Option<usize>,
}

impl Plumbing {
    /// Finds the pipes between the members, and has the rules decide.
    pub(super) fn decide(
        &mut self,
        members: &[Member],
        places: &mut [Place],
        ledger: &mut Ledger,
        holds: Holds,
        stage: Stage,
        now: Duration,
    ) -> Result<Decided> {
        let indices = self.link_inputs(members, places, ledger);
        let mut ends = find_ends(members, places, &indices)?;
        let known = |id| ledger.pipes.get(id).map_or_else(Pipe::default, |known| known.pipe);
        let mut pipes: Vec<_> = self.ids.iter().map(known).collect();
        let mut job = Picture::new(places, &mut pipes, &mut ends);
        self.credit_unseen_writers(&mut job, ledger);

        self.awaited.clear();
        let mut world = Surroundings { plumbing: self, members, ledger, holds, decided: Decided::default() };
        rules::decide(&mut job, &mut world, stage, now);
        let decided = world.decided;
        self.closed_at = rules::last_closed_at(&pipes);
        for (&id, pipe) in self.ids.iter().zip(pipes) {
            ledger.pipes.entry(id).or_default().pipe = pipe;
        }
        Ok(decided)
    }

    /// Closes the ends that the rules have let go of. That must wait until the signals are out.
    pub(super) fn close_finished(&self, ledger: &mut Ledger) {
        for id in &self.ids {
            if let Some(known) = ledger.pipes.get_mut(id).filter(|known| known.pipe.hold == Hold::Closed) {
                known.held_end = None;
            }
        }
    }

    /// For a stop that is over, while its ledger lives on.
    pub(super) fn forget(&self, ledger: &mut Ledger) {
        for id in &self.ids {
            ledger.pipes.remove(id);
        }
    }

    /// Whether the end of this process can settle what becomes of a stream.
    pub(super) fn awaits(&self, pid: u32) -> bool {
        self.awaited.contains(&pid)
    }

    /// Lists the pipes that a member reads, and forgets the others. A held one stays, since a listing can miss its reader.
    fn link_inputs(
        &mut self,
        members: &[Member],
        places: &mut [Place],
        ledger: &mut Ledger,
    ) -> BTreeMap<FileId, PipeIndex> {
        let earlier = std::mem::take(&mut self.ids);
        let mut indices = BTreeMap::new();
        // The caller's own input is shared by inheritance, and is no pipe within the job.
        let own_input = pipes::behind(std::process::id(), 0);
        for (member, place) in members.iter().zip(places).filter(|(member, _)| member.stat.is_some()) {
            let entry = ledger.entry(member);
            entry.input = pipes::behind(member.pid, 0).or(entry.input);
            place.input = entry.input.filter(|&id| Some(id) != own_input).map(|id| self.index_of(id, &mut indices));
        }
        for id in earlier {
            if ledger.pipes.get(&id).is_some_and(|known| known.held_end.is_some()) {
                self.index_of(id, &mut indices);
            } else if !indices.contains_key(&id) {
                ledger.pipes.remove(&id);
            }
        }
        indices
    }

    fn index_of(&mut self, id: FileId, indices: &mut BTreeMap<FileId, PipeIndex>) -> PipeIndex {
        *indices.entry(id).or_insert_with(|| {
            self.ids.push(id);
            PipeIndex(self.ids.len() - 1)
        })
    }

    /// A pipe that an orphan reads, and that has no writer when it is first seen, led from the main process to its helper.
    /// In a run that has ended by itself there is no main process, and the stream is whole.
    fn credit_unseen_writers(&self, job: &mut Picture<'_>, ledger: &mut Ledger) {
        for (index, &id) in self.ids.iter().enumerate() {
            let pipe = PipeIndex(index);
            let is_new = !ledger.pipes.contains_key(&id);
            if is_new && !job[pipe].has_writers() && job.readers(pipe).any(|it| job.places[it].history.is_unseen_orphan)
            {
                job[pipe].credit_to_target();
                ledger.pipes.entry(id).or_default().top_writers.extend(self.main.map(|main| Writer::new(main, None)));
            }
        }
    }
}

fn find_ends(members: &[Member], places: &[Place], indices: &BTreeMap<FileId, PipeIndex>) -> Result<Vec<End>> {
    let mut ends = Vec::new();
    if indices.is_empty() || members.len() == 1 {
        return Ok(ends);
    }
    for (writer, (member, place)) in members.iter().zip(places).enumerate() {
        for (fd, id) in pipes::among_lowest(member.pid, MOST_DESCRIPTORS, true)? {
            if let Some(&pipe) = indices.get(&id).filter(|&&pipe| Some(pipe) != place.input) {
                ends.push(End::new(writer, pipe, fd));
            }
        }
    }
    Ok(ends)
}

/// The [`World`] of one step.
struct Surroundings<'a> {
    plumbing: &'a mut Plumbing,
    members: &'a [Member],
    ledger: &'a mut Ledger,
    holds: Holds,
    decided: Decided,
}

impl Surroundings<'_> {
    fn known(&mut self, pipe: PipeIndex) -> &mut KnownPipe {
        self.ledger.pipes.entry(self.plumbing.ids[pipe.0]).or_default()
    }
}

impl World for Surroundings<'_> {
    fn note_top_writer(&mut self, pipe: PipeIndex, writer: usize) {
        let member = &self.members[writer];
        let top_writers = &mut self.known(pipe).top_writers;
        if top_writers.iter().all(|known| known.identity != member.identity()) {
            top_writers.push(Writer::new(member.identity(), member.pin().ok().flatten()));
        }
    }

    fn statuses(&mut self, pipe: PipeIndex) -> Statuses {
        let mut top_writers = std::mem::take(&mut self.known(pipe).top_writers);
        let mut worst = Statuses::default();
        for writer in &mut top_writers {
            self.plumbing.awaited.push(writer.identity.0);
            worst = worst.max(writer.status(self.ledger.status_of(writer.identity), self.plumbing.reaps));
        }
        self.known(pipe).top_writers = top_writers;
        worst
    }

    fn unread(&self, pipe: PipeIndex, reader: usize) -> u64 {
        let id = self.plumbing.ids[pipe.0];
        let unread = match self.ledger.pipes.get(&id).and_then(|known| known.held_end.as_ref()) {
            Some(end) => ioctl_fionread(end).ok(),
            None => pipes::unread_input(self.members[reader].pid, id),
        };
        unread.unwrap_or(0)
    }

    fn waits_for_input(&self, member: usize) -> bool {
        waits_for_input(self.members[member].pid)
    }

    fn hold(&mut self, pipe: PipeIndex, reader: usize) -> bool {
        if self.holds != Holds::Made {
            return self.holds == Holds::Pretended;
        }
        let held = pipes::hold_input(self.members[reader].pid, self.plumbing.ids[pipe.0]);
        if matches!(held, Err(Errno::MFILE | Errno::NFILE)) {
            self.decided.unheld_reader.get_or_insert(reader);
        }
        self.known(pipe).held_end = held.ok();
        self.known(pipe).held_end.is_some()
    }

    fn give_turn(&mut self, member: usize) {
        self.decided.order.push(member);
    }
}
