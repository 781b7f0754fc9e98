//! Splitting a frame for a carrier with small packets, and joining it again.

use std::collections::{BTreeMap, VecDeque};

use super::{Fragment, GeneralFrame};
use crate::{Error, Result};

/// The most messages that are kept half assembled.
const MAX_PARTIAL_MESSAGES: usize = 64;

/// What keeping one fragment costs besides its bytes, so that empty ones are not free.
const FRAGMENT_COST_BYTES: usize = 64;

impl GeneralFrame<'_> {
    /// This frame with another payload and fragment.
    fn with<'a>(&'a self, fragment: Option<Fragment>, payload: &'a [u8]) -> GeneralFrame<'a> {
        GeneralFrame {
            fragment,
            addresses: self.addresses.clone(),
            payload: payload.into(),
            ..*self
        }
    }

    /// The bytes of everything but the payload.
    fn envelope(&self, fragment: Option<Fragment>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.with(fragment, &[]).write(&mut bytes).map(|()| bytes)
    }

    /// Splits this frame into frames of at most `max_bytes` each. A frame that is short enough
    /// stays whole. `message` must differ from the numbers of the sender's other recent messages.
    pub fn split(
        &self,
        message: u32,
        max_bytes: usize,
    ) -> Result<impl Iterator<Item = GeneralFrame<'_>>> {
        let whole = self.envelope(self.fragment)?.len() + self.payload.len() <= max_bytes;
        let envelope = self.envelope(Some(Fragment { message, index: 0, count: 1 }))?.len();
        if !whole && self.fragment.is_some() {
            return Err(Error::unfit("a fragment cannot be split again"));
        }
        Error::check_size(
            "the shortest fragment's length",
            if whole { 0 } else { envelope + 1 },
            max_bytes,
        )?;
        let room = max_bytes.saturating_sub(envelope).max(1);
        let count = if whole { 0 } else { self.payload.len().div_ceil(room) };
        Error::check_size("the number of fragments", count, u16::MAX.into())?;
        let parts = (0..count as u16).zip(self.payload.chunks(room));
        let parts = parts.map(move |(index, part)| {
            self.with(Some(Fragment { message, index, count: count as u16 }), part)
        });
        Ok(whole.then(|| self.with(self.fragment, &self.payload)).into_iter().chain(parts))
    }
}

#[derive(Debug)]
struct Partial {
    message: u32,
    count: u16,
    /// What all its fragments must agree on.
    envelope: Vec<u8>,
    parts: BTreeMap<u16, Vec<u8>>,
    cost: usize,
}

/// Joins one sender's fragments, which may come in any order, twice, or never.
#[derive(Debug)]
pub struct Reassembler {
    max_bytes: usize,
    /// The oldest first.
    partials: VecDeque<Partial>,
    dropped: u64,
}

impl Reassembler {
    /// It keeps at most 64 unfinished messages and `max_bytes`, counting 64 extra bytes for each
    /// fragment. The oldest messages are dropped to make room.
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, partials: VecDeque::new(), dropped: 0 }
    }

    /// How many unfinished messages it has given up.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Takes a frame, and returns a whole one if there now is one.
    pub fn push<'a>(&mut self, frame: GeneralFrame<'a>) -> Result<Option<GeneralFrame<'a>>> {
        let Some(Fragment { message, index, count }) = frame.fragment else {
            return Ok(Some(frame));
        };
        let envelope = frame.envelope(None)?;
        let known = self.partials.iter().position(|partial| partial.message == message);
        if known.is_some_and(|at| {
            (self.partials[at].count, &self.partials[at].envelope) != (count, &envelope)
        }) {
            return Err(Error::Malformed {
                what: "fragment",
                problem: "it disagrees with the others of its message",
            });
        }
        let fresh = || Partial { message, count, envelope, parts: BTreeMap::new(), cost: 0 };
        let mut partial = known.and_then(|at| self.partials.remove(at)).unwrap_or_else(fresh);
        if !partial.parts.contains_key(&index) {
            partial.cost += frame.payload.len() + FRAGMENT_COST_BYTES;
            Error::check_size("the fragmented message's size", partial.cost, self.max_bytes)
                .inspect_err(|_| self.dropped += 1)?;
            partial.parts.insert(index, frame.payload.to_vec());
        }
        if partial.parts.len() == usize::from(count) {
            let payload = partial.parts.into_values().collect::<Vec<_>>().concat().into();
            return Ok(Some(GeneralFrame { fragment: None, payload, ..frame }));
        }
        self.partials.push_back(partial);
        while self.partials.len() > MAX_PARTIAL_MESSAGES
            || self.partials.iter().map(|partial| partial.cost).sum::<usize>() > self.max_bytes
        {
            self.partials.pop_front();
            self.dropped += 1;
        }
        Ok(None)
    }
}
