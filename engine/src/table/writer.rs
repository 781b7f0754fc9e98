//! The writing end of a table: it holds the next tick until that is committed.

use std::marker::PhantomData;
use std::sync::Arc;

use hivesync_codec::data::cdr::CdrWriter;
use hivesync_codec::data::{DataType, Datum, Encode, Plan};
use hivesync_codec::table::{Catalog, ImageWriter};
use hivesync_shm::hive::{ControlBlock, Hive, LockGuard};

use super::binding::{Bindings, Handle, Offsets, Wanted};
use super::history::HistoryWriter;
use super::row::{FieldValue, Fields};
use super::storage_writer::StorageWriter;
use super::tick_time::TickTime;
use crate::clock::commit_times;
use crate::{Array, Error, Field, FieldSpec, FieldType, Result, Scalar, Value};

/// The one writer of a table. It never waits for a reader, and a commit costs only as much as has
/// changed.
///
/// The table outlives its writer. Values that were set but not committed are lost when the writer
/// is dropped.
#[derive(Debug)]
pub struct TableWriter {
    name: Arc<str>,
    log_bytes: Option<usize>,
    catalog: Catalog,
    catalog_version: u64,
    storage: StorageWriter,
    pub(super) history: Option<Box<HistoryWriter>>,
    tick: u64,
    /// If the fields have changed since the last tick: the old indexes of the fields that remain.
    survivors: Option<Vec<usize>>,
    bindings: Bindings,
    offsets: Offsets,
    /// A handle that `set` could not use.
    misused: Option<Handle>,
    _lock: LockGuard,
    control: ControlBlock,
}

impl TableWriter {
    pub(super) fn new(
        name: Arc<str>,
        log_bytes: Option<usize>,
        control: ControlBlock,
        lock: LockGuard,
        catalog: Catalog,
        storage: StorageWriter,
        tick: u64,
    ) -> Self {
        control.begin_writing();
        Self {
            name,
            log_bytes,
            catalog,
            catalog_version: 0,
            storage,
            history: None,
            tick,
            survivors: Some(Vec::new()),
            bindings: Bindings::new(),
            offsets: Offsets::default(),
            misused: None,
            _lock: lock,
            control,
        }
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The fields of the next tick.
    pub fn fields(&self) -> &[FieldSpec] {
        self.catalog.fields()
    }

    /// The same as a list that can be kept and searched.
    pub fn to_fields(&self) -> Fields {
        Fields::of(&self.catalog)
    }

    /// The value that the field of this name will have in the next tick.
    pub fn get(&self, name: &str) -> Option<FieldValue<'_>> {
        let index = self.catalog.index_of(name)?;
        Some(FieldValue::new(&self.catalog, self.storage.image(), index))
    }

    /// The number of the last tick, by whichever writer; 0 if there is none.
    pub fn tick(&self) -> u64 {
        self.tick
    }

    /// How many readers have the table open. Each gets the ticks committed after this call.
    pub fn readers(&self) -> usize {
        self.control.readers(self.control.member().hive()).count()
    }

    /// How many readers the table has had, including those that have left. It changes whenever one
    /// comes, however briefly that stays.
    pub fn readers_opened(&self) -> u64 {
        self.control.readers_opened()
    }

    fn bind(
        &mut self,
        name: &str,
        field_type: FieldType,
        array_len: Option<usize>,
    ) -> Result<Handle> {
        let wanted = Wanted::numbers(name, field_type, array_len);
        wanted.check(&self.name, &self.catalog)?;
        let handle = self.bindings.bind(wanted);
        self.offsets.update(&self.bindings, &self.catalog, self.catalog_version);
        Ok(handle)
    }

    /// A handle to a field of one value.
    pub fn field<T: Scalar>(&mut self, name: &str) -> Result<Field<T>> {
        Ok(Field { handle: self.bind(name, T::TYPE, None)?, of: PhantomData })
    }

    /// A handle to an array of `len` values.
    pub fn array<T: Scalar>(&mut self, name: &str, len: usize) -> Result<Array<T>> {
        Ok(Array { handle: self.bind(name, T::TYPE, Some(len))?, len, of: PhantomData })
    }

    #[inline(always)]
    fn store<T: Scalar>(&mut self, word: usize, value: T) {
        let (image, journal) = self.storage.image_mut();
        journal.set(image, word, value);
    }

