//! An event whose id and signature hold.

use std::fmt;
use std::time::SystemTime;

use hivesync_codec::event::{BODY, Layout, SIGNATURE};

use super::Tag;
use crate::Reason::Invalid;
use crate::{Key, Result, SecretKey, time};

/// The BLAKE3 hash of an event's author, time, kind, tags and content. It prints as hex.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventId([u8; 32]);

impl EventId {
    /// The id that has these bytes.
    pub const fn from_bytes(bytes: [u8; 32]) -> Self {
        Self(bytes)
    }

    /// Its bytes.
    pub const fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// Its proof of work: how many zero bits it starts with.
    pub fn work(&self) -> u8 {
        u128::from_be_bytes(self.0.as_chunks().0[0]).leading_zeros() as u8
    }

    pub(super) fn of(event: &[u8]) -> Self {
        Self(blake3::hash(&event[BODY..]).into())
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&hex::encode(self.0))
    }
}

impl fmt::Debug for EventId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "EventId({self})")
    }
}

/// How an event is kept, which depends on its kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Class {
    /// Kinds 0 to 999 are kept, for as long as the store's retention says.
    Immutable,
    /// Of kinds 10,000 to 19,999, each author's newest is kept.
    Replaceable,
    /// Kinds 20,000 to 29,999 reach those who listen now, with or without a store.
    Ephemeral,
    /// Of kinds 30,000 to 39,999, each author's newest is kept for each value of the tag `d`.
    Parameterised,
}

impl Class {
    /// The class of a kind. It fails for one outside the four ranges.
    pub fn of(kind: u16) -> Result<Self> {
        match kind {
            0..=999 => Ok(Self::Immutable),
            10_000..=19_999 => Ok(Self::Replaceable),
            20_000..=29_999 => Ok(Self::Ephemeral),
            30_000..=39_999 => Ok(Self::Parameterised),
            _ => Err(Invalid.because(format!(
                "there is no kind {kind}; use 0 to 999 (immutable), 10000 to 19999 (replaceable), \
                 20000 to 29999 (ephemeral) or 30000 to 39999 (parameterised)"
            ))),
        }
    }
}

/// An event that is well-formed, and whose signature is yet to be made or checked.
#[derive(Debug)]
pub(super) struct Unverified(Event);

impl Unverified {
    pub fn parse(bytes: Vec<u8>) -> Result<Self> {
        let layout = Layout::parse(&bytes).map_err(|error| Invalid.because(error))?;
        let content_at =
            bytes.len() - layout.check().map_err(|error| Invalid.because(error))?.len();
        let class = Class::of(layout.kind)?;
        let id = EventId::of(&bytes);
        Ok(Self(Event { bytes, id, class, content_at }))
    }

    pub fn id(&self) -> EventId {
        self.0.id
    }

    /// What it claims to be, for deciding whether it is worth verifying.
    pub fn claimed(&self) -> &Event {
        &self.0
    }

    pub fn sign(self, author: &SecretKey) -> Event {
        let Self(mut event) = self;
        event.bytes[SIGNATURE].copy_from_slice(&author.sign(&event.id.0));
        event
    }

    pub fn verify(self) -> Result<Event> {
        let Self(event) = self;
        match event.author().verifies(&event.id.0, event.signature()) {
            true => Ok(event),
            false => Err(Invalid
                .because(format!("the signature of event {} is damaged or forged", event.id))),
        }
    }
}

/// A signed event. Every value of this type has a known kind and a valid signature, and is within
/// the limits.
#[derive(Clone, PartialEq, Eq)]
pub struct Event {
    bytes: Vec<u8>,
    id: EventId,
    class: Class,
    content_at: usize,
}

impl Event {
    /// Reads and verifies what [`Event::as_bytes`] gave.
    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Result<Self> {
        Unverified::parse(bytes.into())?.verify()
    }

    /// The whole event.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn layout(&self) -> Layout<'_> {
        Layout::parse(&self.bytes).expect("it was parsed when it was made")
    }

    /// Its id.
    pub fn id(&self) -> EventId {
        self.id
    }

    /// The key that has signed it.
    pub fn author(&self) -> Key {
        Key::from_bytes(*self.layout().author)
    }

    /// The author's signature of the id.
    pub fn signature(&self) -> &[u8; 64] {
        self.layout().signature
    }

    /// Its kind.
    pub fn kind(&self) -> u16 {
        self.layout().kind
    }

    /// Its kind's class.
    pub fn class(&self) -> Class {
        self.class
    }

    /// When it was made, by its author's clock.
    pub fn created_at(&self) -> SystemTime {
        time::from_ns(self.created_at_ns())
    }

    /// The same in nanoseconds since 1970.
    pub fn created_at_ns(&self) -> u64 {
        self.layout().created_at_ns
    }

    /// Its tags.
    pub fn tags(&self) -> impl Iterator<Item = Tag<'_>> {
        self.layout().tags()
    }

    /// The first value of the first tag with this key; empty if that has none.
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.tags().find(|tag| tag.key() == key).map(|tag| tag.values().next().unwrap_or_default())
    }

    /// What it shares with the events that it replaces. None if its class replaces nothing.
    pub(super) fn slot(&self) -> Option<Vec<u8>> {
        let name = match self.class {
            Class::Replaceable => "",
            Class::Parameterised => self.tag("d").unwrap_or_default(),
            _ => return None,
        };
        Some([self.author().as_bytes(), &self.kind().to_be_bytes()[..], name.as_bytes()].concat())
    }

    /// Whether it is [urgent](super::Draft::urgent).
    pub fn is_urgent(&self) -> bool {
        self.layout().is_urgent()
    }

    /// Its content.
    pub fn content(&self) -> &[u8] {
        &self.bytes[self.content_at..]
    }
}

impl fmt::Debug for Event {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Event({}, kind {}, {} bytes)", self.id, self.kind(), self.content().len())
    }
}
