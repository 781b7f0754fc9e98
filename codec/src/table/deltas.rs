//! One tick's changes as plain differences of words, which is how they cross shared memory.
//!
//! They are longer than a SYNC frame, and many times as quick to make and apply. A difference is the
//! new word minus the old one, modulo 2^32, so it can be taken back too. There are two forms:
//!
//! ```text
//! dense    a difference for each word of the image
//! sparse   entries of a word's number and its difference, in the order in which they were set
//! ```
//!
//! An image's *checksum* is the sum of each word times an odd weight. The change in the checksum
//! follows from the differences alone, so checking a tick costs only as much as has changed.

use crate::simd;

/// Images are padded with zeros to a multiple of this many words.
pub const BLOCK_WORDS: usize = 8;

/// As many words as one cache line of a log has room for.
pub type Block = [u32; BLOCK_WORDS];

/// A word's number, and its difference.
pub(super) type Entry = [u32; 2];

/// For fewer words than this, choosing vector instructions takes longer than it saves.
const MIN_VECTOR_WORDS: usize = 32;

/// How the differences are laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Form {
    /// Every word.
    #[default]
    Dense = 0,
    /// Single words.
    Sparse = 1,
}

impl Form {
    /// The form that has this number.
    #[inline(always)]
    pub fn from_code(code: u8) -> Option<Self> {
        match code {
            0 => Some(Self::Dense),
            1 => Some(Self::Sparse),
            _ => None,
        }
    }
}

#[inline(always)]
fn vectorised<R>(words: usize, work: impl FnOnce() -> R) -> R {
    if words < MIN_VECTOR_WORDS { work() } else { simd::with_best_instructions(work) }
}

#[inline(always)]
fn add_weighted(sum: u32, word: u32, value: u32) -> u32 {
    sum.wrapping_add(value.wrapping_mul(word.wrapping_mul(2) | 1))
}

/// The checksum of a whole image, or what dense differences add to one.
#[inline(always)]
pub fn checksum(words: &[u32]) -> u32 {
    vectorised(
        words.len(),
        #[inline(always)]
        || (0..).zip(words).fold(0, |sum, (word, &value)| add_weighted(sum, word, value)),
    )
}

/// Brings `last` to `next`, and puts the dense differences into `out`.
#[inline(always)]
pub fn take_dense(last: &mut [u32], next: &[u32], out: &mut [u32]) {
    vectorised(
        last.len(),
        #[inline(always)]
        || {
            for ((last, &next), out) in last.iter_mut().zip(next).zip(out) {
                *out = next.wrapping_sub(std::mem::replace(last, next));
            }
        },
    );
}

/// Puts sparse entries into rising order, and leaves each word at most one that is not zero. What
/// they do to an image stays the same.
#[inline]
pub fn sort_sparse(words: &mut [u32]) {
    let entries: &mut [Entry] = words.as_chunks_mut().0;
    if entries.is_sorted_by(|left, right| left[0] < right[0]) {
        return;
    }
    entries.sort_unstable_by_key(|&[word, _]| word);
    for index in 1..entries.len() {
        if entries[index][0] == entries[index - 1][0] {
            let earlier = std::mem::take(&mut entries[index - 1][1]);
            entries[index][1] = entries[index][1].wrapping_add(earlier);
        }
    }
}

/// One tick's differences. They are not trusted.
#[derive(Debug, Clone, Copy, Default)]
pub struct Deltas<'a> {
    /// How they are laid out.
    pub form: Form,
    /// The words of that layout.
    pub words: &'a [u32],
}

impl<'a> Deltas<'a> {
    /// The dense differences and the sparse entries, of which one is empty.
    #[inline(always)]
    fn parts(self) -> (&'a [u32], &'a [Entry]) {
        match self.form {
            Form::Dense => (self.words, &[]),
            Form::Sparse => (&[], self.words.as_chunks().0),
        }
    }

    /// What they add to an image's checksum.
    #[inline(always)]
    pub fn checksum(self) -> u32 {
        if self.form == Form::Dense {
            return checksum(self.words);
        }
        let entries = self.parts().1.iter();
        vectorised(
            self.words.len(),
            #[inline(always)]
            || entries.fold(0, |sum, &[word, difference]| add_weighted(sum, word, difference)),
        )
    }

    /// Applies them to `image`. None if they do not fit it, and it may then have been changed in part.
    #[inline(always)]
    pub fn add_to(self, image: &mut [u32]) -> Option<()> {
        if self.form == Form::Sparse {
            for &[word, difference] in self.parts().1 {
                let value = image.get_mut(word as usize)?;
                *value = value.wrapping_add(difference);
            }
            return Some(());
        }
        let values = image.get_mut(..self.words.len())?.iter_mut().zip(self.words);
        vectorised(
            self.words.len(),
            #[inline(always)]
            || values.for_each(|(value, &difference)| *value = value.wrapping_add(difference)),
        );
        Some(())
    }

    /// Takes them back from an image that they have been applied to. They must be
    /// [sorted](sort_sparse).
    pub fn subtract_from(self, image: &mut [u32]) {
        for (word, difference) in self.changes(image.len()) {
            image[word as usize] = image[word as usize].wrapping_sub(difference);
        }
    }

    /// Each word that has changed in an image of `len` words, in rising order, and its difference.
    /// They must be [sorted](sort_sparse).
    pub fn changes(self, len: usize) -> impl Iterator<Item = (u32, u32)> + use<'a> {
        let (dense, entries) = self.parts();
        let sparse = entries.iter().map(|&[word, difference]| (word, difference));
        let all = (0..).zip(dense.iter().copied()).chain(sparse);
        all.filter(move |&(word, difference)| difference != 0 && (word as usize) < len)
    }
}