    /// Sets a value for the next tick. If the field has been removed, or the handle is not this
    /// writer's, the next commit fails.
    #[inline]
    pub fn set<T: Scalar>(&mut self, field: Field<T>, value: T) {
        match self.offsets.word(field.handle) {
            Some(word) => self.store(word, value),
            None => self.misused = Some(field.handle),
        }
    }

    #[inline(always)]
    fn word_of(&self, handle: Handle) -> Result<usize> {
        self.offsets
            .word(handle)
            .ok_or_else(|| self.bindings.explain(handle, &self.name, &self.catalog))
    }

    /// Sets a whole array for the next tick.
    #[inline]
    pub fn set_array<T: Scalar>(&mut self, array: Array<T>, values: &[T]) -> Result<()> {
        array.check_len(values.len())?;
        let first = self.word_of(array.handle)?;
        let (image, journal) = self.storage.image_mut();
        journal.set_values(image, first, values);
        Ok(())
    }

    /// Sets one value of an array for the next tick.
    #[inline]
    pub fn set_element<T: Scalar>(
        &mut self,
        array: Array<T>,
        index: usize,
        value: T,
    ) -> Result<()> {
        if index >= array.len {
            return Err(Error::Misuse("the index is past the end of the array"));
        }
        self.store(self.word_of(array.handle)? + index * T::TYPE.words(), value);
        Ok(())
    }

    fn index_of(&self, name: &str) -> Result<usize> {
        let unknown = || Error::UnknownField { table: self.name.clone(), field: name.into() };
        self.catalog.index_of(name).ok_or_else(unknown)
    }

    /// Sets every number of a field by its name, for programs that learn the fields at run time.
    pub fn set_values(&mut self, name: &str, values: &[Value]) -> Result<()> {
        let index = self.index_of(name)?;
        let field = &self.catalog.fields()[index];
        let other_type = values
            .iter()
            .map(|value| value.field_type())
            .find(|&given| given != field.field_type());
        if other_type.is_some() || values.len() != field.value_count() || !field.is_numeric() {
            let field_type = other_type.unwrap_or(field.field_type());
            let array_len = Some(values.len());
            let array_len = array_len.filter(|&len| len != 1 || field.array_len().is_some());
            return Err(Error::wrong_type(&self.name, field, field_type, array_len));
        }
        let (image, journal) = self.storage.image_mut();
        let words = self.catalog.words_of(index);
        let width = field.field_type().words();
        for (first, value) in words.step_by(width).zip(values) {
            let mut bits = [0; 2];
            value.store(&mut bits, 0);
            journal.set_values(image, first, &bits[..width]);
        }
        Ok(())
    }

    /// Sets a field of any type by its name, converting the value as [`Datum`] describes. If the
    /// value does not fit, the field keeps the one that it had.
    pub fn set_datum(&mut self, name: &str, value: &Datum) -> Result<()> {
        let index = self.index_of(name)?;
        let data_type = self.catalog.fields()[index].data_type();
        let plan = Plan::between(name, data_type, data_type)?;
        // A trial that writes nowhere, since an error would leave half a value.
        CdrWriter::new(&mut []).write(value, &plan)?;
        let base = self.catalog.words_of(index).start;
        let (image, journal) = self.storage.image_mut();
        Ok(value.encode(&mut ImageWriter::new(image, journal, base), &plan)?)
    }

    /// The plan for writing the table as a struct.
    pub(super) fn plan_for(&self, data_type: &DataType) -> Result<Plan> {
        self.catalog.plan_for(data_type).map_err(|cause| Error::about(&self.name, cause))
    }

    /// Sets the fields that `plan` covers. After an error, some of them may have been set.
    #[inline]
    pub(super) fn encode(&mut self, value: &impl Encode, plan: &Plan) -> Result<()> {
        let (image, journal) = self.storage.image_mut();
        let mut sink = ImageWriter::new(image, journal, 0);
        value.encode(&mut sink, plan).map_err(|cause| Error::about(&self.name, cause))
    }

