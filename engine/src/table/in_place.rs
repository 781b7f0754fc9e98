//! A table's values, read where its writer has put them.

use hivesync_shm::ring::snapshot::View;

use super::binding::{FOREIGN, Handle, Offsets};
use super::tick_time::TickTime;
use crate::{Array, Field, Result, Scalar};

#[derive(Debug, Clone, Copy)]
pub(super) enum Image<'a> {
    Shared(View<'a>),
    Private(&'a [u32]),
}

/// The values that a reader has handles for, in shared memory.
/// [`TableReader::latest_in_place`](crate::TableReader::latest_in_place) lends them.
///
/// # Panics
/// Each method that takes a handle panics if the handle was forgotten, or is from another reader.
#[derive(Debug, Clone, Copy)]
pub struct ValuesInPlace<'a> {
    pub(super) image: Image<'a>,
    pub(super) offsets: &'a Offsets,
    pub(super) tick_time: TickTime,
}

impl ValuesInPlace<'_> {
    #[inline(always)]
    #[track_caller]
    fn word(&self, handle: Handle) -> usize {
        self.offsets.word(handle).expect(FOREIGN)
    }

    #[inline(always)]
    fn load<T: Scalar>(&self, word: usize) -> T {
        match self.image {
            Image::Private(image) => T::load(image, word),
            Image::Shared(view) => {
                // Shared memory is read in pairs of words.
                let half = |word: usize| (view.word(word / 2) >> (32 * (word % 2))) as u32;
                T::load(&[half(word), half(word + T::TYPE.words() - 1)], 0)
            }
        }
    }

    /// A field's value.
    #[inline]
    #[track_caller]
    pub fn get<T: Scalar>(&self, field: Field<T>) -> T {
        self.load(self.word(field.handle))
    }

    /// One value of an array. None if `index` is past its end.
    #[inline]
    #[track_caller]
    pub fn element<T: Scalar>(&self, array: Array<T>, index: usize) -> Option<T> {
        (index < array.len).then(|| self.load(self.word(array.handle) + index * T::TYPE.words()))
    }

    /// Copies an array into a slice of its length.
    #[inline]
    #[track_caller]
    pub fn read_array<T: Scalar>(&self, array: Array<T>, out: &mut [T]) -> Result<()> {
        array.check_len(out.len())?;
        let words = (self.word(array.handle)..).step_by(T::TYPE.words());
        out.iter_mut().zip(words).for_each(|(out, word)| *out = self.load(word));
        Ok(())
    }

    /// The tick's number.
    pub fn tick(&self) -> u64 {
        self.tick_time.tick
    }

    /// The tick's [source time](crate::Values::time_ns).
    pub fn time_ns(&self) -> i64 {
        self.tick_time.time_ns
    }
}
