//! The pipes between the processes of a job that its keeper is stopping: finding them, and answering the rules' questions.

use core::time::Duration;

use super::member::Member;
use super::members::Members;
use crate::stop::rules;
use crate::stop::rules::picture::{End, Picture};
use crate::stop::rules::pipe::{Hold, MOST_DESCRIPTORS, Pipe, Statuses};
use crate::stop::rules::place::PipeIndex;
use crate::stop::rules::stage::Stage;
use crate::stop::rules::world::World;
use crate::sys::bare::{self, Fd};
use crate::sys::bare_file::{Access, File, PipeId};
use crate::sys::bare_pipes;
use crate::sys::bare_proc::{self, ProcPath, Stat};
use crate::sys::list::List;

pub struct Plumbing {
    /// The pipes that are the standard input of a member, or are held.
    pipes: List<Pipe>,
    /// In the same order.
    files: List<PipeFile>,
    ends: List<End>,
    /// The writers whose statuses decide: each that was ever seen with no other writer of its pipe above it.
    top_writers: List<Writer>,
    /// Set if the command has ended by itself before the stop.
    pub ended_run: Option<EndedRun>,
}

/// What such a command has written to a helper is whole, and the helper may still be at work on it.
#[derive(Clone, Copy)]
pub struct EndedRun {
    /// The command's own input, which is no pipe within the job.
    pub input: Option<PipeId>,
}

struct PipeFile {
    id: PipeId,
    held_end: Option<File>,
}

struct Writer {
    pipe: PipeId,
    pid: u32,
    entry: u32,
    start: u32,
    /// Only this keeps the status of a writer that another process reaps.
    pidfd: Option<File>,
    /// Its wait status.
    status: Option<i32>,
    /// Whether an earlier step has found that it has ended, and has got no status.
    was_unknown: bool,
}

impl Plumbing {
    pub fn new() -> Self {
        Self { pipes: List::new(), files: List::new(), ends: List::new(), top_writers: List::new(), ended_run: None }
    }

    /// Takes in the end of one of the keeper's children.
    pub fn on_reaped(&mut self, pid: u32, status: i32) {
        for writer in self.top_writers.iter_mut().filter(|writer| writer.pid == pid && !writer.was_unknown) {
            writer.status.get_or_insert(status);
        }
    }

    /// Finds the pipes between the members, and has the rules decide. Adds those whose turn it is to `order`.
    pub fn decide(&mut self, members: &mut Members, order: &mut List<usize>, stage: Stage, now: Duration) {
        self.drop_unread(&members.list);
        let known = self.pipes.len();
        for (member, place) in members.list.iter().zip(members.places.iter_mut()) {
            place.input = member.input.and_then(|id| self.index_of(id).or_else(|| self.add(id)));
        }
        self.ends.truncate(0);
        if !self.pipes.is_empty() && members.list.len() > 1 {
            for (index, member) in members.list.iter().enumerate() {
                self.find_ends(index, member);
            }
        }
        let mut job = Picture::new(&mut members.places, &mut self.pipes, &mut self.ends);
        if let Some(EndedRun { input }) = self.ended_run {
            for (pipe, file) in job.pipes.iter_mut().zip(self.files.iter()).skip(known) {
                if !pipe.has_writers() && Some(file.id) != input {
                    pipe.credit_to_target();
                }
            }
        }
        let mut world =
            Surroundings { members: &members.list, files: &mut self.files, top_writers: &mut self.top_writers, order };
        rules::decide(&mut job, &mut world, stage, now);
    }

    /// Closes the ends that the rules have let go of. That must wait until the signals are out.
    pub fn close_finished(&mut self) {
        for (pipe, file) in self.pipes.iter().zip(self.files.iter_mut()) {
            if pipe.hold == Hold::Closed {
                file.held_end = None;
            }
        }
    }

    /// When a pipe was last found closed.
    pub fn closed_at(&self) -> Duration {
        rules::last_closed_at(&self.pipes)
    }

    /// Forgets the pipes that no member reads any more, with their writers.
    fn drop_unread(&mut self, members: &[Member]) {
        for index in (0..self.files.len()).rev() {
            let PipeFile { id, held_end } = &self.files[index];
            if held_end.is_none() && members.iter().all(|member| member.input != Some(*id)) {
                self.files.swap_remove(index);
                self.pipes.swap_remove(index);
            }
        }
        for index in (0..self.top_writers.len()).rev() {
            if self.index_of(self.top_writers[index].pipe).is_none() {
                self.top_writers.swap_remove(index);
            }
        }
    }

