//! The writing end of a topic.

use hivesync_shm::hive::{Anchor, Claim, FileName, Member, Subject, Watched};
use hivesync_shm::ring::broadcast;

use crate::limits::{MAX_PAYLOAD_BYTES, MAX_PUBLISHERS};
use crate::membership::Core;
use crate::name::Named;
use crate::{Error, HiveError, Result};

/// Publishes on a topic. It never waits for a subscriber.
#[derive(Debug)]
pub struct Publisher {
    ring: broadcast::Writer,
    sequence: u64,
    _seat: (Watched, Claim),
    anchor: Anchor,
}

/// The seat's ring and its last sequence number; none if that ring is too small or damaged.
fn open_ring(
    member: &Member,
    (seat, is_announced): (&FileName, bool),
    words: usize,
) -> Result<Option<(broadcast::Writer, u64)>> {
    // A ring that the anchor does not announce is a leftover, whose samples nobody may take for new.
    let existing = if is_announced { member.hive().open_segment(seat) } else { Ok(None) };
    let opened = existing.and_then(|existing| {
        let region = match existing {
            Some(region) if region.word_count() < words => return Ok(None),
            Some(region) => region,
            None => {
                let draft = member.draft(seat, words)?;
                draft.replace(seat)?;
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
        Named::Topic.check(topic)?;
        Self::open_anywhere(core, topic)
    }

    pub(crate) fn open_anywhere(core: &Core, topic: &str) -> Result<Self> {
        let (member, words) = (&core.member, broadcast::words(core.topic_bytes, MAX_PAYLOAD_BYTES));
        let anchor = Anchor::open(member, FileName::Topic(topic.into()))?;
        for number in 0..MAX_PUBLISHERS {
            let seat = FileName::Seat(topic.into(), number);
            if let Some(claim) = member.try_claim(Subject::Write(&seat))?
                && let Some((ring, sequence)) =
                    open_ring(member, (&seat, anchor.edition() >> number & 1 != 0), words)?
            {
                anchor.add_to_edition(number);
                // So that subscribers map the ring now, and not while the first samples pass.
                anchor.notify();
                return Ok(Self { ring, sequence, _seat: (member.watch(seat), claim), anchor });
            }
        }
        Err(HiveError::limit("publishers of one topic", MAX_PUBLISHERS).into())
    }

    /// Sends a copy of `payload` to every subscriber.
    #[inline]
    pub fn publish(&mut self, payload: &[u8]) -> Result<()> {
        Error::check_size("the sample", payload.len(), MAX_PAYLOAD_BYTES)?;
        self.anchor.member().check()?;
        self.sequence = self.sequence.wrapping_add(1);
        self.ring.write(self.sequence, payload);
        self.anchor.notify();
        Ok(())
    }

    /// Leaves out sequence numbers, which only a peer's topic may.
    pub(crate) fn skip(&mut self, samples: u32) {
        self.sequence = self.sequence.wrapping_add(samples.into());
    }

    pub(crate) fn anchor(&self) -> &Anchor {
        &self.anchor
    }

    /// How many subscribers there are. Each gets what is published after this call.
    pub fn subscribers(&self) -> usize {
        self.anchor.readers(self.anchor.member().hive()).count()
    }
}
