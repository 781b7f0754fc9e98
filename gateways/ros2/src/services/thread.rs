//! The thread that waits for requests and replies from both sides.

use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::task::{Wake, Waker};
use std::time::{Duration, Instant};

use anyhow::Result;
use hivesync::policy::requests::Incoming;
use hivesync::{Error, Node};
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use rustix::io::Errno;

use super::exported::Exported;
use super::imported::Imported;
use crate::dds::Server;
use crate::shared::Shared;
use crate::types::server::{self, SERVICE};
use crate::workers::Signals;

/// How soon a deadline, or an endpoint that has just been matched, is noticed.
const TURN: Duration = Duration::from_millis(20);
const UPDATE_PERIOD: Duration = Duration::from_millis(100);
/// The most requests of the hive in one turn, so that a flood of them leaves time for ROS's.
const BATCH: usize = 256;

struct EventFile(OwnedFd);

impl Wake for EventFile {
    fn wake(self: Arc<Self>) {
        // It fails only if the count is so high that the file is readable anyway.
        let _ = rustix::io::write(&self.0, &1_u64.to_ne_bytes());
    }
}

/// Serves until the thread is stopped.
pub fn run(shared: &Shared, node: &Node, signals: &Signals) -> Result<()> {
    let arrivals = Arc::new(EventFile(eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?));
    let waker = Waker::from(arrivals.clone());
    let (mut exchange, mut waiter) = (node.exchange()?, node.waiter()?);
    let (mut imported, mut exported) = (Imported::default(), Exported::new(node)?);
    let descriptions = format!("{}/{SERVICE}", shared.config.ros_node);
    let mut descriptions = Server::open(&shared.participant, server::service(&descriptions))?;
    let mut updated_at = None::<Instant>;
    while !signals.is_stopped() {
        let graph = shared.participant.graph();
        if updated_at.is_none_or(|at| at.elapsed() > UPDATE_PERIOD) {
            updated_at = Some(Instant::now());
            imported.update(shared, node, &graph, &mut exchange);
            exported.update(shared, &graph, &mut exchange)?;
        }
        for _ in 0..BATCH {
            match exchange.next(Duration::ZERO) {
                Ok(Incoming::Request(request)) => imported.queue(shared, request, &mut exchange),
                Ok(Incoming::Reply(id, reply)) => exported.take_reply(id, reply),
                Ok(_) => {}
                Err(Error::TimedOut) => break,
                Err(error) => return Err(error.into()),
            }
        }
        let _ = rustix::io::read(&arrivals.0, &mut [0; 8]);
        imported.pump(shared, &graph, &mut exchange, &waker);
        exported.pump(&graph, &mut exchange, &waker);
        descriptions.wake_on_arrival(&waker);
        while let Some(request) = descriptions.take_request() {
            if let Ok((caller, question)) = request
                && let Ok(answer) = server::answer(&question, |name| shared.types.published(name))
            {
                descriptions.reply(caller, answer);
            }
        }
        descriptions.flush(&graph)?;
        if waiter.poll(&mut [&mut exchange])?.is_none() {
            let hive = waiter.descriptor()?;
            let mut files =
                [PollFd::new(&hive, PollFlags::IN), PollFd::new(&arrivals.0, PollFlags::IN)];
            match poll(&mut files, Some(&Timespec::try_from(TURN)?)) {
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    Ok(())
}
