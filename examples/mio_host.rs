//! A waiter inside a host's own mio loop, which takes PIDs from a pipe, one a line, while it waits.
//!
//! `pgrep rustc | cargo run --example mio_host`

use std::error::Error;
use std::io::{ErrorKind, Read};
use std::os::fd::AsFd;

use after::{Event, Process, Waiter};
use mio::unix::pipe::Receiver;
use mio::{Events, Interest, Poll, Token};

const INPUT: Token = Token(0);
const WAITER: Token = Token(1);

fn main() -> Result<(), Box<dyn Error>> {
    let mut input = Receiver::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    input.set_nonblocking(true)?;
    let mut waiter = Waiter::new()?;

    let mut poll = Poll::new()?;
    poll.registry().register(&mut input, INPUT, Interest::READABLE)?;
    poll.registry().register(&mut waiter, WAITER, Interest::READABLE)?;

    let mut events = Events::with_capacity(8);
    let mut text = String::new();
    let mut input_is_open = true;
    while input_is_open || !waiter.is_empty() {
        match poll.poll(&mut events, None) {
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            result => result?,
        }
        for event in &events {
            if event.token() == INPUT {
                input_is_open =
                    input.read_to_string(&mut text).is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
                while let Some(end) = text.find('\n') {
                    let pid: u32 = text.drain(..=end).as_str().trim().parse()?;
                    waiter.add(pid, Process::open(pid)?)?;
                    println!("waiting for {pid}");
                }
            } else {
                // Until `None`: only that brings the next wake-up.
                while let Some(Event::Ended(pid, _)) = waiter.try_wait()? {
                    println!("{pid} ended");
                }
            }
        }
    }
    Ok(())
}
