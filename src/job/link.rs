//! The host's link to a running job: what it tells the keeper, and what it hears from that.

use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use rustix::fs::OFlags;
use rustix::io::Errno;
use rustix::net::RecvFlags;

use super::keeper::handle::Keeper;
use super::keeper::message::{Ending, Message, OtherReaders, Refusal, Stopper};
use super::output::{Drain, Reading};
use crate::error::OsResult;
use crate::process::pipes;
use crate::sys::bare_file::Access;
use crate::sys::file::FileId;
use crate::{Deadline, Error, Exit, Process, Result, Signal};

const HEARING: &str = "hear from a job's keeper";

#[derive(Debug)]
pub(super) struct Link {
    pub keeper: Keeper,
    phase: Phase,
    /// The command's PID.
    pid: u32,
    /// The deadline, and the grace that starts then.
    pub deadline: (Deadline, Duration),
    /// A refusal that the caller has not been given yet.
    refusal: Option<Refusal>,
    /// The descriptors and the pipes that the job got as its three streams. The host may have closed them since.
    piped: [Option<(u32, FileId)>; 3],
    pub drain: Drain,
}

#[derive(Debug)]
enum Phase {
    Running,
    Ended(Ending),
    /// The keeper was killed.
    Lost,
}

impl Link {
    pub(super) fn new(keeper: Keeper, pid: u32, streams: [Option<BorrowedFd<'_>>; 3]) -> Self {
        let describe = |fd: BorrowedFd<'_>| Some((fd.as_raw_fd() as u32, FileId::of_open(fd)?));
        Self {
            keeper,
            phase: Phase::Running,
            pid,
            deadline: (Deadline::NEVER, Duration::ZERO),
            refusal: None,
            piped: streams.map(|stream| stream.and_then(describe)),
            drain: Drain::default(),
        }
    }

    /// As of the last message that was read.
    pub(super) fn has_ended(&self) -> bool {
        !matches!(self.phase, Phase::Running)
    }

    /// A deadline that has passed has had its effect, and stays.
    pub(super) fn set_deadline(&mut self, deadline: Deadline, grace: Duration) {
        if !self.deadline.0.has_passed() {
            self.deadline = (deadline.max(Deadline::now()), grace);
            self.keeper.send(Message::Deadline(deadline.since_boot().unwrap_or(Duration::MAX), grace));
        }
    }

    /// Has the keeper signal the command.
    pub(super) fn signal_command(&mut self, signal: Signal) -> Result<()> {
        match self.ask(Message::Signal(signal.number()))? {
            Some(Message::Sent(error @ 1..)) => Err(Error::Refused {
                pid: self.pid,
                name: None,
                signal,
                cause: std::io::Error::from_raw_os_error(error),
            }),
            _ => self.exit().map(drop),
        }
    }

    /// Begins a stop or shortens its grace, and gives who makes it: whoever was first.
    pub(super) fn begin_stop(&mut self, grace: Duration, by: Stopper) -> Result<Stopper> {
        match self.ask(Message::Stop(grace, by))? {
            Some(Message::Stopping(by)) => Ok(by),
            _ => Ok(Stopper::Keeper),
        }
    }

    /// Waits for the keeper's answer, which comes at once. `None` if the job has ended instead.
    fn ask(&mut self, question: Message) -> Result<Option<Message>> {
        self.keeper.send(question);
        while !self.has_ended() {
            let message = self.read_message(RecvFlags::empty()).context(HEARING)?;
            if matches!(message, Some(Message::Sent(_) | Message::Stopping(_))) {
                return Ok(message);
            }
        }
        Ok(None)
    }

    /// Takes in the keeper's next message, and gives it.
    fn read_message(&mut self, flags: RecvFlags) -> rustix::io::Result<Option<Message>> {
        let message = self.keeper.receive(flags)?;
        match message {
            Some(Message::Sent(_) | Message::Stopping(_)) => {}
            Some(Message::Refused(refusal)) => self.refusal = Some(refusal),
            Some(Message::Ended(ending)) => self.phase = Phase::Ended(ending),
            _ => self.phase = Phase::Lost,
        }
        if self.has_ended() {
            self.keeper.reap();
        }
        Ok(message)
    }

    /// Takes in the messages and the output that have come, and gives the job's end if that was among them.
    pub(super) fn catch_up(&mut self) -> Result<Option<Exit>> {
        while !self.has_ended() {
            match self.read_message(RecvFlags::DONTWAIT) {
                Err(Errno::AGAIN) => break,
                message => message.context(HEARING)?,
            };
        }
        self.drain.read()?;
        self.exit()
    }

    /// The job's end, or `None` while it runs, as of the last message that was read.
    pub(super) fn exit(&self) -> Result<Option<Exit>> {
        match self.phase {
            Phase::Running => Ok(None),
            Phase::Ended(Ending { status, at, cpu_time, peak_kb }) => {
                let peak_memory = (peak_kb > 0).then_some(peak_kb * 1024);
                let has_timed_out = Deadline::at(at) >= self.deadline.0;
                Ok(Some(Exit::of_job(self.pid, status, has_timed_out, (cpu_time, peak_memory))))
            }
            Phase::Lost => {
                let reason = format!("the keeper of job {} was killed, so its end cannot be known", self.pid);
                Err(Error::Unsupported { reason })
            }
        }
    }

    /// Fails, once, if the keeper's stop has met a process that it may not signal.
    pub(super) fn check_refusal(&mut self) -> Result<()> {
        let Some(Refusal { pid, signal, error }) = self.refusal.take() else { return Ok(()) };
        let name = Process::open(pid).ok().and_then(|process| process.name());
        let signal = Signal::new(signal).unwrap_or(Signal::TERM);
        Err(Error::Refused { pid, name, signal, cause: std::io::Error::from_raw_os_error(error) })
    }

    /// Takes over outputs that the host has left in the job. Of those that it will never get back, the keeper has a copy
    /// from now on, so that the host's death closes neither.
    pub(super) fn take_outputs(&mut self, pipes: [Option<OwnedFd>; 2], reading: Reading) {
        if matches!(reading, Reading::Discard | Reading::Keep) {
            for pipe in pipes.iter().flatten() {
                self.keeper.send_with(Message::Output(OtherReaders::None), pipe.as_fd());
            }
        }
        self.drain.add(pipes, reading);
    }
}

/// The keeper may go on to stop the job, and then keeps its streams open. It gets them before the job's own fields close.
impl Drop for Link {
    fn drop(&mut self) {
        if self.has_ended() || !self.keeper.is_own_child() {
            return;
        }
        let input = (Message::Input, Access::Write, OFlags::WRONLY);
        let output = (Message::Output(OtherReaders::OfTheHosts), Access::Read, OFlags::RDONLY);
        for (stream, (message, had, access)) in self.piped.into_iter().zip([input, output, output]) {
            if let Some((fd, pipe)) = stream
                && let Ok(end) = pipes::reopen(std::process::id(), fd, pipe, had, access)
            {
                self.keeper.send_with(message, end.as_fd());
            }
        }
    }
}
