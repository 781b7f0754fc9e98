//! The topic of ephemeral events, on which many streams of values travel together.

use std::hash::{DefaultHasher, Hash, Hasher};

use hivesync_codec::event::{Layout, NONCE_TAG, split_envelope};

use crate::Result;
use crate::membership::Core;

/// The topic's name.
pub const EVENTS: &str = "hivesync/events";

/// How a link treats a sample of [`EVENTS`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EventClass {
    /// Nothing may replace or delay it.
    Urgent,
    /// A newer event of this stream may replace it. A stream has one author, kind and set of tags.
    Stream(u64),
}

impl EventClass {
    /// Classifies a sample. All samples that are not valid events count as one stream.
    pub fn of(envelope: &[u8]) -> Self {
        let Some(Ok(event)) = split_envelope(envelope).map(|(_, event)| Layout::parse(event))
        else {
            return Self::Stream(0);
        };
        if event.is_urgent() {
            return Self::Urgent;
        }
        let mut hasher = DefaultHasher::new();
        (event.author, event.kind).hash(&mut hasher);
        for tag in event.tags().filter(|tag| tag.key() != NONCE_TAG) {
            (tag.key(), tag.values().count()).hash(&mut hasher);
            tag.values().for_each(|value| value.hash(&mut hasher));
        }
        Self::Stream(hasher.finish())
    }
}

/// A publisher that keeps urgent samples in a ring of their own. A subscriber that is too slow for
/// the other samples then still gets the urgent ones.
#[derive(Debug)]
pub(crate) struct TwoRings<T> {
    topic: String,
    open: fn(&Core, &str) -> Result<T>,
    pub usual: T,
    /// Opened for the first urgent sample.
    urgent: Option<T>,
}

impl<T> TwoRings<T> {
    pub fn open(core: &Core, topic: &str, open: fn(&Core, &str) -> Result<T>) -> Result<Self> {
        Ok(Self { topic: topic.into(), open, usual: open(core, topic)?, urgent: None })
    }

    /// If there is no room for a second ring, urgent samples use the usual one.
    pub fn ring(&mut self, core: &Core, is_urgent: bool) -> &mut T {
        if is_urgent && self.urgent.is_none() {
            self.urgent = (self.open)(core, &self.topic).ok();
        }
        match &mut self.urgent {
            Some(urgent) if is_urgent => urgent,
            _ => &mut self.usual,
        }
    }
}
