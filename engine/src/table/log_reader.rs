//! Reads a table's log tick by tick. After being lapped or finding damage, it restarts from the
//! snapshot.

use hivesync_codec::table::{Decoder, FrameType};
use hivesync_shm::hive::{ControlBlock, Phase};
use hivesync_shm::ring::broadcast::{self, Read};

use super::SnapshotReader;
use super::record::{self, TickTime};
use crate::{Error, Result};

/// Frames carry ticks modulo this.
pub(super) const TICK_CIRCLE: u64 = 1 << 24;

/// A decoded copy of a table, and its place in the log.
#[derive(Debug, Default)]
pub(super) struct LogReader {
    pub log: Option<broadcast::Reader>,
    /// The generation of the table's file that `log` belongs to.
    pub generation: u64,
    /// The generation that the control block announced when it was last checked.
    announced: u64,
    /// Whether the next record may be the one whose tick came from the snapshot.
    may_repeat: bool,
    /// Whether the decoder or the position in the log may be wrong, so that it must restart from
    /// the snapshot.
    pub needs_snapshot: bool,
    pub record: Vec<u8>,
    pub decoder: Decoder,
    pub tick_time: TickTime,
    /// The length of the tick's frames; 0 if it came from the snapshot.
    pub frame_bytes: usize,
}

impl LogReader {
    #[inline(always)]
    pub fn spin_until(&self, phase: Phase) {
        match &self.log {
            Some(log) => phase.spin_until(log.watcher()),
            None => phase.spin_until(|| false),
        }
    }

    /// A hint that [`LogReader::advance`] would move.
    #[inline]
    pub fn has_changed(&self, control: &ControlBlock) -> bool {
        self.needs_snapshot
            || control.generation() != self.announced
            || self.log.as_ref().is_some_and(broadcast::Reader::is_ready)
    }

    pub fn holds_other_tick_than(&self, tick: u64) -> bool {
        !self.needs_snapshot && self.tick_time.tick != tick
    }

    /// Moves to the next available tick, and returns whether there is one.
    #[inline]
    pub fn advance(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
        audit: bool,
    ) -> Result<bool> {
        if self.needs_snapshot {
            return self.jump(snapshot_reader, control);
        }
        self.read_log(snapshot_reader, control, audit)
            .inspect_err(|error| self.needs_snapshot |= error.is_corrupt())
    }

    #[inline]
    fn read_log(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
        audit: bool,
    ) -> Result<bool> {
        loop {
            // Loaded first: if it has changed, the old log is complete.
            let announced = control.generation();
            if let Some(log) = &mut self.log {
                match log.read(&mut self.record)? {
                    Read::Record(tick)
                        if std::mem::take(&mut self.may_repeat) && tick == self.tick_time.tick =>
                    {
                        continue;
                    }
                    Read::Record(tick) => return self.apply(tick).map(|()| true),
                    Read::Lapped => return self.jump(snapshot_reader, control),
                    Read::Empty if audit => log.audit()?,
                    Read::Empty => {}
                }
            }
            if announced == self.announced {
                return Ok(false);
            }
            self.announced = snapshot_reader.follow(control, control.member().hive())?;
            if snapshot_reader
                .storage()
                .is_some_and(|storage| storage.generation != self.generation)
            {
                self.open_log(snapshot_reader, 0)?;
                self.may_repeat = false;
            }
        }
    }

    fn open_log(&mut self, snapshot_reader: &SnapshotReader, position: u64) -> Result<()> {
        let Some(storage) = snapshot_reader.storage() else { return Ok(()) };
        let log = self.log.insert(broadcast::Reader::new(storage.log.clone())?);
        log.seek(position);
        self.generation = storage.generation;
        self.record.clear();
        self.record.reserve(log.max_len());
        Ok(())
    }

    #[inline]
    fn apply(&mut self, tick: u64) -> Result<()> {
        let decoder = &mut self.decoder;
        let mut frame_bytes = 0;
        let mut follows = (1..TICK_CIRCLE / 2).contains(&tick.wrapping_sub(self.tick_time.tick));
        let mut reached = None;
        let tick_time = record::parse(tick, &self.record, |frame| {
            let header = decoder.apply(frame).map_err(|error| match error {
                crate::FormatError::Diverged { .. } => {
                    Error::corrupt("a table's checksum does not match")
                }
                _ => Error::corrupt("a frame in a table's log cannot be decoded"),
            })?;
            follows |= header.frame_type == FrameType::Baseline;
            reached = (header.frame_type != FrameType::Catalog).then_some(u64::from(header.tick));
            frame_bytes += frame.len();
            Ok(())
        })?;
        if !follows || reached != Some(tick % TICK_CIRCLE) {
            return Err(Error::corrupt("a table's ticks are out of order"));
        }
        self.tick_time = tick_time;
        self.frame_bytes = frame_bytes;
        Ok(())
    }

    /// Goes to the snapshot's tick, and returns whether that is a new one.
    #[cold]
    pub fn jump(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
    ) -> Result<bool> {
        self.needs_snapshot = true;
        let announced = snapshot_reader.follow(control, control.member().hive())?;
        if !snapshot_reader.read_whole()? {
            // With nothing announced, the log is read from its start when it appears.
            self.needs_snapshot = announced != 0;
            return if self.needs_snapshot {
                Err(Error::corrupt("a table's snapshot is missing"))
            } else {
                Ok(false)
            };
        }
        let info = *snapshot_reader.info();
        self.decoder.resume(
            snapshot_reader.catalog(),
            info.tick_time.tick,
            snapshot_reader.image(),
            snapshot_reader.memory(),
        )?;
        self.open_log(snapshot_reader, info.log_position)?;
        self.announced = announced;
        self.may_repeat = true;
        self.needs_snapshot = false;
        self.frame_bytes = 0;
        Ok(std::mem::replace(&mut self.tick_time, info.tick_time) != info.tick_time)
    }

    /// Recovers the tick of a writer that died after writing the snapshot and before writing the
    /// log.
    #[cold]
    pub fn recover_unlogged(
        &mut self,
        snapshot_reader: &mut SnapshotReader,
        control: &ControlBlock,
    ) -> Result<bool> {
        let unlogged = snapshot_reader.read_whole()?
            && snapshot_reader.info().tick_time.tick > self.tick_time.tick
            && self
                .log
                .as_ref()
                .is_some_and(|log| log.position() == snapshot_reader.info().log_position);
        if unlogged { self.jump(snapshot_reader, control) } else { Ok(false) }
    }
}
