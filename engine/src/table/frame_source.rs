//! Follows a table and makes its frames, so that they can be forwarded.

use hivesync_codec::table::deltas::{self, Deltas, Form};
use hivesync_codec::table::{Catalog, State};
use hivesync_shm::hive::{
    ControlBlock, FileName, Member, Phase, ReaderCounts, ReaderSlot, WaitQueue,
};
use hivesync_shm::ring::broadcast::{PayloadBuffer, Read};

use super::SnapshotReader;
use super::framer::{Framer, Frames};
use super::log_reader::LogReader;
use super::record::{self, Head};
use super::replica::{Origin, Replica};
use super::tick_time::TickTime;
use crate::membership::Core;
use crate::waiter::sealed::Sealed;
use crate::{Result, Source};

/// The most bytes of the log that a replay reads. It bounds the time that one takes.
const MAX_REPLAYED_BYTES: usize = 1 << 20;

/// How a [`FrameSource`] has reached its present tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    /// By reading the log's next record. Its [frames](FrameSource::record) lead to that tick.
    Logged,
    /// By reading the snapshot.
    Jumped,
}

/// One tick's frames.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    /// The tick.
    pub tick_time: TickTime,
    /// The position in the log after this tick.
    pub position: u64,
    frames: &'a Frames,
}

impl Record<'_> {
    /// Hands over each frame.
    #[inline]
    pub fn frames(&self, each: impl FnMut(&[u8])) {
        self.frames.iter().for_each(each);
    }
}

/// An ordinary tick that has been read again from the log.
struct PastTick {
    tick_time: TickTime,
    position: u64,
    form: Form,
    words: Vec<u32>,
}

impl PastTick {
    fn deltas(&self) -> Deltas<'_> {
        Deltas { form: self.form, words: &self.words }
    }
}

/// Follows a table in order to forward its frames. It counts as one of the table's readers.
#[derive(Debug)]
pub struct FrameSource {
    snapshot_reader: SnapshotReader,
    log_reader: LogReader,
    framer: Framer,
    /// The replica's catalog version that the framer has.
    catalog_version: u64,
    counts: ReaderCounts,
    slot: ReaderSlot,
    control: ControlBlock,
}