    fn index_of(&self, id: PipeId) -> Option<PipeIndex> {
        self.files.iter().position(|file| file.id == id).map(PipeIndex)
    }

    fn add(&mut self, id: PipeId) -> Option<PipeIndex> {
        if !self.pipes.has_room() || !self.files.has_room() {
            return None;
        }
        self.pipes.push(Pipe::default());
        self.files.push(PipeFile { id, held_end: None });
        Some(PipeIndex(self.pipes.len() - 1))
    }

    fn find_ends(&mut self, index: usize, member: &Member) {
        bare_proc::list_numbers(ProcPath::of(member.entry).join(b"fd").as_c_str(), MOST_DESCRIPTORS, &mut |fd| {
            let id = bare_pipes::behind(member.entry, fd as Fd).filter(|&id| Some(id) != member.input);
            if let Some(pipe) = id.and_then(|id| self.index_of(id))
                && bare_pipes::is_open(member.entry, fd as Fd, Access::Write)
            {
                self.ends.push(End::new(index, pipe, fd));
            }
        });
    }
}

impl Writer {
    fn status(&mut self) -> Statuses {
        if self.status.is_none() && !self.was_unknown {
            let stat = Stat::of(self.entry).filter(|stat| stat.start == self.start);
            if stat.is_some_and(|stat| !stat.is_exiting()) {
                return Statuses::SomeLiveOn;
            }
            if bare::is_child(self.pid) || stat.is_some_and(|stat| !stat.has_ended()) {
                return Statuses::SomeAreExiting;
            }
            self.status = stat.and_then(|stat| stat.status(self.entry)).or_else(|| self.kept_status());
            // In the middle of the reap, the zombie has gone and the pidfd does not answer yet.
            self.was_unknown = self.status.is_none();
            if self.was_unknown {
                return Statuses::SomeAreExiting;
            }
        }
        self.status = self.status.or_else(|| self.kept_status());
        if self.status.is_some() {
            self.pidfd = None;
        }
        if self.status == Some(0) { Statuses::AllZero } else { Statuses::FailedOrUnknown }
    }

    fn kept_status(&self) -> Option<i32> {
        self.pidfd.as_ref()?.exit_status()
    }
}

/// The [`World`] of one step.
struct Surroundings<'a> {
    members: &'a [Member],
    files: &'a mut [PipeFile],
    top_writers: &'a mut List<Writer>,
    order: &'a mut List<usize>,
}

impl Surroundings<'_> {
    fn open(&self, pipe: PipeIndex, reader: usize, access: Access) -> Option<File> {
        let handle = bare_pipes::handle(self.members[reader].entry, 0, self.files[pipe.0].id, Access::Read)?;
        bare_pipes::reopen(&handle, access).ok()
    }
}

impl World for Surroundings<'_> {
    fn note_top_writer(&mut self, pipe: PipeIndex, writer: usize) {
        let pipe = self.files[pipe.0].id;
        let member @ &Member { pid, entry, stat: Some(Stat { start, .. }), .. } = &self.members[writer] else { return };
        if !self.top_writers.iter().any(|known| (known.pipe, known.pid, known.start) == (pipe, pid, start)) {
            let pidfd = File::pidfd(pid).and_then(File::unless_scarce).filter(|_| member.read_stat().is_some());
            self.top_writers.push(Writer { pipe, pid, entry, start, pidfd, status: None, was_unknown: false });
        }
    }

    fn statuses(&mut self, pipe: PipeIndex) -> Statuses {
        if !self.top_writers.has_room() {
            return Statuses::FailedOrUnknown;
        }
        let writers = self.top_writers.iter_mut().filter(|writer| writer.pipe == self.files[pipe.0].id);
        writers.map(Writer::status).max().unwrap_or_default()
    }

    fn unread(&self, pipe: PipeIndex, reader: usize) -> u64 {
        let unread = match &self.files[pipe.0].held_end {
            Some(end) => end.unread(),
            None => self.open(pipe, reader, Access::Read).map_or(0, |end| end.unread()),
        };
        unread as u64
    }

    fn waits_for_input(&self, member: usize) -> bool {
        bare_proc::waits_for_input(self.members[member].entry)
    }

    fn hold(&mut self, pipe: PipeIndex, reader: usize) -> bool {
        self.files[pipe.0].held_end = self.open(pipe, reader, Access::Write).and_then(File::unless_scarce);
        self.files[pipe.0].held_end.is_some()
    }

    fn give_turn(&mut self, member: usize) {
        self.order.push(member);
    }
}
