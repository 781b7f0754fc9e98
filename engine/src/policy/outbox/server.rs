//! The outbox's thread, which stores what senders give it and sends it on.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry::{Occupied, Vacant};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, SystemTime};

use hivesync_codec::durable::{Acknowledgement, Stored, Submission};
use hivesync_shm::clock::saturating_ns;

use super::date_steps::DateSteps;
use super::destination::Destination;
use super::files::Files;
use super::queue::Entry;
use super::status::{STATUS_TABLE, Status};
use crate::name::{is_internal_node, split_peer};
use crate::policy::relay;
use crate::policy::requests::{Exchange, Incoming, Request};
use crate::{Error, Fault, FormatError, Inbox, Node, Result, TypedWriter, Waiter, time, uptime_ns};

/// The longest durable message.
pub const MAX_DURABLE_BYTES: usize = 64_000;
/// The most destinations that one outbox has messages for at once.
pub const MAX_DESTINATIONS: usize = 1024;

pub(super) const PUT: &str = "outbox/put";
/// The fault code of a message that the outbox cannot keep.
pub(super) const CANNOT_KEEP: u16 = 100;

#[derive(Debug, Clone, Copy)]
pub(super) struct Limits {
    pub max_bytes: u64,
    pub time_to_live: Duration,
}

/// What a file takes of most disks, at the least.
const BLOCK_BYTES: u64 = 4096;
/// How often it looks for what is due.
const ROUND: Duration = Duration::from_millis(100);
/// The same while nothing waits.
const IDLE_ROUND: Duration = Duration::from_secs(1);
/// How many messages it stores, and how many acknowledgements it reads, before its other work.
const PUT_BATCH: usize = 16;
const ACKNOWLEDGEMENT_BATCH: usize = 4096;
/// With more destinations than this, one that has no message left loses its lane.
const MAX_IDLE_LANES: usize = 16;

fn clock_offset_ns() -> i64 {
    time::to_ns(SystemTime::now()).wrapping_sub(uptime_ns()) as i64
}

fn file_cost(len: usize) -> u64 {
    (len as u64).next_multiple_of(BLOCK_BYTES)
}

#[derive(Debug)]
pub(super) struct Server {
    node: Node,
    exchange: Exchange,
    /// Where acknowledgements come.
    inbox: Inbox,
    waiter: Waiter,
    files: Files,
    limits: Limits,
    destinations: BTreeMap<String, Destination>,
    next_number: u64,
    date_steps: DateSteps,
    status: Status,
    shown_status: Option<Status>,
    status_table: TypedWriter<Status>,
}

/// Fails unless a receiver could ever get and acknowledge this message.
fn check_submission(submission: &Submission<'_>) -> Result<()> {
    Error::check_size("the durable message", submission.envelope.payload.len(), MAX_DURABLE_BYTES)?;
    let (peer, node) = split_peer(submission.to).unwrap_or(("", submission.to));
    if peer == relay::PEER {
        return Err(Error::Misuse("a relay's client cannot acknowledge; send it a plain message"));
    }
    if is_internal_node(node) {
        return Err(Error::Misuse("that node works for the engine, and takes no messages"));
    }
    crate::name::NameKind::Node.check(submission.envelope.name)
}

impl Server {
    pub fn open(node: &Node, files: Files, limits: Limits) -> Result<Self> {
        let numbers = files.numbers()?;
        let next_number = numbers.last().map_or(0, |last| last + 1);
        let mut server = Self {
            node: node.clone(),
            exchange: node.exchange()?,
            inbox: node.inbox()?,
            waiter: node.waiter()?,
            files,
            limits,
            destinations: BTreeMap::new(),
            next_number,
            date_steps: DateSteps::new(clock_offset_ns(), next_number),
            status: Status { max_bytes: limits.max_bytes, ..Status::default() },
            shown_status: None,
            status_table: node.writer(STATUS_TABLE)?,
        };
        numbers.into_iter().try_for_each(|number| server.load(number))?;
        server.exchange.offer(PUT, "Keeps a durable message")?;
        server.show_status()?;
        Ok(server)
    }

