//! The mio loop: processes and descriptors in, those that have ended or are ready out.

use std::io::ErrorKind;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Registry, Token};

use super::id_map::IdMap;
use crate::error::OsResult;
use crate::fallback::Poller;
use crate::sys::pidfd;
use crate::sys::timer::Timer;
use crate::{Backend, Deadline, Error, Process, Result};

/// Names one thing in the loop. Ids are not reused, so a late event cannot hit a newcomer.
pub(crate) type Id = Token;

const TIMER: Id = Token(0);
pub(crate) const CANCEL: Id = Token(1);
pub(crate) const CONNECTOR: Id = Token(2);
pub(crate) const FILES: Id = Token(3);

#[derive(Debug)]
pub(crate) enum Ready {
    /// The process is out of the loop by now.
    Ended {
        id: Id,
        owner: Id,
        process: Process,
    },
    /// A polled process cannot be read, and is out of the loop by now.
    Failed {
        owner: Id,
        error: Error,
    },
    Descriptor(Id),
}

#[derive(Debug)]
pub(crate) struct EventLoop {
    poll: Poll,
    events: Events,
    last_id: Id,
    /// The watched processes, each with the id of the target that owns it.
    processes: IdMap<(Id, Process)>,
    poller: Poller<Id>,
    /// The least time between two rounds of anything that polls.
    pub interval: Duration,
    /// Made on first use: a wait on pidfds alone has none.
    timer: Option<Timer>,
    timer_at: Deadline,
}

impl EventLoop {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self {
            poll: Poll::new().context("create an epoll instance")?,
            events: Events::with_capacity(256),
            last_id: FILES,
            processes: IdMap::new(),
            poller: Poller::new(),
            interval: Duration::from_millis(15),
            timer: None,
            timer_at: Deadline::NEVER,
        })
    }

    pub(crate) fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub(crate) fn new_id(&mut self) -> Id {
        self.last_id.0 += 1;
        self.last_id
    }

    pub(crate) fn register(&self, id: Id, fd: BorrowedFd<'_>, interest: Interest) -> Result<()> {
        self.registry().register(&mut SourceFd(&fd.as_raw_fd()), id, interest).context("watch a descriptor")
    }

    /// Closing is not enough while a clone, or a fork of the host, keeps the file open.
    pub(crate) fn deregister(&self, fd: BorrowedFd<'_>) {
        let _ = self.registry().deregister(&mut SourceFd(&fd.as_raw_fd()));
    }

    pub(crate) fn add(&mut self, id: Id, owner: Id, process: Process) -> Result<()> {
        match process.pidfd().map(|fd| self.register(id, fd.as_fd(), Interest::READABLE)) {
            Some(Ok(())) => {}
            Some(Err(Error::Os { cause, .. })) if cause.kind() == ErrorKind::AlreadyExists => self.poller.add(id),
            Some(Err(error)) if process.allowed_backend() == Backend::Pidfd => return Err(error),
            // No pidfd, or no room in epoll.
            _ => self.poller.add(id),
        }
        self.processes.insert(id, (owner, process));
        Ok(())
    }

    pub(crate) fn get(&self, id: Id) -> Option<&Process> {
        self.processes.get(id).map(|(_, process)| process)
    }

    pub(crate) fn remove(&mut self, id: Id) {
        let was_polled = self.poller.remove(id);
        let Some((_, process)) = self.processes.remove(id) else { return };
        if !was_polled && let Some(fd) = process.pidfd() {
            self.deregister(fd.as_fd());
        }
    }

    /// Makes the next poll of all polled processes due now.
    pub(crate) fn make_due(&mut self) {
        self.poller.make_due();
    }

    /// Sleeps until something is ready or `until`, and appends what is. It may return early.
    pub(crate) fn sleep(&mut self, until: Deadline, ready: &mut Vec<Ready>) -> Result<()> {
        let until = until.min(self.poller.due());
        let mut timeout = until.has_passed().then_some(Duration::ZERO);
        if timeout.is_none() {
            // mio's own timeout would stand still in suspend, and would not wake a host's loop.
            self.set_timer(until)?;
        }
        loop {
            match self.poll.poll(&mut self.events, timeout) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => result.context("wait for events")?,
            }
            // An `exec` in a second thread can make a pidfd readable for a moment, so each is asked again.
            let reported = self.events.iter().filter_map(|event| self.processes.get(event.token())?.1.pidfd());
            let running = pidfd::unreadable(reported);
            for event in &self.events {
                match (event.token(), self.processes.get(event.token())) {
                    (TIMER, _) => self.timer_at = Deadline::NEVER,
                    (id, None) => ready.push(Ready::Descriptor(id)),
                    (_, Some((_, process))) if process.pidfd().is_some_and(|fd| running.contains(&fd.as_raw_fd())) => {}
                    // The pidfd leaves epoll as it closes. Until then it can give one more event, at
                    // the reap, for an id that no longer means anything.
                    (id, Some(_)) => ready.extend(take(&mut self.processes, id)),
                }
            }
            if self.events.iter().count() < self.events.capacity() {
                break;
            }
            timeout = Some(Duration::ZERO);
        }
        self.poller.sweep(self.interval, |id| {
            match self.processes.get(id).map_or(Ok(false), |(_, process)| process.has_ended()) {
                Ok(false) => return Ok(false),
                Ok(true) => ready.extend(take(&mut self.processes, id)),
                Err(error) if error.is_shortage() => return Err(error),
                Err(error) => ready.extend(self.processes.remove(id).map(|(owner, _)| Ready::Failed { owner, error })),
            }
            Ok(true)
        })
    }

    /// Makes sure that the loop's descriptor is readable by `due`, and when polling is due.
    pub(crate) fn wake_by(&mut self, due: Deadline) -> Result<()> {
        self.set_timer(due.min(self.poller.due()).min(self.timer_at))
    }

    fn set_timer(&mut self, at: Deadline) -> Result<()> {
        if at == self.timer_at {
            return Ok(());
        }
        let timer = match &self.timer {
            Some(timer) => timer,
            None => {
                let timer = Timer::new().context("create a timer")?;
                self.register(TIMER, timer.as_fd(), Interest::READABLE)?;
                self.timer.insert(timer)
            }
        };
        timer.set(at.since_boot()).context("set a timer")?;
        self.timer_at = at;
        Ok(())
    }
}

fn take(processes: &mut IdMap<(Id, Process)>, id: Id) -> Option<Ready> {
    processes.remove(id).map(|(owner, process)| Ready::Ended { id, owner, process })
}
