//! Messages and topics.

use anyhow::Result;
use hivesync::{Inbox, Publisher, Sender, Subscriber};

use super::{TIMEOUT, fill, stands_for};
use crate::{Link, Setup, Side};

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

/// Many messages one way, and one back.
pub struct Bursts {
    link: Messages,
    sends: u64,
    receives: u64,
}

impl Bursts {
    pub fn open(setup: &Setup, messages: u64) -> Result<Self> {
        let (sends, receives) =
            if setup.side == Side::Ping { (messages, 1) } else { (1, messages) };
        Ok(Self { link: Messages::open(setup)?, sends, receives })
    }
}

impl Link for Bursts {
    fn send(&mut self, sequence: u64) -> Result<()> {
        (0..self.sends).try_for_each(|index| self.link.send(sequence + index))
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        (0..self.receives)
            .try_fold(true, |right, index| Ok(self.link.receive(sequence + index)? && right))
    }
}

pub struct Topics {
    publisher: Publisher,
    subscriber: Subscriber,
    payload: Vec<u8>,
}

impl Topics {
    pub fn open(setup: &Setup) -> Result<Self> {
        let (node, (own, other)) = (setup.join()?, setup.names());
        Ok(Self {
            publisher: node.publisher(&own)?,
            subscriber: node.subscribe(&other)?,
            payload: vec![0; setup.bytes],
        })
    }
}

impl Link for Topics {
    #[inline(always)]
    fn send(&mut self, sequence: u64) -> Result<()> {
        fill(&mut self.payload, sequence);
        Ok(self.publisher.publish(&self.payload)?)
    }

    #[inline(always)]
    fn receive(&mut self, sequence: u64) -> Result<bool> {
        Ok(stands_for(&self.subscriber.recv(TIMEOUT)?, sequence))
    }
}
