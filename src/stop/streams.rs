//! The pipes within a job: which carry a log, and which carry data.

use std::time::Duration;

use super::place::Place;

/// For each pipe, the indices of the members at its two ends.
pub(super) struct Streams {
    writers: Vec<Vec<usize>>,
    readers: Vec<Vec<usize>>,
}

impl Streams {
    pub(super) fn of(places: &[Place]) -> Self {
        let count = places.iter().filter_map(|place| place.input).max().map_or(0, |last| last + 1);
        let mut streams = Self { writers: vec![Vec::new(); count], readers: vec![Vec::new(); count] };
        for (index, place) in places.iter().enumerate() {
            place.input.into_iter().for_each(|pipe| streams.readers[pipe].push(index));
            let outputs = place.outputs.iter().filter(|&&pipe| pipe < count && Some(pipe) != place.input);
            outputs.for_each(|&pipe| streams.writers[pipe].push(index));
        }
        streams
    }

    pub(super) fn writers_to(&self, reader: &Place) -> &[usize] {
        reader.input.map_or(&[], |pipe| &self.writers[pipe])
    }

    pub(super) fn readers_of<'a>(&'a self, writer: &'a Place) -> impl Iterator<Item = usize> + 'a {
        let outputs = writer.outputs.iter().filter(|&&pipe| Some(pipe) != writer.input);
        outputs.filter_map(|&pipe| self.readers.get(pipe)).flatten().copied()
    }

    /// A log's reader reads the pipe of a server, or of another such reader. It stays one when the writer has ended.
    pub(super) fn mark_readers_of_logs(&self, places: &mut [Place]) {
        let writes_a_log = |place: &Place| place.history.is_server || place.history.reads_a_log;
        let mut to_visit: Vec<_> = (0..places.len()).filter(|&index| writes_a_log(&places[index])).collect();
        let mut is_visited = vec![false; self.readers.len()];
        while let Some(writer) = to_visit.pop() {
            for pipe in places[writer].outputs.clone() {
                if Some(pipe) != places[writer].input && is_visited.get(pipe) == Some(&false) {
                    is_visited[pipe] = true;
                    self.readers[pipe].iter().for_each(|&reader| places[reader].history.reads_a_log = true);
                    to_visit.extend(&self.readers[pipe]);
                }
            }
        }
    }

    /// A member is not idle while it has a writer, or while it, a descendant or a reader further down is at work.
    pub(super) fn mark_the_busy(&self, places: &mut [Place], now: Duration) {
        let busy = (0..places.len()).filter(|&index| places[index].work != places[index].history.work).collect();
        let is_busy = self.upstream(places, busy, |_| true);
        for (index, is_busy) in is_busy.into_iter().enumerate() {
            if is_busy || !self.writers_to(&places[index]).is_empty() {
                (places[index].history.work, places[index].history.idle_since) = (places[index].work, now);
            }
        }
    }

    /// Whether one of the reader's writers is waiting for that very reader, as a descendant or in a circle.
    pub(super) fn is_awaited_by_a_writer(&self, places: &[Place], reader: usize) -> bool {
        let waits = |place: &Place| !place.history.has_had_turn;
        self.upstream(places, self.writers_to(&places[reader]).to_vec(), waits)[reader]
    }

    /// Marks these members, and from each that passes the test goes on to its ancestors and writers.
    fn upstream(&self, places: &[Place], mut to_visit: Vec<usize>, goes_on: fn(&Place) -> bool) -> Vec<bool> {
        let mut is_marked = vec![false; places.len()];
        while let Some(index) = to_visit.pop() {
            if !std::mem::replace(&mut is_marked[index], true) && goes_on(&places[index]) {
                to_visit.extend(places[index].ancestors.iter().chain(self.writers_to(&places[index])));
            }
        }
        is_marked
    }
}
