//! Which words of an image changed.

use crate::simd;

/// A set of an image's words. It has two levels, so its cost follows what is in it.
#[derive(Debug, Clone, Default)]
pub struct ChangeMask {
    marks: Vec<u64>,
    /// 1 for each entry of `marks` that is not zero.
    summary: Vec<u8>,
    listed: Vec<u32>,
}

/// `take` lists this many marks at a time without asking how many are left.
const BATCH: usize = 8;

impl ChangeMask {
    /// An empty set for an image of `words` words.
    pub fn new(words: usize) -> Self {
        let mut mask = Self::default();
        mask.grow(words);
        mask
    }

    /// Makes room for an image of `words` words, keeping the marks.
    pub fn grow(&mut self, words: usize) {
        let groups = words.div_ceil(64).max(self.marks.len());
        self.marks.resize(groups, 0);
        self.summary.resize(groups.next_multiple_of(64), 0);
        self.listed.resize(groups * 64 + BATCH, 0);
    }

    /// Adds each word in which two images differ.
    ///
    /// # Panics
    /// If the images differ in length, or are longer than the set was made for.
    pub fn mark_differences(&mut self, old: &[u32], new: &[u32]) {
        assert_eq!(old.len(), new.len(), "the images differ in length");
        let marks = &mut self.marks[..old.len().div_ceil(64)];
        simd::mark_differences(old, new, marks);
        for (summary, &marks) in self.summary.iter_mut().zip(&*marks) {
            *summary = u8::from(marks != 0);
        }
    }

    /// Empties the set and lists what it held, in rising order.
    pub fn take(&mut self) -> &[u32] {
        let len = simd::with_best_instructions(
            #[inline(always)]
            || self.drain(),
        );
        &self.listed[..len]
    }

    #[inline(always)]
    fn drain(&mut self) -> usize {
        let mut len = 0;
        for (index, summary) in self.summary.as_chunks_mut().0.iter_mut().enumerate() {
            let mut groups = simd::gather_flags(&std::mem::replace(summary, [0; 64]));
            while groups != 0 {
                let group = index * 64 + groups.trailing_zeros() as usize;
                groups &= groups - 1;
                let mut marks = std::mem::take(&mut self.marks[group]);
                // In a wide table most changes are alone.
                if marks.is_power_of_two() {
                    self.listed[len] = group as u32 * 64 + marks.trailing_zeros();
                    len += 1;
                    continue;
                }
                let end = len + marks.count_ones() as usize;
                // Whole batches, since a branch for each mark would mostly be mispredicted.
                while len < end {
                    for entry in &mut self.listed[len..len + BATCH] {
                        *entry = group as u32 * 64 + marks.trailing_zeros();
                        marks &= marks.wrapping_sub(1);
                    }
                    len += BATCH;
                }
                len = end;
            }
        }
        len
    }
}
