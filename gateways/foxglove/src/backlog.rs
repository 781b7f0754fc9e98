//! Counts the bytes that the SDK holds for one viewer, so that a slow one gets fresh data.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Nothing more is read from the hive while this much waits.
const MAX_BYTES: usize = 256 << 10;
/// The least that the protocol adds to a message. Too little is safe, since the count stops at zero.
const HEADER_BYTES: usize = 15;
/// With room for this many, the SDK never has to drop a message.
pub const MAX_MESSAGES: usize = 2 * MAX_BYTES / HEADER_BYTES;

#[derive(Debug, Default)]
pub struct Backlog(AtomicUsize);

impl Backlog {
    pub fn add_message(&self, bytes: usize) {
        self.0.fetch_add(bytes + HEADER_BYTES, Relaxed);
    }

    /// These bytes also hold the SDK's own messages, which were never added.
    pub fn remove_sent(&self, bytes: usize) {
        let _ = self.0.fetch_update(Relaxed, Relaxed, |held| Some(held.saturating_sub(bytes)));
    }

    /// For when the SDK has nothing left. It drops a message whose viewer has just unsubscribed.
    pub fn clear(&self) {
        self.0.store(0, Relaxed);
    }

    pub fn is_full(&self) -> bool {
        self.0.load(Relaxed) >= MAX_BYTES
    }
}
