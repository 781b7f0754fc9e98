//! What a writer has changed since its last tick.

use super::deltas::{self, BLOCK_WORDS, Block, Deltas, Entry, Form};
use crate::data::{Scalar, load_raw};
use crate::simd;

/// Sets values of an image, and writes down each change as an entry of the [sparse form](deltas). So
/// a commit has nothing left to find or encode.
///
/// It has room for as many entries as make that form the shorter one. Once it is full, it writes
/// nothing more down, and the tick is sent in the dense form.
#[derive(Debug, Clone, Default)]
pub struct Journal {
    entries: Vec<Entry>,
    len: usize,
    /// The last tick's image.
    last: Vec<u32>,
}

impl Journal {
    /// Forgets all changes, and takes `image`, which has whole blocks, as the last tick's.
    pub fn restart(&mut self, image: &[u32]) {
        image.clone_into(&mut self.last);
        // One block takes one cache line in either form, and the dense one is quicker to apply.
        let room = if image.len() > BLOCK_WORDS { image.len() / 2 } else { 0 };
        self.entries.resize(room, [0; 2]);
        self.len = 0;
    }

    #[inline(always)]
    fn is_full(&self) -> bool {
        self.len >= self.entries.len()
    }

    /// Sets a value of `image`.
    ///
    /// # Panics
    /// If it lies past the image.
    #[inline(always)]
    pub fn set<T: Scalar>(&mut self, image: &mut [u32], word: usize, value: T) {
        // The bits that are there, even if they are not ones that a `T` would have stored.
        let old = load_raw(image, word, T::TYPE.words() == 2);
        value.store(image, word);
        let new = value.to_raw();
        if !self.is_full() && old != new {
            self.add(word, old as u32, new as u32);
            if T::TYPE.words() == 2 {
                self.add(word + 1, (old >> 32) as u32, (new >> 32) as u32);
            }
        }
    }

    #[inline(always)]
    fn add(&mut self, word: usize, old: u32, new: u32) {
        let len = self.len;
        if let Some(entry) = self.entries.get_mut(len) {
            *entry = [word as u32, new.wrapping_sub(old)];
            self.len = len + 1;
        }
    }

    /// Sets the words of `image` from `first` on.
    pub fn set_words(&mut self, image: &mut [u32], first: usize, words: &[u32]) {
        const STRETCH_WORDS: usize = 2048;
        let image = &mut image[first..first + words.len()];
        let stretches = image.chunks(STRETCH_WORDS).zip(words.chunks(STRETCH_WORDS));
        for (start, (old, new)) in (first..).step_by(STRETCH_WORDS).zip(stretches) {
            let mut masks = [0; STRETCH_WORDS / 64];
            let masks = &mut masks[..old.len().div_ceil(64)];
            simd::mark_differences(old, new, masks);
            let count: u32 = masks.iter().map(|mask| mask.count_ones()).sum();
            if self.len + count as usize >= self.entries.len() {
                self.len = self.entries.len();
                break;
            }
            for (group, mut mask) in masks.iter().copied().enumerate() {
                while mask != 0 {
                    let offset = 64 * group + mask.trailing_zeros() as usize;
                    self.add(start + offset, old[offset], new[offset]);
                    mask &= mask - 1;
                }
            }
        }
        image.copy_from_slice(words);
    }

    /// Sets the values of `image` from the word `first` on.
    #[inline(always)]
    pub fn set_values<T: Scalar>(&mut self, image: &mut [u32], first: usize, values: &[T]) {
        /// From here on, comparing with SIMD is quicker than one value at a time.
        const MIN_BULK_VALUES: usize = 32;
        if let Some(words) = T::as_words(values) {
            if self.is_full() {
                return image[first..first + words.len()].copy_from_slice(words);
            }
            if values.len() >= MIN_BULK_VALUES {
                return self.set_words(image, first, words);
            }
        }
        for (index, &value) in values.iter().enumerate() {
            self.set(image, first + index * T::TYPE.words(), value);
        }
    }

    /// Ends a tick of an image that has one block, and returns its dense differences. None for any
    /// other image.
    #[inline(always)]
    pub fn take_block(&mut self, image: &[u32]) -> Option<Block> {
        let last: &mut Block = self.last.as_mut_slice().try_into().ok()?;
        let mut differences = [0; BLOCK_WORDS];
        deltas::take_dense(last, image.first_chunk::<BLOCK_WORDS>()?, &mut differences);
        Some(differences)
    }

    /// Ends a tick, and hands its differences to `publish`. What that need not wait for is done
    /// afterwards.
    #[inline(always)]
    pub fn take(&mut self, image: &[u32], publish: impl FnOnce(Deltas<'_>)) {
        let is_full = self.is_full();
        let len = std::mem::take(&mut self.len);
        let words = self.entries[..len].as_flattened_mut();
        if is_full {
            deltas::take_dense(&mut self.last, image, words);
        }
        let deltas = Deltas { form: if is_full { Form::Dense } else { Form::Sparse }, words };
        publish(deltas);
        if !is_full {
            deltas.add_to(&mut self.last);
        }
    }
}
