//! What other threads share with the thread that serves one relay.

use std::os::fd::OwnedFd;
use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;

use anyhow::Result;
use hivesync::policy::relay::Status;
use rustix::event::{EventfdFlags, eventfd};

use crate::RelayUrl;
use crate::lock::lock;

/// How long a relay has for a STATUS, and for a pong.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(10);

/// A ROUTE frame, and who waits for its STATUS.
pub(crate) type Route = (Vec<u8>, Sender<Status>);

#[derive(Debug)]
pub(crate) struct Connection {
    pub url: RelayUrl,
    /// What is to be sent. None while it is not admitted.
    pub outbox: Mutex<Option<Vec<Route>>>,
    pub waker: OwnedFd,
}

impl Connection {
    pub fn new(url: RelayUrl) -> Result<Self> {
        Ok(Self {
            url,
            outbox: Mutex::default(),
            waker: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
        })
    }

    pub fn is_admitted(&self) -> bool {
        lock(&self.outbox).is_some()
    }

    /// None if it is not admitted.
    pub fn route(&self, frame: &[u8]) -> Option<Result<Status, RecvTimeoutError>> {
        let (waiter, status) = mpsc::channel();
        lock(&self.outbox).as_mut()?.push((frame.into(), waiter));
        let _ = rustix::io::write(&self.waker, &1_u64.to_ne_bytes());
        Some(status.recv_timeout(TIMEOUT))
    }
}
