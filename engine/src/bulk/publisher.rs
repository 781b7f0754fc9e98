//! The writing end of a bulk topic.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use hivesync_shm::bulk::{Lent, Pool};
use hivesync_shm::hive::{Anchor, Claim, Subject};

use super::BulkTopic;
use crate::topic::{BULK_SEATS, bulk_seat};
use crate::{Error, Result};

/// Lends frames to be filled and published. It never waits for a subscriber.
#[derive(Debug)]
pub struct BulkPublisher {
    pool: Pool,
    max_bytes: usize,
    /// So that onlookers count it, and subscribers know that it will wake them.
    _seat: Option<Claim>,
    anchor: Arc<Anchor>,
}

impl BulkPublisher {
    pub(super) fn open(topic: &BulkTopic, max_bytes: usize) -> Result<Self> {
        let (anchor, service) = topic.open()?;
        let claim = |seat| {
            anchor.member().try_claim(Subject::Write(&bulk_seat(&topic.topic, seat))).transpose()
        };
        let seat = (0..BULK_SEATS).find_map(claim).transpose()?;
        let pool = Pool::open(service, max_bytes, topic.frames)?;
        anchor.set_edition(1);
        // So that subscribers connect now: what a publisher has sent before that goes when it does.
        anchor.notify();
        Ok(Self { pool, max_bytes, _seat: seat, anchor: Arc::new(anchor) })
    }

    /// Lends a frame of `len` bytes, which holds zeros or an earlier frame. Its memory is reserved now, so a
    /// lack of room is an error here. That takes time the first few times; after that, any size costs the same.
    #[inline]
    pub fn loan(&mut self, len: usize) -> Result<Loan> {
        Error::check_size("the frame", len, self.max_bytes)?;
        Ok(Loan { lent: self.pool.lend(len)?, anchor: self.anchor.clone() })
    }

    /// Publishes a copy of `payload`.
    pub fn publish(&mut self, payload: &[u8]) -> Result<()> {
        let mut loan = self.loan(payload.len())?;
        loan.copy_from_slice(payload);
        loan.publish()
    }

    /// The longest frame that it lends.
    pub fn max_bytes(&self) -> usize {
        self.max_bytes
    }

    /// How many subscribers there are, other iceoryx2 programs included. Each gets what is published after
    /// this call. One that was killed counts until the next publisher or subscriber opens.
    pub fn subscribers(&self) -> usize {
        self.pool.subscribers()
    }
}

/// A frame to fill. Dropping it publishes nothing.
#[derive(Debug)]
pub struct Loan {
    lent: Lent,
    anchor: Arc<Anchor>,
}

impl Loan {
    /// Gives it to every subscriber.
    #[inline]
    pub fn publish(self) -> Result<()> {
        let Self { lent, anchor } = self;
        anchor.member().check()?;
        Ok(anchor.count_frame(|| lent.send()).map(drop)?)
    }
}

impl Deref for Loan {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.lent
    }
}

impl DerefMut for Loan {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.lent
    }
}
