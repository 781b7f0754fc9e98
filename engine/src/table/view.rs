//! One tick of a table, as a reader sees it.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::table::deltas::Deltas;
use hivesync_codec::table::{Catalog, Rounder};
use hivesync_shm::clock::suspended_ns;
use hivesync_shm::hive::ControlBlock;

use super::binding::{FOREIGN, Handle, Offsets};
use super::framer::frames_len;
use super::row::{FieldValue, Fields, Row};
use super::snapshot_reader::SnapshotReader;
use super::tick_time::TickTime;
use crate::clock::CommitTime;
use crate::{Array, Field, FieldSpec, Result, Scalar, Value, now_ns};

pub(super) fn writer_alive(control: &ControlBlock) -> bool {
    control.member().hive().is_alive(control.writer().1)
}

/// The values that a reader has handles for, all from one tick. They are the reader's own copy, so
/// holding them delays nobody.
///
/// # Panics
/// Each method that takes a handle panics if the handle was forgotten, or is from another reader.
#[derive(Debug, Clone, Copy)]
pub struct Values<'a> {
    pub(super) image: &'a [u32],
    pub(super) offsets: &'a Offsets,
    pub(super) tick_time: TickTime,
    pub(super) is_exact: bool,
    pub(super) control: &'a ControlBlock,
}

impl<'a> Values<'a> {
    /// What `snapshot_reader` has last copied.
    #[inline(always)]
    pub(super) fn of_snapshot(
        snapshot_reader: &'a SnapshotReader,
        control: &'a ControlBlock,
    ) -> Self {
        Self {
            image: snapshot_reader.image(),
            offsets: snapshot_reader.offsets(),
            tick_time: snapshot_reader.info().tick_time,
            is_exact: !(snapshot_reader.info().is_mirror
                && snapshot_reader.catalog().has_resolution()),
            control,
        }
    }

    #[inline(always)]
    #[track_caller]
    fn word(&self, handle: Handle) -> usize {
        self.offsets.word(handle).expect(FOREIGN)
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

    /// One value of an array. None if `index` is past its end.
    #[inline]
    #[track_caller]
    pub fn element<T: Scalar>(&self, array: Array<T>, index: usize) -> Option<T> {
        let word = self.word(array.handle);
        (index < array.len).then(|| T::load(self.image, word + index * T::TYPE.words()))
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
        self.tick_time.tick
    }

    /// The tick's source time: the time that the writer gave to `commit_at`, or else the
    /// [hive's clock](crate::Node::now) at the commit. A peer's is on that peer's clock, which
    /// [`Node::clock_offset`](crate::Node::clock_offset) converts.
    pub fn time_ns(&self) -> i64 {
        self.tick_time.time_ns
    }

    /// When the tick was committed, by [`now_ns`]. Subtracting it from `now_ns` gives the tick's age,
    /// also if the host has been suspended since, or the hive's clock is simulated.
    pub fn committed_ns(&self) -> u64 {
        self.committed_uptime_ns().wrapping_sub(suspended_ns(now_ns()) as u64)
    }

    /// When the tick was committed, by [`uptime_ns`](crate::uptime_ns).
    pub fn committed_uptime_ns(&self) -> u64 {
        self.tick_time.committed().to_uptime(self.control.member().hive())
    }

    /// When the tick was committed, by the hive's [steady time](crate::clock::ClockState::steady_ns).
    pub fn committed_steady_ns(&self) -> u64 {
        self.tick_time.committed().to_steady(self.control.member().hive())
    }

    /// When the tick was committed, for asking its age after these values are gone.
    #[inline(always)]
    pub fn commit_time(&self) -> CommitTime {
        self.tick_time.committed().keep(self.control.member())
    }

    /// How long ago the tick was committed, on the hive's clock. It includes any time that the host has
    /// spent in suspend.
    pub fn age(&self) -> Duration {
        self.tick_time.committed().age(self.control.member().hive())
    }

    #[inline]
    pub(super) fn check_age(&self, table: &Arc<str>, max_age: Duration) -> Result<()> {
        self.tick_time.check_age(self.control.member().hive(), table, max_age)
    }

    /// Whether these are the writer's own values. If not, fields that have a
    /// [resolution](FieldSpec::with_resolution) may be off by half of it. That is so for what `next`
    /// returns, and for every read of a peer's table.
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    /// Whether the table has a live writer now. A stopped process is alive. A peer's table has none
    /// while the link is down.
    pub fn writer_alive(&self) -> bool {
        writer_alive(self.control)
    }
}

/// Which values of a tick have changed.
#[derive(Debug, Clone, Copy)]
pub(super) enum Changes<'a> {
    All,
    Exact(Deltas<'a>),
    Rounded(&'a Rounder),
}

/// How a tick differs from the last one that its reader got.
#[derive(Debug, Clone, Copy)]
pub(super) struct Step<'a> {
    pub missed: u64,
    pub fields_changed: bool,
    pub changes: Changes<'a>,
    /// Whether it has come from the log.
    pub is_logged: bool,
}

/// Every field of one tick, and what changed. It has the methods of [`Values`] too.
#[derive(Debug, Clone, Copy)]
pub struct Tick<'a> {
    values: Values<'a>,
    pub(super) catalog: &'a Catalog,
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

