//! The pipes within a job, during the keeper's stop: how long each reader waits for its signal, and which pipes are held.
//!
//! To *hold* a pipe is to keep it open for writing, so that the end of a writer tells the reader nothing. Only a
//! [`Kind::Data`] is held. A pipe that is not the standard input of a process of the job is left alone.

use core::time::Duration;

use super::members::MOST;
use crate::sys::bare::Fd;
use crate::sys::bare_proc::{self, HeldEnd, PipeId, ProcPath, Stat};

/// How many ends are followed at a time. For any more, the order of the signals has to do.
const MOST_ENDS: usize = 256;
/// How long a writer must live on without its end for that to be meant, and a cut stream be empty to count as read.
const STREAM_TIME: Duration = Duration::from_secs(1);
/// How long a reader has to finish after the end of its input, or may leave a cut stream unread.
const READING_TIME: Duration = Duration::from_secs(5);

/// The standard input and error of each process of the job, where they are pipes.
pub struct Survey([Surveyed; MOST]);

#[derive(Clone, Copy, Default)]
struct Surveyed {
    pid: u32,
    input: Option<PipeId>,
    errors: Option<PipeId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A writer's standard error. Its reader sees the end whatever the statuses.
    Log,
    /// A writer that handles TERM is an ancestor of the reader. It may close the pipe and wait for that reader.
    Own,
    /// Any other, as in `dump | upload`. Its reader sees the end only if the writers have exited with 0.
    Data,
}

impl Survey {
    pub fn of(members: &[u32]) -> Self {
        let mut survey = Self([Surveyed::default(); MOST]);
        for (slot, &pid) in survey.0.iter_mut().zip(members) {
            *slot = Surveyed { pid, input: bare_proc::pipe_behind(pid, 0), errors: bare_proc::pipe_behind(pid, 2) };
        }
        survey
    }

    /// `None` if no other process of the job reads the pipe.
    fn kind_of(&self, pipe: PipeId, writer: u32) -> Option<Kind> {
        let mut readers = self.0.iter().filter(|it| it.input == Some(pipe) && it.pid != writer).peekable();
        readers.peek()?;
        if self.0.iter().any(|it| it.errors == Some(pipe)) {
            Some(Kind::Log)
        } else if handles_term(writer) && readers.any(|reader| is_below(reader.pid, writer)) {
            Some(Kind::Own)
        } else {
            Some(Kind::Data)
        }
    }
}

fn handles_term(pid: u32) -> bool {
    Stat::of(pid).is_some_and(|stat| stat.catches_term)
}

/// Whether the process is running, or one of that many generations below it.
fn is_at_work(pid: u32, generations: u32) -> bool {
    let mut is_found = Stat::of(pid).is_some_and(|stat| stat.is_running);
    if generations > 0 {
        let children = ProcPath::of(pid).join(b"task").join_number(pid).join(b"children");
        bare_proc::read_numbers(children.as_c_str(), &mut |child| is_found |= is_at_work(child, generations - 1));
    }
    is_found
}

fn is_below(pid: u32, ancestor: u32) -> bool {
    let parent_of = |&pid: &u32| Some(Stat::of(pid)?.parent);
    core::iter::successors(parent_of(&pid), parent_of).take(MOST).any(|parent| parent == ancestor)
}

pub struct Pipes([Option<End>; MOST_ENDS]);

/// One writer's end of a pipe.
struct End {
    writer: u32,
    writers_fd: Fd,
    pipe: PipeId,
    kind: Kind,
    /// The keeper's own end of a [`Kind::Data`], until that is whole.
    held: Option<HeldEnd>,
    /// Whether the writer has last lines to give: it handles TERM, or passes on what it reads.
    has_last_lines: bool,
    /// Whether the writer had its signal as the reader of a cut stream. Its own output is then cut, whatever its status.
    is_below_a_cut: bool,
    state: State,
    /// When the state last changed.
    since: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Open,
    /// The writer has failed, or its status is not known. This many bytes of a held pipe are unread.
    Cut(u32),
    Whole,
}

impl Pipes {
    pub fn new() -> Self {
        Self([const { None }; MOST_ENDS])
    }

    /// Follows each pipe that the process writes to, and that another of the job reads.
    pub fn follow_outputs(&mut self, writer: u32, survey: &Survey, now: Duration) {
        if survey.0.iter().all(|it| it.input.is_none() || it.pid == writer) {
            return;
        }
        bare_proc::list_numbers(ProcPath::of(writer).join(b"fd").as_c_str(), &mut |fd| {
            if let Some(end) = self.new_end(writer, fd as Fd, survey, now)
                && let Some(slot) = self.0.iter_mut().find(|slot| slot.is_none())
            {
                *slot = Some(end);
            }
        });
    }

