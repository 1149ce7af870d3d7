//! The pipes through which a job's output leaves it, once the host has dropped the job or has died.
//!
//! A process that prints while it cleans up must not die of SIGPIPE. So the keeper has each such pipe open for reading.
//! It reads, and discards, only what is meant for nobody else.

use super::finder::View;
use super::member::Member;
use super::message::OtherReaders;
use crate::sys::bare::{self, Fd};
use crate::sys::bare_file::{Access, File, PipeId};
use crate::sys::bare_pipes;
use crate::sys::bare_proc::{self, ProcPath, Stat};

/// A job has two, unless it makes more for itself.
pub const MOST_OUTPUTS: usize = 4;

pub struct Outputs {
    slots: [Option<Output>; MOST_OUTPUTS],
    /// The pipes that leave the job, and are still to be opened. `None` before the first look.
    found: Option<[Option<PipeId>; MOST_OUTPUTS]>,
    host: u32,
}

struct Output {
    id: PipeId,
    end: File,
    others: OtherReaders,
    /// The process in which to look first for another reader.
    likely_reader: u32,
}

impl Outputs {
    pub fn new(host: u32) -> Self {
        Self { slots: [const { None }; MOST_OUTPUTS], found: None, host }
    }

    /// Keeps an end for reading, unless it is no pipe, or that is known already.
    pub fn keep(&mut self, end: File, others: OtherReaders) {
        if let Some(id) = end.pipe_id().filter(|&id| !self.has(id))
            && let Some(slot) = self.slots.iter_mut().find(|slot| slot.is_none())
        {
            *slot = Some(Output { id, end, others, likely_reader: self.host });
        }
    }

    fn has(&self, id: PipeId) -> bool {
        self.slots.iter().flatten().any(|output| output.id == id)
    }

    /// Notes each standard output or error that no member reads. That is done once, before the first signal: a program may
    /// then close its child's output, and wait for SIGPIPE to end that child.
    pub fn find(&mut self, members: &[Member]) {
        if self.found.is_some() {
            return;
        }
        let found = self.found.insert([None; MOST_OUTPUTS]);
        for (_, _, id) in streams_of(members) {
            let is_within = || {
                members.iter().any(|member| member.input == Some(id))
                    || members.iter().any(|member| reads(member.entry, id) == Some(true))
            };
            if !found.contains(&Some(id))
                && let Some(slot) = found.iter_mut().find(|slot| slot.is_none())
                && !is_within()
            {
                *slot = Some(id);
            }
        }
    }

    /// Opens those of the pipes that were found which the host has not handed over.
    pub fn open_found(&mut self, members: &[Member]) {
        let Some(found) = self.found.replace([None; MOST_OUTPUTS]).filter(|found| found[0].is_some()) else { return };
        for (entry, fd, id) in streams_of(members) {
            if found.contains(&Some(id))
                && !self.has(id)
                && let Some(handle) = bare_pipes::handle(entry, fd, id, Access::Write)
            {
                self.open(&handle);
            }
        }
    }

    /// The kernel tells whether a pipe has a reader at all, so that is asked before the keeper becomes one.
    fn open(&mut self, handle: &File) {
        let others = if bare_pipes::has_no_reader(handle) { OtherReaders::None } else { OtherReaders::Any };
        if let Ok(end) = bare_pipes::reopen(handle, Access::Read) {
            self.keep(end, others);
        }
    }

    /// Finds out, for each pipe that is filling up, whether its other readers have gone.
    pub fn check_readers(&mut self) {
        for index in 0..MOST_OUTPUTS {
            let Some(output) = &mut self.slots[index] else { continue };
            if output.others == OtherReaders::None || !output.end.may_be_full() {
                continue;
            }
            if output.others == OtherReaders::OfTheHosts {
                output.look_for_reader();
            } else if let Ok(handle) = bare_pipes::reopen(&output.end, Access::Path) {
                // Only the kernel knows of every reader. If there is none, a write in this instant meets a closed pipe.
                self.slots[index] = None;
                self.open(&handle);
            }
        }
    }

    /// The ends from which to discard, with -1 for each other slot.
    pub fn to_discard(&self) -> [Fd; MOST_OUTPUTS] {
        self.slots.each_ref().map(|slot| match slot {
            Some(Output { end, others: OtherReaders::None, .. }) => end.fd(),
            _ => -1,
        })
    }

    /// For a slot whose end is ready. The buffer would otherwise be on the stack of a keeper that only waits.
    #[inline(never)]
    pub fn discard(&mut self, index: usize) {
        if let Some(output) = &self.slots[index]
            && bare::read(output.end.fd(), &mut [0; 16 << 10]) == Ok(0)
        {
            self.slots[index] = None;
        }
    }
}

impl Output {
    fn look_for_reader(&mut self) {
        let Some(view) = View::of_proc() else { return };
        let is_alive = |pid| Stat::of(pid).is_some_and(|stat| !stat.has_ended());
        // A host that has changed its user does not show its descriptors.
        if reads(self.likely_reader, self.id).unwrap_or_else(|| is_alive(self.likely_reader)) {
            return;
        }
        let mut reader = None;
        bare_proc::list_numbers(c"/proc", usize::MAX, &mut |pid| {
            if reader.is_none() && pid != view.keepers_entry && reads(pid, self.id) == Some(true) {
                reader = Some(pid);
            }
        });
        match reader {
            Some(reader) => self.likely_reader = reader,
            None => self.others = OtherReaders::None,
        }
    }
}

/// The members' standard outputs and errors that are pipes, each with the member's entry and the descriptor.
fn streams_of(members: &[Member]) -> impl Iterator<Item = (u32, Fd, PipeId)> {
    let entries = members.iter().filter(|member| member.stat.is_some()).map(|member| member.entry);
    let descriptors = entries.flat_map(|entry| [(entry, 1), (entry, 2)]);
    descriptors.filter_map(|(entry, fd)| Some((entry, fd, bare_pipes::behind(entry, fd)?)))
}

/// Whether the process has the pipe open for reading. `None` if it does not show its descriptors.
fn reads(pid: u32, pipe: PipeId) -> Option<bool> {
    let mut is_found = false;
    let is_shown = bare_proc::list_numbers(ProcPath::of(pid).join(b"fd").as_c_str(), usize::MAX, &mut |fd| {
        is_found |= bare_pipes::behind(pid, fd as Fd) == Some(pipe) && bare_pipes::is_open(pid, fd as Fd, Access::Read);
    });
    is_shown.then_some(is_found)
}