    /// Adds fields, at zero, from the next tick on. It costs the size of the table, so add many at once.
    pub fn add_fields(
        &mut self,
        fields: impl IntoIterator<Item = impl Into<FieldSpec>>,
    ) -> Result<()> {
        let mut catalog = self.catalog.clone();
        catalog.extend(fields.into_iter().map(Into::into))?;
        if catalog.fields().len() == self.catalog.fields().len() {
            return Ok(());
        }
        let mut image = self.storage.image()[..self.catalog.words()].to_vec();
        image.resize(catalog.words(), 0);
        catalog.clear_fields(self.catalog.fields().len(), &mut image);
        self.reshape(catalog, &image, &[])
    }

    /// Removes fields from the next tick on.
    pub fn remove_fields(
        &mut self,
        names: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<()> {
        let mut removed = names
            .into_iter()
            .map(|name| self.index_of(name.as_ref()))
            .collect::<Result<Vec<_>>>()?;
        removed.sort_unstable();
        removed.dedup();
        let (catalog, image) = self.catalog.without(&removed, self.storage.image())?;
        self.reshape(catalog, &image, &removed)
    }

    fn reshape(&mut self, catalog: Catalog, image: &[u32], removed: &[usize]) -> Result<()> {
        let member = self.control.member();
        let larger = (!self.storage.holds(&catalog))
            .then(|| StorageWriter::create(member, &self.name, &catalog, self.log_bytes))
            .transpose()?;
        if let Some(history) = &self.history {
            self.history =
                HistoryWriter::open(member, &self.name, &catalog, Some(history.limits()))?;
        }
        if let Some(larger) = larger {
            self.storage = larger;
        }
        self.storage.image_mut().0[..image.len()].copy_from_slice(image);
        let survivors =
            self.survivors.take().unwrap_or_else(|| (0..self.catalog.fields().len()).collect());
        let kept = survivors
            .into_iter()
            .enumerate()
            .filter(|(now, _)| removed.binary_search(now).is_err());
        self.survivors = Some(kept.map(|(_, then)| then).collect());
        self.catalog = catalog;
        self.catalog_version += 1;
        self.offsets.update(&self.bindings, &self.catalog, self.catalog_version);
        Ok(())
    }

    /// Publishes the values as one tick, and returns its number. Its source time is the
    /// [hive's clock](crate::Node::now).
    ///
    /// Only the first commit, and a commit that needs a larger file, touch the file system. If that
    /// fails, the tick is kept and appears with the next commit.
    pub fn commit(&mut self) -> Result<u64> {
        self.publish(None)
    }

    /// As [`TableWriter::commit`], with a source time on any clock: a sensor's, or a recording's.
    /// Ages still count from the commit.
    pub fn commit_at(&mut self, time_ns: i64) -> Result<u64> {
        self.publish(Some(time_ns))
    }

    #[inline(always)]
    fn publish(&mut self, source_ns: Option<i64>) -> Result<u64> {
        self.control.member().check()?;
        if let Some(handle) = self.misused {
            self.misused = None;
            return Err(self.bindings.explain(handle, &self.name, &self.catalog));
        }
        self.tick += 1;
        let tick = self.tick;
        if self.history.is_some() || self.survivors.is_some() {
            self.commit_with_history_or_new_fields(source_ns);
        } else {
            let hive = self.control.member().hive();
            self.storage.commit(
                &self.control,
                #[inline(always)]
                || tick_time_now(hive, tick, source_ns),
            );
        }
        self.storage.announce(&self.control, &self.name)?;
        Ok(tick)
    }

    /// Apart, so that other commits keep their times in registers.
    #[inline(never)]
    fn commit_with_history_or_new_fields(&mut self, source_ns: Option<i64>) {
        let tick_time = tick_time_now(self.control.member().hive(), self.tick, source_ns);
        // The history is first, so that a reader whom this tick wakes can look it up.
        if let Some(history) = &mut self.history {
            history.append(tick_time, self.storage.image());
        }
        match self.survivors.take() {
            None => self.storage.commit(&self.control, || tick_time),
            Some(survivors) => {
                self.storage.commit_reshaped(tick_time, &self.catalog, &survivors, &self.control);
            }
        }
    }
}

#[inline(always)]
fn tick_time_now(hive: &Hive, tick: u64, source_ns: Option<i64>) -> TickTime {
    let (time_ns, committed_ns) = commit_times(hive, source_ns);
    TickTime { tick, time_ns, committed_ns }
}

impl Drop for TableWriter {
    fn drop(&mut self) {
        self.control.end_writing();
    }
}
