//! The reading end of a broadcast ring.

use super::{Cursor, INTENT, Payload, PayloadBuffer, RECORD, SMALL_LEN, SmallRecord, lines_for};
use crate::ordering::{AtomicU64, Edge, Relaxed};
use crate::region::LINE_WORDS;
use crate::ring::stamp::Stamp;
use crate::{Error, Region, Result, line};

/// A writer at full speed can lap a reader even on the newest record, but not this often in a row.
const MAX_ATTEMPTS: usize = 10_000;

/// What a reader found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Read {
    /// Nothing new.
    Empty,
    /// A whole record, with this sequence number.
    Record(u64),
    /// The writer has overwritten the reader's place. The reader stays there until it is moved.
    Lapped,
}

/// A reading end of a broadcast ring. The writer knows nothing of it.
#[derive(Debug, Clone)]
pub struct Reader {
    pub(super) at: Cursor,
}

impl Reader {
    /// A reader at the first record that the ring in `region` ever had.
    pub fn new(region: Region) -> Result<Self> {
        Ok(Self { at: Cursor::new(region)? })
    }

    /// The longest payload.
    pub fn max_len(&self) -> usize {
        self.at.max_len
    }

    /// Where the next record is expected.
    pub fn position(&self) -> u64 {
        self.at.position
    }

    /// Moves to a position that the writer had.
    pub fn seek(&mut self, position: u64) {
        self.at.seek(position);
    }

    /// A hint that a record may wait, for a tight loop.
    #[inline(always)]
    pub fn watcher(&self) -> impl Fn() -> bool {
        Stamp::watcher(self.at.stamp_word(), self.at.position as u32)
    }

    /// Whether a read would find more than [`Read::Empty`].
    #[inline(always)]
    pub fn is_ready(&self) -> bool {
        self.stamp().is_some() || self.is_lapped()
    }

    #[inline(always)]
    fn stamp(&self) -> Option<Stamp> {
        Stamp::load(self.at.stamp_word(), self.at.position as u32)
    }

    #[inline(always)]
    fn is_lapped(&self) -> bool {
        self.is_lapped_by(self.at.region.word(INTENT))
    }

    #[inline(always)]
    fn is_lapped_by(&self, intent: &AtomicU64) -> bool {
        Edge::Intent.acquire_fence();
        intent.load(Relaxed) > self.at.position + self.at.lines
    }

    /// The length of the next record's payload, if that is published.
    #[inline(always)]
    pub fn next_len(&self) -> Option<usize> {
        self.stamp().map(|stamp| stamp.len)
    }

    /// Prefetches the line after the next, for a reader that will look whether a small record is
    /// the last.
    #[inline(always)]
    pub fn prefetch_following(&self) {
        let following = self.at.region.words().get(self.at.word() + LINE_WORDS);
        following.into_iter().for_each(line::fetch_to_read);
    }

    /// Copies the next record's payload into `out`, which holds rubbish unless a record is found.
    #[inline(always)]
    pub fn read(&mut self, out: &mut PayloadBuffer) -> Result<Read> {
        self.read_with(
            #[inline(always)]
            |payload| out.fill(payload),
        )
    }

    /// Copies the next record into `out`, if it is published and has one line. That takes fewer steps
    /// than [`Reader::read`], and the reader stays where it is.
    #[inline(always)]
    pub fn peek_small<'a>(&self, out: &'a mut PayloadBuffer) -> Option<&'a SmallRecord> {
        let line = self.at.first_line();
        let intent = self.at.region.word(INTENT);
        let position = self.at.position;
        out.small.fill(line, Stamp::load_len(&line[0], position as u32, RECORD, SMALL_LEN)?);
        (!self.is_lapped_by(intent)).then_some(&out.small)
    }

    /// Moves past the record that [`Reader::peek_small`] has given.
    #[inline(always)]
    pub fn pass_small(&mut self) {
        self.at.advance(0);
    }

    /// Shows the next record's payload to `look`. Unless the result is [`Read::Record`], what it
    /// has seen may be torn, and must be discarded.
    #[inline(always)]
    pub fn read_with(&mut self, look: impl FnOnce(Payload<'_>)) -> Result<Read> {
        let Some(Stamp { len, kind }) = self.stamp() else {
            return Ok(if self.is_lapped() { Read::Lapped } else { Read::Empty });
        };
        let is_valid = kind == RECORD && len <= self.at.max_len;
        let sequence = self.at.first_line()[1].load(Relaxed);
        if is_valid {
            if len > SMALL_LEN {
                // With the line after the record, where the reader will look next.
                self.at.lines_ahead(1, lines_for(len) as usize).for_each(line::fetch_to_read);
            }
            look(Payload { at: &self.at, len });
        }
        if self.is_lapped() {
            return Ok(Read::Lapped);
        }
        if !is_valid {
            return Err(Error::Corrupt("a record in a ring has an impossible stamp"));
        }
        self.at.advance(len);
        Ok(Read::Record(sequence))
    }

    /// Moves past the newest record, and returns its sequence number.
    pub fn skip_to_end(&mut self) -> Result<Option<u64>> {
        self.read_newest_with(|_| ())
    }

    /// Shows the newest record to `look` until it has seen one whole, and goes on from there.
    /// Returns that record's sequence number, or None if the ring has never had one.
    pub fn read_newest_with(&mut self, mut look: impl FnMut(Payload<'_>)) -> Result<Option<u64>> {
        for _ in 0..MAX_ATTEMPTS {
            let Some(newest) = self.at.newest() else { return Ok(None) };
            self.seek(newest);
            match self.read_with(&mut look)? {
                Read::Record(sequence) => return Ok(Some(sequence)),
                Read::Lapped => {}
                Read::Empty => break,
            }
        }
        Err(Error::Corrupt("a ring's newest record cannot be read"))
    }

    /// Detects a stamp that was overwritten, which would look like an empty ring for a whole lap.
    /// This costs the writer a cache miss, so call it rarely.
    pub fn audit(&self) -> Result<()> {
        // The writer announces a record after stamping it, so a reader may be one ahead.
        let newest = self.at.newest();
        let position = self.at.position;
        let passed = newest.is_some_and(|newest| newest >= position);
        if (passed && !self.is_ready()) || position > self.at.region.load(INTENT) {
            return Err(Error::Corrupt("a record in a ring was overwritten"));
        }
        Ok(())
    }
}
