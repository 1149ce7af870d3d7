//! Awaits the next end of many in tokio, beside a timer.
//!
//! `cargo run --features tokio --example tokio_host -- 4242 4243`

use std::error::Error;
use std::time::Duration;

use after::{AsyncWaiter, Event, Process, Waiter};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut waiter = AsyncWaiter::new(Waiter::new()?)?;
    for word in std::env::args().skip(1) {
        let pid: u32 = word.parse()?;
        waiter.get_mut().add(pid, Process::open(pid)?)?;
    }
    let mut heartbeat = tokio::time::interval(Duration::from_secs(1));
    loop {
        // The wait is dropped at each beat, and loses nothing by it.
        tokio::select! {
            event = waiter.wait() => match event? {
                Event::Ended(pid, _) => println!("{pid} ended"),
                _ => return Ok(()),
            },
            _ = heartbeat.tick() => eprintln!("{} left", waiter.get_mut().len()),
        }
    }
}