impl FrameSource {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        let control = ControlBlock::open(&core.member, FileName::Table(name.into()))?;
        let mut snapshot_reader = SnapshotReader::new(&name.into());
        let mut log_reader = LogReader::default();
        log_reader.jump(&mut snapshot_reader, &control)?;
        let replica @ Replica { catalog, info, .. } = &log_reader.replica;
        let counts = ReaderCounts { position: info.tick_time.tick, ..ReaderCounts::default() };
        Ok(Self {
            framer: Framer::new(catalog, info.tick_time.tick, replica.values(), info.is_mirror),
            catalog_version: replica.catalog_version,
            snapshot_reader,
            log_reader,
            counts,
            slot: control.register_reader(counts)?,
            control,
        })
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        self.snapshot_reader.table()
    }

    /// Where to sleep until there is news.
    pub fn wait_queue(&self) -> &WaitQueue {
        self.control.wait_queue()
    }

    pub(crate) fn control(&self) -> &ControlBlock {
        &self.control
    }

    /// Whether the table has a live writer.
    #[inline]
    pub fn writer_alive(&self) -> bool {
        super::view::writer_alive(&self.control)
    }

    /// False after damage was found, until the next tick has been read.
    pub fn is_intact(&self) -> bool {
        !self.log_reader.needs_snapshot
    }

    /// A hint that there is a later tick.
    #[inline]
    pub fn has_changed(&self) -> bool {
        self.log_reader.has_changed(&self.control)
    }

    /// Moves to the next available tick, if there is one.
    #[inline]
    pub fn advance(&mut self, audit: bool) -> Result<Option<Arrival>> {
        let was_intact = self.is_intact();
        let moved = self.log_reader.advance(&mut self.snapshot_reader, &self.control, audit)?;
        Ok(self.arrive(moved, was_intact))
    }

    /// Moves to the newest tick, unless it is already there.
    pub fn skip_to_newest(&mut self) -> Result<Option<Arrival>> {
        let was_intact = self.is_intact();
        let moved = self.log_reader.jump(&mut self.snapshot_reader, &self.control)?;
        Ok(self.arrive(moved, was_intact))
    }

    #[inline]
    fn arrive(&mut self, moved: bool, was_intact: bool) -> Option<Arrival> {
        let replica = &self.log_reader.replica;
        // A jump that has failed may have moved the replica, and left the framer behind.
        if !was_intact && self.is_intact() {
            self.framer.start_again(replica, false);
        } else if moved {
            self.framer.follow(replica);
        } else {
            return None;
        }
        self.catalog_version = replica.catalog_version;
        let tick = replica.info.tick_time.tick;
        let before = std::mem::replace(&mut self.counts.position, tick);
        let skipped = tick.saturating_sub(before).saturating_sub(1);
        self.counts.missed = self.counts.missed.saturating_add(skipped);
        self.slot.report(self.counts);
        Some(if replica.origin == Origin::Snapshot { Arrival::Jumped } else { Arrival::Logged })
    }

    /// The table's fields.
    pub fn catalog(&self) -> &Catalog {
        self.framer.encoder.catalog()
    }

    /// A number that goes up whenever the fields change.
    pub fn catalog_version(&self) -> u64 {
        self.catalog_version
    }

    /// What a decoder holds after every frame so far. None if the table has had no tick.
    pub fn state(&self) -> Option<State<'_>> {
        (self.catalog_version != 0).then(|| self.framer.encoder.state())
    }

    /// What a decoder held before the last arrival, for a LEAP frame to start from. It is kept
    /// after a jump, and after every tick of a table with trajectories.
    pub fn held_before(&self) -> &[u32] {
        &self.framer.held_before
    }

    /// Its tick, which is 0 if the table has had none.
    pub fn tick_time(&self) -> TickTime {
        self.log_reader.replica.info.tick_time.on_uptime(self.control.member().hive())
    }

    /// Identifies the log among all others. It is never 0.
    pub fn source(&self) -> u64 {
        (u64::from(self.control.member().hive().id()) << 32 ^ self.log_reader.generation).max(1)
    }

    /// Its tick, which has frames only after [`Arrival::Logged`].
    #[inline]
    pub fn record(&self) -> Record<'_> {
        let info = &self.log_reader.replica.info;
        Record {
            tick_time: self.tick_time(),
            position: info.log_position,
            frames: &self.framer.frames,
        }
    }

    /// The ticks after `tick`, which start at `position`, up to the present one. None unless the log
    /// still has them all, and they are ordinary ticks that are intact.
    fn past_ticks(&self, mut tick: u64, position: u64) -> Option<Vec<PastTick>> {
        let mut log = self.log_reader.replica.log.clone()?;
        log.seek(position);
        let mut payload = PayloadBuffer::default();
        let mut bytes = 0;
        let mut ticks = Vec::new();
        let mut checksum = None;
        while tick < self.tick_time().tick {
            let Ok(Read::Record(sequence)) = log.read(&mut payload) else { return None };
            let head = Head::from_word(sequence);
            tick = head.tick_after(tick)?;
            let (tick_time, words) = record::split(tick, payload.words())?;
            let tick_time = tick_time.on_uptime(self.control.member().hive());
            bytes = Some(bytes + payload.bytes().len()).filter(|&it| it <= MAX_REPLAYED_BYTES)?;
            let position = log.position();
            let mut past =
                PastTick { tick_time, position, form: head.form()?, words: words.to_vec() };
            if past.form == Form::Sparse {
                deltas::sort_sparse(&mut past.words);
            }
            // The first has nothing to be checked against. The peer's own check covers that one.
            let before = head.checksum.wrapping_sub(past.deltas().checksum());
            if checksum.replace(head.checksum).is_some_and(|last| last != before) {
                return None;
            }
            ticks.push(past);
        }
        (tick == self.tick_time().tick && log.position() == self.record().position).then_some(ticks)
    }

    /// Passes the ticks from `position` on, which follow `tick`, to `each` for as long as it
    /// returns true. Returns whether they led all the way to the present tick.
    pub fn replay(
        &mut self,
        tick: u64,
        position: u64,
        mut each: impl FnMut(Record<'_>) -> bool,
    ) -> bool {
        let Some(ticks) = self.past_ticks(tick, position).filter(|_| self.is_intact()) else {
            return false;
        };
        let Replica { catalog, image, info, .. } = &self.log_reader.replica;
        // What a decoder holds of such a table depends on the encoder that has sent it.
        let mut needs_baseline = catalog.memory_words() != 0;
        let mut image = image.clone();
        ticks.iter().for_each(|past| past.deltas().subtract_from(&mut image));
        let mut framer = Framer::new(catalog, tick, &image[..catalog.words()], info.is_mirror);
        for past @ &PastTick { tick_time, position, .. } in &ticks {
            past.deltas().add_to(&mut image);
            let values = &image[..catalog.words()];
            if std::mem::take(&mut needs_baseline) {
                framer = Framer::new(catalog, tick_time.tick, values, info.is_mirror);
                framer.add_baseline();
            } else {
                framer.sync(tick_time.tick, values, past.deltas());
            }
            if !each(Record { tick_time, position, frames: &framer.frames }) {
                return false;
            }
        }
        let is_whole = !needs_baseline && image == self.log_reader.replica.image;
        if is_whole {
            self.framer = framer;
        }
        is_whole
    }
}

impl Source for FrameSource {}

impl Sealed for FrameSource {
    fn member(&self) -> &Member {
        self.control.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        self.control.wait_queue()
    }

    fn is_ready(&mut self, _: Phase) -> bool {
        self.has_changed()
    }
}
