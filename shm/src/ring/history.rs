//! A ring of entries of one size, which readers reach by their numbers.
//!
//! ```text
//! word 0       how many entries have been written
//! word 1       the number of the first entry that counts
//! word 16...   the slots; entry n lies in slot n modulo their number
//! ```
//!
//! The writer is always at work on the entry after the last, so the slot of that entry is never
//! read. A reader copies first, and then checks that the writer has not come round to its entry.

use std::ops::Range;

use crate::ordering::Edge;
use crate::region::APART;
use crate::{Error, Region, Result};

const COUNT: usize = 0;
const FIRST: usize = 1;
const SLOTS: usize = APART;

/// No ring gets this far, and below it numbers cannot overflow.
const MAX_COUNT: u64 = 1 << 62;

/// The words of a ring that keeps `entries` entries of `entry_words` each.
pub fn words(entries: usize, entry_words: usize) -> usize {
    SLOTS + (entries + 1) * entry_words
}

/// Either end of the ring. Only one process may write.
#[derive(Debug, Clone)]
pub struct Ring {
    words: Region,
    entry_words: usize,
    slots: u64,
}

impl Ring {
    /// The ring in these words.
    pub fn new(words: Region, entry_words: usize) -> Result<Self> {
        let slots = words.word_count().saturating_sub(SLOTS).checked_div(entry_words);
        let slots = slots.filter(|&slots| slots >= 2);
        let slots = slots.ok_or(Error::Corrupt("a table's history has an impossible size"))?;
        Ok(Self { words, entry_words, slots: slots as u64 })
    }

    /// How many entries it keeps.
    pub fn capacity(&self) -> u64 {
        self.slots - 1
    }

    #[inline]
    fn start_of(&self, number: u64) -> usize {
        SLOTS + (number % self.slots) as usize * self.entry_words
    }

    /// The numbers of the entries that it has now.
    pub fn kept(&self) -> Range<u64> {
        // Pairs with the release in `append`.
        let count = self.words.word(COUNT).load(Edge::Version.acquire()).min(MAX_COUNT);
        self.words.load(FIRST).clamp(count.saturating_sub(self.capacity()), count)..count
    }

    /// Whether entries have been overwritten since the last [restart](Self::restart).
    pub fn has_overflowed(&self) -> bool {
        self.kept().start > self.words.load(FIRST)
    }

    /// Forgets every entry.
    pub fn restart(&mut self) {
        self.words.store(FIRST, self.kept().end);
    }

    /// Adds an entry that consists of `head` and then `body`.
    ///
    /// # Panics
    /// If they are longer than an entry.
    #[inline]
    pub fn append<const N: usize>(&mut self, head: [u64; N], body: &[u8]) {
        assert!(8 * N + body.len() <= 8 * self.entry_words);
        let number = self.words.load(COUNT).min(MAX_COUNT);
        let start = self.start_of(number);
        // Pairs with the fence in `read`: who sees these words change also sees the count.
        Edge::Void.release_fence();
        (start..).zip(head).for_each(|(word, value)| self.words.store(word, value));
        self.words.write(start + N, body);
        // Pairs with the acquire in `kept`.
        self.words.word(COUNT).store(number + 1, Edge::Version.release());
    }

    /// Copies the start of an entry that [`Ring::kept`] has listed. None if it has gone since.
    ///
    /// # Panics
    /// If the head and `body` are longer than an entry.
    #[inline]
    pub fn read<const N: usize>(&self, number: u64, body: &mut [u8]) -> Option<[u64; N]> {
        assert!(8 * N + body.len() <= 8 * self.entry_words);
        let start = self.start_of(number);
        let head = std::array::from_fn(|word| self.words.load(start + word));
        self.words.read(start + N, body);
        // Pairs with the fence in `append`.
        Edge::Void.acquire_fence();
        self.kept().contains(&number).then_some(head)
    }
}
