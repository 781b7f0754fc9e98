//! Messages and topics.

use anyhow::Result;
use hivesync::{Inbox, Publisher, Sender, Subscriber};

use super::{TIMEOUT, fill, stands_for};
use crate::{Link, Setup};

pub struct Messages {
    sender: Sender,
    inbox: Inbox,
    bytes: usize,
}

impl Messages {
    pub fn open(setup: &Setup) -> Result<Self> {
        let node = setup.join()?;
        Ok(Self {
            sender: node.sender(&setup.names().1)?,
            inbox: node.inbox()?,
            bytes: setup.bytes,
        })
    }
}

impl Link for Messages {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        let mut claim = self.sender.claim_timeout(self.bytes, TIMEOUT)?;
        fill(&mut claim, sequence);
        claim.commit()?;
        Ok(())
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        Ok(stands_for(&self.inbox.recv(TIMEOUT)?, sequence))
    }
}

/// With `GIVES_TIME`, the source time comes from the caller, so that publishing reads no clock.
pub struct Topics<const GIVES_TIME: bool> {
    publisher: Publisher,
    subscriber: Subscriber,
    payload: Vec<u8>,
}

impl<const GIVES_TIME: bool> Topics<GIVES_TIME> {
    pub fn open(setup: &Setup) -> Result<Self> {
        let node = setup.join()?;
        let (own, other) = setup.names();
        Ok(Self {
            publisher: node.publisher(&own)?,
            subscriber: node.subscribe(&other)?,
            payload: vec![0; setup.bytes],
        })
    }
}

impl<const GIVES_TIME: bool> Link for Topics<GIVES_TIME> {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        fill(&mut self.payload, sequence);
        if GIVES_TIME {
            return Ok(self.publisher.publish_at(&self.payload, sequence as i64)?);
        }
        Ok(self.publisher.publish(&self.payload)?)
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        Ok(stands_for(&self.subscriber.recv(TIMEOUT)?, sequence))
    }
}
