//! The writing end of a lane.

use super::{ABANDONED, CLOSED, PADDING, PARKED, PUBLISHED, RELEASED, ROOM};
use super::{Cursor, Progress, backlog, lines_for};
use crate::ordering::Edge;
use crate::region::{InPlace, LINE_WORDS};
use crate::ring::Signal;
use crate::ring::stamp::Stamp;
use crate::{Error, LINE_BYTES, Region, Result, line};

/// For longer records the processor's own prefetcher does better.
const FETCHED_RECORD_LINES: usize = 8;
/// About as many records as are written while one line crosses between distant cores.
const FETCH_DISTANCE_LINES: usize = 16;

/// The writing end of a lane.
#[derive(Debug)]
pub struct Producer {
    at: Cursor,
    /// What the consumer was last seen to have released. Its word is read only when room runs out.
    released: Progress,
    claimed: Option<usize>,
    max_len: usize,
}

impl Producer {
    /// The producer of the new, zeroed lane in `region`.
    pub fn new(region: Region) -> Result<Self> {
        let at = Cursor::new(region)?;
        let max_len = (at.ring_lines - at.batch()) as usize / 2 * LINE_BYTES - 8;
        Ok(Self { at, released: Progress::default(), claimed: None, max_len })
    }

    /// The longest payload. It is nearly half the ring, so that it fits an empty lane at any
    /// position.
    #[inline(always)]
    pub fn max_len(&self) -> usize {
        self.max_len
    }

    /// Starts to take the next record's first line from the consumer, which polls it. That takes
    /// longer than all the rest of a send.
    #[inline(always)]
    pub fn prefetch(&self) {
        line::fetch_to_write(self.at.stamp_word());
    }

    /// Reserves room for `len` bytes, or returns false if the lane is too full.
    ///
    /// # Panics
    /// If `len` is past [`Producer::max_len`].
    #[inline(always)]
    pub fn claim(&mut self, len: usize) -> Result<bool> {
        let lines = lines_for(len);
        let fits = len <= self.max_len && lines <= self.at.span && self.has_free(lines);
        if !fits && !self.make_room(len)? {
            return Ok(false);
        }
        self.claimed = Some(len);
        Ok(true)
    }

    #[inline(always)]
    fn used_lines(&self) -> u32 {
        self.at.progress.lines.wrapping_sub(self.released.lines)
    }

    #[inline(always)]
    fn has_free(&self, lines: u32) -> bool {
        self.used_lines() <= self.at.ring_lines - lines
    }

    #[inline(always)]
    fn look_at_consumer(&mut self) {
        self.released = self.at.region.word(RELEASED).load(Edge::LaneRoom.acquire()).into();
    }

    /// Leads the consumer to a stretch of the ring that holds `len` bytes, if there is one.
    #[inline(never)]
    fn make_room(&mut self, len: usize) -> Result<bool> {
        assert!(len <= self.max_len());
        let lines = lines_for(len);
        let padding = if lines > self.at.span { self.at.span } else { 0 };
        if !self.has_free(padding + lines) {
            self.look_at_consumer();
            if self.used_lines() > self.at.ring_lines {
                return Err(Error::Corrupt("a lane's reader is past its writer"));
            }
            if !self.has_free(padding + lines) {
                return Ok(false);
            }
        }
        if padding > 0 {
            self.stamp(Stamp { kind: PADDING, len: padding as usize * LINE_BYTES - 8 });
        }
        Ok(true)
    }

    /// The claimed bytes, which start out as whatever the lane held.
    #[inline(always)]
    pub fn claimed(&self) -> InPlace<'_> {
        // SAFETY: until `publish` only this producer may write these lines, and not while borrowed.
        unsafe { self.at.region.lend(self.at.word + 1, self.claimed.unwrap_or(0)) }
    }

    /// The claimed bytes, to be written.
    #[cfg(not(loom))]
    #[inline(always)]
    pub fn claimed_mut(&mut self) -> &mut [u8] {
        // SAFETY: these lines were seen released, and the consumer reads them again only after
        // `publish`, which ends this borrow.
        unsafe { self.at.region.lend_mut(self.at.word + 1, self.claimed.unwrap_or(0)) }
    }

    /// Copies `payload` to the start of the claimed bytes.
    #[inline(always)]
    pub fn fill(&mut self, payload: &[u8]) {
        #[cfg(not(loom))]
        self.claimed_mut()[..payload.len()].copy_from_slice(payload);
        #[cfg(loom)]
        self.at.region.write(self.at.word + 1, payload);
    }

    /// Publishes the first `len` claimed bytes, and ends with a full fence. Returns whether the
    /// consumer has parked the lane, and so must be told.
    ///
    /// # Panics
    /// If fewer were claimed, or `kind` is not from 1 to 126.
    #[inline(always)]
    pub fn publish(&mut self, kind: u8, len: usize) -> bool {
        assert!(
            self.claimed.take().is_some_and(|claimed| len <= claimed)
                && (1..PADDING).contains(&kind)
        );
        self.stamp(Stamp { kind, len });
        Edge::Park.full_fence();
        self.fetch_ahead(lines_for(len) as usize);
        self.at.region.load(PARKED) != 0
    }

    /// Prefetches the next lines, since the fence would wait for each that the consumer's core
    /// still caches. It leaves out the line at the cursor, which the consumer may be polling.
    #[inline(always)]
    fn fetch_ahead(&self, record_lines: usize) {
        if record_lines <= FETCHED_RECORD_LINES {
            let from =
                |ahead| self.at.region.lines(self.at.word + ahead * LINE_WORDS, record_lines);
            from(1).for_each(line::fetch_to_write);
            from(FETCH_DISTANCE_LINES).for_each(line::fetch_to_write);
        }
    }

    #[inline(always)]
    fn stamp(&mut self, stamp: Stamp) {
        let word = self.at.word;
        let position = self.at.progress.records;
        self.at.advance(stamp);
        // That line is either free or starts the oldest record, whose stamp has another position.
        Stamp::clear_false_stamp(self.at.stamp_word(), self.at.progress.records);
        stamp.publish(self.at.region.word(word), position);
        self.at.region.word(PUBLISHED).store(self.at.progress.into(), Edge::Progress.release());
    }

    /// Where to sleep until there is room.
    pub fn room(&self) -> Signal {
        Signal::at(&self.at.region, ROOM)
    }

    /// How many records it has published. The count wraps.
    pub fn published(&self) -> u32 {
        self.at.progress.records
    }

    /// How many records the consumer has yet to release.
    pub fn backlog(&self) -> u32 {
        backlog(&self.at.region).min(self.at.ring_lines)
    }

    /// Whether the consumer has given the lane up as damaged.
    #[inline(always)]
    pub fn is_abandoned(&self) -> bool {
        self.at.region.load(ABANDONED) != 0
    }

    /// Says that no more records will come.
    pub fn close(&mut self) {
        self.at.region.word(CLOSED).store(1, Edge::Progress.release());
    }
}
