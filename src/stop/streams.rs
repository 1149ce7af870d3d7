//! What the rules of a stop know of the pipes within a job. Like the rules, this reads nothing.
//!
//! To *hold* a pipe is to keep it open for writing, so that the end of its writers tells its readers nothing.

use std::time::Duration;

use super::place::{PipeIndex, Place, Turn};

/// How long a reader must be idle, or its pipe empty, before it gets the signal. And how long a reader that has had the
/// signal is kept from seeing the end of a stream that was cut.
pub(super) const STREAM_TIME: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Default)]
pub(super) struct Pipe {
    /// The indices of the members that have it open for writing.
    pub writers: Vec<usize>,
    /// The indices of the members whose standard input it is.
    pub readers: Vec<usize>,
    pub statuses: Statuses,
    /// How many bytes it has for its readers, if it is held.
    pub unread: u64,

    /// Whether it was seen as a writer's standard output or error. Otherwise it may be a supervisor's end of its
    /// server's input.
    pub is_output: bool,
    pub writers_go_first: bool,
    pub stream: Stream,
    pub hold: Hold,
    /// When it last had a writer.
    pub written_at: Duration,
    unread_before: u64,
    /// Since when it has been held and empty, or its readers have left it unread.
    drained_since: Duration,
    /// When a reader's turn was last about to come.
    awaited_at: Duration,
}

/// How the topmost writers of a pipe have ended. The best comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Statuses {
    #[default]
    AllZero,
    SomeStillRun,
    FailedOrUnknown,
}

/// What has gone through a pipe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stream {
    /// More may come.
    #[default]
    Open,
    Whole,
    Cut,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Hold {
    #[default]
    NotTried,
    Held,
    /// Rights or descriptors were lacking.
    Refused,
    Closed,
}

impl Pipe {
    /// Whether its readers wait for its writers.
    pub(super) fn readers_come_last(&self) -> bool {
        self.writers_go_first && self.hold != Hold::Refused
    }

    /// Takes in the result of a try to hold it: the number of unread bytes, if that worked.
    pub(super) fn on_hold(&mut self, unread: Option<u64>, now: Duration) {
        self.hold = if unread.is_some() { Hold::Held } else { Hold::Refused };
        self.awaited_at = now;
        // If it has neither bytes nor writers, its readers have seen its end already, and no time must be lost.
        if self.stream == Stream::Open || unread > Some(0) {
            self.drained_since = now;
        }
    }

    /// Whether its readers have had the time to read all of a stream that was cut.
    pub(super) fn is_drained(&self, now: Duration) -> bool {
        now >= self.drained_since + STREAM_TIME
    }

    /// Whether its readers are yet to get more bytes, or the end of a whole stream.
    fn has_more_to_tell(&self) -> bool {
        self.stream == Stream::Open || self.stream == Stream::Whole && self.hold == Hold::Held
    }

    fn judge_stream(&mut self, now: Duration) {
        if !self.writers.is_empty() {
            self.written_at = now;
        }
        self.stream = match self.statuses {
            _ if !self.writers.is_empty() => Stream::Open,
            _ if !self.writers_go_first => Stream::Cut,
            Statuses::FailedOrUnknown => Stream::Cut,
            Statuses::SomeStillRun if now < self.written_at + STREAM_TIME => Stream::Open,
            // A writer that has closed its end and lives on has meant that, and may be waiting for the reader.
            Statuses::AllZero | Statuses::SomeStillRun => Stream::Whole,
        };
    }

    /// Whether the stop is to let go of it, so that its readers see its end.
    fn may_close(&self, now: Duration) -> bool {
        match self.stream {
            Stream::Open => false,
            Stream::Whole => true,
            Stream::Cut => now >= self.awaited_at + STREAM_TIME,
        }
    }
}

/// The pipes that are the standard input of a member.
#[derive(Debug, Default)]
pub(super) struct Streams(pub Vec<Pipe>);

impl std::ops::Index<PipeIndex> for Streams {
    type Output = Pipe;