    fn new_end(&self, writer: u32, writers_fd: Fd, survey: &Survey, now: Duration) -> Option<End> {
        let pipe = bare_proc::pipe_written_by(writer, writers_fd)?;
        if self.ends_of(pipe).any(|end| end.writer == writer) {
            return None;
        }
        // The process that gave a pipe its kind may have ended by now.
        let kind = self.ends_of(pipe).next().map(|end| end.kind).or_else(|| survey.kind_of(pipe, writer))?;
        let held = if kind == Kind::Data { Some(HeldEnd::open(writer, writers_fd)?) } else { None };
        let input = bare_proc::pipe_behind(writer, 0);
        let is_filter = input.is_some_and(|input| self.ends_of(input).any(|end| end.has_last_lines));
        let has_last_lines = is_filter || handles_term(writer);
        Some(End {
            writer,
            writers_fd,
            pipe,
            kind,
            held,
            has_last_lines,
            is_below_a_cut: false,
            state: State::Open,
            since: now,
        })
    }

    fn ends_of(&self, pipe: PipeId) -> impl Iterator<Item = &End> {
        self.0.iter().flatten().filter(move |end| end.pipe == pipe)
    }

    /// Whether the process's standard input is one of these pipes.
    pub fn has_reader(&self, pid: u32) -> bool {
        bare_proc::pipe_behind(pid, 0).is_some_and(|input| self.ends_of(input).next().is_some())
    }

    /// Comes just before a process gets TERM.
    pub fn on_told(&mut self, pid: u32) {
        let Some(input) = bare_proc::pipe_behind(pid, 0) else { return };
        if self.ends_of(input).any(|end| matches!(end.state, State::Cut(_))) {
            for end in self.0.iter_mut().flatten().filter(|end| end.writer == pid) {
                end.is_below_a_cut = true;
            }
        }
    }

    /// Takes in the end of one of the keeper's children.
    pub fn on_reaped(&mut self, writer: u32, has_succeeded: bool, now: Duration) {
        for end in self.0.iter_mut().flatten().filter(|end| end.writer == writer && end.state != State::Whole) {
            if has_succeeded && !end.is_below_a_cut {
                end.finish(now);
            } else {
                end.fail(now);
            }
        }
    }

    /// Notes what has become of each stream. Only a child's status can be known, so at the last call, which is for all
    /// descendants, a stream that has lost its writer counts as cut.
    pub fn update(&mut self, is_last_call: bool, now: Duration) {
        for slot in &mut self.0 {
            let Some(end) = slot else { continue };
            match (end.state, &end.held) {
                (State::Open, _) if bare_proc::pipe_written_by(end.writer, end.writers_fd) == Some(end.pipe) => {
                    end.since = now;
                }
                (State::Open, _) if is_last_call => end.fail(now),
                // A writer that has closed its end and lives on may be waiting for the reader.
                (State::Open, _) if now >= end.since + STREAM_TIME => end.finish(now),
                (State::Cut(_), Some(held)) if !held.has_reader() => *slot = None,
                (State::Cut(unread), Some(held)) if held.unread() != unread => end.fail(now),
                (State::Cut(_) | State::Whole, None) if now >= end.since + READING_TIME => *slot = None,
                _ => {}
            }
        }
    }

    /// Whether the process reads a pipe in which more may come, or that it has not had the time to read.
    pub fn is_still_read_by(&self, reader: u32, is_last_call: bool, now: Duration) -> bool {
        let Some(input) = bare_proc::pipe_behind(reader, 0) else { return false };
        let ends = || self.ends_of(input).filter(|end| end.writer != reader);
        let is_cut = ends().any(|end| matches!(end.state, State::Cut(_)));
        let may_have_last_lines = |end: &End| {
            let has_time = if is_last_call { now == end.since } else { now < end.since + STREAM_TIME };
            end.has_last_lines && has_time && !bare_proc::waits_for_input(reader)
        };
        let unread = ends().find_map(|end| Some(end.held.as_ref()?.unread())).unwrap_or(0);
        ends().any(|end| match end.state {
            State::Open => true,
            State::Whole if !is_cut => true,
            State::Cut(_) | State::Whole if end.kind == Kind::Own => is_at_work(reader, 3),
            State::Cut(_) | State::Whole if unread > 0 => now < end.since + READING_TIME,
            State::Cut(_) | State::Whole => may_have_last_lines(end),
        })
    }
}

impl End {
    fn finish(&mut self, now: Duration) {
        self.held = None;
        self.state = State::Whole;
        self.since = now;
    }

    fn fail(&mut self, now: Duration) {
        let unread = self.held.as_ref().map_or(0, HeldEnd::unread);
        self.state = if self.kind == Kind::Log { State::Whole } else { State::Cut(unread) };
        self.since = now;
    }
}
