//! The members of a job and the pipes between them, as of one step, with the ways to get from one to another.
//!
//! The caller owns the three lists. Whatever would be a list within them is a chain of indices, so nothing is allocated.

use core::cell::Cell;
use core::iter::successors;
use core::ops::{Index, IndexMut};

use super::pipe::Pipe;
use super::place::{PipeIndex, Place};

pub(crate) struct Picture<'a> {
    /// Each comes after its ancestors.
    pub places: &'a mut [Place],
    /// The pipes that are the standard input of a member.
    pub pipes: &'a mut [Pipe],
    ends: &'a [End],
    /// How many walks there have been.
    walks: Cell<u32>,
}

/// A descriptor with which a member writes to one of the pipes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct End {
    writer: usize,
    pipe: PipeIndex,
    fd: u32,
    next_of_pipe: Option<usize>,
}

impl End {
    pub(crate) fn new(writer: usize, pipe: PipeIndex, fd: u32) -> Self {
        Self { writer, pipe, fd, next_of_pipe: None }
    }
}

/// The members that a walk has reached. It holds until the next walk.
#[derive(Clone, Copy)]
pub(super) struct Walk(u32);

impl Walk {
    pub(super) fn has_reached(self, place: &Place) -> bool {
        place.links.reached_by.get() == self.0
    }
}

impl<'a> Picture<'a> {
    /// Links each pipe with the members at its two ends. The places must be new, and `ends` in the order of their writers.
    pub(crate) fn new(places: &'a mut [Place], pipes: &'a mut [Pipe], ends: &'a mut [End]) -> Self {
        for pipe in pipes.iter_mut() {
            pipe.first_reader = None;
            pipe.first_end = None;
        }
        for reader in (0..places.len()).rev() {
            let Some(input) = places[reader].input else { continue };
            places[reader].links.next_reader = pipes[input.0].first_reader.replace(reader);
            if let Some(parent) = places[reader].parent {
                places[parent].links.has_child_with_its_input |= places[parent].input == Some(input);
            }
        }
        for (index, end) in ends.iter_mut().enumerate().rev() {
            let pipe = &mut pipes[end.pipe.0];
            end.next_of_pipe = pipe.first_end.replace(index);
            pipe.is_output |= end.fd == 1 || end.fd == 2;
            pipe.facts.has_errors |= end.fd == 2;
            let range = &mut places[end.writer].links.ends;
            *range = index..range.end.max(index + 1);
        }
        Self { places, pipes, ends, walks: Cell::new(0) }
    }

    pub(super) fn pipe_indices(&self) -> impl Iterator<Item = PipeIndex> + use<> {
        (0..self.pipes.len()).map(PipeIndex)
    }

    /// Those of the ancestors that it had when it was first seen which still run, the nearest first.
    pub(super) fn ancestors(&self, member: usize) -> impl Iterator<Item = usize> {
        successors(self.places[member].parent, |&ancestor| self.places[ancestor].parent)
    }

    pub(super) fn is_below(&self, member: usize, ancestor: usize) -> bool {
        self.ancestors(member).any(|it| it == ancestor)
    }

    /// The members whose standard input it is, the topmost first.
    pub(crate) fn readers(&self, pipe: PipeIndex) -> impl Iterator<Item = usize> {
        successors(self[pipe].first_reader, |&reader| self.places[reader].links.next_reader)
    }

    /// The members that have it open for writing, the topmost first, each once for each descriptor.
    pub(super) fn writers(&self, pipe: PipeIndex) -> impl Iterator<Item = usize> + use<'a> {
        let ends = self.ends;
        successors(self[pipe].first_end, move |&end| ends[end].next_of_pipe).map(move |end| ends[end].writer)
    }

    /// The writers of the member's input.
    pub(super) fn writers_to(&self, reader: usize) -> impl Iterator<Item = usize> {
        self.places[reader].input.into_iter().flat_map(|input| self.writers(input))
    }

    /// The pipes that the member has open for writing.
    pub(super) fn outputs(&self, member: usize) -> impl Iterator<Item = PipeIndex> + use<'a> {
        self.ends[self.places[member].links.ends.clone()].iter().map(|end| end.pipe)
    }

    /// Reaches these members, and from each that passes the test goes on to its ancestors and the writers of its input.
    pub(super) fn walk_upstream(&self, starts: &mut dyn Iterator<Item = usize>, goes_on: fn(&Place) -> bool) -> Walk {
        let walk = Walk(self.walks.get() + 1);
        self.walks.set(walk.0);
        let to_visit = Cell::new(None);
        let reach = |member: usize| {
            let place = &self.places[member];
            if place.links.reached_by.replace(walk.0) != walk.0 && goes_on(place) {
                place.links.next_to_visit.set(to_visit.replace(Some(member)));
            }
        };
        for member in starts {
            reach(member);
        }
        while let Some(member) = to_visit.get() {
            to_visit.set(self.places[member].links.next_to_visit.get());
            for upstream in self.ancestors(member).chain(self.writers_to(member)) {
                reach(upstream);
            }
        }
        walk
    }
}

impl Index<PipeIndex> for Picture<'_> {
    type Output = Pipe;

    fn index(&self, index: PipeIndex) -> &Pipe {
        &self.pipes[index.0]
    }
}

impl IndexMut<PipeIndex> for Picture<'_> {
    fn index_mut(&mut self, index: PipeIndex) -> &mut Pipe {
        &mut self.pipes[index.0]
    }
}
