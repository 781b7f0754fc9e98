//! The writing end of a topic.

use hivesync_shm::hive::{ControlBlock, FileName, LockGuard, LockTarget, Member, Watched};
use hivesync_shm::ring::broadcast;

use crate::limits::{MAX_PAYLOAD_BYTES, MAX_PUBLISHERS};
use crate::membership::Core;
use crate::name::NameKind;
use crate::{Error, HiveError, Result};

/// Publishes on a topic. It never waits for a subscriber.
#[derive(Debug)]
pub struct Publisher {
    ring: broadcast::Writer,
    sequence: u64,
    _slot: (Watched, LockGuard),
    control: ControlBlock,
}

/// The publisher slot's ring and its last sequence number; none if that ring is too small or damaged.
fn open_ring(
    member: &Member,
    slot: &FileName,
    is_announced: bool,
    words: usize,
) -> Result<Option<(broadcast::Writer, u64)>> {
    // A ring that the control block does not announce is left over, and its old samples must not be
    // delivered.
    let existing = if is_announced { member.hive().open_segment(slot) } else { Ok(None) };
    let opened = existing.and_then(|existing| {
        let region = match existing {
            Some(region) if region.word_count() < words => return Ok(None),
            Some(region) => region,
            None => {
                let draft = member.draft(slot, words)?;
                draft.replace(slot)?;
                draft.body().clone()
            }
        };
        broadcast::Writer::resume(region).map(Some)
    });
    match opened {
        Err(HiveError::Corrupt(_)) => Ok(None),
        opened => Ok(opened?.map(|(ring, sequence)| (ring, sequence.unwrap_or(0)))),
    }
}

impl Publisher {
    pub(crate) fn open(core: &Core, topic: &str) -> Result<Self> {
        NameKind::Topic.check(topic)?;
        Self::open_anywhere(core, topic)
    }

    pub(crate) fn open_anywhere(core: &Core, topic: &str) -> Result<Self> {
        let member = &core.member;
        let words = broadcast::words(core.topic_bytes, MAX_PAYLOAD_BYTES);
        let control = ControlBlock::open(member, FileName::Topic(topic.into()))?;
        for number in 0..MAX_PUBLISHERS {
            let slot = FileName::PublisherSlot(topic.into(), number);
            if let Some(lock) = member.try_lock(LockTarget::Write(&slot))?
                && let Some((ring, sequence)) =
                    open_ring(member, &slot, control.generation() >> number & 1 != 0, words)?
            {
                control.add_to_generation(number);
                // So that subscribers map the ring now, and not while the first samples pass.
                control.notify();
                return Ok(Self { ring, sequence, _slot: (member.watch(slot), lock), control });
            }
        }
        Err(HiveError::limit("publishers of one topic", MAX_PUBLISHERS).into())
    }

    /// Sends a copy of `payload` to every subscriber.
    #[inline]
    pub fn publish(&mut self, payload: &[u8]) -> Result<()> {
        Error::check_size("the sample", payload.len(), MAX_PAYLOAD_BYTES)?;
        self.control.member().check()?;
        self.sequence = self.sequence.wrapping_add(1);
        self.ring.write(self.sequence, payload);
        self.control.notify();
        Ok(())
    }

    /// Leaves out sequence numbers, which only a peer's topic may.
    pub(crate) fn skip(&mut self, samples: u32) {
        self.sequence = self.sequence.wrapping_add(samples.into());
    }

    pub(crate) fn control(&self) -> &ControlBlock {
        &self.control
    }

    /// How many subscribers there are. Each gets what is published after this call.
    pub fn subscribers(&self) -> usize {
        self.control.readers(self.control.member().hive()).count()
    }
}
