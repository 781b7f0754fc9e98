//! A queue of records from one producer to one consumer. Nothing is ever overwritten unread.
//!
//! ```text
//! word 0        published: records (32 bits) | ring lines (32 bits)   the producer writes it
//! word 16       released: likewise                                    the consumer writes it
//! word 32       parked, closed, abandoned, the signal for room        rarely written
//! word 48...    the ring
//! ```
//!
//! A record is a stamp and a payload, in whole cache lines. It never wraps, so both ends can use it
//! in place. A padding record leads from the ring's end to its start.

#![allow(unsafe_code)]

mod consumer;
mod producer;

pub use consumer::Consumer;
pub use producer::Producer;

use super::stamp::{self, Stamp};
use crate::ordering::AtomicU64;
use crate::region::{APART, LINE_WORDS};
use crate::{Error, LINE_BYTES, Region, Result};

const PUBLISHED: usize = 0;
const RELEASED: usize = APART;
const PARKED: usize = 2 * APART;
const CLOSED: usize = PARKED + 1;
pub(crate) const ABANDONED: usize = PARKED + 2;
const ROOM: usize = PARKED + 3;
const RING: usize = 3 * APART;

const PADDING: u8 = 0x7F;
const MAX_LINES: usize = stamp::MAX_LEN / LINE_BYTES;

/// The words of a lane whose ring has `lines` lines.
pub const fn words(lines: usize) -> usize {
    RING + lines * LINE_WORDS
}

/// How many records the lane in `region` has published and not yet had released.
pub fn backlog(region: &Region) -> u32 {
    if region.word_count() < RING {
        return 0;
    }
    let [released, published] = [RELEASED, PUBLISHED].map(|word| Progress::from(region.load(word)));
    // The consumer can release a record before the producer has counted it.
    (published.records.wrapping_sub(released.records) as i32).max(0) as u32
}

#[inline(always)]
fn lines_for(len: usize) -> u32 {
    // In two instructions, where `div_ceil` takes five.
    ((7 + len) / LINE_BYTES + 1) as u32
}

/// How far one end has come. Both counts wrap.
#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    /// It is also the position in the next stamp.
    records: u32,
    lines: u32,
}

impl From<u64> for Progress {
    #[inline(always)]
    fn from(word: u64) -> Self {
        Self { records: (word >> 32) as u32, lines: word as u32 }
    }
}

impl From<Progress> for u64 {
    #[inline(always)]
    fn from(progress: Progress) -> Self {
        Self::from(progress.records) << 32 | Self::from(progress.lines)
    }
}

/// One end's place. It is private, so no other process can move it out of bounds.
#[derive(Debug)]
struct Cursor {
    region: Region,
    ring_lines: u32,
    progress: Progress,
    /// Where the next stamp is.
    word: usize,
    /// How many lines there are from there to the ring's end.
    span: u32,
}

impl Cursor {
    fn new(region: Region) -> Result<Self> {
        let lines = region.word_count().saturating_sub(RING) / LINE_WORDS;
        if !(2..=MAX_LINES).contains(&lines) {
            return Err(Error::Corrupt("a lane has an impossible size"));
        }
        let ring_lines = lines as u32;
        Ok(Self { region, ring_lines, progress: Progress::default(), word: RING, span: ring_lines })
    }

    #[inline(always)]
    fn stamp_word(&self) -> &AtomicU64 {
        self.region.word(self.word)
    }

    /// Moves past a record that fits the span.
    #[inline(always)]
    fn advance(&mut self, stamp: Stamp) {
        let lines = lines_for(stamp.len);
        self.progress.lines = self.progress.lines.wrapping_add(lines);
        self.progress.records = self.progress.records.wrapping_add((stamp.kind != PADDING).into());
        if lines == self.span {
            self.word = RING;
            self.span = self.ring_lines;
        } else {
            self.word += lines as usize * LINE_WORDS;
            self.span -= lines;
        }
    }

    /// A waiting producer is notified each time this many lines are released. No record, with its
    /// padding, needs more than the remaining lines, so a producer that waits is always notified
    /// again.
    #[inline(always)]
    fn batch(&self) -> u32 {
        self.ring_lines / 128
    }
}
