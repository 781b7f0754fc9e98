//! An event before it is signed.

use std::time::SystemTime;

use hivesync_codec::event::{self, Layout, NONCE_TAG, SIGNATURE, TIME, URGENT_TAG};

use super::event::Unverified;
use super::{Event, EventId, MAX_WORK_BITS};
use crate::{Error, Key, Reason, Result, SecretKey, time};

const NONCE_DIGITS: usize = 16;

/// What an event is to say.
#[derive(Debug, Clone, PartialEq, Eq)]
#[must_use]
pub struct Draft {
    kind: u16,
    pub(super) created_at_ns: Option<u64>,
    tags: Vec<(String, Vec<String>)>,
    content: Vec<u8>,
    pub(super) work: u8,
}

impl Draft {
    /// The kind decides the event's [class](super::Class).
    pub fn new(kind: u16, content: impl Into<Vec<u8>>) -> Self {
        Self { kind, created_at_ns: None, tags: Vec::new(), content: content.into(), work: 0 }
    }

    /// Adds a tag with any number of values.
    pub fn tag(mut self, key: &str, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.tags.push((key.into(), values.into_iter().map(Into::into).collect()));
        self
    }

    /// Keys an ephemeral event, such as a stop, as one that no link's rate cap may delay or replace,
    /// and that passes the link's other traffic. The mark is the tag `urgent`, with no values.
    pub fn urgent(self) -> Self {
        self.tag(URGENT_TAG, [""; 0])
    }

    /// Gives it this time, in place of that of signing.
    pub fn created_at(self, time: SystemTime) -> Self {
        Self { created_at_ns: Some(time::to_ns(time)), ..self }
    }

    /// Adds a proof of work: signing adds a tag `nonce` that makes the id start with this many zero
    /// bits. Each bit doubles the work, and each try hashes the whole event.
    pub fn work(self, bits: u8) -> Self {
        Self { work: bits, ..self }
    }

    fn unsigned(&self, author: Key) -> Result<Vec<u8>> {
        let created_at_ns = self.created_at_ns.unwrap_or_else(|| time::to_ns(SystemTime::now()));
        event::unsigned(author.as_bytes(), created_at_ns, self.kind, &self.tags, &self.content)
            .map_err(|error| Reason::Invalid.because(error))
    }

    fn mine(self, author: Key) -> Result<Vec<u8>> {
        if self.work > MAX_WORK_BITS {
            return Err(Error::Misuse("proof of work has at most 32 bits"));
        }
        let draft = self.tag(NONCE_TAG, ["0".repeat(NONCE_DIGITS)]);
        let mut bytes = draft.unsigned(author)?;
        let end = bytes.len() - Layout::parse(&bytes)?.check()?.len();
        for nonce in 0..=u64::MAX {
            // Mining may take longer than a receiver's window.
            if draft.created_at_ns.is_none() && nonce % 64 == 0 {
                bytes[TIME].copy_from_slice(&time::to_ns(SystemTime::now()).to_be_bytes());
            }
            let digits = &mut bytes[end - NONCE_DIGITS..end];
            hex::encode_to_slice(nonce.to_be_bytes(), digits)
                .expect("eight bytes are sixteen digits");
            if EventId::of(&bytes).work() >= draft.work {
                break;
            }
        }
        Ok(bytes)
    }

    /// Makes the event. It fails for an unknown kind, and past a limit.
    pub fn sign(self, author: &SecretKey) -> Result<Event> {
        super::Class::of(self.kind)?;
        let bytes =
            if self.work > 0 { self.mine(author.public()) } else { self.unsigned(author.public()) };
        Ok(Unverified::parse(bytes?)?.sign(author))
    }

    /// Makes the event that was signed elsewhere, and verifies its id and signature.
    pub fn signed_as(self, author: Key, id: EventId, signature: &[u8; 64]) -> Result<Event> {
        let mut bytes = self.unsigned(author)?;
        bytes[SIGNATURE].copy_from_slice(signature);
        let event = Unverified::parse(bytes)?;
        if event.id() != id {
            return Err(
                Reason::Invalid.because(format!("the event's id is {}, not {id}", event.id()))
            );
        }
        event.verify()
    }
}
