//! A ring of records from one producer to one consumer. Nothing is ever overwritten unread.
//!
//! ```text
//! word 0       published: records (32 bits) | lines (32 bits)      the producer writes it
//! word 16      released: likewise                                  the consumer writes it
//! word 32      parked, closed, abandoned, the signal for room      rarely written
//! word 48...   records: a stamp, then the payload, in whole lines
//! ```
//!
//! A record never wraps, so both ends can use it in place; a padding record fills the ring's end.

#![allow(unsafe_code)]

use super::Signal;
use super::stamp::{self, Stamp};
use crate::ordering::Edge;
use crate::region::{APART, InPlace, LINE_WORDS};
use crate::{Error, LINE_BYTES, Region, Result};

const PUBLISHED: usize = 0;
const RELEASED: usize = APART;
const PARKED: usize = 2 * APART;
const CLOSED: usize = PARKED + 1;
const ABANDONED: usize = PARKED + 2;
const ROOM: usize = PARKED + 3;
const RECORDS: usize = 3 * APART;

const PADDING: u8 = 0xFF;
const MAX_LINES: usize = stamp::MAX_LEN / LINE_BYTES;

/// The words of a lane whose records share `lines` lines.
pub const fn words(lines: usize) -> usize {
    RECORDS + lines * LINE_WORDS
}

/// How many records the lane in `region` has published and not yet had released.
pub fn backlog(region: &Region) -> u32 {
    if region.word_count() < RECORDS {
        return 0;
    }
    let [released, published] = [RELEASED, PUBLISHED].map(|word| (region.load(word) >> 32) as u32);
    // The consumer can release a record before the producer has counted it.
    (published.wrapping_sub(released) as i32).max(0) as u32
}

#[inline(always)]
fn lines_for(len: usize) -> u32 {
    (8 + len).div_ceil(LINE_BYTES) as u32
}

/// One end's place. It is private, so no other process can move it out of bounds.
#[derive(Debug)]
struct Cursor {
    region: Region,
    lines: u32,
    /// `position` modulo `lines`, kept apart because `position` wraps at another modulus.
    line: u32,
    position: u32,
    records: u32,
}

impl Cursor {
    fn new(region: Region) -> Result<Self> {
        let lines = region.word_count().saturating_sub(RECORDS) / LINE_WORDS;
        if !(2..=MAX_LINES).contains(&lines) {
            return Err(Error::Corrupt("a lane has an impossible size"));
        }
        Ok(Self { region, lines: lines as u32, line: 0, position: 0, records: 0 })
    }

    #[inline(always)]
    fn word(&self) -> usize {
        RECORDS + self.line as usize * LINE_WORDS
    }

    #[inline(always)]
    fn lines_to_end(&self) -> u32 {
        self.lines - self.line
    }

    #[inline(always)]
    fn advance(&mut self, stamp: Stamp) {
        let lines = lines_for(stamp.len);
        self.line = if lines == self.lines_to_end() { 0 } else { self.line + lines };
        self.position = self.position.wrapping_add(lines);
        self.records = self.records.wrapping_add((stamp.kind != PADDING).into());
    }

    #[inline(always)]
    fn progress(&self) -> u64 {
        u64::from(self.records) << 32 | u64::from(self.position)
    }

    #[inline(always)]
    fn stamp(&self) -> Option<Stamp> {
        Stamp::load(self.region.word(self.word()), self.position)
    }
}

/// The writing end of a lane.
#[derive(Debug)]
pub struct Producer {
    at: Cursor,
    /// Lines known to be free. The consumer's word is read only when they run out.
    free: u32,
    claimed: Option<usize>,
}

impl Producer {
    /// The producer of the new, zeroed lane in `region`.
    pub fn new(region: Region) -> Result<Self> {
        let at = Cursor::new(region)?;
        Ok(Self { free: at.lines, at, claimed: None })
    }

