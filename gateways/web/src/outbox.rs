//! What waits to be written to one client's socket. Adding to it never waits.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde_json::{Value as Json, json};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio_tungstenite::tungstenite::Message;

use crate::failure::{Failure, Result};
use crate::limits::MAX_UNSENT_BYTES;

#[derive(Debug, Clone)]
pub struct Outbox {
    messages: UnboundedSender<Message>,
    bytes: Arc<AtomicUsize>,
}

/// The socket's end of an [`Outbox`].
#[derive(Debug)]
pub struct Unsent {
    messages: UnboundedReceiver<Message>,
    bytes: Arc<AtomicUsize>,
}

pub fn text_message(json: &Json) -> Message {
    Message::text(json.to_string())
}

/// The last message of a connection that the gateway ends.
pub fn goodbye(failure: &Failure) -> Message {
    text_message(&json!({ "op": "goodbye", "error": failure }))
}

impl Outbox {
    pub fn new() -> (Self, Unsent) {
        let (sender, receiver) = unbounded_channel();
        let bytes = Arc::<AtomicUsize>::default();
        (Self { messages: sender, bytes: bytes.clone() }, Unsent { messages: receiver, bytes })
    }

    pub fn send(&self, message: Message) {
        self.bytes.fetch_add(message.len(), Relaxed);
        // If the socket has closed, the session learns that from its input.
        let _ = self.messages.send(message);
    }

    pub fn reply(&self, id: u32, outcome: Result<Json>) {
        self.send(text_message(&match outcome {
            Ok(value) => json!({ "op": "reply", "id": id, "value": value }),
            Err(failure) => json!({ "op": "reply", "id": id, "error": failure }),
        }));
    }

    pub fn is_overfull(&self) -> bool {
        self.bytes.load(Relaxed) > MAX_UNSENT_BYTES
    }
}

impl Unsent {
    pub async fn next(&mut self) -> Option<Message> {
        let message = self.messages.recv().await?;
        self.bytes.fetch_sub(message.len(), Relaxed);
        Some(message)
    }
}
