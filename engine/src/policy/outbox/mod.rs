//! Durable messages, which wait on disk until their receiver has acknowledged them.
//!
//! ```
//! # use std::time::Duration;
//! use hivesync::policy::outbox::Outbox;
//! # let (hive, timeout) = (hivesync_testkit::TestHive::new(), Duration::from_secs(60));
//! # let directory = hive.scratch().join("outbox");
//! let outbox = Outbox::builder(directory).hive(&hive.hive()).start()?; // or `hivesync serve --outbox DIR`
//! let id = hive.join("probe").send_durable("logger", b"pH 6.8", None, timeout)?; // now on disk
//!
//! let mut inbox = hive.join("logger").inbox()?; // at any later time
//! let message = inbox.recv(timeout)?;
//! assert_eq!((message.payload(), message.id()), (&b"pH 6.8"[..], Some(id)));
//! # Ok::<(), hivesync::Error>(())
//! ```

mod client;
mod date_steps;
mod destination;
mod files;
mod queue;
mod server;
mod status;

use std::path::PathBuf;
use std::time::Duration;

pub use server::{MAX_DESTINATIONS, MAX_DURABLE_BYTES};
pub use status::{Backlog, STATUS_TABLE, Status};

use self::files::Files;
use self::server::{Limits, Server};
use crate::name::OUTBOX;
use crate::stoppable_thread::StoppableThread;
use crate::{Error, Hive, Node, NodeBuilder, Result, WaitMode};

/// How an outbox starts. [`Outbox::builder`] makes one.
#[derive(Debug, Clone)]
#[must_use]
pub struct OutboxBuilder {
    directory: PathBuf,
    hive: Option<Hive>,
    limits: Limits,
}

impl OutboxBuilder {
    /// Joins this hive, in place of [`Hive::from_env`].
    pub fn hive(self, hive: &Hive) -> Self {
        Self { hive: Some(hive.clone()), ..self }
    }

    /// Refuses messages once their files take this much, in place of 256 MiB. Each file counts in
    /// blocks of 4 KiB.
    pub fn max_bytes(mut self, bytes: u64) -> Self {
        self.limits.max_bytes = bytes;
        self
    }

    /// Gives this time to live to messages that have none, in place of seven days.
    pub fn time_to_live(mut self, time: Duration) -> Self {
        self.limits.time_to_live = time;
        self
    }

    /// Opens the directory, which it creates if need be, and begins to deliver what is in it.
    pub fn start(self) -> Result<Outbox> {
        let (files, key) = Files::open(self.directory)?;
        let node = Node::builder(OUTBOX).key(key).wait_mode(WaitMode::Sleep).requests();
        let node = self.hive.iter().fold(node, NodeBuilder::hive).join()?;
        let server = Server::open(&node, files, self.limits)?;
        let thread = StoppableThread::spawn("outbox", move |is_stopping| server.run(is_stopping));
        let thread = thread.map_err(|_| {
            Error::Misuse("the outbox cannot start a thread; raise the limit on tasks")
        })?;
        Ok(Outbox { thread, node })
    }
}

/// A running outbox, of which a hive has one at most. Dropping it stops it. It logs what it drops.
#[derive(Debug)]
pub struct Outbox {
    thread: StoppableThread<Result<()>>,
    node: Node,
}

impl Outbox {
    /// Starts to describe the outbox in this directory.
    pub fn builder(directory: impl Into<PathBuf>) -> OutboxBuilder {
        let time_to_live = Duration::from_secs(7 * 24 * 3600);
        let limits = Limits { max_bytes: 256 << 20, time_to_live };
        OutboxBuilder { directory: directory.into(), hive: None, limits }
    }

    /// Fails, once, if the outbox has had to stop.
    pub fn check(&mut self) -> Result<()> {
        let Some(outcome) = self.thread.take_outcome() else { return Ok(()) };
        outcome.unwrap_or(Err(Error::Misuse("the outbox has crashed; start it again")))
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        if self.node.core.member.is_ours() {
            self.thread.request_stop();
            // This only wakes the thread sooner.
            let _ = self.node.send(OUTBOX, &[]);
        }
    }
}
