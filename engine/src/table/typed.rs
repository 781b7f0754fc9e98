//! Tables that are written and read as structs.

use std::marker::PhantomData;
use std::ops::{Deref, RangeBounds};
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::data::{Data, DataType, Decode, Encode, FieldSpec, Plan};
use hivesync_codec::table::{Catalog, ImageReader};
use hivesync_shm::hive::{Member, Phase, WaitQueue};

use super::reader::TableReader;
use super::view::{Tick, Values};
use super::writer::TableWriter;
use crate::clock::CommitTime;
use crate::waiter::sealed::Sealed;
use crate::{Error, FormatError, Result, Source};

pub(super) fn members_of(data_type: &DataType) -> Result<&[FieldSpec]> {
    let DataType::Struct(members) = data_type else {
        let problem = format!("a table's type must be a struct, and not {data_type}");
        return Err(FormatError::BadSchema(problem).into());
    };
    FieldSpec::of("table", data_type.clone()).check()?;
    Ok(members.fields())
}

/// The one writer of a table whose fields are those of the struct `T`.
/// [`Node::writer`](crate::Node::writer) makes one.
///
/// A write allocates nothing, and only the values that have changed are sent on.
#[derive(Debug)]
pub struct TypedWriter<T> {
    table: TableWriter,
    plan: Plan,
    of: PhantomData<fn(&T)>,
}

impl<T> TypedWriter<T> {
    pub(super) fn new(table: TableWriter, data_type: &DataType) -> Result<Self> {
        Ok(Self { plan: table.plan_for(data_type)?, table, of: PhantomData })
    }

    /// The table's name, fields, last tick and readers.
    pub fn table(&self) -> &TableWriter {
        &self.table
    }

    /// For language bindings: writes any value that follows the table's type, with a source time if
    /// one is given.
    #[inline]
    pub fn write_any(&mut self, value: &impl Encode, time_ns: Option<i64>) -> Result<u64> {
        // What an error leaves is never committed, since the next write sets every field again.
        self.table.encode(value, &self.plan)?;
        match time_ns {
            Some(time_ns) => self.table.commit_at(time_ns),
            None => self.table.commit(),
        }
    }
}

impl<T: Encode> TypedWriter<T> {
    /// Publishes the value as one tick, and returns its number. If text or a list is past its
    /// `max_len`, it fails and readers see no change.
    #[inline]
    pub fn write(&mut self, value: &T) -> Result<u64> {
        self.write_any(value, None)
    }

    /// As [`TypedWriter::write`], with a [source time](TableWriter::commit_at).
    #[inline]
    pub fn write_at(&mut self, value: &T, time_ns: i64) -> Result<u64> {
        self.write_any(value, Some(time_ns))
    }
}

/// A table's value at one tick. It derefs to the value.
#[derive(Debug, Clone)]
pub struct Stamped<T> {
    /// The value.
    pub value: T,
    tick: u64,
    time_ns: i64,
    commit_time: CommitTime,
    missed: u64,
    is_exact: bool,
}

impl<T> Stamped<T> {
    /// The tick's number. A table's first is 1.
    pub fn tick(&self) -> u64 {
        self.tick
    }

    /// The tick's [source time](Values::time_ns).
    pub fn time_ns(&self) -> i64 {
        self.time_ns
    }

    /// How long ago the tick was committed.
    pub fn age(&self) -> Duration {
        self.commit_time.age()
    }

    /// How many ticks `next` has [skipped](Tick::missed) before this one. It is 0 for `latest`.
    pub fn missed(&self) -> u64 {
        self.missed
    }

    /// Whether the values are the writer's own, or [rounded](Values::is_exact).
    pub fn is_exact(&self) -> bool {
        self.is_exact
    }

    #[inline(always)]
    fn with<U>(self, value: U) -> Stamped<U> {
        let Self { tick, time_ns, commit_time, missed, is_exact, .. } = self;
        Stamped { value, tick, time_ns, commit_time, missed, is_exact }
    }
}

impl<T> Deref for Stamped<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

/// Reads ticks as the declared type, and plans anew when the table's fields change.
#[derive(Debug)]
struct TickDecoder {
    table: Arc<str>,
    declared: DataType,
    plan: Option<Plan>,
}

