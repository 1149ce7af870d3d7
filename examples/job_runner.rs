//! Keeps N compilers busy, with a timeout for each.
//!
//! `cargo run --example job_runner -- 2 60 'rustc a.rs' 'rustc b.rs' 'rustc c.rs'`

use std::collections::BTreeMap;
use std::error::Error;
use std::process::{Child, Command, ExitCode};
use std::time::Duration;

use after::{Deadline, Event, Process, Signal, Waiter};

struct Job {
    line: String,
    child: Child,
    process: Process,
    deadline: Deadline,
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let usage = "usage: job_runner SLOTS SECONDS COMMAND...";
    let slots = arguments.next().ok_or(usage)?.parse::<std::num::NonZeroUsize>()?.get();
    let timeout = Duration::try_from_secs_f64(arguments.next().ok_or(usage)?.parse()?)?;

    let mut waiter = Waiter::new()?;
    let mut jobs = BTreeMap::new();
    let mut code = ExitCode::SUCCESS;
    loop {
        for line in arguments.by_ref().take(slots - jobs.len()) {
            let child = Command::new("sh").args(["-c", &line]).spawn()?;
            // A child keeps its PID until we reap it, so this cannot pin a stranger.
            let process = Process::open(child.id())?;
            waiter.add(child.id(), process.clone())?;
            jobs.insert(child.id(), Job { line, child, process, deadline: Deadline::after(timeout) });
        }
        match waiter.wait(jobs.values().map(|job| job.deadline).min().unwrap_or(Deadline::NEVER))? {
            Event::Ended(pid, _) => {
                let mut job = jobs.remove(&pid).ok_or("an unknown job ended")?;
                let status = job.child.wait()?;
                println!("{}: {status}", job.line);
                if !status.success() {
                    code = ExitCode::FAILURE;
                }
            }
            Event::TimedOut => {
                for job in jobs.values_mut().filter(|job| job.deadline.has_passed()) {
                    println!("{}: timed out", job.line);
                    job.deadline = Deadline::NEVER;
                    // Listed first: with their parent gone they would be nobody's descendants.
                    let helpers = job.process.descendants()?;
                    [&job.process].into_iter().chain(&helpers).try_for_each(|process| process.signal(Signal::KILL))?;
                }
            }
            _ => return Ok(code),
        }
    }
}
