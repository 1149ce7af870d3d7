//! Reading a pidfile again and again, until it is whole and names a running process.
#![allow(missing_docs, clippy::missing_errors_doc, reason = "what is `pub` here is exported only by `internal`")]

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use super::{Contents, Obstacle, Unread};
use crate::{Backend, Deadline, Error, Pidfile, Process, Result, Selector};

/// How long a pidfile without a final newline must stay unchanged to count as whole.
const WRITING_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub struct AwaitedPidfile {
    pub path: PathBuf,
    backend: Backend,
    pub(crate) guard: Option<Selector>,
    staleness: Staleness,
    unfinished: Option<Unfinished>,
}

/// What one reading of the file gives.
#[derive(Debug)]
pub enum Reading {
    /// The processes that it names. They ran when the file was first seen with these contents.
    Names(Vec<Process>),
    /// It has no final newline, and counts as whole at this time unless it changes.
    HalfWritten(Deadline),
    /// It is missing or empty.
    Absent,
    PassedOver(Obstacle),
}

/// How to tell a file that an earlier run has left.
#[derive(Debug)]
enum Staleness {
    OlderThanProcess,
    /// It is still this version: inode number and modification time.
    Unchanged(Option<(u64, i64, i64)>),
}

/// A pidfile that may be half-written. What it names is pinned at once, in case that is all.
#[derive(Debug)]
struct Unfinished {
    bytes: Vec<u8>,
    reading: Result<Reading>,
    whole_at: Deadline,
}

impl AwaitedPidfile {
    pub(crate) fn new(path: PathBuf, backend: Backend) -> Self {
        Self { path, backend, guard: None, staleness: Staleness::OlderThanProcess, unfinished: None }
    }

    /// Accepts only a file that is written after this call.
    pub fn written_from_now(path: PathBuf, backend: Backend) -> Self {
        Self { staleness: Staleness::Unchanged(version(&path)), ..Self::new(path, backend) }
    }

    pub fn read(&mut self) -> Result<Reading> {
        let earlier = self.unfinished.take();
        // Only the time before the reading counts, since the file may have changed after it.
        let began = Deadline::now();
        let began_by_date = SystemTime::now();
        if matches!(self.staleness, Staleness::Unchanged(old @ Some(_)) if old == version(&self.path)) {
            return Ok(Reading::Absent);
        }
        let contents = match Contents::read_path(&self.path, None) {
            Ok(contents) => contents,
            Err(Unread::Denied) => return Ok(Reading::PassedOver(Obstacle::Unreadable)),
            Err(Unread::Other(Error::Missing { .. })) => return Ok(earlier.map_or(Reading::Absent, on_removal)),
            Err(Unread::Other(error)) => return Err(error),
        };
        if contents.ends_a_line() || contents.bytes.is_empty() {
            return self.judge(&contents);
        }
        let unfinished = earlier.filter(|earlier| earlier.bytes == contents.bytes).unwrap_or_else(|| Unfinished {
            bytes: contents.bytes.clone(),
            reading: self.judge(&contents),
            whole_at: match WRITING_TIME.saturating_sub(contents.age_at(began_by_date)) {
                Duration::ZERO => Deadline::PAST,
                rest => Deadline::after(rest),
            },
        });
        if unfinished.whole_at <= began {
            return unfinished.reading;
        }
        Ok(Reading::HalfWritten(self.unfinished.insert(unfinished).whole_at))
    }

    fn judge(&self, contents: &Contents) -> Result<Reading> {
        let mut pidfile = match Pidfile::parse(&self.path, contents) {
            Err(Error::Gone { pid }) => return Ok(Reading::PassedOver(Obstacle::Ended(pid))),
            other => other?,
        };
        if matches!(self.staleness, Staleness::Unchanged(_)) {
            pidfile.written = None;
        }
        let mut running = Vec::new();
        let mut first_obstacle = None;
        for &id in pidfile.ids().iter().filter(|id| id.pid() != std::process::id()) {
            match Process::open_listed(id, self.backend)? {
                Some(process) if !process.has_ended()? => match pidfile.obstacle(&process, self.guard.as_ref())? {
                    None => running.push(process),
                    obstacle => first_obstacle = first_obstacle.or(obstacle),
                },
                _ => first_obstacle = first_obstacle.or(Some(Obstacle::Ended(id.pid()))),
            }
        }
        if running.is_empty() {
            return Ok(first_obstacle.map_or(Reading::Absent, Reading::PassedOver));
        }
        Ok(Reading::Names(running))
    }
}

/// A daemon removes its pidfile as it ends. The file was whole if what it named has ended too.
fn on_removal(unfinished: Unfinished) -> Reading {
    let Ok(Reading::Names(mut named)) = unfinished.reading else { return Reading::Absent };
    named.retain(|process| process.has_ended().is_ok_and(|ended| ended));
    if named.is_empty() { Reading::Absent } else { Reading::Names(named) }
}

fn version(path: &Path) -> Option<(u64, i64, i64)> {
    path.metadata().ok().map(|file| (file.ino(), file.mtime(), file.mtime_nsec()))
}
