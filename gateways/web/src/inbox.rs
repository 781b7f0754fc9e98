//! A client's inbox. A durable message stays in its outbox until the client has acknowledged it.

use std::time::{Duration, Instant};

use hivesync::{Inbox, MessageId};
use serde_json::json;

use crate::batch::Records;
use crate::json::without_nulls;

/// How long other messages wait for the client to acknowledge a durable one. After that, the
/// outbox is left to send it again.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct ClientInbox {
    /// The stream that gets its messages.
    pub stream: u32,
    inbox: Inbox,
    /// The durable message that the client has been sent, and when.
    unacknowledged: Option<(MessageId, Instant)>,
}

impl ClientInbox {
    pub fn new(stream: u32, inbox: Inbox) -> Self {
        Self { stream, inbox, unacknowledged: None }
    }

    /// What does not fit stays in the inbox, so that its senders learn when that is full.
    pub fn read(&mut self, out: &mut Records<'_>) {
        if self.unacknowledged.take_if(|(_, since)| since.elapsed() > PATIENCE).is_some() {
            self.inbox.decline();
        }
        while !out.is_full() && self.unacknowledged.is_none() {
            let Ok(Some(message)) = self.inbox.try_recv() else { return };
            let note = json!({
                "sender": message.sender_name(),
                "timeLeft": message.time_left().map(|left| left.as_secs_f64() * 1e3),
                "id": message.id().map(|id| id.to_string()),
            });
            out.note_with(&without_nulls(note), message.payload());
            self.unacknowledged = message.id().map(|id| (id, Instant::now()));
        }
    }

    pub fn acknowledge(&mut self, id: &str) {
        if self.unacknowledged.take_if(|(sent, _)| sent.to_string() == id).is_some() {
            self.inbox.acknowledge();
        }
    }
}

impl Drop for ClientInbox {
    fn drop(&mut self) {
        self.inbox.decline();
    }
}
