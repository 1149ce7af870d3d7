//! Reading a pidfile again and again, until it is whole and names a running process.

use std::path::PathBuf;
use std::time::Duration;

use super::Contents;
use crate::{Backend, Deadline, Error, Pidfile, Process, Result, Selector};

/// How long a pidfile without a final newline must stay unchanged to count as whole.
const WRITING_TIME: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct AwaitedPidfile {
    pub path: PathBuf,
    backend: Backend,
    pub(crate) guard: Option<Selector>,
    /// Whether the last look found a running process that fails the guard.
    pub has_refused: bool,
    unfinished: Option<Unfinished>,
}

/// A pidfile that may be half-written. What it names is pinned at once, in case that is all.
#[derive(Debug)]
struct Unfinished {
    bytes: Vec<u8>,
    named: Result<Vec<Process>>,
    whole_at: Deadline,
}

impl AwaitedPidfile {
    pub(crate) fn new(path: PathBuf, backend: Backend) -> Self {
        Self { path, backend, guard: None, has_refused: false, unfinished: None }
    }

    /// When a file that may be half-written will count as it is.
    pub(crate) fn whole_at(&self) -> Deadline {
        self.unfinished.as_ref().map_or(Deadline::NEVER, |unfinished| unfinished.whole_at)
    }

    pub(crate) fn look(&mut self) -> Result<Vec<Process>> {
        self.has_refused = false;
        let earlier = self.unfinished.take();
        let contents = match Contents::read_path(&self.path, None) {
            // A daemon removes its pidfile as it ends.
            Err(Error::Missing { .. }) => {
                let named = earlier.and_then(|earlier| earlier.named.ok()).unwrap_or_default();
                return Ok(named.into_iter().filter(|process| process.has_ended().is_ok_and(|ended| ended)).collect());
            }
            other => other?,
        };
        if contents.ends_a_line() || contents.bytes.is_empty() {
            return self.running(&contents);
        }
        let unfinished = earlier.filter(|earlier| earlier.bytes == contents.bytes).unwrap_or_else(|| Unfinished {
            bytes: contents.bytes.clone(),
            named: self.running(&contents),
            whole_at: Deadline::after(WRITING_TIME.saturating_sub(contents.age())),
        });
        if unfinished.whole_at.has_passed() {
            return unfinished.named;
        }
        self.unfinished = Some(unfinished);
        Ok(Vec::new())
    }

    fn running(&mut self, contents: &Contents) -> Result<Vec<Process>> {
        let pidfile = match Pidfile::parse(&self.path, contents) {
            Err(Error::Gone { .. }) => return Ok(Vec::new()),
            other => other?,
        };
        let is_named = self.guard.as_ref().is_some_and(|guard| guard.pattern.is_some());
        let mut running = Vec::new();
        for &id in pidfile.ids().iter().filter(|id| id.pid() != std::process::id()) {
            let Some(process) = Process::open_listed(id, self.backend)? else { continue };
            if process.has_ended()? || !is_named && pidfile.looks_stale(&process) {
                continue;
            } else if self.guard.as_ref().map_or(Ok(true), |guard| guard.matches(&process))? {
                running.push(process);
            } else {
                self.has_refused = true;
            }
        }
        Ok(running)
    }
}
