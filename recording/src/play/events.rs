//! Publishes recorded events.

use std::time::Duration;

use anyhow::{Result, ensure};
use hivesync::policy::events::{Class, Draft, Event, Events};
use hivesync::{Error, Node};

use crate::values::EventCodec;

/// How long the replay waits for a store.
const TIMEOUT: Duration = Duration::from_secs(1);
/// The tag that names the first author of an event which the player has signed anew.
const AUTHOR_TAG: &str = "recorded-author";

#[derive(Debug)]
pub struct EventOutlet {
    events: Events,
    codec: EventCodec,
    has_store: bool,
}

fn draft_of(event: &Event) -> Draft {
    let mut draft = Draft::new(event.kind(), event.content());
    for tag in event.tags() {
        draft = draft.tag(tag.key(), tag.values());
    }
    match event.tag(AUTHOR_TAG) {
        Some(_) => draft,
        None => draft.tag(AUTHOR_TAG, [event.author().to_string()]),
    }
}

impl EventOutlet {
    pub fn open(node: &Node) -> Result<Self> {
        Ok(Self { events: node.events(), codec: EventCodec::new()?, has_store: true })
    }

    pub fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let event = self.codec.decode(bytes)?;
        if event.class() == Class::Ephemeral {
            // Subscribers refuse one that is old, or that they have had.
            self.events.publish(draft_of(&event), TIMEOUT)?;
            return Ok(());
        }
        // A lasting event stays as it is, or each replay would add to the store's history.
        ensure!(self.has_store, "no store answers");
        let published = self.events.publish_signed(&event, TIMEOUT);
        // Each further one would hold up the replay for as long.
        self.has_store = !matches!(published, Err(Error::TimedOut));
        Ok(published.map(drop)?)
    }
}
