//! The real pipes behind a stop's [`Streams`]: who has them open, the ends that the stop holds, and the writers' statuses.

use std::collections::BTreeMap;
use std::mem::take;
use std::os::fd::OwnedFd;
use std::time::Duration;

use super::kind::Owner;
use super::ledger::Ledger;
use super::member::{Identity, Member};
use super::pipe::{Hold, Pipe, Statuses};
use super::place::{PipeIndex, Place};
use super::streams::{Streams, only_waits_for_its_commands};
use crate::process::pipes;
use crate::sys::bare_proc::waits_for_input;
use crate::sys::file::FileId;
use crate::sys::{kill, proc};
use crate::{Exit, Process, Result};

/// How many of a member's descriptors are looked at, so that a server's sockets do not delay its signal.
const MOST_DESCRIPTORS: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Plumbing {
    pub streams: Streams,
    /// In the order of the streams.
    pub files: PipeFiles,
    indices: BTreeMap<FileId, PipeIndex>,
    /// An init's main process, which can end before the job is first looked at.
    pub main: Option<Identity>,
    /// Whether the caller reaps the orphans, and enters their statuses in the ledger.
    pub reaps: bool,
}

#[derive(Debug, Default)]
pub(super) struct PipeFiles(Vec<PipeFile>);

#[derive(Debug)]
struct PipeFile {
    id: FileId,
    /// Whether this step is the first to see it.
    is_new: bool,
    held_end: Option<OwnedFd>,
    /// The writers whose statuses decide: each that was ever seen with no other writer above it. What runs below a
    /// writer is that writer's business.
    top_writers: Vec<Writer>,
}

#[derive(Debug)]
struct Writer {
    identity: Identity,
    /// `None` if it could not be pinned.
    process: Option<Process>,
    has_succeeded: bool,
}

impl Plumbing {
    /// Sets the inputs and outputs of the places, and brings the streams up to date.
    pub(super) fn survey(&mut self, members: &[Member], places: &mut [Place], ledger: &mut Ledger) -> Result<()> {
        self.link_inputs(members, places, ledger);
        if !self.indices.is_empty() && members.len() > 1 {
            self.link_outputs(members, places)?;
        }
        self.streams.connect(places);
        self.credit_unseen_writers(places);
        self.streams.settle(places);
        for (index, (pipe, file)) in self.streams.0.iter_mut().zip(&mut self.files.0).enumerate() {
            if pipe.writers_go_first {
                file.note_top_writers(PipeIndex(index), pipe, members, places);
                let statuses = file.top_writers.iter_mut().map(|writer| writer.status(ledger, self.reaps));
                pipe.statuses = statuses.max().unwrap_or_default();
            }
            pipe.unread = file.unread(pipe, members).unwrap_or(0);
            let is_dry = pipe.hold == Hold::Held && pipe.writers.is_empty() && pipe.unread == 0;
            let starves =
                |&it: &usize| only_waits_for_its_commands(places, pipe, it) || waits_for_input(members[it].pid);
            pipe.has_starved_readers = is_dry && pipe.readers.iter().all(starves);
        }
        Ok(())
    }

    /// Whether the end of this process can settle what becomes of a stream.
    pub(super) fn awaits(&self, pid: u32) -> bool {
        self.files.0.iter().flat_map(|file| &file.top_writers).any(|writer| writer.identity.0 == pid)
    }

    /// A pipe that an orphan reads, and that has no writer when it is first seen, led from the main process to its helper.
    /// In a run that has ended by itself there is no main process, and the stream is whole.
    fn credit_unseen_writers(&mut self, places: &[Place]) {
        for (pipe, file) in self.streams.0.iter_mut().zip(&mut self.files.0) {
            let is_read_by_an_orphan = pipe.readers.iter().any(|&reader| places[reader].history.is_unseen_orphan);
            if file.is_new && pipe.writers.is_empty() && is_read_by_an_orphan {
                pipe.facts.owner = Owner::Target { handles_the_signal: true };
                file.top_writers.extend(self.main.map(|main| Writer::new(main, None)));
            }
        }
    }

    /// When a pipe was last found closed. Its writer may be waiting for the reader, and then close the next.
    pub(super) fn last_closed_at(&self) -> Option<Duration> {
        self.streams.0.iter().filter_map(|pipe| pipe.closed_at).max()
    }

