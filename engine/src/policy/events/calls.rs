//! What a store is asked, and what it answers. Arguments and replies are STF.

use hivesync_codec::event::MAX_EVENT_BYTES;
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteArray, ByteBuf, Bytes};

use super::filter::Filters;
use crate::{Error, Fault, Reason, Result};

pub(super) const PUBLISH: &str = "events/publish";
pub(super) const ASK: &str = "events/ask";
pub(super) const READ: &str = "events/read";
pub(super) const SCRUB: &str = "events/scrub";
pub(super) const STATUS: &str = "events/status";

/// The most bytes of events in one call or reply. A longer event goes in parts.
pub(super) const PART_BYTES: usize = 60_000;

/// The fault codes of rejections count from here, in this order.
const FIRST_CODE: u16 = 100;
const REASONS: [Reason; 6] = {
    use Reason::*;
    [Invalid, Untimely, TooLittleWork, TooFast, Unauthorized, Storage]
};

#[cfg(feature = "store")]
pub(super) fn to_fault(error: &Error) -> Fault {
    let reason =
        if matches!(error, Error::Store { .. }) { Some(Reason::Storage) } else { error.reason() };
    match (error, REASONS.iter().position(|&it| Some(it) == reason)) {
        (Error::Fault(fault), _) => fault.clone(),
        (_, Some(index)) => Fault::new(FIRST_CODE + index as u16, error),
        _ => Fault::new(Fault::BAD_REQUEST, error),
    }
}

/// Turns a store's fault back into the rejection that it was.
pub(super) fn from_store(store: &str, error: Error) -> Error {
    let Error::Fault(Fault { code, message }) = &error else { return error };
    let reason = REASONS.get(usize::from(code.wrapping_sub(FIRST_CODE)));
    reason
        .map(|reason| reason.because(format!("the store {store:?} refuses: {message}")))
        .unwrap_or(error)
}

/// An event after its author's token, which follows its length as a u16.
pub(super) fn envelop(token: &[u8], event: &[u8], out: &mut Vec<u8>) {
    out.clear();
    out.extend((token.len() as u16).to_be_bytes());
    out.extend_from_slice(token);
    out.extend_from_slice(event);
}

pub(super) fn open_envelope(envelope: &[u8]) -> Result<(&[u8], &[u8])> {
    hivesync_codec::event::split_envelope(envelope)
        .ok_or_else(|| Reason::Invalid.because("what came as an event is none"))
}

/// The length of an envelope, where this part of it starts, and the part.
pub(super) type Publish<'a> = (usize, usize, &'a Bytes);

/// What has become of a published event. None of these is a failure.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Outcome {
    /// It is on disk.
    Stored,
    /// It was on disk already.
    Duplicate,
    /// A newer event of the same author replaces it, and that one is on disk.
    Superseded,
    /// It is ephemeral, and has gone to those who listen.
    Sent,
}

/// What a store holds. Two stores have the same head if they have the same events.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Head {
    /// How many events.
    pub events: u64,
    /// A hash of which.
    #[serde(with = "serde_bytes")]
    pub digest: [u8; 16],
}

/// Identifies a stored event. It is the event's time and then 24 bytes of its id. The time's top
/// bit is set unless retention applies to the event.
pub(super) type EventKey = ByteArray<32>;

/// How far a reader has come. A store numbers its events as it takes them.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Position {
    Start,
    /// The reader is among the events that were stored when it started, after this time and number.
    Stored {
        newest: i64,
        after: (i64, i64),
    },
    /// Past this number.
    Live {
        after: i64,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Order {
    OldestFirst,
    NewestFirst,
    /// Oldest first, and then those that come.
    Following,
}

/// A reader's request for its next page. The store keeps no state of a reader between two requests.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct ReadRequest {
    pub token: ByteBuf,
    pub filters: Filters,
    pub order: Order,
    /// The store whose numbers `position` has.
    pub store: i64,
    #[serde(rename = "place")]
    pub position: Position,
}

/// The events that fit into one reply. If the next one is too large, also its key and length.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Load {
    pub events: Vec<ByteBuf>,
    pub large: Option<(EventKey, usize)>,
}

/// The reply to a [`ReadRequest`]. If the request was meant for another store, the position is the
/// start again.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Page {
    pub store: i64,
    #[serde(rename = "place")]
    pub position: Position,
    pub load: Load,
}

/// A token, a large event, and which of its parts is wanted. The reply is that, or empty if the event has gone.
pub(super) type Read<'a> = (&'a Bytes, EventKey, usize);

/// A large event on its way from a store.
#[derive(Debug)]
pub(super) struct Download {
    pub event_key: EventKey,
    len: usize,
    bytes: Vec<u8>,
}

impl Download {
    pub fn new(event_key: EventKey, len: usize) -> Self {
        Self { event_key, len: len.min(MAX_EVENT_BYTES), bytes: Vec::new() }
    }

    pub fn next<'a>(&self, token: &'a [u8]) -> Read<'a> {
        (Bytes::new(token), self.event_key, self.bytes.len() / PART_BYTES)
    }

    /// Returns the event after its last part; empty if it has gone meanwhile.
    pub fn add(&mut self, part: &[u8]) -> Option<Vec<u8>> {
        if part.is_empty() {
            return Some(Vec::new());
        }
        self.bytes.extend_from_slice(part);
        (self.bytes.len() >= self.len || part.len() != PART_BYTES)
            .then(|| std::mem::take(&mut self.bytes))
    }
}
