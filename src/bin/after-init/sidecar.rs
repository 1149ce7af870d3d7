//! `--while`: the processes whose end is also ours.

use std::time::Duration;

use after::{Error, Event, Mode, Pattern, Process, Search, Selector, Waiter, internal};

use crate::common::failure::Failure;

use crate::common::values;
use crate::plan::Plan;

pub struct Sidecar {
    /// Its keys are indices into `targets`.
    pub waiter: Waiter<usize>,
    /// The selector for a pattern, and `None` for a PID.
    targets: Vec<Option<Selector>>,
    pub is_over: bool,
}

impl Sidecar {
    /// Pins the PIDs and checks the patterns, so that a fault shows before anything runs.
    pub fn new(plan: &Plan) -> Result<Self, Failure> {
        let mut sidecar = Self { waiter: Waiter::new()?, targets: Vec::new(), is_over: false };
        for (index, word) in plan.while_targets.iter().enumerate() {
            let Some(id) = values::pid_in(word).transpose()? else {
                internal::check_proc()?;
                let selector = Selector::matching(Pattern::new(word, Mode::Words)?).with_ancestors();
                sidecar.targets.push(Some(internal::without_mentions_of_command(selector).backend(plan.backend)));
                continue;
            };
            sidecar.targets.push(None);
            match Process::open_with(id, plan.backend) {
                Ok(process) if id.pid() != std::process::id() => sidecar.waiter.add(index, process)?,
                Ok(_) | Err(Error::Gone { .. }) => sidecar.is_over = true,
                Err(error) => return Err(error.into()),
            }
        }
        Ok(sidecar)
    }

    /// Begins to search for the patterns. Our own services never count, though
    /// their arguments may well name the process that they serve.
    pub fn start(&mut self, services: &[u32]) -> Result<(), Failure> {
        for index in 0..self.targets.len() {
            self.targets[index] =
                self.targets[index].take().map(|selector| selector.not_under(services.iter().copied()));
            self.search_if_idle(index, Duration::MAX)?;
        }
        self.check()
    }

    pub fn check(&mut self) -> Result<(), Failure> {
        while let Some(event) = self.waiter.try_wait()? {
            match event {
                // What matched first may have been only a wrapper, so look once more.
                Event::Ended(index, _) => self.search_if_idle(index, Duration::ZERO)?,
                Event::Found(index, found) => {
                    let found = found?;
                    self.is_over |= found.is_empty();
                    for process in found {
                        self.waiter.add(index, process)?;
                    }
                }
                Event::Failed(_, error) => return Err(error.into()),
                _ => {}
            }
        }
        Ok(())
    }

    fn search_if_idle(&mut self, index: usize, timeout: Duration) -> Result<(), Failure> {
        if self.waiter.keys().any(|&key| key == index) {
            return Ok(());
        }
        match &self.targets[index] {
            Some(selector) => self.waiter.add(index, Search::new(selector.clone()).within(timeout))?,
            None => self.is_over = true,
        }
        Ok(())
    }
}
