//! An ephemeral event, and its floor: the signature and the verification alone.

use anyhow::{Result, bail};
use hivesync::policy::events::{Delivery, Draft, Events, Filter, Subscription};
use hivesync::{Key, SecretKey};

use super::{Floor, TIMEOUT, fill, stands_for};
use crate::{Link, Setup};

const KIND: u16 = 20_000;

/// Signs, passes a cache line, and verifies.
pub struct Signatures {
    floor: Floor,
    secret: SecretKey,
    key: Key,
    /// Of the messages that are verified in turn, since the time depends a little on the signature.
    signatures: Vec<[u8; 64]>,
}

impl Signatures {
    pub fn open(setup: &Setup) -> Result<Self> {
        let secret = SecretKey::generate()?;
        let signatures = (0..=u8::MAX).map(|byte| secret.sign(&[byte; 32])).collect();
        Ok(Self { floor: Floor::open(setup)?, key: secret.public(), secret, signatures })
    }
}

impl Link for Signatures {
    fn send(&mut self, sequence: u64) -> Result<()> {
        std::hint::black_box(self.secret.sign(&[sequence as u8; 32]));
        self.floor.send(sequence)
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        let byte = sequence as u8;
        Ok(self.floor.receive(sequence)?
            && self.key.verifies(&[byte; 32], &self.signatures[usize::from(byte)]))
    }
}

pub struct Ephemeral {
    events: Events,
    subscription: Subscription,
    kind: u16,
    payload: Vec<u8>,
}

impl Ephemeral {
    pub fn open(setup: &Setup) -> Result<Self> {
        let events = setup.join()?.events();
        let side = setup.side as u16;
        let subscription = events.subscribe([Filter::new().kind(KIND + 1 - side)])?;
        Ok(Self { events, subscription, kind: KIND + side, payload: vec![0; setup.bytes] })
    }
}

impl Link for Ephemeral {
    fn send(&mut self, sequence: u64) -> Result<()> {
        fill(&mut self.payload, sequence);
        Ok(self.events.publish(Draft::new(self.kind, &self.payload[..]), TIMEOUT).map(drop)?)
    }

    fn receive(&mut self, sequence: u64) -> Result<bool> {
        loop {
            match self.subscription.next(TIMEOUT)? {
                Delivery::Event(event) => return Ok(stands_for(event.content(), sequence)),
                Delivery::CaughtUp => {}
                other => bail!("{other:?} has come in place of an event"),
            }
        }
    }
}