    fn load(&mut self, number: u64) -> Result<()> {
        let bytes = self.files.read(number)?;
        let problem = match Stored::parse(&bytes) {
            Err(error @ FormatError::Version { .. }) => return Err(self.files.error(error)),
            Err(error) => Some(error.into()),
            Ok(stored) => check_submission(&stored.submission)
                .and_then(|()| self.enqueue(number, &stored, bytes.len()))
                .err(),
        };
        if let Some(problem) = problem {
            self.files.set_aside(number, problem);
            self.status.damaged += 1;
        }
        Ok(())
    }

    fn enqueue(&mut self, number: u64, stored: &Stored<'_>, len: usize) -> Result<()> {
        let Stored { stored_at_ns, submission } = *stored;
        let age_ns = time::to_ns(SystemTime::now()).saturating_sub(stored_at_ns);
        let deadline =
            uptime_ns().saturating_add(submission.time_to_live_ns.saturating_sub(age_ns));
        let id = *submission.envelope.id;
        let entry = Entry { number, id, bytes: file_cost(len), stored_at_ns, deadline };
        let destination = match self.destinations.entry(submission.to.into()) {
            Occupied(known) => known.into_mut(),
            Vacant(new) => new.insert(Destination::new(self.node.sender(submission.to)?)),
        };
        destination.queue.push(entry);
        Ok(())
    }

    pub fn run(mut self, is_stopping: &AtomicBool) -> Result<()> {
        while !is_stopping.load(Relaxed) {
            // Each source recovers from damage in the hive by itself.
            self.turn().or_else(Error::unless_corrupt)?;
        }
        while self.follow_date() {}
        self.read_acknowledgements().map(drop)
    }

    /// Returns whether there is more to do.
    fn follow_date(&mut self) -> bool {
        let queues = self.destinations.values_mut().map(|destination| &mut destination.queue);
        self.date_steps.observe(clock_offset_ns(), queues);
        self.date_steps.correct_some(&self.files)
    }

    fn turn(&mut self) -> Result<()> {
        let is_busy = self.follow_date();
        self.take_submissions()?;
        // Before the acknowledgements, so that the last ones of a receiver that has left are read
        // before anything goes to its successor.
        self.destinations.values_mut().for_each(Destination::check_connection);
        if self.read_acknowledgements()? {
            let now = uptime_ns();
            self.drop_expired(now);
            for destination in self.destinations.values_mut() {
                self.status.damaged += destination.send(&self.files, now)?;
            }
        }
        // An open lane is kept, since the next message is likely to need it.
        let is_crowded = self.destinations.len() > MAX_IDLE_LANES;
        self.destinations.retain(|_, it| it.queue.len() > 0 || (it.was_connected && !is_crowded));
        self.show_status()?;
        let round = if self.status.messages == 0 { IDLE_ROUND } else { ROUND };
        match self.waiter.wait(
            &mut [&mut self.inbox, &mut self.exchange],
            if is_busy { Duration::ZERO } else { round },
        ) {
            Ok(_) | Err(Error::TimedOut) => Ok(()),
            Err(error) => Err(error),
        }
    }

