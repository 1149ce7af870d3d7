//! What the rules of a stop know of one pipe within a job.
//!
//! To *hold* a pipe is to keep it open for writing, so that the end of its writers tells its readers nothing.

use core::time::Duration;

use super::kind::{Facts, Kind, Owner};

/// How many of a member's descriptors are looked at, so that a server's sockets do not delay its signal.
pub(crate) const MOST_DESCRIPTORS: usize = 256;
/// How long a reader must be idle, or its pipe empty, before it gets the signal. And how long a reader that has had the
/// signal is kept from seeing the end of a stream that was cut.
pub(super) const STREAM_TIME: Duration = Duration::from_secs(1);
/// How long a reader whose input was cut, or that may be a server, may go on working.
pub(super) const FINISHING_TIME: Duration = Duration::from_secs(5);
/// How long after closing its own pipe a program may still be in the middle of its exit.
const EXIT_TIME: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pipe {
    /// Where the picture's chains of its writers and its readers start.
    pub(super) first_end: Option<usize>,
    pub(super) first_reader: Option<usize>,
    pub statuses: Statuses,
    /// How many bytes it has for its readers. That is 0 while it has writers, unless it is held.
    pub unread: u64,
    /// Whether it is held and empty, and each reader is blocked in a `read` of it.
    pub has_starved_readers: bool,

    pub facts: Facts,
    /// Whether it was seen as a writer's standard output or error. Otherwise a program feeds a helper through it.
    pub is_output: bool,
    pub writers_go_first: bool,
    pub stream: Stream,
    pub hold: Hold,
    /// When it was first seen without a writer.
    pub closed_at: Option<Duration>,
    /// When a writer's failure was seen, at this pipe or further up.
    pub failed_at: Duration,
    /// Since when it has been empty, or its readers have left it unread.
    pub drained_since: Duration,
    /// When a reader's turn was last about to come.
    pub awaited_at: Duration,
    /// Whether the previous step has found its stream cut, and a trap waiting for its reader.
    pub seemed_awaited_by_a_trap: bool,
    /// Whether a writer has had the signal because its own input was cut.
    follows_a_cut: bool,
    unread_before: u64,
}

/// How the topmost writers of a pipe have ended. The best comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Statuses {
    #[default]
    AllZero,
    SomeLiveOn,
    /// A writer is in the middle of its exit, which can take long after its descriptors have gone.
    SomeAreExiting,
    FailedOrUnknown,
}

/// What has gone through a pipe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stream {
    /// More may come.
    #[default]
    Open,
    Whole,
    Cut,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Hold {
    #[default]
    NotTried,
    Held,
    /// Rights or descriptors were lacking.
    Refused,
    Closed,
}

impl Pipe {
    pub(crate) fn has_writers(&self) -> bool {
        self.first_end.is_some()
    }

    pub(super) fn kind(&self) -> Kind {
        Kind::of(self.facts)
    }

    /// Whether the target feeds a helper through it, and may close it and wait for that helper when it sees fit.
    pub(super) fn leads_to_targets_helper(&self) -> bool {
        self.facts.owner == Owner::Target { handles_the_signal: true } && !self.is_output
    }

    /// For a pipe whose writer had ended before it was first seen: takes it for the one to the target's helper.
    pub(crate) fn credit_to_target(&mut self) {
        self.facts.owner = Owner::Target { handles_the_signal: true };
    }

    /// Whether its readers wait for its writers.
    pub(super) fn readers_come_last(&self) -> bool {
        self.writers_go_first && (self.hold != Hold::Refused || self.kind() != Kind::Data)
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
    /// writer's status. It takes the times of that input over, so the waits along a pipeline do not add up.
    pub(super) fn inherit_cut(&mut self, input: &Self) {
        if self.kind() == Kind::Data {
            self.follows_a_cut = true;
            self.drained_since = input.drained_since;
            self.failed_at = input.failed_at;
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
        if may_have_been_written {
            self.failed_at = now;
        }
        self.closed_at = if self.has_writers() { None } else { self.closed_at.or(Some(now)) };
        self.stream = self.judge_stream(now);
    }

    fn judge_stream(&self, now: Duration) -> Stream {
        let Some(closed_at) = self.closed_at else { return Stream::Open };
        if !self.writers_go_first || self.follows_a_cut {
            return Stream::Cut;
        }
        let time_to_fail = if self.facts.owner == Owner::Nobody { STREAM_TIME } else { EXIT_TIME };
        match self.statuses {
            Statuses::FailedOrUnknown => Stream::Cut,
            Statuses::SomeAreExiting => Stream::Open,
            Statuses::SomeLiveOn if now < closed_at + time_to_fail => Stream::Open,
            // A writer that has closed its end and lives on has meant that, and may be waiting for the reader.
            Statuses::AllZero | Statuses::SomeLiveOn => Stream::Whole,
        }
    }
}
