//! A bulk frame, of which only the first word is touched.

use anyhow::Result;
use hivesync::{BulkPublisher, BulkSubscriber};

use super::{TIMEOUT, fill, stands_for};
use crate::{Link, Setup};

pub struct Frames {
    publisher: BulkPublisher,
    subscriber: BulkSubscriber,
}

impl Frames {
    pub fn open(setup: &Setup) -> Result<Self> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        Ok(Self {
            publisher: node.bulk(&own).publisher(setup.bytes)?,
            subscriber: node.bulk(&other).subscribe()?,
        })
    }
}

impl Link for Frames {
    fn send(&mut self, sequence: u64) -> Result<()> {
        let mut frame = self.publisher.loan(self.publisher.max_bytes())?;
        fill(&mut frame[..8], sequence);
        Ok(frame.publish()?)
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let frame = self.subscriber.recv(TIMEOUT)?;
        Ok(frame.len() == self.publisher.max_bytes() && stands_for(&frame[..8], sequence))
    }
}
