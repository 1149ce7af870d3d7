//! Keeps N compilers busy, with a timeout for each, and shows each one's output in one piece when it has ended.
//! Ctrl-C stops them all, and starts no more.
//!
//! `cargo run --example job_runner -- 2 60 'rustc a.rs' 'rustc b.rs' 'rustc c.rs'`

use std::error::Error;
use std::io::Seek;
use std::process::ExitCode;
use std::sync::OnceLock;
use std::time::Duration;

use after::{Canceller, Deadline, Event, Job, Leftovers, QuickCommand, Waiter};

/// The time that a job has to remove its half-written files when the build is cut short.
const GRACE: Duration = Duration::from_secs(10);

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let usage = "usage: job_runner SLOTS SECONDS COMMAND...";
    let slots = arguments.next().ok_or(usage)?.parse::<std::num::NonZeroUsize>()?.get();
    let timeout = Duration::try_from_secs_f64(arguments.next().ok_or(usage)?.parse()?)?;
    let mut lines: Vec<_> = arguments.collect();
    lines.reverse();

    let mut waiter = Waiter::new()?;
    cancel_on_ctrl_c(waiter.canceller()?);
    // Even if this program is killed, no compiler runs on. But a cache server that a finished step has started does.
    let options = Job::options().stop_on_drop(GRACE).leftovers(Leftovers::Leave);
    let mut code = ExitCode::SUCCESS;
    loop {
        while waiter.len() < slots
            && let Some(line) = lines.pop()
        {
            // Such a server may keep the step's output, so that is a file: a closed pipe would kill it.
            let output = tempfile::tempfile()?;
            let job = QuickCommand::program("sh")
                .args(["-c", &line])
                .process_group(0)
                .stdout(output.try_clone()?)
                .stderr(output.try_clone()?)
                .spawn_with(options)?;
            // A compiler that hangs has nothing to save, so it gets no grace.
            waiter.add((line, output), job.with_deadline(timeout, Duration::ZERO))?;
        }
        match waiter.wait(Deadline::NEVER)? {
            Event::Ended((line, mut output), exit) => {
                output.rewind()?;
                std::io::copy(&mut output, &mut std::io::stdout())?;
                if exit.timed_out() {
                    println!("{line}: timed out");
                }
                println!("{line}: {}", exit.status()?);
                if code == ExitCode::SUCCESS && (exit.timed_out() || !exit.status()?.success()) {
                    code = ExitCode::FAILURE;
                }
            }
            Event::Cancelled => {
                lines.clear();
                code = ExitCode::from(130);
                waiter.stop_all(GRACE)?;
            }
            Event::Failed(_, error) => return Err(error.into()),
            _ => return Ok(code),
        }
    }
}

fn cancel_on_ctrl_c(canceller: Canceller) {
    static CANCELLER: OnceLock<Canceller> = OnceLock::new();
    extern "C" fn on_int(_: i32) {
        let _ = CANCELLER.get().map(Canceller::cancel);
    }
    CANCELLER.get_or_init(|| canceller);
    // SAFETY: the handler only writes to a descriptor.
    unsafe { libc::signal(libc::SIGINT, on_int as *const () as libc::sighandler_t) };
}