    /// The longest payload. Half the ring, so that it fits an empty lane wherever that stands.
    pub fn max_len(&self) -> usize {
        self.at.lines as usize / 2 * LINE_BYTES - 8
    }

    /// Reserves room for `len` bytes, or returns false if the lane is too full.
    ///
    /// # Panics
    /// If `len` is past [`Producer::max_len`].
    #[inline(always)]
    pub fn claim(&mut self, len: usize) -> Result<bool> {
        assert!(len <= self.max_len());
        let (lines, to_end) = (lines_for(len), self.at.lines_to_end());
        let padding = if lines > to_end { to_end } else { 0 };
        if padding + lines > self.free && padding + lines > self.count_free()? {
            return Ok(false);
        }
        if padding > 0 {
            self.stamp(Stamp { kind: PADDING, len: padding as usize * LINE_BYTES - 8 });
        }
        self.claimed = Some(len);
        Ok(true)
    }

    fn count_free(&mut self) -> Result<u32> {
        let released = self.at.region.word(RELEASED).load(Edge::LaneRoom.acquire()) as u32;
        let free = self.at.lines.checked_sub(self.at.position.wrapping_sub(released));
        self.free = free.ok_or(Error::Corrupt("a lane's reader is past its writer"))?;
        Ok(self.free)
    }

