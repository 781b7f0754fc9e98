//! A range of shared 64-bit words, and the only ways to access it.

#![allow(unsafe_code)]

use std::any::Any;
use std::fmt;
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::ordering::{AtomicU64, Relaxed};

/// The size of a cache line, which this crate calls a line.
pub const LINE_BYTES: usize = 64;
pub(crate) const LINE_WORDS: usize = LINE_BYTES / 8;

pub(crate) type Line = [AtomicU64; LINE_WORDS];

/// The distance between words that different processes write. Prefetchers fetch lines in pairs.
pub(crate) const APART: usize = 2 * LINE_WORDS;

/// Bytes that are read in place. Under `loom` they are copied, with a check that no store races.
#[cfg(not(loom))]
pub(crate) type InPlace<'a> = &'a [u8];
#[cfg(loom)]
pub(crate) type InPlace<'a> = Vec<u8>;

/// Words that other processes may change at any moment. Clones share them.
///
/// Every method panics if its range leaves the region, so callers check what they read from it.
#[derive(Clone)]
pub struct Region {
    words: NonNull<[AtomicU64]>,
    _owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: a region is a shared slice of atomics, which `_owner` keeps alive on any thread.
unsafe impl Send for Region {}
// SAFETY: as for `Send`.
unsafe impl Sync for Region {}

impl Region {
    /// Zeroed words of this process alone, for tests and models.
    pub fn private(words: usize) -> Self {
        let owner = Arc::new((0..words).map(|_| AtomicU64::new(0)).collect::<Vec<_>>());
        Self { words: NonNull::from(owner.as_slice()), _owner: owner }
    }

    #[cfg(not(loom))]
    pub(crate) fn mapped(map: Arc<memmap2::MmapRaw>) -> Self {
        let start = NonNull::new(map.as_mut_ptr().cast()).expect("a mapping is never at null");
        Self { words: NonNull::slice_from_raw_parts(start, map.len() / 8), _owner: map }
    }

    #[inline(always)]
    pub(crate) fn words(&self) -> &[AtomicU64] {
        // SAFETY: the words are aligned and initialised, live as long as `_owner`, and take any
        // bit pattern. Atomics allow change behind a shared reference.
        unsafe { self.words.as_ref() }
    }

    #[inline(always)]
    pub(crate) fn word(&self, index: usize) -> &AtomicU64 {
        &self.words()[index]
    }

    /// The words of one line, so that using several takes one check of the bounds.
    #[inline(always)]
    pub(crate) fn line(&self, number: usize) -> &Line {
        &self.words().as_chunks().0[number]
    }

    /// The words from `start` on, which hold at least `len` bytes.
    #[inline(always)]
    fn covering(&self, start: usize, len: usize) -> &[AtomicU64] {
        let words = &self.words()[start..];
        assert!(len <= 8 * words.len());
        words
    }

    /// How many words there are.
    pub fn word_count(&self) -> usize {
        self.words.len()
    }

    /// Some of the words.
    pub fn part(&self, range: Range<usize>) -> Self {
        Self { words: NonNull::from(&self.words()[range]), _owner: self._owner.clone() }
    }

    /// The words from `start` on.
    pub fn rest(&self, start: usize) -> Self {
        self.part(start..self.word_count())
    }

    /// Reads one word, with no ordering.
    #[inline]
    pub fn load(&self, index: usize) -> u64 {
        self.word(index).load(Relaxed)
    }

    /// Writes one word, with no ordering.
    #[inline]
    pub fn store(&self, index: usize, value: u64) {
        self.word(index).store(value, Relaxed);
    }

    /// A word in each of `count` lines from word `start` on, as far as the region goes.
    #[inline(always)]
    pub(crate) fn lines(&self, start: usize, count: usize) -> impl Iterator<Item = &AtomicU64> {
        self.words().get(start..).unwrap_or_default().iter().step_by(LINE_WORDS).take(count)
    }

    /// Copies bytes out, from word `start` on. A racing writer may tear them.
    #[inline]
    pub fn read(&self, start: usize, out: &mut [u8]) {
        let words = self.covering(start, out.len());
        #[cfg(all(target_arch = "x86_64", not(loom)))]
        let (words, out) = {
            let (lines, rest) = out.as_chunks_mut::<LINE_BYTES>();
            for (line, words) in lines.iter_mut().zip(words.as_chunks::<LINE_WORDS>().0) {
                load_line(words, line);
            }
            (&words[lines.len() * LINE_WORDS..], rest)
        };
        let (whole, tail) = out.as_chunks_mut::<8>();
        for (bytes, word) in whole.iter_mut().zip(words) {
            *bytes = word.load(Relaxed).to_le_bytes();
        }
        if !tail.is_empty() {
            let last = words[whole.len()].load(Relaxed);
            (0..).zip(tail).for_each(|(index, byte)| *byte = (last >> (8 * index)) as u8);
        }
    }

