//! Random steps on a `Waiter` with real processes, checked against a list of what should happen.

use std::collections::BTreeMap;
use std::time::Duration;

use after::{Deadline, Event, Process, Signal, Target, Waiter};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;

use crate::library::next_end;
use crate::support::*;

#[derive(Clone, Debug)]
enum Step {
    Start,
    Add { job: Index, tree: bool, status: bool },
    Remove(Index),
    Kill { job: Index, reap: bool },
    Wait,
    Check,
    Cancel,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        2 => Just(Step::Start),
        5 => any::<(Index, bool, bool)>().prop_map(|(job, tree, status)| Step::Add { job, tree, status }),
        2 => any::<Index>().prop_map(Step::Remove),
        2 => any::<(Index, bool)>().prop_map(|(job, reap)| Step::Kill { job, reap }),
        3 => Just(Step::Wait),
        1 => Just(Step::Check),
        1 => Just(Step::Cancel),
    ]
}

struct Model {
    waiter: Waiter<usize>,
    /// Each with whether it was killed.
    jobs: Vec<(Run, Process, bool)>,
    /// The job under each key that is in the waiter.
    awaited: BTreeMap<usize, usize>,
}

impl Model {
    fn apply(&mut self, t: &Rig, key: usize, step: &Step) {
        let now = Deadline::after(Duration::ZERO);
        match *step {
            Step::Start => {
                let job = t.job();
                let process = t.open(&job);
                self.jobs.push((job, process, false));
            }
            Step::Add { job, tree, status } => {
                let job = job.index(self.jobs.len());
                let target =
                    if tree { Target::tree(self.jobs[job].1.clone()) } else { self.jobs[job].1.clone().into() };
                self.waiter.add(key, if status { target.with_status() } else { target }).unwrap();
                self.awaited.insert(key, job);
            }
            Step::Remove(which) => {
                let keys: Vec<_> = self.awaited.keys().copied().chain([usize::MAX]).collect();
                let key = which.get(&keys);
                assert_eq!(self.waiter.remove(key), self.awaited.remove(key).is_some());
            }
            Step::Kill { job, reap } => {
                let (run, process, killed) = job.get_mut(&mut self.jobs);
                process.signal(Signal::KILL).unwrap();
                *killed = true;
                if reap {
                    run.child.wait().unwrap();
                }
            }
            Step::Wait if self.owes_an_end() => {
                let (key, exit) = next_end(&mut self.waiter);
                self.ended(key, &exit);
            }
            Step::Wait | Step::Check => match self.waiter.wait(now).unwrap() {
                Event::Ended(key, exit) => self.ended(key, &exit),
                Event::Empty => assert!(self.awaited.is_empty()),
                other => assert!(matches!(other, Event::TimedOut) && !self.awaited.is_empty(), "{other:?}"),
            },
            Step::Cancel => {
                self.waiter.canceller().unwrap().cancel().unwrap();
                loop {
                    match self.waiter.try_wait().unwrap().unwrap() {
                        Event::Ended(key, exit) => self.ended(key, &exit),
                        other => break assert!(matches!(other, Event::Cancelled), "{other:?}"),
                    }
                }
            }
        }
        assert!(self.waiter.keys().eq(self.awaited.keys()) && self.waiter.len() == self.awaited.len());
    }

    fn owes_an_end(&self) -> bool {
        self.awaited.values().any(|&job| self.jobs[job].2)
    }

    fn ended(&mut self, key: usize, exit: &after::Exit) {
        use std::os::unix::process::ExitStatusExt;
        let (run, _, killed) = &self.jobs[self.awaited.remove(&key).expect("a removed or repeated key")];
        assert!(*killed && exit.pid() == Some(run.pid()));
        assert!(exit.status().ok().is_none_or(|status| status.signal() == Some(libc::SIGKILL)));
    }
}

on_both!(waiter_agrees_with_the_model);
fn waiter_agrees_with_the_model(t: &Rig) {
    let check = |steps: Vec<Step>| {
        let mut model = Model { waiter: Waiter::new().unwrap(), jobs: Vec::new(), awaited: BTreeMap::new() };
        model.waiter.set_interval(Duration::from_millis(1));
        for (key, step) in [Step::Start].iter().chain(&steps).enumerate() {
            model.apply(t, key, step);
        }
        while model.owes_an_end() {
            model.apply(t, 0, &Step::Wait);
        }
        model.apply(t, 0, &Step::Wait);
        Ok(())
    };
    TestRunner::new(seeded(64)).run(&prop::collection::vec(step(), 0..60), check).unwrap();
}
