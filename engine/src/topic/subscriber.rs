//! The reading end of a topic.

use std::ops::Deref;
use std::time::Duration;

use hivesync_codec::link::SampleStamp;
use hivesync_shm::hive::{
    AuditTimer, ControlBlock, FileName, HiveChange, Member, Phase, ReaderCounts, ReaderSlot,
    WaitQueue, WaitStrategy,
};
use hivesync_shm::ring::broadcast::{self, Read};

use super::publisher_info::{KnownPublishers, PublisherInfo, read_publisher};
use super::record::{self, MAX_RECORD_BYTES};
use crate::membership::Core;
use crate::name::NameKind;
use crate::refusal::{self, RefusalNotice};
use crate::waiter::sealed::Sealed;
use crate::{Error, HiveError, Result, Source};

#[derive(Debug)]
struct PublisherSlot {
    ring: broadcast::Reader,
    /// The last sequence number read or skipped.
    sequence: u64,
    /// A damaged ring is skipped until an audit finds that its newest record is whole.
    damaged: bool,
    /// Whether a bridge writes the ring. A bridge skips the numbers of samples that never arrived.
    has_gaps: bool,
    publishers_file: FileName,
    publishers: KnownPublishers,
}

impl PublisherSlot {
    /// Reads the next sample, and returns how many were missed before it.
    #[inline]
    fn read(&mut self, out: &mut Vec<u8>) -> hivesync_shm::Result<Option<u64>> {
        let sequence = match self.ring.read(out)? {
            Read::Empty => return Ok(None),
            Read::Record(sequence) if sequence == self.sequence.wrapping_add(1) => Some(sequence),
            Read::Record(sequence) if self.has_gaps && sequence > self.sequence => Some(sequence),
            Read::Record(_) => {
                return Err(HiveError::Corrupt("a topic's samples are out of order"));
            }
            Read::Lapped => self.ring.read_newest(out)?,
        };
        let sequence = sequence.ok_or(HiveError::Corrupt("a topic's ring has lost its place"))?;
        Ok(Some(self.move_to(sequence)))
    }

    /// Returns how many samples lie between.
    fn move_to(&mut self, sequence: u64) -> u64 {
        sequence.saturating_sub(std::mem::replace(&mut self.sequence, sequence)).saturating_sub(1)
    }
}

/// Receives a topic's samples, in each publisher's order. A subscriber that falls a whole ring
/// behind continues from the newest sample, and is told how many it missed.
#[derive(Debug)]
pub struct Subscriber {
    slots: PublisherSlots,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

#[derive(Debug)]
struct PublisherSlots {
    topic: String,
    is_remote: bool,
    refusal: RefusalNotice,
    slots: Vec<PublisherSlot>,
    /// A bit for each publisher slot that has been tried, and for each of those that could not be opened.
    tried: u64,
    failed: u64,
    turn: usize,
    audits: AuditTimer,
    record: Vec<u8>,
    /// What the last look found: how many were missed before `record`, or an error.
    found: Option<Result<u64>>,
    /// Its position is the sum of the publisher slots' sequence numbers.
    counts: ReaderCounts,
    reader_slot: Option<ReaderSlot>,
    control: ControlBlock,
}

impl PublisherSlots {
    /// Opens the publisher slots that `bits` lists, and returns the first failure.
    #[cold]
    fn open(&mut self, bits: u64) -> Result<()> {
        let mut outcome = Ok(());
        self.tried |= bits;
        self.failed &= !bits;
        for number in super::slots(bits) {
            let file = FileName::PublisherSlot(self.topic.clone(), number);
            let region = self.control.member().hive().open_segment(&file);
            let region = region
                .and_then(|region| region.ok_or(HiveError::Corrupt("a topic's ring is missing")));
            match region.and_then(broadcast::Reader::new) {
                Ok(ring) => self.slots.push(PublisherSlot {
                    ring,
                    sequence: 0,
                    damaged: false,
                    has_gaps: self.is_remote,
                    publishers_file: FileName::Publishers(self.topic.clone(), number),
                    publishers: KnownPublishers::default(),
                }),
                Err(error) => {
                    self.failed |= 1 << number;
                    outcome = outcome.and(Err(error.into()));
                }
            }
        }
        outcome
    }

    #[inline]
    fn look(&mut self, phase: Phase) -> bool {
        if self.found.is_none() {
            self.found = self.poll(phase).transpose();
        }
        self.found.is_some()
    }

    #[inline]
    fn poll(&mut self, phase: Phase) -> Result<Option<u64>> {
        self.control.member().check()?;
        match self.slots.as_slice() {
            [slot] => phase.spin_until(slot.ring.watcher()),
            slots => phase.spin_until(|| slots.iter().any(|slot| slot.ring.watcher()())),
        }
        let new = self.control.generation() & !self.tried;
        let audit = self.audits.is_due(phase);
        if new != 0 {
            self.open(new)?;
        } else if audit && self.failed != 0 {
            // Their damage has been reported.
            self.open(self.failed).or_else(Error::unless_corrupt)?;
        }
        for _ in 0..self.slots.len() {
            self.turn = if self.turn + 1 < self.slots.len() { self.turn + 1 } else { 0 };
            let slot = &mut self.slots[self.turn];
            let read = match (slot.damaged, audit) {
                (false, false) => slot.read(&mut self.record),
                (false, true) => slot.ring.audit().and_then(|()| slot.read(&mut self.record)),
                (true, false) => Ok(None),
                (true, true) => {
                    let newest = slot.ring.read_newest(&mut self.record).ok().flatten();
                    slot.damaged = newest.is_none();
                    Ok(newest
                        .filter(|&newest| newest != slot.sequence)
                        .map(|newest| slot.move_to(newest)))
                }
            };
            if let Some(missed) = read.inspect_err(|_| slot.damaged = true)? {
                return Ok(Some(missed));
            }
        }
        if self.refusal.take(&self.control) {
            refusal::check(&self.control, self.topic.as_str())?;
        }
        Ok(None)
    }

