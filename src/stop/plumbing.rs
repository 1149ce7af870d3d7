//! The real pipes behind a stop's [`Streams`]: who has them open, the ends that the stop holds, and the writers' statuses.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;

use super::ledger::Ledger;
use super::member::{Identity, Member};
use super::place::{PipeIndex, Place};
use super::streams::{Hold, Pipe, Statuses, Streams};
use crate::process::pipes;
use crate::sys::file::FileId;
use crate::{Exit, Process, Result};

#[derive(Debug, Default)]
pub(super) struct Plumbing {
    pub streams: Streams,
    /// In the order of the streams.
    pub files: PipeFiles,
    indices: BTreeMap<FileId, PipeIndex>,
}

#[derive(Debug, Default)]
pub(super) struct PipeFiles(Vec<PipeFile>);

#[derive(Debug)]
struct PipeFile {
    id: FileId,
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
    pub(super) fn survey(&mut self, members: &[Member], places: &mut [Place], ledger: &Ledger) -> Result<()> {
        self.link_inputs(members, places);
        if !self.indices.is_empty() && members.len() > 1 {
            self.link_outputs(members, places)?;
        }
        self.streams.connect(places);
        for (index, (pipe, file)) in self.streams.0.iter_mut().zip(&mut self.files.0).enumerate() {
            if pipe.writers_go_first {
                file.note_top_writers(PipeIndex(index), pipe, members, places);
                let statuses = file.top_writers.iter_mut().map(|writer| writer.status(ledger));
                pipe.statuses = statuses.max().unwrap_or_default();
            }
            pipe.unread = file.unread().unwrap_or(0);
        }
        Ok(())
    }

    /// Keeps the pipes that a member reads. A held one stays too, since a listing can miss its reader.
    fn link_inputs(&mut self, members: &[Member], places: &mut [Place]) {
        let earlier = std::mem::take(self);
        let mut earlier_pipes: Vec<_> = earlier.streams.0.into_iter().zip(earlier.files.0).map(Some).collect();
        // The caller's own input is shared by inheritance, and is no pipe within the job.
        let own_input = pipes::behind(std::process::id(), 0);
        for (member, place) in members.iter().zip(places).filter(|(member, _)| member.stat.is_some()) {
            let Some(id) = pipes::behind(member.pid, 0).filter(|&id| Some(id) != own_input) else { continue };
            if !self.indices.contains_key(&id) {
                let known = earlier.indices.get(&id).and_then(|index| earlier_pipes[index.0].take());
                let (pipe, file) = known.unwrap_or_else(|| new_pipe(id, member, place));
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
            for (fd, id) in pipes::open_in(member.pid, true)? {
                let Some(&index) = self.indices.get(&id) else { continue };
                if Some(index) != place.input && !place.outputs.contains(&index) {
                    place.outputs.push(index);
                }
                self.streams[index].is_output |= fd == 1 || fd == 2;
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

/// A stream that has ended before the stop saw its reader was ended by the job itself, and is taken as whole.
fn new_pipe(id: FileId, reader: &Member, place: &Place) -> (Pipe, PipeFile) {
    let mut pipe = Pipe::default();
    if place.history.is_unseen_orphan && pipes::input_is_closed(reader.pid) {
        pipe.writers_go_first = true;
        pipe.written_at = crate::clock::since_boot();
    }
    (pipe, PipeFile { id, held_end: None, top_writers: Vec::new() })
}

impl PipeFiles {
    /// Opens the pipe for writing through one of its readers, and gives the number of unread bytes if that has worked.
    pub(super) fn hold(&mut self, index: PipeIndex, reader: &Member) -> Option<u64> {
        let file = &mut self.0[index.0];
        file.held_end = pipes::hold_input(reader.pid, file.id);
        file.unread()
    }
}

impl PipeFile {
    fn unread(&self) -> Option<u64> {
        Some(rustix::io::ioctl_fionread(self.held_end.as_ref()?).unwrap_or(0))
    }

    fn note_top_writers(&mut self, index: PipeIndex, pipe: &Pipe, members: &[Member], places: &[Place]) {
        for &writer in &pipe.writers {
            let is_top = places[writer].ancestors.iter().all(|&ancestor| !places[ancestor].outputs.contains(&index));
            let identity = members[writer].identity();
            if is_top && self.top_writers.iter().all(|known| known.identity != identity) {
                let process = members[writer].pin().ok().flatten();
                self.top_writers.push(Writer { identity, process, has_succeeded: false });
            }
        }
    }
}

impl Writer {
    /// An init has the status in its ledger if it has reaped the writer. Otherwise the kernel is asked.
    fn status(&mut self, ledger: &Ledger) -> Statuses {
        let mut status = ledger.status_of(self.identity);
        if let Some(process) = &self.process
            && status.is_none()
        {
            if process.has_ended().is_ok_and(|has_ended| !has_ended) {
                return Statuses::SomeStillRun;
            }
            status = Exit::of(process.clone()).status().ok();
        }
        if status.is_some() {
            self.process = None;
        }
        self.has_succeeded |= status.is_some_and(|status| status.success());
        if self.has_succeeded { Statuses::AllZero } else { Statuses::FailedOrUnknown }
    }
}
