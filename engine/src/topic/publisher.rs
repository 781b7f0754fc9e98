//! The writing end of a topic.

use hivesync_codec::data::Schema;
use hivesync_codec::link::SampleStamp;
use hivesync_shm::hive::{ControlBlock, FileName, Hive, LockGuard, LockTarget, Member, Watched};
use hivesync_shm::ring::broadcast;

use super::publisher_info::{PublisherInfo, RecentPublishers};
use super::record::{self, MAX_RECORD_BYTES};
use crate::limits::{MAX_PAYLOAD_BYTES, MAX_PUBLISHERS};
use crate::membership::Core;
use crate::name::NameKind;
use crate::{Error, HiveError, Result, clock, now_ns};

/// Publishes on a topic. It never waits for a subscriber.
#[derive(Debug)]
pub struct Publisher {
    ring: RingWriter,
    id: u64,
}

/// The writing end of one publisher slot.
#[derive(Debug)]
pub(crate) struct RingWriter {
    ring: broadcast::Writer,
    sequence: u64,
    /// Where the slot's publishers are described.
    pub publishers_file: FileName,
    _slot: (Watched, LockGuard),
    pub control: ControlBlock,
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

impl RingWriter {
    /// Takes a free slot. `describe` is given the slot's file of publishers, before anyone is told.
    pub fn open(
        core: &Core,
        topic: &str,
        describe: impl FnOnce(&FileName) -> Result<()>,
    ) -> Result<Self> {
        let member = &core.member;
        let words = broadcast::words(core.topic_bytes, MAX_RECORD_BYTES);
        let control = ControlBlock::open(member, FileName::Topic(topic.into()))?;
        for number in 0..MAX_PUBLISHERS {
            let slot = FileName::PublisherSlot(topic.into(), number);
            if let Some(lock) = member.try_lock(LockTarget::Write(&slot))?
                && let Some((ring, sequence)) =
                    open_ring(member, &slot, control.generation() >> number & 1 != 0, words)?
            {
                let publishers_file = FileName::Publishers(topic.into(), number);
                describe(&publishers_file)?;
                control.add_to_generation(number);
                // So that subscribers map the ring now, and not while the first samples pass.
                control.notify();
                let _slot = (member.watch(slot), lock);
                return Ok(Self { ring, sequence, publishers_file, _slot, control });
            }
        }
        Err(HiveError::limit("publishers of one topic", MAX_PUBLISHERS).into())
    }

    /// `prefix` is called while the ring's lines are being fetched, so reading the clock there
    /// delays nobody.
    #[inline(always)]
    fn write<const N: usize>(
        &mut self,
        prefix: impl FnOnce(&Hive) -> [u64; N],
        payload: &[u8],
    ) -> Result<()> {
        self.ring.prefetch(8 * N + payload.len());
        Error::check_size("the sample", payload.len(), MAX_PAYLOAD_BYTES)?;
        self.control.member().check()?;
        let prefix = prefix(self.control.member().hive());
        self.sequence = self.sequence.wrapping_add(1);
        self.ring.write_after(self.sequence, prefix, payload);
        self.control.notify();
        Ok(())
    }

    /// Publishes a peer's sample, after `missed` that never arrived. One with no stamp, from an older
    /// bridge, gets the time of its arrival.
    pub fn write_remote(
        &mut self,
        missed: u64,
        stamp: Option<SampleStamp>,
        payload: &[u8],
    ) -> Result<()> {
        self.sequence = self.sequence.wrapping_add(missed.min(u32::MAX.into()));
        let stamp = stamp.unwrap_or_else(|| SampleStamp {
            publisher: 0,
            sequence: self.sequence.wrapping_add(1),
            time_ns: now_ns() as i64,
        });
        self.write(|_| record::remote_prefix(stamp), payload)
    }
}

/// Adds a publisher of this node to a slot's file, and returns its id.
pub(crate) fn add_publisher(core: &Core, file: &FileName, schema: Option<Schema>) -> Result<u64> {
    let hive = core.member.hive();
    let mut recent = RecentPublishers::load(hive, file)?;
    let id = recent.add(PublisherInfo::new(hive, &core.name, schema), ()).0.id();
    recent.save(&core.member, file).map(|()| id)
}

impl Publisher {
    pub(crate) fn open_untyped(core: &Core, topic: &str) -> Result<Self> {
        Self::open(core, topic, None)
    }

    pub(crate) fn open(core: &Core, topic: &str, schema: Option<Schema>) -> Result<Self> {
        NameKind::Topic.check(topic)?;
        let mut id = 0;
        let ring = RingWriter::open(core, topic, |file| {
            id = add_publisher(core, file, schema)?;
            Ok(())
        })?;
        Ok(Self { ring, id })
    }

    /// Sends a copy of `payload` to every subscriber. Its source time is the
    /// [hive's clock](crate::Node::now).
    #[inline]
    pub fn publish(&mut self, payload: &[u8]) -> Result<()> {
        self.ring.write(|hive| record::local_prefix(self.id, clock::now(hive)), payload)
    }

    /// As [`Publisher::publish`], with a source time on any clock, such as a sensor's.
    #[inline]
    pub fn publish_at(&mut self, payload: &[u8], time_ns: i64) -> Result<()> {
        self.ring.write(|_| record::local_prefix(self.id, time_ns), payload)
    }

    /// How many subscribers there are. Each gets what is published after this call.
    pub fn subscribers(&self) -> usize {
        let control = &self.ring.control;
        control.readers(control.member().hive()).count()
    }

    /// How many subscribers the topic has had, including those that have left. It changes whenever one
    /// comes, so a publisher can repeat its last sample for that one.
    pub fn subscribers_opened(&self) -> u64 {
        self.ring.control.readers_opened()
    }
}
