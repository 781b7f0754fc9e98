//! The reading end of a lane.

use super::{ABANDONED, CLOSED, PADDING, PARKED, PUBLISHED, RELEASED, ROOM};
use super::{Cursor, Progress, lines_for};
use crate::ordering::Edge;
use crate::region::{InPlace, LINE_WORDS};
use crate::ring::Signal;
use crate::ring::stamp::Stamp;
use crate::{Error, Region, Result, line};

const NOTHING: Stamp = Stamp { kind: 0, len: 0 };
/// How many lines of a record are prefetched when it is found.
const MAX_FETCHED_LINES: usize = 64;

/// The reading end of a lane.
#[derive(Debug)]
pub struct Consumer {
    at: Cursor,
    /// The checked stamp of the record at the cursor, or [`NOTHING`].
    found: Stamp,
    room: Signal,
    /// How many lines were released when a waiting producer was last told of room.
    notified_lines: u32,
}

impl Consumer {
    /// The first consumer of the lane in `region`.
    pub fn new(region: Region) -> Result<Self> {
        let at = Cursor::new(region)?;
        Ok(Self { room: Signal::at(&at.region, ROOM), at, found: NOTHING, notified_lines: 0 })
    }

    /// A hint that a record may wait, for a tight loop.
    #[inline(always)]
    pub fn watcher(&self) -> impl Fn() -> bool {
        Stamp::watcher(self.at.stamp_word(), self.at.progress.records)
    }

    /// Whether a record waits.
    #[inline(always)]
    pub fn poll(&mut self) -> Result<bool> {
        match Stamp::load(self.at.stamp_word(), self.at.progress.records) {
            Some(stamp) if self.is_record(stamp) => {
                self.found = stamp;
                if lines_for(stamp.len) > 1 {
                    self.fetch_rest();
                }
                Ok(true)
            }
            Some(_) => self.skip_padding(),
            None => Ok(false),
        }
    }

    fn fetch_rest(&self) {
        let rest = (lines_for(self.found.len) as usize - 1).min(MAX_FETCHED_LINES);
        self.at.region.lines(self.at.word + LINE_WORDS, rest).for_each(line::fetch_to_read);
    }

    #[inline(always)]
    fn is_record(&self, stamp: Stamp) -> bool {
        (1..PADDING).contains(&stamp.kind) && lines_for(stamp.len) <= self.at.span
    }

    #[inline(never)]
    fn skip_padding(&mut self) -> Result<bool> {
        while let Some(stamp) = Stamp::load(self.at.stamp_word(), self.at.progress.records) {
            // Padding at the ring's start would be the only way to go round for ever.
            let pads = stamp.kind == PADDING
                && lines_for(stamp.len) == self.at.span
                && self.at.span < self.at.ring_lines;
            if !(pads || self.is_record(stamp)) {
                return Err(Error::Corrupt("a message in a lane has an impossible stamp"));
            }
            self.found = stamp;
            if !pads {
                return Ok(true);
            }
            self.release();
        }
        Ok(false)
    }

    /// The kind and length of the record that [`Consumer::poll`] found; zeros if none.
    #[inline(always)]
    pub fn found(&self) -> (u8, usize) {
        (self.found.kind, self.found.len)
    }

    /// That record's payload.
    #[inline(always)]
    pub fn payload(&self) -> InPlace<'_> {
        // SAFETY: the stamp published these bytes, and the producer leaves them alone until
        // `release`, which ends this borrow.
        unsafe { self.at.region.lend(self.at.word + 1, self.found.len) }
    }

    /// Gives the found record's lines back.
    #[inline(always)]
    pub fn release(&mut self) {
        let stamp = std::mem::replace(&mut self.found, NOTHING);
        if stamp.kind == 0 {
            return;
        }
        self.at.advance(stamp);
        self.at.region.word(RELEASED).store(self.at.progress.into(), Edge::LaneRoom.release());
        if self.at.progress.lines.wrapping_sub(self.notified_lines) > self.at.batch() {
            self.notify_room();
        }
    }

    /// Wakes a producer that waits.
    #[inline(never)]
    pub fn notify_room(&mut self) {
        self.notified_lines = self.at.progress.lines;
        self.room.notify(|| ());
    }

    /// Stops polling the lane, unless a record has come meanwhile. The producer then flags new
    /// records.
    pub fn park(&mut self) -> Result<bool> {
        self.ask_for_flags();
        let idle = !self.poll()?;
        if !idle {
            self.unpark();
        }
        Ok(idle)
    }

    /// Makes the producer flag new records. Poll once more after this.
    pub fn ask_for_flags(&mut self) {
        self.at.region.store(PARKED, 1);
        // Pairs with the fence in the producer's `publish`.
        Edge::Park.full_fence();
    }

    /// Goes back to polling.
    pub fn unpark(&mut self) {
        self.at.region.store(PARKED, 0);
    }

    /// Whether the producer has closed the lane, so that all its records are visible.
    pub fn is_closed(&self) -> bool {
        self.at.region.word(CLOSED).load(Edge::Progress.acquire()) != 0
    }

    /// As [`Consumer::poll`], but it also detects a stamp that was overwritten, which would look
    /// like an empty lane for ever. This costs the producer a cache miss, so call it rarely.
    pub fn audit(&mut self) -> Result<bool> {
        let published =
            Progress::from(self.at.region.word(PUBLISHED).load(Edge::Progress.acquire()));
        let found = self.poll()?;
        if !found && published.records.wrapping_sub(self.at.progress.records) as i32 > 0 {
            return Err(Error::Corrupt("a message in a lane was overwritten"));
        }
        Ok(found)
    }

    /// How many records have yet to be released.
    pub fn backlog(&self) -> u32 {
        super::backlog(&self.at.region).min(self.at.ring_lines)
    }

    /// Tells the producer that nothing more will be read.
    pub fn abandon(&mut self) {
        self.at.region.store(ABANDONED, 1);
        self.room.notify(|| ());
    }
}
