//! Keeps N compilers busy, with a timeout for each.
//!
//! `cargo run --example job_runner -- 2 60 'rustc a.rs' 'rustc b.rs' 'rustc c.rs'`

use std::error::Error;
use std::process::{Command, ExitCode};
use std::time::Duration;

use after::{Deadline, Event, Job, Waiter};

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let usage = "usage: job_runner SLOTS SECONDS COMMAND...";
    let slots = arguments.next().ok_or(usage)?.parse::<std::num::NonZeroUsize>()?.get();
    let timeout = Duration::try_from_secs_f64(arguments.next().ok_or(usage)?.parse()?)?;

    let mut waiter = Waiter::new()?;
    let mut code = ExitCode::SUCCESS;
    loop {
        for line in arguments.by_ref().take(slots - waiter.len()) {
            let job = Job::spawn(Command::new("sh").args(["-c", &line]))?;
            // A compiler has nothing to save, so it gets no grace.
            waiter.add(line, job.with_deadline(timeout, Duration::ZERO))?;
        }
        match waiter.wait(Deadline::NEVER)? {
            Event::Ended(line, exit) => {
                if exit.timed_out() {
                    println!("{line}: timed out");
                }
                println!("{line}: {}", exit.status()?);
                if exit.timed_out() || !exit.status()?.success() {
                    code = ExitCode::FAILURE;
                }
            }
            Event::Failed(_, error) => return Err(error.into()),
            _ => return Ok(code),
        }
    }
}