    fn take_submissions(&mut self) -> Result<()> {
        for _ in 0..PUT_BATCH {
            match self.exchange.next(Duration::ZERO) {
                // A sender that has left needs no answer.
                Ok(Incoming::Request(request)) => match self.store(&request) {
                    Ok(()) => {
                        // First, so that `ls` shows a message as soon as its sender has returned.
                        self.show_status()?;
                        drop(self.exchange.reply(request, &[]));
                    }
                    Err(fault) => drop(self.exchange.fail(request, &fault)),
                },
                Ok(Incoming::Stream(stream, _)) => {
                    let fault = Fault::new(Fault::BAD_REQUEST, "an outbox takes no streams");
                    self.exchange.cancel(stream, &fault);
                }
                Ok(_) => {}
                Err(Error::TimedOut) => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn store(&mut self, request: &Request) -> Result<(), Fault> {
        let bad = |problem: Error| Fault::new(Fault::BAD_REQUEST, problem);
        // Otherwise a peer could reach nodes that are not exported to it.
        if split_peer(request.sender_name()).is_some() {
            return Err(bad(Error::Misuse("an outbox serves only its own hive")));
        }
        let mut submission = Submission::parse(request.arguments()).map_err(|it| bad(it.into()))?;
        check_submission(&submission).and(self.node.sender(submission.to)).map_err(bad)?;
        let queue = self.destinations.get(submission.to).map(|destination| &destination.queue);
        if queue.is_some_and(|queue| queue.has_lately_taken(submission.envelope.id)) {
            return Ok(());
        }
        if submission.time_to_live_ns == u64::MAX {
            submission.time_to_live_ns = saturating_ns(self.limits.time_to_live);
        }
        let stored = Stored { stored_at_ns: time::to_ns(SystemTime::now()), submission };
        let bytes = stored.to_bytes();
        self.check_room(submission.to, bytes.len())
            .map_err(|problem| Fault::new(CANNOT_KEEP, problem))?;
        let number = self.next_number;
        self.next_number += 1;
        self.files.write(number, &bytes).map_err(|cause| {
            let problem =
                format!("cannot write the message: {cause}; see whether its disk is full");
            Fault::new(CANNOT_KEEP, self.files.error(problem))
        })?;
        self.enqueue(number, &stored, bytes.len()).map_err(bad)
    }

    fn check_room(&self, to: &str, len: usize) -> Result<(), String> {
        let used: u64 = self.destinations.values().map(|it| it.queue.bytes()).sum();
        let max_bytes = self.limits.max_bytes;
        if used + file_cost(len) > max_bytes {
            return Err(format!(
                "the outbox is full: what waits takes {used} of its {max_bytes} bytes; see \
                 `hivesync ls`, and wait for deliveries or raise --outbox-max-bytes"
            ));
        }
        if self.destinations.len() >= MAX_DESTINATIONS && !self.destinations.contains_key(to) {
            return Err(format!(
                "the outbox is full: it has messages for {MAX_DESTINATIONS} destinations; see \
                 `hivesync ls`, and wait for deliveries"
            ));
        }
        Ok(())
    }

    /// Returns whether it has read them all.
    fn read_acknowledgements(&mut self) -> Result<bool> {
        let mut has_removed = false;
        let mut has_read_all = false;
        for _ in 0..ACKNOWLEDGEMENT_BATCH {
            let Some(message) = self.inbox.try_recv()? else {
                has_read_all = true;
                break;
            };
            // Only a node that has been given a message knows its id, so the id is proof enough.
            let Ok(Acknowledgement { id, is_refused }) = Acknowledgement::parse(&message) else {
                continue;
            };
            let now = uptime_ns();
            let mut destinations = self.destinations.values_mut();
            let Some(entry) = destinations.find_map(|it| it.queue.acknowledge(&id, now)) else {
                continue;
            };
            self.files.remove(entry.number);
            has_removed = true;
            if is_refused {
                self.status.refused += 1;
                let receiver = message.sender_name();
                tracing::warn!(
                    "{receiver:?} has refused a durable message: its sender is no contact, or is not proved"
                );
            } else {
                self.status.delivered += 1;
            }
        }
        if has_removed && let Err(cause) = self.files.sync() {
            tracing::warn!("{}", self.files.error(format!("cannot sync it: {cause}")));
        }
        Ok(has_read_all)
    }

    fn drop_expired(&mut self, now: u64) {
        for (to, destination) in &mut self.destinations {
            let expired = destination.queue.expire(now);
            expired.iter().for_each(|entry| self.files.remove(entry.number));
            self.status.expired += expired.len() as u64;
            if !expired.is_empty() {
                let count = expired.len();
                tracing::warn!("{count} durable message(s) for {to:?} have expired unacknowledged");
            }
        }
    }

    fn show_status(&mut self) -> Result<()> {
        let waiting = self.destinations.iter().filter(|(_, it)| it.queue.len() > 0);
        self.status.set_backlogs(waiting.map(|(to, it)| it.backlog(to)).collect());
        if self.shown_status.as_ref() != Some(&self.status) {
            self.status_table.write(&self.status)?;
            self.shown_status = Some(self.status.clone());
        }
        Ok(())
    }
}
