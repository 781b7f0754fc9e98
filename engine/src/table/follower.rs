//! Follows a table's log tick by tick, and falls back on the snapshot where the log fails it.

use hivesync_codec::table::{Decoder, FrameType};
use hivesync_shm::hive::{Anchor, Phase};
use hivesync_shm::ring::broadcast::{self, Read};

use super::Sampler;
use super::record::{self, Moment};
use crate::{Error, Result};

/// Frames carry ticks modulo this.
pub(super) const TICK_CIRCLE: u64 = 1 << 24;

/// A decoded copy of a table, and its place in the log.
#[derive(Debug, Default)]
pub(super) struct Follower {
    pub log: Option<broadcast::Reader>,
    /// The edition that `log` is of.
    pub edition: u64,
    /// The edition that the anchor announced when that was last compared with it.
    announced: u64,
    /// Whether the next record may be the one whose tick came from the snapshot.
    may_repeat: bool,
    /// Whether the decoder or the place in the log is not to be trusted.
    pub lost: bool,
    pub record: Vec<u8>,
    pub decoder: Decoder,
    pub moment: Moment,
    /// The length of the tick's frames; 0 if it came from the snapshot.
    pub frame_bytes: usize,
}

impl Follower {
    #[inline(always)]
    pub fn linger(&self, phase: Phase) {
        match &self.log {
            Some(log) => phase.linger(log.watcher()),
            None => phase.linger(|| false),
        }
    }

    /// A hint that [`Follower::advance`] would move.
    #[inline]
    pub fn has_news(&self, anchor: &Anchor) -> bool {
        self.lost
            || anchor.edition() != self.announced
            || self.log.as_ref().is_some_and(broadcast::Reader::is_ready)
    }

    pub fn holds_another_than(&self, tick: u64) -> bool {
        !self.lost && self.moment.tick != tick
    }

    /// Moves to the next tick that can be had, and returns whether there is one.
    #[inline]
    pub fn advance(&mut self, sampler: &mut Sampler, anchor: &Anchor, audit: bool) -> Result<bool> {
        if self.lost {
            return self.jump(sampler, anchor);
        }
        self.read_log(sampler, anchor, audit).inspect_err(|error| self.lost |= error.is_corrupt())
    }

    #[inline]
    fn read_log(&mut self, sampler: &mut Sampler, anchor: &Anchor, audit: bool) -> Result<bool> {
        loop {
            // Loaded first: if it has changed, the old log is complete.
            let announced = anchor.edition();
            if let Some(log) = &mut self.log {
                match log.read(&mut self.record)? {
                    Read::Record(tick)
                        if std::mem::take(&mut self.may_repeat) && tick == self.moment.tick =>
                    {
                        continue;
                    }
                    Read::Record(tick) => return self.apply(tick).map(|()| true),
                    Read::Lapped => return self.jump(sampler, anchor),
                    Read::Empty if audit => log.audit()?,
                    Read::Empty => {}
                }
            }
            if announced == self.announced {
                return Ok(false);
            }
            self.announced = sampler.follow(anchor, anchor.member().hive())?;
            if sampler.storage().is_some_and(|storage| storage.edition != self.edition) {
                self.open_log(sampler, 0)?;
                self.may_repeat = false;
            }
        }
    }

    fn open_log(&mut self, sampler: &Sampler, position: u64) -> Result<()> {
        let Some(storage) = sampler.storage() else { return Ok(()) };
        let log = self.log.insert(broadcast::Reader::new(storage.log.clone())?);
        log.seek(position);
        self.edition = storage.edition;
        self.record.clear();
        self.record.reserve(log.max_len());
        Ok(())
    }

    #[inline]
    fn apply(&mut self, tick: u64) -> Result<()> {
        let (decoder, mut frame_bytes) = (&mut self.decoder, 0);
        let mut follows = (1..TICK_CIRCLE / 2).contains(&tick.wrapping_sub(self.moment.tick));
        let mut reached = None;
        let moment = record::parse(tick, &self.record, |frame| {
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
        (self.moment, self.frame_bytes) = (moment, frame_bytes);
        Ok(())
    }

    /// Goes to the snapshot's tick, and returns whether that is a new one.
    #[cold]
    pub fn jump(&mut self, sampler: &mut Sampler, anchor: &Anchor) -> Result<bool> {
        self.lost = true;
        let announced = sampler.follow(anchor, anchor.member().hive())?;
        if !sampler.read_whole()? {
            // With nothing announced, the log is read from its start when it appears.
            self.lost = announced != 0;
            return if self.lost {
                Err(Error::corrupt("a table's snapshot is missing"))
            } else {
                Ok(false)
            };
        }
        let notes = *sampler.notes();
        self.decoder.resume(
            sampler.catalog(),
            notes.moment.tick,
            sampler.image(),
            sampler.memory(),
        )?;
        self.open_log(sampler, notes.log_position)?;
        (self.announced, self.may_repeat, self.lost, self.frame_bytes) =
            (announced, true, false, 0);
        Ok(std::mem::replace(&mut self.moment, notes.moment) != notes.moment)
    }

    /// Takes the tick of a writer that died between the snapshot and the log, if there is one.
    #[cold]
    pub fn salvage(&mut self, sampler: &mut Sampler, anchor: &Anchor) -> Result<bool> {
        let unlogged = sampler.read_whole()?
            && sampler.notes().moment.tick > self.moment.tick
            && self.log.as_ref().is_some_and(|log| log.position() == sampler.notes().log_position);
        if unlogged { self.jump(sampler, anchor) } else { Ok(false) }
    }
}
