//! The writing end of a bulk topic.

use std::ops::{Deref, DerefMut, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use hivesync_codec::link::SampleStamp;
use hivesync_shm::bulk::{LoanedFrame, Pool};
use hivesync_shm::hive::{ControlBlock, FileName, LockGuard, LockTarget};

use super::BulkTopic;
use super::trailer::{self, HAS_TRAILERS, TRAILER_BYTES};
use crate::topic::{BULK_SLOTS, add_publisher, bulk_slot};
use crate::{Error, HiveError, Result, clock};

/// What a publisher shares with its loans.
#[derive(Debug)]
struct Shared {
    /// The publisher's id, if its frames have a schema and so a trailer.
    id: Option<u64>,
    /// The number of its last frame.
    sequence: AtomicU64,
    control: ControlBlock,
}

/// Lends frames to be filled and published. It never waits for a subscriber.
#[derive(Debug)]
pub struct BulkPublisher {
    pool: Pool,
    max_bytes: usize,
    /// Where the publishers of its slot are described.
    pub(super) publishers_file: FileName,
    /// The lock lets `ls` count this publisher, and tells subscribers that it will wake them.
    _slot: LockGuard,
    shared: Arc<Shared>,
}

fn lock_slot(control: &ControlBlock, topic: &str) -> Result<(usize, LockGuard)> {
    for slot in 0..BULK_SLOTS {
        if let Some(lock) = control.member().try_lock(LockTarget::Write(&bulk_slot(topic, slot)))? {
            return Ok((slot, lock));
        }
    }
    Err(HiveError::limit("publishers of one bulk topic", BULK_SLOTS).into())
}

impl BulkPublisher {
    pub(super) fn open(topic: &BulkTopic, max_bytes: usize) -> Result<Self> {
        let (control, service) = topic.open()?;
        let (slot, lock) = lock_slot(&control, &topic.topic)?;
        let pool = Pool::open(service, max_bytes + TRAILER_BYTES, topic.frames)?;
        let publishers_file = FileName::BulkPublishers(topic.topic.clone(), slot);
        let id = add_publisher(&topic.core, &publishers_file, topic.schema.clone())?;
        let id = topic.schema.as_ref().map(|_| id);
        if id.is_some() {
            control.add_to_generation(HAS_TRAILERS);
        }
        control.add_to_generation(slot);
        // Wake the subscribers so that they connect now. Frames sent before they do are lost if the
        // publisher exits.
        control.notify();
        let shared = Arc::new(Shared { id, sequence: 0.into(), control });
        Ok(Self { pool, max_bytes, publishers_file, _slot: lock, shared })
    }

    /// Lends a frame of `len` bytes, which holds zeros or an earlier frame. Its memory is reserved
    /// now, so a lack of memory is an error here. Reserving makes the first few loans slow. After
    /// that, a loan of any size costs the same.
    #[inline]
    pub fn loan(&mut self, len: usize) -> Result<Loan> {
        self.loan_with(len, self.shared.id.is_some())
    }

    #[inline]
    fn loan_with(&mut self, len: usize, has_trailer: bool) -> Result<Loan> {
        Error::check_size("the frame", len, self.max_bytes)?;
        let frame = self.pool.lend(len + if has_trailer { TRAILER_BYTES } else { 0 })?;
        Ok(Loan { frame, lent: 0..len, shared: self.shared.clone() })
    }

    /// Lends a frame that is a peer's, and that has the stamp which it came with.
    pub(super) fn loan_stamped(&mut self, len: usize, stamp: SampleStamp) -> Result<Loan> {
        let control = &self.shared.control;
        if control.generation() >> HAS_TRAILERS == 0 {
            control.add_to_generation(HAS_TRAILERS);
        }
        let mut loan = self.loan_with(len, true)?;
        trailer::write(&mut loan.frame, stamp);
        Ok(loan)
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

    /// How many subscribers the topic has had, including those that have left. It changes whenever one
    /// comes, so a publisher can repeat its last frame for that one.
    pub fn subscribers_opened(&self) -> u64 {
        self.shared.control.readers_opened()
    }
}

/// A frame to fill. Dropping it publishes nothing.
#[derive(Debug)]
pub struct Loan {
    frame: LoanedFrame,
    /// The part that the caller fills.
    lent: Range<usize>,
    shared: Arc<Shared>,
}

impl Loan {
    /// Leaves only this part of it to be filled.
    pub(super) fn narrow(self, lent: Range<usize>) -> Self {
        Self { lent, ..self }
    }

    /// Gives it to every subscriber.
    #[inline]
    pub fn publish(self) -> Result<()> {
        self.send(None)
    }

    /// As [`Loan::publish`], with a source time on any clock, such as the time of an exposure. Only a
    /// frame that has a [schema](BulkTopic::schema) can carry one.
    pub fn publish_at(self, time_ns: i64) -> Result<()> {
        if self.shared.id.is_none() {
            return Err(Error::Misuse(
                "only a frame that has a schema or a type has a source time",
            ));
        }
        self.send(Some(time_ns))
    }

    #[inline]
    fn send(self, time_ns: Option<i64>) -> Result<()> {
        let Self { mut frame, shared, .. } = self;
        shared.control.member().check()?;
        if let Some(publisher) = shared.id {
            let sequence = shared.sequence.fetch_add(1, Relaxed) + 1;
            let time_ns = time_ns.unwrap_or_else(|| clock::now(shared.control.member().hive()));
            trailer::write(&mut frame, SampleStamp { publisher, sequence, time_ns });
        }
        Ok(shared.control.count_frame(|| frame.send()).map(drop)?)
    }
}

impl Deref for Loan {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.frame[self.lent.clone()]
    }
}

impl DerefMut for Loan {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.frame[self.lent.clone()]
    }
}
