//! Writes and reads typed values in a table's image.
//!
//! Text and bytes are their length and then four bytes to a word. A list is its length and then room
//! for all its elements. Whatever lies past a length is zero, so equal values have equal images.

use zerocopy::IntoBytes;

use super::Journal;
use crate::Result;
use crate::data::{Plan, Scalar, Sink, Source, StructCursor, sealed};

/// Writes values into an image, through its journal.
#[derive(Debug)]
pub struct ImageWriter<'a> {
    image: &'a mut [u32],
    journal: &'a mut Journal,
    /// The first word of the field or element that is being written.
    base: usize,
}

impl<'a> ImageWriter<'a> {
    /// A writer whose plans count their offsets from the word `base`.
    #[inline(always)]
    pub fn new(image: &'a mut [u32], journal: &'a mut Journal, base: usize) -> Self {
        Self { image, journal, base }
    }

    #[inline(always)]
    fn start(&self, plan: &Plan) -> usize {
        self.base + plan.offset as usize
    }

    #[inline(always)]
    fn set<T: Scalar>(&mut self, word: usize, value: T) {
        self.journal.set(self.image, word, value);
    }

    /// Stores a length, clears what is no longer used, and returns the word after the length.
    #[inline(always)]
    fn set_len(
        &mut self,
        plan: &Plan,
        len: usize,
        words_for: impl Fn(usize) -> usize,
    ) -> Result<usize> {
        plan.check_len(len, false)?;
        let first = self.start(plan) + 1;
        let old_len = self.image[first - 1].min(plan.max_len) as usize;
        self.set(first - 1, len as u32);
        for word in first + words_for(len)..first + words_for(old_len) {
            self.set(word, 0_u32);
        }
        Ok(first)
    }

    /// Returns the first word of the elements.
    #[inline(always)]
    fn begin_elements(&mut self, plan: &Plan, len: usize) -> Result<usize> {
        if plan.is_list {
            self.set_len(plan, len, |len| len * plan.stride as usize)
        } else {
            plan.check_len(len, true).map(|()| self.start(plan))
        }
    }
}

impl sealed::Sealed for ImageWriter<'_> {}

impl Sink for ImageWriter<'_> {
    #[inline(always)]
    fn scalar<T: Scalar>(&mut self, plan: &Plan, value: T) {
        self.set(self.start(plan), value);
    }

    #[inline]
    fn variant(&mut self, plan: &Plan, number: i32) -> Result<()> {
        plan.stored_variant(number).map(|number| self.scalar(plan, number))
    }

    #[inline]
    fn text(&mut self, plan: &Plan, text: &str) -> Result<()> {
        self.bytes(plan, text.as_bytes())
    }

    #[inline]
    fn bytes(&mut self, plan: &Plan, bytes: &[u8]) -> Result<()> {
        let first = self.set_len(plan, bytes.len(), |len| len.div_ceil(4))?;
        let (whole, tail) = bytes.as_chunks::<4>();
        for (word, bytes) in (first..).zip(whole) {
            self.set(word, u32::from_le_bytes(*bytes));
        }
        if !tail.is_empty() {
            let last = tail.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte));
            self.set(first + whole.len(), last);
        }
        Ok(())
    }

    #[inline(always)]
    fn scalars<T: Scalar>(&mut self, plan: &Plan, values: &[T]) -> Result<()> {
        let first = self.begin_elements(plan, values.len())?;
        self.journal.set_values(self.image, first, values);
        Ok(())
    }

    #[inline(always)]
    fn elements(
        &mut self,
        plan: &Plan,
        len: usize,
        mut each: impl FnMut(&mut Self, &Plan, usize) -> Result<()>,
    ) -> Result<()> {
        let first = self.begin_elements(plan, len)?;
        let outer = self.base;
        for index in 0..len {
            self.base = first + index * plan.stride as usize;
            each(self, plan.element(), index)?;
        }
        self.base = outer;
        Ok(())
    }

    #[inline(always)]
    fn begin_struct(&mut self, _: &Plan) {}
}

/// Reads values from an image.
#[derive(Debug)]
pub struct ImageReader<'a> {
    image: &'a [u32],
    /// The first word of the element that is being read.
    base: usize,
}

impl<'a> ImageReader<'a> {
    /// A reader whose plans count their offsets from the start of `image`.
    #[inline(always)]
    pub fn new(image: &'a [u32]) -> Self {
        Self { image, base: 0 }
    }

    #[inline(always)]
    fn start(&self, plan: &Plan) -> usize {
        self.base + plan.offset as usize
    }

    #[inline(always)]
    fn stored_len(&self, plan: &Plan) -> Result<usize> {
        let len = self.image[self.start(plan)] as usize;
        plan.check_len(len, false).map(|()| len)
    }
}

impl sealed::Sealed for ImageReader<'_> {}

impl Source for ImageReader<'_> {
    #[inline(always)]
    fn scalar<T: Scalar>(&mut self, plan: &Plan) -> Result<T> {
        Ok(T::load(self.image, self.start(plan)))
    }

    #[inline]
    fn variant(&mut self, plan: &Plan) -> Result<i32> {
        plan.declared_variant(self.scalar(plan)?)
    }

    #[inline]
    fn text(&mut self, plan: &Plan) -> Result<&str> {
        plan.text(self.bytes(plan)?)
    }

    #[inline]
    fn bytes(&mut self, plan: &Plan) -> Result<&[u8]> {
        let len = self.stored_len(plan)?;
        Ok(&self.image[self.start(plan) + 1..].as_bytes()[..len])
    }

    #[inline(always)]
    fn length(&mut self, plan: &Plan) -> Result<usize> {
        if plan.is_list { self.stored_len(plan) } else { Ok(plan.max_len as usize) }
    }

    #[inline(always)]
    fn scalars<T: Scalar>(&mut self, plan: &Plan, values: &mut [T]) -> Result<()> {
        let first = self.start(plan) + usize::from(plan.is_list);
        let words = &self.image[first..first + values.len() * T::TYPE.words()];
        for (value, words) in values.iter_mut().zip(words.chunks_exact(T::TYPE.words())) {
            *value = T::load(words, 0);
        }
        Ok(())
    }

    #[inline(always)]
    fn elements(
        &mut self,
        plan: &Plan,
        len: usize,
        mut each: impl FnMut(&mut Self, &Plan, usize) -> Result<()>,
    ) -> Result<()> {
        let first = self.start(plan) + usize::from(plan.is_list);
        let outer = self.base;
        for index in 0..len {
            self.base = first + index * plan.stride as usize;
            each(self, plan.element(), index)?;
        }
        self.base = outer;
        Ok(())
    }

    #[inline(always)]
    fn begin_struct(&mut self, _: &Plan) -> Result<StructCursor> {
        Ok(StructCursor::default())
    }

    #[inline(always)]
    fn member(&mut self, _: StructCursor, member: &Plan) -> bool {
        !member.is_absent
    }

    #[inline(always)]
    fn end_struct(&mut self, _: StructCursor) {}
}
