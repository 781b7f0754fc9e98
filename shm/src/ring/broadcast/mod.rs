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
//! Positions count lines from the ring's creation. Readers look at a record first, and then check
//! the intent to learn whether it was whole. Records may wrap.

mod payload;
mod reader;
mod writer;

pub use payload::{Payload, PayloadBuffer, SmallRecord};
pub use reader::{Read, Reader};
pub use writer::Writer;

use super::stamp;
use crate::ordering::{AtomicU64, Edge};
use crate::region::{APART, LINE_WORDS, Line};
use crate::{Error, LINE_BYTES, Region, Result};

const INTENT: usize = 0;
const NEWEST: usize = APART;
const RECORDS: usize = 2 * APART;

const HEAD_WORDS: usize = 2;
/// The longest payload of a record that has one line.
const SMALL_LEN: usize = LINE_BYTES - 8 * HEAD_WORDS;
/// The most lines of a record that are prefetched. The processor's own prefetcher finds the rest.
const MAX_FETCHED_LINES: usize = 64;
const MIN_LINES: usize = 4;
const RECORD: u8 = 1;

/// The intent advances by this fraction of the ring at a time, so its line mostly stays in readers'
/// caches.
const INTENT_STEPS: u64 = 16;

/// The words of a ring that holds `bytes` of records, and payloads of `max_len` at least.
pub fn words(bytes: usize, max_len: usize) -> usize {
    let two_records = 2 * lines_for(max_len) as usize + 1;
    let lines = (two_records * INTENT_STEPS as usize).div_ceil(INTENT_STEPS as usize - 1);
    RECORDS + lines.max(bytes.div_ceil(LINE_BYTES)).max(MIN_LINES) * LINE_WORDS
}

#[inline(always)]
fn lines_for(len: usize) -> u64 {
    // In two instructions, where `div_ceil` takes five.
    ((8 * HEAD_WORDS - 1 + len) / LINE_BYTES + 1) as u64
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
        self.line = self.wrap(self.line + lines_for(len));
    }

    /// For a line that is less than one lap past the ring's end.
    #[inline(always)]
    fn wrap(&self, line: u64) -> u64 {
        if line < self.lines { line } else { line - self.lines }
    }

    #[inline(always)]
    fn line_at(&self, line: u64) -> &Line {
        self.region.line(RECORDS / LINE_WORDS + line as usize)
    }

    #[inline(always)]
    fn word(&self) -> usize {
        RECORDS + self.line as usize * LINE_WORDS
    }

    #[inline(always)]
    fn first_line(&self) -> &Line {
        self.line_at(self.line)
    }

    #[inline(always)]
    fn stamp_word(&self) -> &AtomicU64 {
        &self.first_line()[0]
    }

    /// How many bytes of a payload of `len` lie before the ring's end.
    #[inline(always)]
    fn before_wrap(&self, len: usize) -> usize {
        len.min((self.lines - self.line) as usize * LINE_BYTES - 8 * HEAD_WORDS)
    }

    /// A word of each of `count` lines, which start `ahead` lines after the cursor.
    #[inline(always)]
    fn lines_ahead(&self, ahead: usize, count: usize) -> impl Iterator<Item = &AtomicU64> {
        self.region.lines(self.word() + ahead * LINE_WORDS, count.min(MAX_FETCHED_LINES))
    }

    fn newest(&self) -> Option<u64> {
        self.region.word(NEWEST).load(Edge::Progress.acquire()).checked_sub(1)
    }
}