    /// As [`Region::read`], from any byte on.
    #[inline]
    pub(crate) fn read_bytes(&self, first_byte: usize, out: &mut [u8]) {
        let skipped = first_byte % 8;
        let (partial, rest) = out.split_at_mut(((8 - skipped) % 8).min(out.len()));
        if !partial.is_empty() {
            let word = self.load(first_byte / 8).to_le_bytes();
            partial.copy_from_slice(&word[skipped..][..partial.len()]);
        }
        self.read(first_byte.div_ceil(8), rest);
    }

    /// Copies bytes in, from word `start` on, and fills the last word with zeros.
    #[inline]
    pub fn write(&self, start: usize, bytes: &[u8]) {
        #[cfg(all(target_arch = "x86_64", not(loom)))]
        let (start, bytes) = {
            let words = self.covering(start, bytes.len());
            let (lines, rest) = bytes.as_chunks::<LINE_BYTES>();
            for (line, words) in lines.iter().zip(words.as_chunks::<LINE_WORDS>().0) {
                store_line(words, line);
            }
            (start + lines.len() * LINE_WORDS, rest)
        };
        self.write_words(start, bytes);
    }

    /// As [`Region::write`], a word at a time, which is quicker for less than a line.
    #[inline(always)]
    pub(crate) fn write_words(&self, start: usize, bytes: &[u8]) {
        store_bytes(self.covering(start, bytes.len()), bytes);
    }

    /// Lends `len` bytes from word `start` on.
    ///
    /// # Safety
    /// The protocol must keep every writer away from them while they are borrowed.
    #[inline(always)]
    pub(crate) unsafe fn lend(&self, start: usize, len: usize) -> InPlace<'_> {
        let words = self.covering(start, len);
        // SAFETY: the bytes are in bounds, and the caller rules out writers.
        unsafe {
            #[cfg(not(loom))]
            return std::slice::from_raw_parts(words.as_ptr().cast(), len);
            #[cfg(loom)]
            return words[..len.div_ceil(8)]
                .iter()
                .flat_map(|word| word.unsync_load().to_le_bytes())
                .take(len)
                .collect();
        }
    }

    /// Lends `len` bytes from word `start` on, to be written.
    ///
    /// # Safety
    /// The protocol must keep everyone else away from them while they are borrowed.
    #[cfg(not(loom))]
    #[inline(always)]
    pub(crate) unsafe fn lend_mut(&mut self, start: usize, len: usize) -> &mut [u8] {
        let words = self.covering(start, len);
        // SAFETY: the bytes are in bounds and inside atomics, so they may be written through this
        // pointer. The caller rules out other users.
        unsafe { std::slice::from_raw_parts_mut(words.as_ptr().cast_mut().cast(), len) }
    }
}

/// Copies bytes into `words`, and fills the last one with zeros.
#[inline(always)]
pub(crate) fn store_bytes(words: &[AtomicU64], bytes: &[u8]) {
    let (whole, tail) = bytes.as_chunks::<8>();
    for (bytes, word) in whole.iter().zip(words) {
        word.store(u64::from_le_bytes(*bytes), Relaxed);
    }
    if !tail.is_empty() {
        let last = tail.iter().rfold(0, |last, &byte| last << 8 | u64::from(byte));
        words[whole.len()].store(last, Relaxed);
    }
}

/// Copies a line out. A racing writer may tear it.
#[inline(always)]
pub(crate) fn load_line(line: &Line, out: &mut [u8; LINE_BYTES]) {
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    // SAFETY: both have 64 bytes, and the words are atomics.
    unsafe {
        crate::line::copy(line.as_ptr().cast(), out);
    }
    #[cfg(not(all(target_arch = "x86_64", not(loom))))]
    for (bytes, word) in out.as_chunks_mut::<8>().0.iter_mut().zip(line) {
        *bytes = word.load(Relaxed).to_le_bytes();
    }
}

/// Copies a line in.
#[inline(always)]
pub(crate) fn store_line(line: &Line, bytes: &[u8; LINE_BYTES]) {
    #[cfg(all(target_arch = "x86_64", not(loom)))]
    // SAFETY: both have 64 bytes, and the words are atomics, which may be written so.
    unsafe {
        crate::line::copy(bytes, line.as_ptr().cast_mut().cast());
    }
    #[cfg(not(all(target_arch = "x86_64", not(loom))))]
    store_bytes(line, bytes);
}

impl fmt::Debug for Region {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Region({} words)", self.word_count())
    }
}
