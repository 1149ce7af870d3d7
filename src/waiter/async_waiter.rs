//! The waiter inside tokio.

use std::os::fd::{AsFd, OwnedFd};
use std::task::Poll;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::error::OsResult;
use crate::{Event, Exit, Process, Result, Waiter};

/// A [`Waiter`] that tokio's reactor drives. It uses no thread, and needs no tokio timer.
///
/// ```
/// use after::{AsyncWaiter, Event, Process, Waiter};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let mut child = std::process::Command::new("true").spawn()?;
/// let mut waiter = AsyncWaiter::new(Waiter::new()?)?;
/// waiter.get_mut().add("job", Process::open(child.id())?)?;
/// assert!(matches!(waiter.wait().await?, Event::Ended("job", _)));
/// assert!(matches!(waiter.wait().await?, Event::Empty));
/// # child.wait()?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct AsyncWaiter<K> {
    waiter: Waiter<K>,
    /// A duplicate of the waiter's descriptor, so that nothing can close it under tokio.
    readiness: AsyncFd<OwnedFd>,
}

impl<K> AsyncWaiter<K> {
    /// Registers the waiter with the current runtime.
    ///
    /// # Errors
    ///
    /// [`Error::Os`](crate::Error::Os) if the reactor refuses it.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime with I/O enabled.
    pub fn new(waiter: Waiter<K>) -> Result<Self> {
        Ok(Self { readiness: readiness_of(&waiter)?, waiter })
    }

    /// The waiter, to add, remove and signal targets. Do not replace it with another.
    pub fn get_mut(&mut self) -> &mut Waiter<K> {
        &mut self.waiter
    }

    /// The next event, which is never [`Event::TimedOut`]. Cancel-safe: dropping the future, as
    /// `select!` and `timeout` do, loses no event. An empty waiter gives [`Event::Empty`] every
    /// time, so in a `select!` loop give this branch a condition.
    ///
    /// # Errors
    ///
    /// As for [`Waiter::wait`], and when the runtime shuts down.
    pub async fn wait(&mut self) -> Result<Event<K>> {
        next_event(&mut self.waiter, &self.readiness).await
    }
}

fn readiness_of<K>(waiter: &Waiter<K>) -> Result<AsyncFd<OwnedFd>> {
    let fd = waiter.as_fd().try_clone_to_owned().context("duplicate a descriptor")?;
    // Newer tokio deprecates this for types that can swap their descriptor. `OwnedFd` cannot.
    #[allow(deprecated)]
    AsyncFd::with_interest(fd, Interest::READABLE).context("register with tokio")
}

async fn next_event<K>(waiter: &mut Waiter<K>, readiness: &AsyncFd<OwnedFd>) -> Result<Event<K>> {
    loop {
        if let Some(event) = waiter.try_wait()? {
            return Ok(event);
        } else if waiter.is_empty() {
            yield_now().await;
            return Ok(Event::Empty);
        }
        readiness.readable().await.context("wait in tokio")?.clear_ready();
    }
}

/// Lets the runtime take a turn. Without that, a loop around an empty waiter would starve its timers.
async fn yield_now() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if has_yielded {
            return Poll::Ready(());
        }
        has_yielded = true;
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}

impl Process {
    /// Resolves when the process has ended. Cancel-safe.
    ///
    /// # Errors
    ///
    /// As for [`AsyncWaiter::wait`].
    ///
    /// # Panics
    ///
    /// As for [`AsyncWaiter::new`].
    pub async fn wait_async(&self) -> Result<Exit> {
        let mut waiter = AsyncWaiter::new(Waiter::new()?)?;
        waiter.get_mut().add((), self.clone())?;
        loop {
            if let Some(exit) = waiter.wait().await?.into_exit()? {
                return Ok(exit);
            }
        }
    }
}