    /// Keeps the pipes that a member reads. A held one stays too, since a listing can miss its reader.
    fn link_inputs(&mut self, members: &[Member], places: &mut [Place], ledger: &mut Ledger) {
        let earlier_indices = take(&mut self.indices);
        let mut earlier_pipes = Vec::new();
        for (pipe, file) in take(&mut self.streams.0).into_iter().zip(take(&mut self.files.0)) {
            earlier_pipes.push(Some((pipe, PipeFile { is_new: false, ..file })));
        }
        // The caller's own input is shared by inheritance, and is no pipe within the job.
        let own_input = pipes::behind(std::process::id(), 0);
        for (member, place) in members.iter().zip(places).filter(|(member, _)| member.stat.is_some()) {
            let entry = ledger.entry(member);
            entry.input = pipes::behind(member.pid, 0).or(entry.input);
            let Some(id) = entry.input.filter(|&id| Some(id) != own_input) else { continue };
            if !self.indices.contains_key(&id) {
                let known = earlier_indices.get(&id).and_then(|index| earlier_pipes[index.0].take());
                let (pipe, file) = known.unwrap_or_else(|| (Pipe::default(), PipeFile::new(id)));
                self.add(pipe, file);
            }
            place.input = self.indices.get(&id).copied();
        }
        for (pipe, file) in earlier_pipes.into_iter().flatten().filter(|(pipe, _)| pipe.hold == Hold::Held) {
            self.add(pipe, file);
        }
    }

    fn add(&mut self, pipe: Pipe, file: PipeFile) {
        self.indices.insert(file.id, PipeIndex(self.files.0.len()));
        self.streams.0.push(pipe);
        self.files.0.push(file);
    }

    fn link_outputs(&mut self, members: &[Member], places: &mut [Place]) -> Result<()> {
        for (member, place) in members.iter().zip(places) {
            for (fd, id) in pipes::among_lowest(member.pid, MOST_DESCRIPTORS, true)? {
                let Some(&index) = self.indices.get(&id) else { continue };
                if Some(index) != place.input && !place.outputs.contains(&index) {
                    place.outputs.push(index);
                }
                self.streams[index].is_output |= fd == 1 || fd == 2;
                self.streams[index].facts.has_errors |= fd == 2;
            }
        }
        Ok(())
    }

    /// Closes the ends that the rules have let go of.
    pub(super) fn close_finished(&mut self) {
        for (pipe, file) in self.streams.0.iter().zip(&mut self.files.0) {
            if pipe.hold == Hold::Closed {
                file.held_end = None;
            }
        }
    }
}

impl PipeFiles {
    /// Opens the pipe for writing through one of its readers.
    pub(super) fn hold(&mut self, index: PipeIndex, reader: &Member) -> rustix::io::Result<()> {
        let file = &mut self.0[index.0];
        file.held_end = Some(pipes::hold_input(reader.pid, file.id)?);
        Ok(())
    }
}

impl PipeFile {
    fn new(id: FileId) -> Self {
        Self { id, is_new: true, held_end: None, top_writers: Vec::new() }
    }

    /// `None` if the rules have no use for the number, or it cannot be had.
    fn unread(&self, pipe: &Pipe, members: &[Member]) -> Option<u64> {
        if let Some(end) = &self.held_end {
            return rustix::io::ioctl_fionread(end).ok();
        }
        if !pipe.writers_go_first || !pipe.writers.is_empty() {
            return None;
        }
        pipes::unread_input(members[*pipe.readers.last()?].pid, self.id)
    }

    fn note_top_writers(&mut self, index: PipeIndex, pipe: &Pipe, members: &[Member], places: &[Place]) {
        for &writer in &pipe.writers {
            let is_top = places[writer].ancestors.iter().all(|&ancestor| !places[ancestor].outputs.contains(&index));
            let identity = members[writer].identity();
            if is_top && self.top_writers.iter().all(|known| known.identity != identity) {
                let process = members[writer].pin().ok().flatten();
                self.top_writers.push(Writer::new(identity, process));
            }
        }
    }
}

impl Writer {
    fn new(identity: Identity, process: Option<Process>) -> Self {
        Self { identity, process, has_succeeded: false }
    }

    /// An init has the status in its ledger if it has reaped the writer. Otherwise the kernel is asked.
    fn status(&mut self, ledger: &Ledger, reaps: bool) -> Statuses {
        let mut status = ledger.status_of(self.identity);
        if reaps && status.is_none() && kill::is_child(self.identity.0) {
            return self.while_it_runs();
        }
        if let Some(process) = &self.process
            && status.is_none()
        {
            if process.has_ended().is_ok_and(|has_ended| !has_ended) {
                return self.while_it_runs();
            }
            status = Exit::of(process.clone()).status().ok();
        }
        if status.is_some() {
            self.process = None;
        }
        self.has_succeeded |= status.is_some_and(|status| status.success());
        if self.has_succeeded { Statuses::AllZero } else { Statuses::FailedOrUnknown }
    }

    fn while_it_runs(&self) -> Statuses {
        let lives_on = matches!(proc::stat(self.identity.0), Ok(Some(stat)) if stat.is_live_program());
        if lives_on { Statuses::SomeLiveOn } else { Statuses::SomeAreExiting }
    }
}
