//! A ring of records from one writer to any number of readers. The writer never waits. It
//! overwrites the records of a reader that is too slow, and that reader finds out that it was
//! *lapped*.
//!
//! ```text
//! word 0       intent: the writer may be changing any line before this position
//! word 16      one more than the position of the newest record; 0 if there is none
//! word 32...   records: a stamp, a sequence number, then the payload, in whole lines
//! ```
//!
//! Positions count lines from the ring's creation. Readers copy a record out and then check the
//! intent, so records may wrap.

use super::stamp::{self, Stamp};
use crate::ordering::{AtomicU64, Edge};
use crate::region::{APART, LINE_WORDS};
use crate::{Error, LINE_BYTES, Region, Result};

const INTENT: usize = 0;
const NEWEST: usize = APART;
const RECORDS: usize = 2 * APART;

const HEAD_WORDS: usize = 2;
const MIN_LINES: usize = 4;
const RECORD: u8 = 1;

/// The intent advances by this fraction of the ring at a time, so its line mostly stays in readers'
/// caches.
const INTENT_STEPS: u64 = 16;

/// A writer at full speed can lap a reader even on the newest record, but not this often in a row.
const MAX_ATTEMPTS: usize = 10_000;

/// The words of a ring that holds `bytes` of records, and payloads of `max_len` at least.
pub fn words(bytes: usize, max_len: usize) -> usize {
    let two_records = 2 * lines_for(max_len) as usize + 1;
    let lines = (two_records * INTENT_STEPS as usize).div_ceil(INTENT_STEPS as usize - 1);
    RECORDS + lines.max(bytes.div_ceil(LINE_BYTES)).max(MIN_LINES) * LINE_WORDS
}

#[inline(always)]
fn lines_for(len: usize) -> u64 {
    (8 * HEAD_WORDS + len).div_ceil(LINE_BYTES) as u64
}

/// A place in the ring. It is private, so no other process can move it out of bounds.
#[derive(Debug, Clone)]
struct Cursor {
    region: Region,
    lines: u64,
    max_len: usize,
    position: u64,
    /// `position` modulo `lines`, kept to spare a division.
    line: u64,
}

impl Cursor {
    fn new(region: Region) -> Result<Self> {
        let lines = (region.word_count().saturating_sub(RECORDS) / LINE_WORDS) as u64;
        if lines < MIN_LINES as u64 {
            return Err(Error::Corrupt("a ring has an impossible size"));
        }
        // The newest record must stay whole while the next is written, or is left half written.
        let max_lines = (lines - lines / INTENT_STEPS - 1) / 2;
        let max_len = (max_lines as usize * LINE_BYTES - 8 * HEAD_WORDS).min(stamp::MAX_LEN);
        Ok(Self { region, lines, max_len, position: 0, line: 0 })
    }

    fn seek(&mut self, position: u64) {
        // No ring gets this far in a thousand years, and the mask rules out overflow.
        self.position = position & (u64::MAX >> 2);
        self.line = self.position % self.lines;
    }

    #[inline(always)]
    fn advance(&mut self, len: usize) {
        self.position += lines_for(len);
        self.line += lines_for(len);
        self.line -= if self.line >= self.lines { self.lines } else { 0 };
    }

    #[inline(always)]
    fn word(&self) -> usize {
        RECORDS + self.line as usize * LINE_WORDS
    }

    #[inline(always)]
    fn stamp_word(&self) -> &AtomicU64 {
        self.region.word(self.word())
    }

    /// How many bytes of a payload of `len` lie before the ring's end.
    #[inline(always)]
    fn before_wrap(&self, len: usize) -> usize {
        len.min((self.lines - self.line) as usize * LINE_BYTES - 8 * HEAD_WORDS)
    }

    fn newest(&self) -> Option<u64> {
        self.region.word(NEWEST).load(Edge::Progress.acquire()).checked_sub(1)
    }
}

/// The writing end of a broadcast ring.
#[derive(Debug)]
pub struct Writer {
    at: Cursor,
    intent: u64,
}

