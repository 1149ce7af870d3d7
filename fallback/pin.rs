//! The identity of a process without a pidfd.

use std::os::fd::OwnedFd;
use std::time::Duration;

use crate::sys::kill::{self, Holder};
use crate::sys::stat::Stat;
use crate::sys::{self, proc};
use crate::{Error, Result, clock};

#[derive(Debug)]
pub(crate) struct Pin {
    pid: u32,
    /// Whatever has this PID and started later, counted from boot, is another process.
    started_by: Duration,
    /// The open `stat` file, which is bound to the process itself. Kept while descriptors last.
    file: Option<OwnedFd>,
}

enum Sight {
    Seen(Stat),
    /// Something has the PID, but `hidepid` keeps it out of `/proc`.
    Hidden,
    Gone,
}

impl Pin {
    pub(crate) fn new(pid: u32) -> Result<Self> {
        if kill::holder(pid) == Holder::Nobody {
            return Err(Error::Gone { pid });
        }
        proc::check()?;
        let file = proc::open(pid, "stat")?;
        let started_by = match file.as_ref().map(proc::read_stat).transpose()? {
            Some(Some(stat)) if !stat.is_thread() => clock::from_ticks(stat.start),
            None if kill::holder(pid) == Holder::Process => clock::since_boot(),
            Some(None) => return Err(Error::Gone { pid }),
            _ => return Err(proc::not_a_process(pid)),
        };
        Ok(Self { pid, started_by, file: file.filter(|file| !sys::is_scarce(file)) })
    }

    fn look(&self) -> Result<Sight> {
        let stat = match &self.file {
            Some(file) => return Ok(proc::read_stat(file)?.map_or(Sight::Gone, Sight::Seen)),
            None => proc::stat(self.pid)?,
        };
        Ok(match stat {
            Some(stat) if clock::from_ticks(stat.start) <= self.started_by => Sight::Seen(stat),
            None if kill::holder(self.pid) == Holder::Process => Sight::Hidden,
            _ => Sight::Gone,
        })
    }

    pub(crate) fn has_ended(&self) -> Result<bool> {
        Ok(match self.look()? {
            Sight::Seen(stat) => stat.has_ended(),
            Sight::Hidden => false,
            Sight::Gone => true,
        })
    }

    /// Whether the process, running or a zombie, is seen to hold its number still.
    pub(crate) fn holds_pid(&self) -> bool {
        matches!(self.look(), Ok(Sight::Seen(_)))
    }
}
