//! Sending one destination's messages from their files.

use hivesync_codec::durable::{Envelope, Stored};

use super::files::Files;
use super::queue::Queue;
use super::status::Backlog;
use crate::message::record::MessageRecord;
use crate::{Result, Sender};

/// How often it looks for a destination that is offline.
const CONNECT_INTERVAL_NS: u64 = 100_000_000;

#[derive(Debug)]
pub(super) struct Destination {
    pub queue: Queue,
    sender: Sender,
    /// Whether it had a lane before the acknowledgements were last read.
    pub was_connected: bool,
    connect_at: u64,
}

impl Destination {
    pub fn new(sender: Sender) -> Self {
        Self { queue: Queue::new(), sender, was_connected: false, connect_at: 0 }
    }

    pub fn check_connection(&mut self) {
        self.was_connected = self.sender.is_connected();
    }

    pub fn backlog(&self, to: &str) -> Backlog {
        let state = match self.sender.is_connected() {
            false => "offline",
            true if self.sender.keeps_deadlines() => "unacknowledged",
            true => "unsupported",
        };
        Backlog {
            to: to.into(),
            messages: self.queue.len() as u64,
            bytes: self.queue.bytes(),
            oldest_ns: self.queue.oldest().map_or(0, |entry| entry.stored_at_ns),
            state: state.into(),
        }
    }

    /// Sends what the queue and the lane allow, and returns how many files were damaged.
    pub fn send(&mut self, files: &Files, now: u64) -> Result<u64> {
        if !self.was_connected {
            self.queue.start_over();
            if self.queue.len() == 0 || now < self.connect_at {
                return Ok(0);
            }
            if !self.sender.try_to_reach() {
                self.connect_at = now + CONNECT_INTERVAL_NS;
                return Ok(0);
            }
        }
        if !self.sender.keeps_deadlines() {
            return Ok(0);
        }
        // While the lane has a backlog, nothing has been lost from it.
        if self.sender.backlog() == 0 {
            self.queue.resend_if_overdue(now);
        }
        let mut damaged = 0;
        let mut payload = Vec::new();
        while let Some((entry, previous)) = self.queue.next() {
            let bytes = files.read(entry.number)?;
            match Stored::parse(&bytes) {
                Ok(stored) => {
                    payload.clear();
                    Envelope { previous: &previous, ..stored.submission.envelope }
                        .write(&mut payload);
                    let record =
                        MessageRecord { payload: &payload, deadline: Some(entry.deadline) };
                    if !self.sender.offer(record) {
                        break;
                    }
                    self.queue.note_sent(now);
                }
                Err(problem) => {
                    files.set_aside(entry.number, problem);
                    self.queue.remove_next();
                    damaged += 1;
                }
            }
        }
        Ok(damaged)
    }
}
