//! Reads a table's log without decoding it for the caller, so that its frames can be forwarded.

use hivesync_codec::table::Decoder;
use hivesync_shm::hive::{
    ControlBlock, FileName, Member, Phase, ReaderCounts, ReaderSlot, WaitQueue,
};
use hivesync_shm::ring::broadcast::Read;

use super::SnapshotReader;
use super::log_reader::LogReader;
use super::record::{self, TickTime};
use crate::membership::Core;
use crate::waiter::sealed::Sealed;
use crate::{Result, Source};

/// How a [`FrameSource`] has reached its present tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrival {
    /// By reading the log's next record, whose [frames](FrameSource::record) lead to that tick.
    Logged,
    /// By reading the snapshot. The decoder's changes are relative to its last tick.
    Jumped,
}

/// One tick's record in a log.
#[derive(Debug, Clone, Copy)]
pub struct Record<'a> {
    /// The tick.
    pub tick_time: TickTime,
    /// The position in the log after this record.
    pub position: u64,
    bytes: &'a [u8],
}

impl Record<'_> {
    /// Hands over each frame.
    #[inline]
    pub fn frames(&self, mut each: impl FnMut(&[u8])) {
        // It has been parsed before.
        let _ = record::parse(0, self.bytes, |frame| {
            each(frame);
            Ok(())
        });
    }
}

/// Follows a table in order to forward its frames. It counts as one of the table's readers.
#[derive(Debug)]
pub struct FrameSource {
    snapshot_reader: SnapshotReader,
    log_reader: LogReader,
    /// The last writer whose unlogged tick has been looked for.
    recovered_writer: u64,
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
        let counts =
            ReaderCounts { position: log_reader.tick_time.tick, ..ReaderCounts::default() };
        Ok(Self {
            snapshot_reader,
            log_reader,
            recovered_writer: 0,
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
        let writers = self.control.writer().0;
        let alive = self.writer_alive();
        let before = self.tick_time();
        let Self { log_reader, snapshot_reader, control, recovered_writer, .. } = &mut *self;
        let moved = log_reader.advance(snapshot_reader, control, audit)?
            || (!alive
                && std::mem::replace(recovered_writer, writers) != writers
                && log_reader.recover_unlogged(snapshot_reader, control)?);
        Ok(moved.then(|| self.arrived(before)))
    }

    /// Moves to the newest tick, unless it is already there.
    pub fn skip_to_newest(&mut self) -> Result<Option<Arrival>> {
        let before = self.tick_time();
        Ok(self
            .log_reader
            .jump(&mut self.snapshot_reader, &self.control)?
            .then(|| self.arrived(before)))
    }

    fn arrived(&mut self, before: TickTime) -> Arrival {
        self.counts.position = self.tick_time().tick;
        let skipped = self.counts.position.saturating_sub(before.tick).saturating_sub(1);
        self.counts.missed = self.counts.missed.saturating_add(skipped);
        self.slot.report(self.counts);
        if self.log_reader.frame_bytes == 0 { Arrival::Jumped } else { Arrival::Logged }
    }

    /// The table at its tick.
    pub fn decoder(&self) -> &Decoder {
        &self.log_reader.decoder
    }

    /// Its tick, which is 0 if the table has had none.
    pub fn tick_time(&self) -> TickTime {
        self.log_reader.tick_time
    }

    /// Identifies the log among all others. It is never 0.
    pub fn source(&self) -> u64 {
        (u64::from(self.control.member().hive().id()) << 32 ^ self.log_reader.generation).max(1)
    }

    /// Its tick's record, which has frames only after [`Arrival::Logged`].
    #[inline]
    pub fn record(&self) -> Record<'_> {
        let LogReader { log, tick_time, record, frame_bytes, .. } = &self.log_reader;
        let bytes = if *frame_bytes == 0 { &[][..] } else { record };
        Record {
            tick_time: *tick_time,
            position: log.as_ref().map_or(0, |log| log.position()),
            bytes,
        }
    }

    /// Passes the records from `position` on, which follow `tick`, to `each` for as long as it
    /// returns true. Returns whether they led all the way to the present tick.
    pub fn replay(
        &self,
        mut tick: u64,
        position: u64,
        mut each: impl FnMut(Record<'_>) -> bool,
    ) -> bool {
        let Some(mut log) = self.log_reader.log.clone() else { return false };
        log.seek(position);
        let mut bytes = Vec::new();
        let mut is_first = true;
        while tick < self.tick_time().tick {
            let Ok(Read::Record(next)) = log.read(&mut bytes) else { return false };
            // A tick that came from the snapshot has its own record next.
            if std::mem::take(&mut is_first) && next == tick {
                continue;
            }
            let Ok(tick_time) = record::parse(next, &bytes, |_| Ok(())) else { return false };
            if next <= tick || !each(Record { tick_time, position: log.position(), bytes: &bytes })
            {
                return false;
            }
            tick = next;
        }
        tick == self.tick_time().tick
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
