//! The pipes that a keeper holds open for writing during its stop, so that the end of a writer tells a reader nothing.
//!
//! The keeper has an end of its own for each end of a writer. It closes that only if the writer's output is whole.

use core::time::Duration;

use crate::sys::bare::Fd;
use crate::sys::bare_proc::{self, HeldEnd, PipeId, ProcPath};

/// How many ends are held at a time. For any more, the order of the signals has to do.
const MOST: usize = 256;
/// How long a writer must live on without its end for that to be meant, and a cut stream be empty to count as read.
const STREAM_TIME: Duration = Duration::from_secs(1);
/// How long a reader has to finish a whole stream, or may leave a cut one unread.
const READING_TIME: Duration = Duration::from_secs(5);

pub struct HeldPipes([Option<End>; MOST]);

struct End {
    writer: u32,
    writers_fd: Fd,
    pipe: PipeId,
    state: State,
    /// When the state, or the number of unread bytes, last changed.
    since: Duration,
}

enum State {
    Open(HeldEnd),
    /// The writer has failed, or its status is not known. This many bytes are unread.
    Cut(HeldEnd, u32),
    Whole,
}

impl HeldPipes {
    pub fn new() -> Self {
        Self([const { None }; MOST])
    }

    /// Holds each pipe that the process has open for writing.
    pub fn hold_outputs(&mut self, writer: u32, now: Duration) {
        bare_proc::list_numbers(ProcPath::of(writer).join(b"fd").as_c_str(), &mut |fd| {
            let writers_fd = fd as Fd;
            let Some(pipe) = bare_proc::pipe_written_by(writer, writers_fd) else { return };
            let is_held = self.0.iter().flatten().any(|end| end.writer == writer && end.pipe == pipe);
            if !is_held
                && let Some(slot) = self.0.iter_mut().find(|slot| slot.is_none())
                && let Some(held) = HeldEnd::open(writer, writers_fd)
            {
                *slot = Some(End { writer, writers_fd, pipe, state: State::Open(held), since: now });
            }
        });
    }

    /// Takes in the end of one of the keeper's children.
    pub fn on_reaped(&mut self, writer: u32, has_succeeded: bool, now: Duration) {
        for end in self.0.iter_mut().flatten().filter(|end| end.writer == writer) {
            if has_succeeded {
                end.finish(now);
            } else if !matches!(end.state, State::Whole) {
                end.cut(now);
            }
        }
    }

    /// Notes what has become of each stream. Only a child's status can be known, so at the last call, which is for all
    /// descendants, a stream that has lost its writer counts as cut.
    pub fn update(&mut self, is_last_call: bool, now: Duration) {
        for slot in &mut self.0 {
            let Some(end) = slot else { continue };
            match &mut end.state {
                State::Open(_) if bare_proc::pipe_written_by(end.writer, end.writers_fd) == Some(end.pipe) => {
                    end.since = now;
                }
                State::Open(_) if is_last_call => end.cut(now),
                // A writer that has closed its end and lives on may be waiting for the reader.
                State::Open(_) if now >= end.since + STREAM_TIME => end.finish(now),
                State::Cut(held, _) if !held.has_reader() => *slot = None,
                State::Cut(held, unread) if held.unread() != *unread => {
                    *unread = held.unread();
                    end.since = now;
                }
                State::Whole if now >= end.since + READING_TIME => *slot = None,
                _ => {}
            }
        }
    }

    /// Whether the process reads a pipe in which more may come, or that it has not had the time to read.
    pub fn is_still_read_by(&self, reader: u32, is_last_call: bool, now: Duration) -> bool {
        let Some(input) = bare_proc::pipe_behind(reader, 0) else { return false };
        let ends = || self.0.iter().flatten().filter(|end| end.pipe == input && end.writer != reader);
        let is_cut = ends().any(|end| matches!(end.state, State::Cut(..)));
        ends().any(|end| match end.state {
            State::Open(_) => true,
            State::Cut(_, 0) if is_last_call => now == end.since,
            State::Cut(_, 0) => now < end.since + STREAM_TIME,
            State::Cut(..) => now < end.since + READING_TIME,
            State::Whole => !is_cut,
        })
    }
}

impl End {
    fn finish(&mut self, now: Duration) {
        self.state = State::Whole;
        self.since = now;
    }

    fn cut(&mut self, now: Duration) {
        // The held end moves from the old state to the new one.
        let state = core::mem::replace(&mut self.state, State::Whole);
        if let State::Open(held) | State::Cut(held, _) = state {
            let unread = held.unread();
            self.state = State::Cut(held, unread);
            self.since = now;
        }
    }
}
