//! The writing end of a bulk topic.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use hivesync_shm::bulk::{LoanedFrame, Pool};
use hivesync_shm::hive::{ControlBlock, LockGuard, LockTarget};

use super::BulkTopic;
use crate::topic::{BULK_SLOTS, bulk_slot};
use crate::{Error, Result};

/// Lends frames to be filled and published. It never waits for a subscriber.
#[derive(Debug)]
pub struct BulkPublisher {
    pool: Pool,
    max_bytes: usize,
    /// The lock lets `ls` count this publisher, and tells subscribers that it will wake them.
    _slot: Option<LockGuard>,
    control: Arc<ControlBlock>,
}

impl BulkPublisher {
    pub(super) fn open(topic: &BulkTopic, max_bytes: usize) -> Result<Self> {
        let (control, service) = topic.open()?;
        let lock = |slot| {
            control.member().try_lock(LockTarget::Write(&bulk_slot(&topic.topic, slot))).transpose()
        };
        let slot = (0..BULK_SLOTS).find_map(lock).transpose()?;
        let pool = Pool::open(service, max_bytes, topic.frames)?;
        control.add_to_generation(0);
        // Wake the subscribers so that they connect now. Frames sent before they do are lost if the
        // publisher exits.
        control.notify();
        Ok(Self { pool, max_bytes, _slot: slot, control: Arc::new(control) })
    }

    /// Lends a frame of `len` bytes, which holds zeros or an earlier frame. Its memory is reserved
    /// now, so a lack of memory is an error here. Reserving makes the first few loans slow. After
    /// that, a loan of any size costs the same.
    #[inline]
    pub fn loan(&mut self, len: usize) -> Result<Loan> {
        Error::check_size("the frame", len, self.max_bytes)?;
        Ok(Loan { frame: self.pool.lend(len)?, control: self.control.clone() })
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
    frame: LoanedFrame,
    control: Arc<ControlBlock>,
}

impl Loan {
    /// Gives it to every subscriber.
    #[inline]
    pub fn publish(self) -> Result<()> {
        let Self { frame, control } = self;
        control.member().check()?;
        Ok(control.count_frame(|| frame.send()).map(drop)?)
    }
}

impl Deref for Loan {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.frame
    }
}

impl DerefMut for Loan {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.frame
    }
}