impl Writer {
    /// Continues where the ring's last writer stopped, even if it was killed. Also returns the
    /// sequence number of the newest record.
    pub fn resume(region: Region) -> Result<(Self, Option<u64>)> {
        let mut reader = Reader::new(region)?;
        let mut sequence = reader.skip_to_end()?;
        let position = reader.position();
        // That writer may have died between stamping a record and calling it the newest.
        if let Read::Record(unannounced) = reader.read_with(|_, _| ())? {
            sequence = Some(unannounced);
            reader.at.region.word(NEWEST).store(position + 1, Edge::Progress.release());
        }
        let at = reader.at;
        let intent = at.region.load(INTENT);
        if !(at.position..at.position + at.lines).contains(&intent) {
            return Err(Error::Corrupt("a ring's positions disagree"));
        }
        Ok((Self { at, intent }, sequence))
    }

    /// The longest payload.
    pub fn max_len(&self) -> usize {
        self.at.max_len
    }

    /// Where the next record will be.
    pub fn position(&self) -> u64 {
        self.at.position
    }

    /// Publishes a record.
    ///
    /// # Panics
    /// If `payload` is past [`Writer::max_len`].
    #[inline]
    pub fn write(&mut self, sequence: u64, payload: &[u8]) {
        self.write_after(sequence, [], payload);
    }

    /// Publishes a record whose payload is the words of `prefix` and then `rest`.
    #[inline]
    pub fn write_after<const N: usize>(&mut self, sequence: u64, prefix: [u64; N], rest: &[u8]) {
        // So that the prefix never wraps.
        const { assert!(HEAD_WORDS + N <= LINE_WORDS) };
        let len = 8 * N + rest.len();
        assert!(len <= self.at.max_len);
        let at = &mut self.at;
        let word = at.word();
        let position = at.position;
        // One line more, because a false stamp may have to be cleared there.
        let reach = position + lines_for(len) + 1;
        if reach > self.intent {
            self.intent = reach + at.lines / INTENT_STEPS;
            at.region.store(INTENT, self.intent);
        }
        Edge::Intent.release_fence();
        let (first, wrapped) = rest.split_at(at.before_wrap(len) - 8 * N);
        at.region.write(RECORDS, wrapped);
        at.region.write(word + HEAD_WORDS + N, first);
        (word + HEAD_WORDS..).zip(prefix).for_each(|(index, value)| at.region.store(index, value));
        at.region.store(word + 1, sequence);
        at.advance(len);
        Stamp::clear_false_stamp(at.stamp_word(), at.position as u32);
        Stamp { kind: RECORD, len }.publish(at.region.word(word), position as u32);
        at.region.word(NEWEST).store(position + 1, Edge::Progress.release());
        if lines_for(len) == 1 {
            crate::line::note_next_record(at.stamp_word());
        }
    }
}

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
    at: Cursor,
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
        Edge::Intent.acquire_fence();
        self.at.region.load(INTENT) > self.at.position + self.at.lines
    }

    /// Copies the next record's payload into `out`, which holds rubbish unless a record is found.
    /// With a capacity of [`Reader::max_len`], `out` never grows.
    #[inline]
    pub fn read(&mut self, out: &mut Vec<u8>) -> Result<Read> {
        self.read_with(|at, len| {
            out.resize(len, 0);
            let (first, wrapped) = out.split_at_mut(at.before_wrap(len));
            at.region.read(at.word() + HEAD_WORDS, first);
            at.region.read(RECORDS, wrapped);
        })
    }

    #[inline(always)]
    fn read_with(&mut self, copy: impl FnOnce(&Cursor, usize)) -> Result<Read> {
        let Some(Stamp { len, kind }) = self.stamp() else {
            return Ok(if self.is_lapped() { Read::Lapped } else { Read::Empty });
        };
        let is_valid = kind == RECORD && len <= self.at.max_len;
        let sequence = self.at.region.load(self.at.word() + 1);
        if is_valid {
            copy(&self.at, len);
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

    /// Reads the newest record, if there is any, and goes on from there.
    pub fn read_newest(&mut self, out: &mut Vec<u8>) -> Result<Option<u64>> {
        self.at_newest(|reader| reader.read(out))
    }

    /// Moves past the newest record, and returns its sequence number.
    pub fn skip_to_end(&mut self) -> Result<Option<u64>> {
        self.at_newest(|reader| reader.read_with(|_, _| ()))
    }

    fn at_newest(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Result<Read>,
    ) -> Result<Option<u64>> {
        for _ in 0..MAX_ATTEMPTS {
            let Some(newest) = self.at.newest() else { return Ok(None) };
            self.seek(newest);
            match read(self)? {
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
