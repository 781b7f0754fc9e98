//! One tick of a table, as a reader sees it.

use std::ops::Deref;
use std::time::Duration;

use hivesync_codec::table::{Catalog, Change};
use hivesync_shm::clock::suspended_ns;
use hivesync_shm::hive::Anchor;

use super::binding::{FOREIGN, Handle, Places};
use super::record::{Moment, age};
use crate::{Array, Field, FieldSpec, Result, Scalar, Value, now_ns};

pub(super) fn writer_alive(anchor: &Anchor) -> bool {
    anchor.member().hive().is_alive(anchor.writer().1)
}

/// The values that a reader has handles for, all from one tick. They are the reader's own copy, so
/// holding them delays nobody.
///
/// # Panics
/// Each method that takes a handle panics if that is forgotten, or not this reader's.
#[derive(Debug, Clone, Copy)]
pub struct Values<'a> {
    pub(super) image: &'a [u32],
    pub(super) places: &'a Places,
    pub(super) moment: Moment,
    pub(super) anchor: &'a Anchor,
}

impl<'a> Values<'a> {
    #[inline(always)]
    #[track_caller]
    fn word(&self, handle: Handle) -> usize {
        self.places.word(handle).expect(FOREIGN)
    }

    /// A field's value.
    #[inline]
    #[track_caller]
    pub fn get<T: Scalar>(&self, field: Field<T>) -> T {
        T::load(self.image, self.word(field.handle))
    }

    /// An array's values, one by one.
    #[inline]
    #[track_caller]
    pub fn elements<T: Scalar>(
        &self,
        array: Array<T>,
    ) -> impl ExactSizeIterator<Item = T> + use<'a, T> {
        let words = &self.image[self.word(array.handle)..][..array.len * T::TYPE.words()];
        words.chunks_exact(T::TYPE.words()).map(|words| T::load(words, 0))
    }

    /// Copies an array into a slice of its length.
    #[inline]
    #[track_caller]
    pub fn read_array<T: Scalar>(&self, array: Array<T>, out: &mut [T]) -> Result<()> {
        array.check_len(out.len())?;
        out.iter_mut().zip(self.elements(array)).for_each(|(out, value)| *out = value);
        Ok(())
    }

    /// The tick's number. A table's first is 1.
    pub fn tick(&self) -> u64 {
        self.moment.tick
    }

    /// The tick's source time: [`now_ns`] at its commit, or what the writer gave.
    pub fn time_ns(&self) -> i64 {
        self.moment.time_ns
    }

    /// When the tick was committed, by [`now_ns`]. If the host has been suspended since, this is
    /// earlier by as much, so that it still gives the tick's age.
    pub fn committed_ns(&self) -> u64 {
        self.moment.committed_ns.wrapping_sub(suspended_ns(now_ns()) as u64)
    }

    /// When the tick was committed, by [`uptime_ns`](crate::uptime_ns).
    pub fn committed_uptime_ns(&self) -> u64 {
        self.moment.committed_ns
    }

    /// How long ago the tick was committed, including any time that the host has spent in suspend.
    pub fn age(&self) -> Duration {
        age(self.moment.committed_ns)
    }

    /// Whether the table has a live writer now. A stopped process is alive. A peer's table has none
    /// while the link is down.
    pub fn writer_alive(&self) -> bool {
        writer_alive(self.anchor)
    }
}

/// How a tick differs from the last one that its reader got.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step<'a> {
    pub missed: u64,
    pub fields_changed: bool,
    /// None where everything counts as changed.
    pub changes: Option<&'a [Change]>,
    pub frame_bytes: usize,
}

/// Every field of one tick, and what changed. It has the methods of [`Values`] too.
#[derive(Debug, Clone, Copy)]
pub struct Tick<'a> {
    values: Values<'a>,
    catalog: &'a Catalog,
    step: Step<'a>,
}

impl<'a> Tick<'a> {
    #[inline(always)]
    pub(super) fn new(values: Values<'a>, catalog: &'a Catalog, step: Step<'a>) -> Self {
        Self { values, catalog, step }
    }

    /// The table's fields, in order.
    pub fn fields(&self) -> &'a [FieldSpec] {
        self.catalog.fields()
    }

    /// The fields and the image of their values, for bindings that copy a whole tick.
    #[doc(hidden)]
    pub fn raw(&self) -> (&'a Catalog, &'a [u32]) {
        (self.catalog, &self.values.image[..self.catalog.words()])
    }

    /// The index in [`Tick::fields`] of the field that has this name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.catalog.index_of(name)
    }

    /// The value, or an array's values, of the field at `index`.
    ///
    /// # Panics
    /// If there is no such field.
    pub fn values_of(&self, index: usize) -> impl ExactSizeIterator<Item = Value> + use<'a> {
        let (field_type, image) = (self.fields()[index].field_type(), self.values.image);
        let words = self.catalog.words_of(index).step_by(field_type.words());
        words.map(move |word| Value::load(field_type, image, word))
    }

    /// The indexes of the fields whose values differ from the last tick that this reader got.
    /// In its first tick, and when the fields have changed, that is all of them.
    pub fn changed(&self) -> impl Iterator<Item = usize> + use<'a> {
        let (catalog, changes, mut last) = (self.catalog, self.step.changes, None);
        let all = 0..if changes.is_none() { catalog.fields().len() } else { 0 };
        let listed = changes
            .unwrap_or_default()
            .iter()
            .map(|change| catalog.field_at(change.position as usize));
        all.chain(listed.filter(move |&index| last.replace(index) != Some(index)))
    }

    /// Whether [`Tick::fields`] may differ from the last tick's. It is true for the first.
    pub fn fields_changed(&self) -> bool {
        self.step.fields_changed
    }

    /// How many ticks lie between the last that this reader got, or the table's start, and this.
    pub fn missed(&self) -> u64 {
        self.step.missed
    }

    /// The length of the frames that carried this tick; 0 if it came from the snapshot.
    pub fn frame_bytes(&self) -> usize {
        self.step.frame_bytes
    }
}

impl<'a> Deref for Tick<'a> {
    type Target = Values<'a>;

    #[inline]
    fn deref(&self) -> &Values<'a> {
        &self.values
    }
}
