//! The keys that identify stored events, and the summary of all of them.
//!
//! A key starts with the event's time. So new events are appended at the end of the index, and
//! expired ones form a range at its start.

use super::super::calls::EventKey;
use super::super::{Class, Event, Head};

/// Set in the time of an event that retention does not apply to.
const LASTING: u64 = 1 << 63;

pub(super) fn key_of(event: &Event) -> EventKey {
    let lasting = if event.class() == Class::Immutable { 0 } else { LASTING };
    let mut event_key = least_key(event.created_at_ns() | lasting);
    event_key[8..].copy_from_slice(&event.id().as_bytes()[..24]);
    event_key
}

/// The least key that is not older than `horizon_ns`.
pub(super) fn least_key(horizon_ns: u64) -> EventKey {
    let mut event_key = EventKey::new([0; 32]);
    event_key[..8].copy_from_slice(&horizon_ns.to_be_bytes());
    event_key
}

pub(super) fn rank(event_key: &EventKey) -> u64 {
    u64::from_be_bytes(event_key.as_chunks().0[0])
}

pub(super) fn is_lasting(event_key: &EventKey) -> bool {
    rank(event_key) >= LASTING
}

/// Where a store stands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Summary {
    /// A random id that each run of the store chooses with its first event. So a restored copy of
    /// the store numbers its events under another id, and no reader mistakes them for those that it
    /// has read.
    pub id: i64,
    /// The number of the last event that it has taken.
    pub newest: i64,
    pub events: i64,
    /// Of the last 16 bytes of their keys.
    pub sum: u128,
}

impl Summary {
    /// Counts an event that has come, or with -1, gone.
    pub fn count(&mut self, event_key: &EventKey, sign: i8) {
        let term = u128::from_be_bytes(event_key.as_chunks().0[1]);
        self.events += i64::from(sign);
        self.sum = if sign < 0 { self.sum.wrapping_sub(term) } else { self.sum.wrapping_add(term) };
    }

    pub fn head(&self) -> Head {
        Head { events: self.events as u64, digest: self.sum.to_be_bytes() }
    }
}
