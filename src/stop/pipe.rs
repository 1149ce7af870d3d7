//! What the rules of a stop know of one pipe within a job. Like the rules, this reads nothing.
//!
//! To *hold* a pipe is to keep it open for writing, so that the end of its writers tells its readers nothing.

use std::time::Duration;

/// How long a reader must be idle, or its pipe empty, before it gets the signal. And how long a reader that has had the
/// signal is kept from seeing the end of a stream that was cut.
pub(super) const STREAM_TIME: Duration = Duration::from_secs(1);
/// How long after closing its own pipe a program may still be in the middle of its exit.
const EXIT_TIME: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, Default)]
pub(super) struct Pipe {
    /// The indices of the members that have it open for writing.
    pub writers: Vec<usize>,
    /// The indices of the members whose standard input it is.
    pub readers: Vec<usize>,
    pub statuses: Statuses,
    /// How many bytes it has for its readers. That is 0 while it has writers, unless it is held.
    pub unread: u64,
    /// Whether it is held and empty, and each reader is blocked in a `read` of it.
    pub has_starved_readers: bool,

    pub kind: Kind,
    /// Whether it was seen as a writer's standard output or error. Otherwise a program feeds a helper through it.
    pub is_output: bool,
    /// Whether its readers, and all below and behind them, are shells and filters, as in `> >(ts | gzip >log.gz)`.
    pub feeds_only_filters: bool,
    pub writers_go_first: bool,
    pub stream: Stream,
    pub hold: Hold,
    /// When it last had a writer.
    pub written_at: Duration,
    /// Since when it has been empty, or its readers have left it unread.
    pub drained_since: Duration,
    /// When a reader's turn was last about to come.
    pub awaited_at: Duration,
    /// Whether its stream was cut in the previous step already.
    pub was_cut: bool,
    /// Whether a writer has had the signal because its own input was cut.
    follows_a_cut: bool,
    unread_before: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Kind {
    /// It is a writer's standard error, as in `server 2>&1 | gzip`.
    Log,
    /// A program with a handler for the signal writes to its own descendant, and closes the pipe when it sees fit.
    /// If the reader of its output is a script, such as `cat >new && mv new old`, the pipe is held until the program has
    /// closed it or ended. After a failure the script's shell gets the signal, and only its commands see the end.
    Own,
    /// Any other, as in `dump | upload`.
    #[default]
    Data,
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
        self.writers_go_first && (self.hold != Hold::Refused || self.kind != Kind::Data)
    }

    /// Whether its readers have dealt with all that was in it, or have had the time for that.
    pub(super) fn is_drained(&self, now: Duration) -> bool {
        self.has_starved_readers || now >= self.drained_since + STREAM_TIME
    }

    /// Whether its readers are yet to get more bytes, or the end of a whole stream.
    pub(super) fn has_more_to_tell(&self) -> bool {
        self.stream == Stream::Open || self.stream == Stream::Whole && self.hold == Hold::Held
    }

    /// Notes that a writer gets the signal because its own input was cut. This stream is then cut too, whatever that
    /// writer's status. It has been empty since that input was, so the waits along a pipeline do not add up.
    pub(super) fn inherit_cut(&mut self, drained_since: Duration) {
        if self.kind == Kind::Data {
            self.follows_a_cut = true;
            self.drained_since = drained_since;
        }
    }

    /// Notes what has become of the stream since the previous step.
    pub(super) fn observe(&mut self, has_busy_reader: bool, now: Duration) {
        let may_have_been_written = self.stream == Stream::Open && !self.follows_a_cut;
        let is_being_read = self.unread != self.unread_before || self.unread > 0 && has_busy_reader;
        if may_have_been_written || is_being_read {
            self.drained_since = now;
        }
        self.unread_before = self.unread;
        if !self.writers.is_empty() {
            self.written_at = now;
        }
        self.was_cut = self.stream == Stream::Cut;
        self.stream = self.judge_stream(now);
    }

    fn judge_stream(&self, now: Duration) -> Stream {
        if !self.writers.is_empty() {
            return Stream::Open;
        }
        if self.kind == Kind::Log {
            return Stream::Whole;
        }
        if !self.writers_go_first || self.follows_a_cut {
            return Stream::Cut;
        }
        let time_to_fail = if self.kind == Kind::Own { EXIT_TIME } else { STREAM_TIME };
        match self.statuses {
            Statuses::FailedOrUnknown => Stream::Cut,
            Statuses::SomeStillRun if now < self.written_at + time_to_fail => Stream::Open,
            // A writer that has closed its end and lives on has meant that, and may be waiting for the reader.
            Statuses::AllZero | Statuses::SomeStillRun => Stream::Whole,
        }
    }
}