    fn index(&self, index: PipeIndex) -> &Pipe {
        &self.0[index.0]
    }
}

impl std::ops::IndexMut<PipeIndex> for Streams {
    fn index_mut(&mut self, index: PipeIndex) -> &mut Pipe {
        &mut self.0[index.0]
    }
}

impl Streams {
    /// Gives each pipe the members at its two ends, and settles which end comes first.
    pub(super) fn connect(&mut self, places: &mut [Place]) {
        for pipe in &mut self.0 {
            pipe.writers.clear();
            pipe.readers.clear();
        }
        for (index, place) in places.iter().enumerate() {
            if let Some(input) = place.input {
                self[input].readers.push(index);
            }
            for &output in &place.outputs {
                self[output].writers.push(index);
            }
        }
        self.mark_where_writers_go_first(places);
    }

    /// Writers go first if one of them has a handler, and so do the writers of each pipe further down.
    fn mark_where_writers_go_first(&mut self, places: &mut [Place]) {
        let has_handler = |&writer: &usize| places[writer].history.has_had_handler;
        let goes_first = |pipe: &Pipe| pipe.writers_go_first || pipe.writers.iter().any(has_handler);
        let mut to_visit: Vec<_> = (0..self.0.len()).map(PipeIndex).filter(|&index| goes_first(&self[index])).collect();
        let mut is_visited = vec![false; self.0.len()];
        while let Some(index) = to_visit.pop() {
            if is_visited[index.0] {
                continue;
            }
            is_visited[index.0] = true;
            self[index].writers_go_first = true;
            for &reader in &self[index].readers {
                let Place { history, outputs, .. } = &mut places[reader];
                history.reads_a_log |= self[index].is_output || !history.has_had_handler;
                to_visit.extend(outputs.iter());
            }
        }
    }

    /// Notes what has become of each stream, and who is at work.
    pub(super) fn observe(&mut self, places: &mut [Place], now: Duration) {
        let is_busy = self.busy_members(places);
        for pipe in &mut self.0 {
            pipe.judge_stream(now);
            let is_being_read =
                pipe.unread != pipe.unread_before || pipe.unread > 0 && pipe.readers.iter().any(|&it| is_busy[it]);
            if pipe.hold == Hold::Held && (pipe.stream == Stream::Open || is_being_read) {
                pipe.drained_since = now;
            }
            pipe.unread_before = pipe.unread;
        }
        for (place, is_busy) in places.iter_mut().zip(is_busy) {
            if is_busy || place.input.is_some_and(|input| self[input].has_more_to_tell()) {
                place.history.work = place.work;
                place.history.idle_since = now;
            }
        }
    }

    /// A member is busy while it, a descendant or a reader further down is at work.
    fn busy_members(&self, places: &[Place]) -> Vec<bool> {
        let at_work = (0..places.len()).filter(|&index| places[index].work != places[index].history.work).collect();
        self.upstream(places, at_work, |_| true)
    }

    /// Marks the held pipes that are to be closed, once this step's turns are known.
    pub(super) fn close_finished(&mut self, places: &[Place], now: Duration) {
        for pipe in self.0.iter_mut().filter(|pipe| pipe.hold == Hold::Held) {
            let is_awaited = |&reader: &usize| match places[reader].turn {
                Turn::Past => false,
                Turn::LeftTo(_) => places[reader].history.holds_up_a_trap,
                Turn::Now | Turn::Reads(_) | Turn::Soon => true,
            };
            if pipe.stream == Stream::Open || pipe.readers.iter().any(is_awaited) {
                pipe.awaited_at = now;
            }
            if pipe.may_close(now) {
                pipe.hold = Hold::Closed;
            }
        }
    }

    pub(super) fn writers_to(&self, reader: &Place) -> &[usize] {
        reader.input.map_or(&[], |input| &self[input].writers)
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
            if !is_marked[index] && goes_on(&places[index]) {
                to_visit.extend(places[index].ancestors.iter().chain(self.writers_to(&places[index])));
            }
            is_marked[index] = true;
        }
        is_marked
    }
}
