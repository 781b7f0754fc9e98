//! A queue of records from one producer to one consumer. Nothing is ever overwritten unread.
//!
//! ```text
//! word 0        published: records (32 bits) | ring lines (32 bits)   the producer writes it
//! word 16       released: likewise                                    the consumer writes it
//! word 32       parked, closed, abandoned, the signal for room        rarely written
//! word 48       8 slots of one line each
//! word 112...   the ring
//! ```
//!
//! A record is a stamp and a payload, in whole cache lines. Its stamp says whether the next record
//! is in a slot or in the ring. While the consumer keeps up, small records cycle through the slots,
//! because cores exchange a few hot lines faster than they fetch new ones. A record never wraps, so
//! both ends can use it in place. Padding records lead from a slot to the ring, and from the ring's
//! end to its start.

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
const SLOTS: usize = 3 * APART;
const SLOT_COUNT: u32 = if cfg!(loom) { 2 } else { 8 };
const RING: usize = SLOTS + SLOT_COUNT as usize * LINE_WORDS;

/// In a stamp's kind: the next record is in a slot.
const NEXT_IN_SLOT: u8 = 0x80;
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
    (8 + len).div_ceil(LINE_BYTES) as u32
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
    /// The ring's next line.
    line: u32,
    progress: Progress,
    /// Where the next stamp is.
    word: usize,
    /// How many lines a record can have there.
    span: u32,
}

impl Cursor {
    fn new(region: Region) -> Result<Self> {
        let lines = region.word_count().saturating_sub(RING) / LINE_WORDS;
        if !(2..=MAX_LINES).contains(&lines) {
            return Err(Error::Corrupt("a lane has an impossible size"));
        }
        Ok(Self {
            region,
            ring_lines: lines as u32,
            line: 0,
            progress: Progress::default(),
            word: SLOTS,
            span: 1,
        })
    }

    #[inline(always)]
    fn in_slot(&self) -> bool {
        self.word < RING
    }

    #[inline(always)]
    fn stamp_word(&self) -> &AtomicU64 {
        self.region.word(self.word)
    }

    /// Moves past a record that fits the span.
    #[inline(always)]
    fn advance(&mut self, stamp: Stamp) {
        if !self.in_slot() {
            let lines = lines_for(stamp.len);
            self.line = if lines == self.span { 0 } else { self.line + lines };
            self.progress.lines = self.progress.lines.wrapping_add(lines);
        }
        self.progress.records = self.progress.records.wrapping_add((stamp.kind != PADDING).into());
        if stamp.kind & NEXT_IN_SLOT != 0 {
            self.word = SLOTS + (self.progress.records % SLOT_COUNT) as usize * LINE_WORDS;
            self.span = 1;
        } else {
            self.word = RING + self.line as usize * LINE_WORDS;
            self.span = self.ring_lines - self.line;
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
