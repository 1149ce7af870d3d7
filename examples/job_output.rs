//! Runs shell lines side by side in tokio, with a timeout for each, and prints their outputs in order.
//!
//! `cargo run --features tokio --example job_output -- 60 'rustc -V' 'cargo -V'`

use std::error::Error;
use std::io::Write;
use std::time::Duration;

use after::{Job, QuickCommand, QuickStdio};

/// The time that a job has between TERM and KILL.
const GRACE: Duration = Duration::from_secs(5);

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let timeout = Duration::try_from_secs_f64(arguments.next().ok_or("usage: job_output SECONDS LINE...")?.parse()?)?;

    let mut tasks = Vec::new();
    for line in arguments {
        let job = QuickCommand::program("sh")
            .args(["-c", &line])
            .env("NO_COLOR", "1")
            .stdin(QuickStdio::null())
            .stdout(QuickStdio::piped())
            .spawn_with(Job::options().stop_on_drop(GRACE))?
            .with_deadline(timeout, GRACE);
        tasks.push((line, tokio::spawn(job.wait_with_output_async())));
    }
    for (line, task) in tasks {
        let output = task.await??;
        std::io::stdout().write_all(&output.stdout)?;
        if output.exit.timed_out() {
            println!("{line}: timed out");
        } else {
            println!("{line}: {}", output.status);
        }
    }
    Ok(())
}