impl TickDecoder {
    #[cold]
    fn plan_for(&self, catalog: &Catalog) -> Result<Plan> {
        catalog.plan_for(&self.declared).map_err(|cause| Error::about(&self.table, cause))
    }

    #[inline(always)]
    fn decode(
        &mut self,
        values: &Values<'_>,
        catalog: &Catalog,
        value: &mut impl Decode,
    ) -> Result<Stamped<()>> {
        let plan = match &self.plan {
            Some(plan) => plan,
            None => self.plan.insert(self.plan_for(catalog)?),
        };
        let decoded = value.decode(&mut ImageReader::new(values.image), plan);
        decoded.map_err(|cause| Error::about(&self.table, cause))?;
        Ok(Stamped {
            value: (),
            tick: values.tick(),
            time_ns: values.time_ns(),
            commit_time: values.commit_time(),
            missed: 0,
            is_exact: values.is_exact,
        })
    }

    #[inline]
    fn decode_tick(&mut self, tick: &Tick<'_>, value: &mut impl Decode) -> Result<Stamped<()>> {
        if tick.fields_changed() {
            self.plan = None;
        }
        Ok(Stamped { missed: tick.missed(), ..self.decode(tick, tick.catalog, value)? })
    }
}

/// Reads a table as the struct `T`. [`Node::reader`](crate::Node::reader) makes one. Its calls are
/// those of a [`TableReader`].
///
/// Fields match by name, so `T` may have fewer than the table. While one of its fields is missing and
/// has no default, or has another type or unit, reads fail with [`Error::Mismatch`].
#[derive(Debug)]
pub struct TypedReader<T> {
    table: TableReader,
    /// The snapshot, the log and the history can be at different fields, so each has a decoder.
    of_snapshot: TickDecoder,
    of_log: TickDecoder,
    of_history: TickDecoder,
    snapshot_catalog: u64,
    of: PhantomData<fn() -> T>,
}

impl<T> TypedReader<T> {
    pub(crate) fn new(mut table: TableReader, declared: &DataType) -> Result<Self> {
        let mut fields = Vec::new();
        members_of(declared)?.iter().for_each(|member| member.clone().flatten(&mut fields));
        fields.iter().for_each(|field| table.include(field.name()));
        let name = Arc::<str>::from(table.name());
        let decoder =
            || TickDecoder { table: name.clone(), declared: declared.clone(), plan: None };
        // A peer's table that has no writer is left from an earlier link, and may be out of date.
        let is_current = table.writer_alive() || !name.contains(':');
        if let Some(catalog) = table.first_catalog().filter(|_| is_current) {
            decoder().plan_for(catalog)?;
        }
        Ok(Self {
            table,
            of_snapshot: decoder(),
            of_log: decoder(),
            of_history: decoder(),
            snapshot_catalog: 0,
            of: PhantomData,
        })
    }

    /// The table's name, and whether it has a live writer.
    pub fn table(&self) -> &TableReader {
        &self.table
    }

    /// The same, for [`TableReader::keep_history`], [`TableReader::kept_times`] and
    /// [`newest_common_time`](crate::newest_common_time). Do not read ticks through it.
    pub fn table_mut(&mut self) -> &mut TableReader {
        &mut self.table
    }

    /// For language bindings: reads the table [at](TableReader::at) a source time, perhaps
    /// [interpolated](TableReader::interpolated_at), into any value that follows the declared type.
    pub fn at_any(
        &mut self,
        value: &mut impl Decode,
        time_ns: i64,
        interpolates: bool,
    ) -> Result<Stamped<()>> {
        let tick = match interpolates {
            true => self.table.interpolated_at(time_ns)?,
            false => self.table.at(time_ns)?,
        };
        self.of_history.decode_tick(&tick, value)
    }

    /// Waits until there is a newer tick than `latest` last returned, or the writer leaves.
    #[inline]
    pub fn wait(&mut self, timeout: Duration) -> Result<()> {
        self.table.wait(timeout)
    }

