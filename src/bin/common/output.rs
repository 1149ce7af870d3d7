//! Writing that neither panics nor hides a failure, whatever the standard streams are.

use std::fmt::Display;
use std::os::fd::BorrowedFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use after::Signal;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

use super::code::Code;
use super::failure::Failure;

/// Unlike std's streams, this does not take a closed descriptor for success.
fn write_all(fd: BorrowedFd<'_>, mut bytes: &[u8]) -> rustix::io::Result<()> {
    while !bytes.is_empty() {
        match rustix::io::write(fd, bytes) {
            Ok(written) => bytes = &bytes[written..],
            Err(Errno::AGAIN) => drop(poll(&mut [PollFd::new(&fd, PollFlags::OUT)], None)),
            Err(Errno::INTR) => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Writes a result to standard output. If that fails, the job was not done.
pub fn print(text: &str) -> Result<(), Failure> {
    write_all(rustix::stdio::stdout(), text.as_bytes())
        .map_err(|error| Failure::cannot("write to standard output", error))
}

/// Writes words for people to standard error. The job goes on if they are lost.
pub fn show(text: &str) {
    let _ = write_all(rustix::stdio::stderr(), text.as_bytes());
}

pub fn say(message: impl Display) {
    show(&format!("{}: {message}\n", env!("CARGO_BIN_NAME")));
}

/// Says what happened, and gives the code to exit with.
pub fn report(failure: Failure) -> Code {
    // musl has its own words for this error, by which nobody would find the remedy.
    say(failure.message.replace("No file descriptors available", "Too many open files"));
    failure.code
}

/// How a process ended, to follow its name.
pub fn describe(status: ExitStatus) -> String {
    match status.signal().and_then(Signal::new) {
        Some(signal) => format!("was killed by {signal}"),
        None => format!("exited with code {}", Code::Like(status).number()),
    }
}

/// How many names a message gives.
pub const NAMED: usize = 10;

/// The first few of a list of names, and how many more there are.
pub fn some_of(names: impl ExactSizeIterator<Item = impl Display>) -> String {
    let more = names.len().checked_sub(NAMED + 1).map(|more| format!(" and {} more", more + 1));
    names.take(NAMED).map(|name| name.to_string()).collect::<Vec<_>>().join(", ") + &more.unwrap_or_default()
}
