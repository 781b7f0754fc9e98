//! The first word of a record, which both publishes and describes it.
//!
//! ```text
//! bit 63            32 31    24 23          0
//!     |   position    | kind  | bytes after |
//! ```
//!
//! A reader polls the line that the next record will start in, so a small record costs one cache
//! miss. The position tells this lap's stamp from the last one's.

use crate::ordering::{AtomicU64, Edge, Relaxed};

pub(super) const MAX_LEN: usize = (1 << 24) - 1;

#[derive(Debug, Clone, Copy)]
pub(super) struct Stamp {
    /// Never zero, so that zeroed memory holds no stamp.
    pub kind: u8,
    pub len: usize,
}

impl Stamp {
    #[inline(always)]
    fn decode(word: u64, position: u32) -> Option<Self> {
        // The position and a kind that is not zero, in one comparison.
        let least = Self { kind: 1, len: 0 }.to_word(position);
        let is_stamp = word.wrapping_sub(least) < 0xFF << 24;
        is_stamp.then_some(Self { kind: (word >> 24) as u8, len: word as usize & MAX_LEN })
    }

    /// The stamp of the record at `position`, if it is published.
    #[inline(always)]
    pub fn load(word: &AtomicU64, position: u32) -> Option<Self> {
        Self::decode(word.load(Edge::Stamp.acquire()), position)
    }

    /// The length in that stamp, if it has this kind and at most `max_len`. It takes one comparison.
    #[inline(always)]
    pub fn load_len(word: &AtomicU64, position: u32, kind: u8, max_len: usize) -> Option<usize> {
        let empty = Self { kind, len: 0 }.to_word(position);
        let len = word.load(Edge::Stamp.acquire()).wrapping_sub(empty) as usize;
        (len <= max_len).then_some(len)
    }

    #[inline(always)]
    fn to_word(self, position: u32) -> u64 {
        u64::from(position) << 32 | u64::from(self.kind) << 24 | self.len as u64
    }

    /// A hint that the record at `position` may be published, for a tight loop.
    #[inline(always)]
    pub fn watcher(word: &AtomicU64, position: u32) -> impl Fn() -> bool {
        move || Self::decode(word.load(Relaxed), position).is_some()
    }

    #[inline(always)]
    pub fn publish(self, word: &AtomicU64, position: u32) {
        debug_assert!(self.kind != 0 && self.len <= MAX_LEN);
        word.store(self.to_word(position), Edge::Stamp.release());
    }

    /// Clears old payload that looks like the stamp of the next record. It loads first, because a
    /// needless store would take the line from a reader's cache.
    #[inline(always)]
    pub fn clear_false_stamp(word: &AtomicU64, position: u32) {
        if Self::decode(word.load(Relaxed), position).is_some() {
            word.store(0, Relaxed);
        }
    }
}
