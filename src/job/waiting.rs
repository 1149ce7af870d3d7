//! Waiting for a job that is used alone. That needs no descriptor beyond the job's own.

use std::os::fd::AsFd;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;

use super::link::Link;
use crate::error::OsResult;
use crate::sys::timer::Timer;
use crate::{Deadline, Exit, Result};

/// Blocks until the job has ended or the deadline has passed. A refusal is an error.
pub(super) fn wait(link: &mut Link, deadline: Deadline) -> Result<Option<Exit>> {
    loop {
        if let Some(exit) = link.catch_up()? {
            return Ok(Some(exit));
        }
        link.check_refusal()?;
        if deadline.has_passed() {
            return Ok(None);
        }
        let alarm = alarm_at(deadline);
        let descriptors = link.drain.open_pipes().chain([link.keeper.as_fd()]).chain(alarm.iter().map(Timer::as_fd));
        let mut fds: Vec<_> = descriptors.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)).collect();
        match poll(&mut fds, deadline.remaining().try_into().ok().as_ref()) {
            Ok(_) | Err(Errno::INTR) => {}
            Err(error) => return Err(error).context("wait for a job's keeper"),
        }
    }
}

/// The timeout of `poll` does not count a suspend. It has to do where there is no descriptor to spare.
fn alarm_at(deadline: Deadline) -> Option<Timer> {
    let at = deadline.since_boot()?;
    Timer::new().ok().filter(|timer| timer.set(Some(at)).is_ok())
}

/// Resolves when the job has ended, also after a refusal.
#[cfg(feature = "tokio")]
pub(super) async fn wait_async(link: &mut Link) -> Result<Exit> {
    use std::os::fd::AsRawFd;
    use std::task::Poll;

    use tokio::io::Interest;
    use tokio::io::unix::AsyncFd;

    const WAITING: &str = "wait in tokio";
    let mut sources = Vec::new();
    for fd in link.drain.open_pipes().chain([link.keeper.as_fd()]) {
        // Newer tokio deprecates this for types that can swap their descriptor. These stay open while `link` is borrowed.
        #[allow(deprecated)]
        sources.push(AsyncFd::with_interest(fd.as_raw_fd(), Interest::READABLE).context("register with tokio")?);
    }
    std::future::poll_fn(|context| {
        let mut is_woken = false;
        for index in (0..sources.len()).rev() {
            let Poll::Ready(guard) = sources[index].poll_read_ready(context) else { continue };
            let mut guard = guard.context(WAITING)?;
            is_woken = true;
            // A source that has closed would be ready for ever.
            if guard.ready().is_read_closed() {
                sources.remove(index);
            } else {
                guard.clear_ready();
            }
        }
        if let Some(exit) = link.catch_up()? {
            return Poll::Ready(Ok(exit));
        }
        // Only a source that has been found not ready will wake this task.
        if is_woken || link.drain.has_more {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    })
    .await
}
