//! Waiting under tokio.

use std::os::fd::OwnedFd;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::{Error, Result, Source, Waiter};

const NO_REACTOR: Error = Error::Misuse(
    "tokio cannot watch the waiter's descriptor; is its runtime running, and `ulimit -n` enough?",
);

/// Awaits sources, without a thread. Give each task its own. Waiting takes nothing from a source, so it may be
/// cancelled, as by `select!` or `timeout`.
///
/// ```
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("planner");
/// # node.send("planner", b"stop")?;
/// # tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(async {
/// let (mut inbox, mut waiter) = (node.inbox()?, node.async_waiter()?);
/// let message = waiter.ready(&mut inbox).await?.try_recv()?;
/// assert_eq!(message.as_deref(), Some(&b"stop"[..]));
/// # Ok::<(), hivesync::Error>(()) })?;
/// # Ok::<(), hivesync::Error>(())
/// ```
#[derive(Debug)]
pub struct AsyncWaiter {
    descriptor: AsyncFd<OwnedFd>,
    waiter: Waiter,
}

impl AsyncWaiter {
    pub(crate) fn new(mut waiter: Waiter) -> Result<Self> {
        if tokio::runtime::Handle::try_current().is_err() {
            return Err(Error::Misuse("make an async waiter within a tokio runtime"));
        }
        #[allow(
            deprecated,
            reason = "its successor is unsafe for descriptors that may close, and this one is owned"
        )]
        let descriptor = waiter
            .descriptor()?
            .try_clone_to_owned()
            .and_then(|it| AsyncFd::with_interest(it, Interest::READABLE));
        Ok(Self { descriptor: descriptor.map_err(|_| NO_REACTOR)?, waiter })
    }

    /// Waits until a source is ready, and returns its index.
    pub async fn wait(&mut self, sources: &mut [&mut dyn Source]) -> Result<usize> {
        // Or a source that is always ready would starve the other tasks.
        tokio::task::coop::consume_budget().await;
        loop {
            if let Some(ready) = self.waiter.poll(sources)? {
                return Ok(ready);
            }
            self.descriptor.readable().await.map_err(|_| NO_REACTOR)?.clear_ready();
        }
    }

    /// Waits until one source is ready, and gives it back to be read.
    pub async fn ready<'a, S: Source>(&mut self, source: &'a mut S) -> Result<&'a mut S> {
        self.wait(&mut [source]).await.map(|_| source)
    }
}