    /// For language bindings: reads the newest tick into any value that follows the declared type.
    /// With a `max_age`, an older tick is an error and leaves the value as it is.
    #[inline]
    pub fn latest_any(
        &mut self,
        value: &mut impl Decode,
        max_age: Option<Duration>,
    ) -> Result<Stamped<()>> {
        let (values, catalog, version) = self.table.latest_with_catalog()?;
        if let Some(max_age) = max_age {
            values.check_age(&self.of_snapshot.table, max_age)?;
        }
        if std::mem::replace(&mut self.snapshot_catalog, version) != version {
            self.of_snapshot.plan = None;
        }
        self.of_snapshot.decode(&values, catalog, value)
    }

    /// For language bindings: waits for the next tick, and reads it into any value that follows the
    /// declared type.
    #[inline]
    pub fn next_any(&mut self, value: &mut impl Decode, timeout: Duration) -> Result<Stamped<()>> {
        self.of_log.decode_tick(&self.table.next(timeout)?, value)
    }
}

impl<T: Decode> TypedReader<T> {
    /// As [`TypedReader::latest`], but reuses the memory of `value`'s text and lists, so that a
    /// control loop allocates nothing.
    #[inline]
    pub fn latest_into(&mut self, value: &mut T) -> Result<Stamped<()>> {
        self.latest_any(value, None)
    }

    /// As [`TypedReader::next`], but reuses the memory of `value`'s text and lists.
    #[inline]
    pub fn next_into(&mut self, value: &mut T, timeout: Duration) -> Result<Stamped<()>> {
        self.next_any(value, timeout)
    }
}

impl<T: Data> TypedReader<T> {
    /// The newest value. It never waits, and before the table's first tick it fails with
    /// [`Error::NoTick`]. A peer's values are [rounded](Stamped::is_exact) to their resolutions.
    #[inline]
    pub fn latest(&mut self) -> Result<Stamped<T>> {
        let mut value = T::empty();
        Ok(self.latest_any(&mut value, None)?.with(value))
    }

    /// As [`TypedReader::latest`], but fails with [`Error::Stale`] if the tick is older than `max_age`.
    #[inline]
    pub fn latest_within(&mut self, max_age: Duration) -> Result<Stamped<T>> {
        let mut value = T::empty();
        Ok(self.latest_any(&mut value, Some(max_age))?.with(value))
    }

    /// The value [at](TableReader::at) a source time, from the table's history.
    pub fn at(&mut self, time_ns: i64) -> Result<Stamped<T>> {
        let mut value = T::empty();
        Ok(self.at_any(&mut value, time_ns, false)?.with(value))
    }

    /// The value [between](TableReader::interpolated_at) the two ticks around a source time.
    pub fn interpolated_at(&mut self, time_ns: i64) -> Result<Stamped<T>> {
        let mut value = T::empty();
        Ok(self.at_any(&mut value, time_ns, true)?.with(value))
    }

    /// The value at each tick in a [range](TableReader::range) of source times.
    pub fn range(&mut self, times: impl RangeBounds<i64>) -> Result<Vec<Stamped<T>>> {
        let decode = |tick: Tick<'_>| {
            let mut value = T::empty();
            Ok(self.of_history.decode_tick(&tick, &mut value)?.with(value))
        };
        self.table.range(times)?.iter().map(decode).collect()
    }

    /// Waits for the [next](TableReader::next) tick.
    #[inline]
    pub fn next(&mut self, timeout: Duration) -> Result<Stamped<T>> {
        let mut value = T::empty();
        Ok(self.next_any(&mut value, timeout)?.with(value))
    }

    /// As [`TypedReader::next`], without waiting.
    #[inline]
    pub fn try_next(&mut self) -> Result<Option<Stamped<T>>> {
        let Some(tick) = self.table.try_next()? else { return Ok(None) };
        let mut value = T::empty();
        Ok(Some(self.of_log.decode_tick(&tick, &mut value)?.with(value)))
    }
}

impl<T> Source for TypedReader<T> {}

impl<T> Sealed for TypedReader<T> {
    fn member(&self) -> &Member {
        self.table.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        self.table.wait_queue()
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        self.table.is_ready(phase)
    }
}