    /// The claimed bytes, which start out as whatever the ring held.
    #[inline(always)]
    pub fn claimed(&self) -> InPlace<'_> {
        // SAFETY: until `publish` only this producer may write these lines, and not while borrowed.
        unsafe { self.at.region.lend(self.at.word() + 1, self.claimed.unwrap_or(0)) }
    }

    /// The claimed bytes, to be written.
    #[cfg(not(loom))]
    #[inline(always)]
    pub fn claimed_mut(&mut self) -> &mut [u8] {
        let (start, len) = (self.at.word() + 1, self.claimed.unwrap_or(0));
        // SAFETY: `claim` saw these lines released, and the consumer reads them again only after
        // `publish`, which ends this borrow.
        unsafe { self.at.region.lend_mut(start, len) }
    }

    /// Copies `payload` to the start of the claimed bytes.
    #[inline(always)]
    pub fn fill(&mut self, payload: &[u8]) {
        #[cfg(not(loom))]
        self.claimed_mut()[..payload.len()].copy_from_slice(payload);
        #[cfg(loom)]
        self.at.region.write(self.at.word() + 1, payload);
    }

    /// Publishes the first `len` claimed bytes, and ends with a full fence. Returns whether the
    /// consumer has parked the lane, and so must be told.
    ///
    /// # Panics
    /// If fewer were claimed, or `kind` is 0 or 255.
    #[inline(always)]
    pub fn publish(&mut self, kind: u8, len: usize) -> bool {
        assert!(self.claimed.take().is_some_and(|claimed| len <= claimed));
        assert!(kind != 0 && kind != PADDING);
        self.stamp(Stamp { kind, len });
        Edge::Park.full_fence();
        self.at.region.load(PARKED) != 0
    }

    #[inline(always)]
    fn stamp(&mut self, stamp: Stamp) {
        let (word, position) = (self.at.word(), self.at.position);
        self.free -= lines_for(stamp.len);
        self.at.advance(stamp);
        let region = &self.at.region;
        // That line is free, or starts the oldest record, whose stamp is no lookalike.
        Stamp::clear_lookalike(region.word(self.at.word()), self.at.position);
        stamp.publish(region.word(word), position);
        region.word(PUBLISHED).store(self.at.progress(), Edge::Progress.release());
    }

    /// Where to sleep until there is room.
    pub fn room(&self) -> Signal {
        Signal::at(&self.at.region, ROOM)
    }

    /// How many records the consumer has yet to release.
    pub fn backlog(&self) -> u32 {
        backlog(&self.at.region).min(self.at.lines)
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

/// The reading end of a lane.
#[derive(Debug)]
pub struct Consumer {
    at: Cursor,
    found: Option<Stamp>,
    room: Signal,
    /// The position at which a waiting producer was last told of room.
    told: u32,
}

impl Consumer {
    /// The first consumer of the lane in `region`.
    pub fn new(region: Region) -> Result<Self> {
        let at = Cursor::new(region)?;
        Ok(Self { room: Signal::at(&at.region, ROOM), at, found: None, told: 0 })
    }

    /// Whether a record waits.
    #[inline(always)]
    pub fn poll(&mut self) -> Result<bool> {
        if self.found.is_none() {
            self.found = self.checked_stamp()?;
            if self.found.is_some_and(|stamp| stamp.kind == PADDING) {
                self.skip_padding()?;
            }
        }
        Ok(self.found.is_some())
    }

    #[inline(always)]
    fn checked_stamp(&self) -> Result<Option<Stamp>> {
        match self.at.stamp() {
            Some(stamp) if lines_for(stamp.len) > self.at.lines_to_end() => {
                Err(Error::Corrupt("a message runs past the end of its lane"))
            }
            stamp => Ok(stamp),
        }
    }

    #[cold]
    fn skip_padding(&mut self) -> Result<()> {
        self.release();
        match self.checked_stamp()? {
            Some(stamp) if stamp.kind == PADDING => Err(Error::Corrupt("a lane is padded twice")),
            stamp => {
                self.found = stamp;
                Ok(())
            }
        }
    }

    /// The kind and payload of the record that [`Consumer::poll`] found; 0 and nothing if none.
    #[inline(always)]
    pub fn record(&self) -> (u8, InPlace<'_>) {
        let Stamp { kind, len } = self.found.unwrap_or(Stamp { kind: 0, len: 0 });
        // SAFETY: the stamp published these bytes, and the producer leaves them alone until
        // `release`, which ends this borrow.
        (kind, unsafe { self.at.region.lend(self.at.word() + 1, len) })
    }

    /// Gives the found record's lines back.
    #[inline(always)]
    pub fn release(&mut self) {
        let Some(stamp) = self.found.take() else { return };
        self.at.advance(stamp);
        self.at.region.word(RELEASED).store(self.at.progress(), Edge::LaneRoom.release());
        // In batches: waking a blocked producer for every line would throttle both ends.
        if self.at.position.wrapping_sub(self.told) >= self.at.lines / 8
            || self.at.stamp().is_none()
        {
            self.told = self.at.position;
            self.room.notify(|| ());
        }
    }

    /// Stops polling, unless a record came meanwhile. From now on the producer is told so.
    pub fn park(&mut self) -> Result<bool> {
        self.at.region.store(PARKED, 1);
        Edge::Park.full_fence();
        let idle = !self.poll()?;
        if !idle {
            self.unpark();
        }
        Ok(idle)
    }

    /// Goes back to polling.
    pub fn unpark(&mut self) {
        self.at.region.store(PARKED, 0);
    }

    /// Whether every record that will ever come can be seen.
    pub fn is_closed(&self) -> bool {
        self.at.region.word(CLOSED).load(Edge::Progress.acquire()) != 0
    }

    /// As [`Consumer::poll`], but it also notices a stamp that was wiped, which would look like
    /// an empty lane for ever. It takes a line from the producer, so call it rarely.
    pub fn audit(&mut self) -> Result<bool> {
        let published = self.at.region.word(PUBLISHED).load(Edge::Progress.acquire()) as u32;
        let found = self.poll()?;
        if !found && published.wrapping_sub(self.at.position) as i32 > 0 {
            return Err(Error::Corrupt("a message in a lane was overwritten"));
        }
        Ok(found)
    }

    /// Tells the producer that nothing more will be read.
    pub fn abandon(&mut self) {
        self.at.region.store(ABANDONED, 1);
        self.room.notify(|| ());
    }
}
