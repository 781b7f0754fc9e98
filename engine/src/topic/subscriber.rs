//! The reading end of a topic.

use std::time::Duration;

use hivesync_shm::hive::{
    AuditTimer, ControlBlock, FileName, HiveChange, Member, Phase, ReaderCounts, ReaderSlot,
    WaitQueue, WaitStrategy,
};
use hivesync_shm::ring::broadcast::{self, Payload, PayloadBuffer, Read};

use super::publisher_info::{KnownPublishers, PublisherInfo, read_publisher};
use super::record::{self, MAX_RECORD_BYTES};
use super::sample::{Bytes, Sample, SampleInPlace};
use crate::membership::{Core, Start};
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
    /// Shows the next sample's record to `look`, and returns how many were missed before it.
    #[inline(always)]
    fn read(&mut self, look: &mut impl FnMut(Payload<'_>)) -> hivesync_shm::Result<Option<u64>> {
        match self.ring.read_with(&mut *look)? {
            Read::Record(sequence) if sequence == self.sequence.wrapping_add(1) => {
                self.sequence = sequence;
                Ok(Some(0))
            }
            Read::Empty => Ok(None),
            read => self.read_after_gap(read, look).map(Some),
        }
    }

    #[cold]
    fn read_after_gap(
        &mut self,
        read: Read,
        look: &mut dyn FnMut(Payload<'_>),
    ) -> hivesync_shm::Result<u64> {
        let sequence = match read {
            Read::Record(sequence) if self.has_gaps && sequence > self.sequence => Some(sequence),
            Read::Record(_) => {
                return Err(HiveError::Corrupt("a topic's samples are out of order"));
            }
            Read::Lapped | Read::Empty => self.ring.read_newest_with(look)?,
        };
        let sequence = sequence.ok_or(HiveError::Corrupt("a topic's ring has lost its place"))?;
        Ok(self.move_to(sequence))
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
    /// The record of the sample that was found last.
    record: PayloadBuffer,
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
    /// Whether there is one publisher slot, which is intact, and the last look has left nothing to
    /// give. Reading then takes fewer steps.
    is_simple: bool,
    turn: usize,
    audits: AuditTimer,
    /// What the last look found: how many samples were missed before one, or an error.
    found: Option<u64>,
    error: Option<Error>,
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

    fn update_is_simple(&mut self) {
        self.is_simple = self.found.is_none()
            && self.error.is_none()
            && self.failed == 0
            && matches!(&self.slots[..], [slot] if !slot.damaged);
    }

    /// The one publisher's slot, in the usual case that nothing else needs looking at.
    #[inline(always)]
    fn sole_slot(&mut self) -> Option<&mut PublisherSlot> {
        let is_usual = self.is_simple
            && self.control.generation() == self.tried
            && self.control.member().check().is_ok();
        self.slots.first_mut().filter(|_| is_usual)
    }

    /// Takes the sole publisher's next sample, if that is small and waiting.
    #[inline(always)]
    fn take_small(&mut self, record: &mut PayloadBuffer) -> bool {
        let Some(slot) = self.sole_slot() else { return false };
        let sequence = slot.sequence.wrapping_add(1);
        if slot.ring.peek_small(record).is_none_or(|it| it.sequence() != sequence) {
            return false;
        }
        slot.ring.pass_small();
        slot.sequence = sequence;
        self.counts.position = self.counts.position.wrapping_add(1);
        self.reader_slot.iter().for_each(|slot| slot.report_position(self.counts.position));
        true
    }

    /// Whether there is a sample or an error to give. A new sample's record is shown to `show`,
    /// which may be shown torn ones before it.
    fn look(&mut self, phase: Phase, has_spun: bool, show: &mut impl FnMut(Payload<'_>)) -> bool {
        if self.found.is_some() || self.error.is_some() {
            return true;
        }
        if !has_spun {
            phase.spin_until(|| self.slots.iter().any(|slot| slot.ring.watcher()()));
        }
        match self.poll(phase, show) {
            Ok(found) => self.found = found,
            Err(error) => self.error = Some(error),
        }
        self.update_is_simple();
        self.found.is_some() || self.error.is_some()
    }

    fn poll(&mut self, phase: Phase, show: &mut impl FnMut(Payload<'_>)) -> Result<Option<u64>> {
        self.control.member().check()?;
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
                (false, false) => slot.read(show),
                (false, true) => slot.ring.audit().and_then(|()| slot.read(show)),
                (true, false) => Ok(None),
                (true, true) => {
                    let newest = slot.ring.read_newest_with(&mut *show).ok().flatten();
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

    /// Counts what the last look has found, and returns how many samples were missed before it.
    fn take_found(&mut self) -> Result<u64> {
        self.control.member().check()?;
        let found = self.found.take().ok_or_else(|| self.error.take().unwrap_or(Error::TimedOut));
        match &found {
            Ok(missed) => {
                self.counts.position = self.counts.position.wrapping_add(*missed).wrapping_add(1);
                self.counts.missed = self.counts.missed.saturating_add(*missed);
            }
            Err(error) => self.counts.repairs += u64::from(error.is_corrupt()),
        }
        self.reader_slot.iter().for_each(|slot| slot.report(self.counts));
        self.update_is_simple();
        found
    }

    #[inline(always)]
    fn sample<'a>(&'a mut self, record: &'a PayloadBuffer, missed: u64) -> Result<Sample<'a>> {
        let PublisherSlot { sequence, publishers_file, publishers, .. } =
            &mut self.slots[self.turn];
        let Some((stamp, payload)) = record::split(record.bytes(), *sequence, self.is_remote)
        else {
            return Err(impossible_length());
        };
        let control = &self.control;
        let file = &*publishers_file;
        let publisher = publishers.get(stamp.publisher, move |id| {
            read_publisher(control.member().hive(), file, Some(id))
        });
        Ok(Sample { payload, missed, stamp, publisher, ring: self.turn })
    }
}

#[cold]
fn impossible_length() -> Error {
    Error::corrupt("a topic's sample has an impossible length")
}

impl Subscriber {
    pub(crate) fn open(core: &Core, topic: &str) -> Result<Self> {
        Self::open_at(core, topic, Start::Newest)
    }

    pub(crate) fn open_at(core: &Core, topic: &str, start: Start) -> Result<Self> {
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
            is_simple: false,
            turn: 0,
            audits: AuditTimer::default(),
            found: None,
            error: None,
            counts: ReaderCounts::default(),
            reader_slot: None,
            control,
        };
        // Publishers avoid a damaged slot, so it must not prevent subscribing either.
        slots.open(slots.control.generation()).or_else(Error::unless_corrupt)?;
        for slot in slots.slots.iter_mut().filter(|_| start == Start::Newest) {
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
        let record = PayloadBuffer::new(MAX_RECORD_BYTES);
        Ok(Self { slots, record, wait_queue, wait_strategy: core.wait_strategy.clone() })
    }

    /// The topic's live publishers. Those of a peer's topic are known only by their samples.
    pub fn publishers(&self) -> Vec<PublisherInfo> {
        super::local_publishers(self.slots.control.member().hive(), &self.slots.topic, false)
    }

    fn look(&mut self, phase: Phase) -> bool {
        self.slots.look(phase, false, &mut |payload| self.record.fill(payload))
    }

    /// The next sample, if one is waiting.
    #[inline]
    pub fn try_recv(&mut self) -> Result<Option<Sample<'_>>> {
        let missed = match self.slots.take_small(&mut self.record) {
            true => 0,
            false if self.look(Phase::Poll) => self.slots.take_found()?,
            false => return Ok(None),
        };
        self.slots.sample(&self.record, missed).map(Some)
    }

    /// Waits for the next sample.
    #[inline(always)]
    pub fn recv(&mut self, timeout: Duration) -> Result<Sample<'_>> {
        if !self.wait_strategy.takes_turns() && self.slots.take_small(&mut self.record) {
            return self.slots.sample(&self.record, 0);
        }
        let missed = self.await_sample(timeout)?;
        self.slots.sample(&self.record, missed)
    }

    /// Waits for a sample and takes it. Returns how many were missed before it.
    fn await_sample(&mut self, timeout: Duration) -> Result<u64> {
        let Self { slots, record, wait_queue, wait_strategy } = self;
        let is_taken = wait_strategy.wait(
            wait_queue.signal(),
            timeout,
            #[inline(always)]
            |phase| {
                let has_spun = slots.sole_slot().map(|slot| phase.spin_until(slot.ring.watcher()));
                if slots.take_small(record) {
                    return Some(true);
                }
                let show = &mut |payload: Payload<'_>| record.fill(payload);
                slots.look(phase, has_spun.is_some(), show).then_some(false)
            },
        );
        if is_taken == Some(true) { Ok(0) } else { slots.take_found() }
    }

    /// As [`Subscriber::recv`], but runs `read` on the sample where it lies in shared memory. Use
    /// it to look at a part of a large sample, or to copy one straight to where it is needed.
    ///
    /// If the publisher overwrites the sample meanwhile, the result is discarded, the sample counts
    /// as [missed](Subscriber::missed), and `read` runs again on the newest. So `read` may see torn
    /// bytes, and should only compute its result. The result that is returned is of a whole sample.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # let hive = hivesync_testkit::TestHive::new();
    /// # let node = hive.join("planner");
    /// let mut scans = node.subscribe("lidar/scan")?;
    /// # node.publisher("lidar/scan")?.publish(&[0; 8640])?;
    /// let range_ahead = scans.recv_in_place(Duration::from_secs(1), |scan| {
    ///     let mut bytes = [0; 4];
    ///     scan.read(4 * 1080, &mut bytes).map(|()| f32::from_le_bytes(bytes))
    /// })??;
    /// # assert_eq!(range_ahead, 0.0);
    /// # Ok::<(), hivesync::Error>(())
    /// ```
    pub fn recv_in_place<T>(
        &mut self,
        timeout: Duration,
        mut read: impl FnMut(&SampleInPlace<'_>) -> T,
    ) -> Result<T> {
        let Self { slots, record, wait_queue, wait_strategy } = self;
        let is_remote = slots.is_remote;
        let mut read = |bytes: Bytes<'_>| SampleInPlace::new(bytes, is_remote).map(|it| read(&it));
        // A waiter may have found it already.
        let mut value = slots.found.and_then(|_| read(Bytes::Private(record.bytes())));
        let mut show = |payload: Payload<'_>| value = read(Bytes::Shared(payload));
        wait_strategy.wait(wait_queue.signal(), timeout, |phase| {
            slots.look(phase, false, &mut show).then_some(())
        });
        slots.take_found()?;
        value.ok_or_else(impossible_length)
    }

    /// How many samples it has missed since it was opened.
    pub fn missed(&self) -> u64 {
        self.slots.counts.missed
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
        self.look(phase)
    }
}