    #[inline]
    fn take(&mut self) -> Result<Sample<'_>> {
        self.control.member().check()?;
        let found = self.found.take().unwrap_or(Err(Error::TimedOut));
        match &found {
            Ok(missed) => {
                self.counts.position = self.counts.position.wrapping_add(*missed).wrapping_add(1);
                self.counts.missed = self.counts.missed.saturating_add(*missed);
            }
            Err(error) => self.counts.repairs += u64::from(error.is_corrupt()),
        }
        if let Some(slot) = &self.reader_slot {
            slot.report(self.counts);
        }
        let missed = found?;
        let PublisherSlot { sequence, publishers_file, publishers, .. } =
            &mut self.slots[self.turn];
        let Some((stamp, payload)) = record::split(&self.record, *sequence, self.is_remote) else {
            return Err(Error::corrupt("a topic's sample has an impossible length"));
        };
        let hive = self.control.member().hive();
        let read = || read_publisher(hive, publishers_file, Some(stamp.publisher));
        let publisher = publishers.get(stamp.publisher, read);
        Ok(Sample { payload, missed, stamp, publisher, ring: self.turn })
    }
}

impl Subscriber {
    pub(crate) fn open(core: &Core, topic: &str) -> Result<Self> {
        let is_remote = NameKind::Topic.check_anywhere(topic)?;
        let control = ControlBlock::open(&core.member, FileName::Topic(topic.into()))?;
        let wait_queue = control.wait_queue().clone();
        let mut slots = PublisherSlots {
            topic: topic.into(),
            is_remote,
            refusal: RefusalNotice::default(),
            slots: Vec::new(),
            tried: 0,
            failed: 0,
            turn: 0,
            audits: AuditTimer::default(),
            record: Vec::with_capacity(MAX_RECORD_BYTES),
            found: None,
            counts: ReaderCounts::default(),
            reader_slot: None,
            control,
        };
        // Publishers avoid a damaged slot, so it must not prevent subscribing either.
        slots.open(slots.control.generation()).or_else(Error::unless_corrupt)?;
        for slot in &mut slots.slots {
            match slot.ring.skip_to_end() {
                Ok(sequence) => slot.sequence = sequence.unwrap_or(0),
                Err(_) => slot.damaged = true,
            }
            slots.counts.position = slots.counts.position.wrapping_add(slot.sequence);
        }
        // Register last, so that a publisher that counts this subscriber knows that it will get the
        // next sample.
        slots.reader_slot = Some(slots.control.register_reader(slots.counts)?);
        if is_remote {
            core.member.hive().notify_change(HiveChange::Local);
        }
        Ok(Self { slots, wait_queue, wait_strategy: core.wait_strategy.clone() })
    }

    /// The topic's live publishers. Those of a peer's topic are known only by their samples.
    pub fn publishers(&self) -> Vec<PublisherInfo> {
        super::local_publishers(self.slots.control.member().hive(), &self.slots.topic, false)
    }

    /// The next sample, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Sample<'_>>> {
        if self.slots.look(Phase::Poll) { self.slots.take().map(Some) } else { Ok(None) }
    }

    /// Waits for the next sample.
    #[inline]
    pub fn recv(&mut self, timeout: Duration) -> Result<Sample<'_>> {
        let Self { slots, wait_queue, wait_strategy } = self;
        wait_strategy.wait(
            wait_queue.signal(),
            timeout,
            #[inline(always)]
            |phase| slots.look(phase).then_some(()),
        );
        slots.take()
    }
}

impl Source for Subscriber {}

impl Sealed for Subscriber {
    fn member(&self) -> &Member {
        self.slots.control.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.slots.look(phase)
    }
}

/// One payload of a topic. It is the subscriber's own copy, so holding it delays nobody.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    payload: &'a [u8],
    missed: u64,
    stamp: SampleStamp,
    publisher: Option<&'a PublisherInfo>,
    /// Which of its subscriber's rings it has come from.
    pub(crate) ring: usize,
}

impl<'a> Sample<'a> {
    /// The bytes that were published.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// Its source time: the time that was given to `publish_at`, or else the publishing host's
    /// [`now_ns`](crate::now_ns).
    pub fn time_ns(&self) -> i64 {
        self.stamp.time_ns
    }

    /// Its sequence number, which is one more than that of its publisher's last sample. A new publisher
    /// may continue from the number of one that has left.
    pub fn sequence(&self) -> u64 {
        self.stamp.sequence
    }

    /// Who published it, and its schema. None if it has crossed a bridge of the first release, which
    /// also replaces its time and number, or if 128 later publishers have come and gone since.
    pub fn publisher(&self) -> Option<&'a PublisherInfo> {
        self.publisher
    }

    /// How many of its publisher's samples were overwritten unread, or left out by a link, just
    /// before this one.
    pub fn missed(&self) -> u64 {
        self.missed
    }
}

impl Deref for Sample<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.payload
    }
}