    /// A copy of every value, which can be kept after the next read.
    pub fn to_row(&self) -> Row {
        self.to_row_sharing(&Fields::default())
    }

    /// As [`Tick::to_row`], but cheaper if `fields` are those of an earlier row from this reader and
    /// have not changed since. Then only the values are copied.
    pub fn to_row_sharing(&self, fields: &Fields) -> Row {
        let image = self.values.image[..self.catalog.words()].to_vec();
        Row { fields: fields.or_of(self.catalog), image }
    }

    /// The value of the field at `index`.
    ///
    /// # Panics
    /// If there is no such field.
    pub fn value(&self, index: usize) -> FieldValue<'a> {
        FieldValue::new(self.catalog, self.values.image, index)
    }

    /// The index in [`Tick::fields`] of the field that has this name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.catalog.index_of(name)
    }

    /// The value, or an array's values, of the field at `index`. For a field that is more than
    /// numbers, use [`Tick::value`].
    ///
    /// # Panics
    /// If there is no such field.
    pub fn values_of(&self, index: usize) -> impl ExactSizeIterator<Item = Value> + use<'a> {
        self.value(index).values()
    }

    /// The indexes of the fields whose values differ from the last tick that this reader got.
    /// In its first tick, and when the fields have changed, that is all of them.
    pub fn changed(&self) -> impl Iterator<Item = usize> + use<'a> {
        let catalog = self.catalog;
        let (all, deltas, rounded) = match self.step.changes {
            Changes::All => (catalog.fields().len(), Deltas::default(), &[][..]),
            Changes::Exact(deltas) => (0, deltas, &[][..]),
            Changes::Rounded(rounder) => (0, Deltas::default(), rounder.changes()),
        };
        let exact = deltas.changes(catalog.words());
        let exact = exact.map(|(word, _)| catalog.field_of_word(word as usize));
        let rounded = rounded.iter().map(|change| catalog.field_at(change.position as usize));
        let mut last = None;
        (0..all)
            .chain(exact.chain(rounded).filter(move |&index| last.replace(index) != Some(index)))
    }

    /// Whether [`Tick::fields`] may differ from the last tick's. It is true for the first.
    pub fn fields_changed(&self) -> bool {
        self.step.fields_changed
    }

    /// How many ticks were skipped between the last one that this reader got and this one. For its
    /// first tick, that is all earlier ticks of the table.
    pub fn missed(&self) -> u64 {
        self.step.missed
    }

    /// The length of the frames that would carry this tick over a link; 0 if it came from the
    /// snapshot. It encodes the tick to find out, which allocates. A trajectory counts as a plain field.
    pub fn frame_bytes(&self) -> usize {
        let image = &self.values.image[..self.catalog.words()];
        let before = match self.step.changes {
            _ if !self.step.is_logged => return 0,
            Changes::All => None,
            Changes::Rounded(rounder) => Some(rounder.image_before(self.catalog)),
            Changes::Exact(deltas) => {
                let mut before = image.to_vec();
                deltas.subtract_from(&mut before);
                Some(before)
            }
        };
        frames_len(self.catalog, before.as_deref(), image)
    }
}

impl<'a> Deref for Tick<'a> {
    type Target = Values<'a>;

    #[inline]
    fn deref(&self) -> &Values<'a> {
        &self.values
    }
}
