//! The reading end of a table.

use std::marker::PhantomData;
use std::time::Duration;

use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{
    ControlBlock, FileName, HiveChange, Member, Phase, WaitQueue, WaitStrategy,
};

use super::binding::{Handle, Wanted};
use super::reader_state::ReaderState;
use super::view::{Changes, Step};
use crate::membership::Core;
use crate::name::NameKind;
use crate::waiter::sealed::Sealed;
use crate::{Array, Error, Field, FieldType, Result, Scalar, Source, Tick, Values, ValuesInPlace};

/// Reads a table, in either of two ways that do not disturb each other:
///
/// - [`latest`](Self::latest) and [`snapshot`](Self::snapshot) give the newest tick. Its values are
///   exact, except that a peer's fields with a resolution arrive rounded.
/// - [`next`](Self::next) gives every tick and says what changed. Fields with a resolution are
///   rounded.
///
/// [`Values::is_exact`] says which a read has given. Values that are read together come from one
/// tick. The reader keeps working when the table gets a new writer or new fields. While a field that it has a handle for is missing or has another type,
/// reads fail with an error that names the field. [`forget`](Self::forget) that field to read on
/// without it.
#[derive(Debug)]
pub struct TableReader {
    table: ReaderState,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

impl TableReader {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        let is_remote = NameKind::Table.check_anywhere(name)?;
        let control = ControlBlock::open(&core.member, FileName::Table(name.into()))?;
        let wait_queue = control.wait_queue().clone();
        let table = ReaderState::open(name, control)?;
        if is_remote {
            core.member.hive().notify_change(HiveChange::Local);
        }
        Ok(Self { table, wait_queue, wait_strategy: core.wait_strategy.clone() })
    }

    /// The table's name.
    pub fn name(&self) -> &str {
        &self.table.name
    }

    fn bind(
        &mut self,
        name: &str,
        field_type: FieldType,
        array_len: Option<usize>,
    ) -> Result<Handle> {
        let ReaderState { name: table, snapshot_reader, control, log_reader, bindings, .. } =
            &mut self.table;
        let wanted = Wanted::numbers(name, field_type, array_len);
        control.member().check()?;
        // The catalogs in memory usually have the field. `next` may be about to return the log
        // reader's.
        if [snapshot_reader.catalog(), &log_reader.replica.catalog]
            .iter()
            .all(|known| wanted.check(table, known).is_err())
        {
            snapshot_reader.follow(control, control.member().hive())?;
            if snapshot_reader.read_whole()? {
                wanted.check(table, snapshot_reader.catalog())?;
            }
        }
        Ok(bindings.bind(wanted))
    }

    /// A handle to a field of one value. If the table has no tick yet, the first read checks it.
    pub fn field<T: Scalar>(&mut self, name: &str) -> Result<Field<T>> {
        Ok(Field { handle: self.bind(name, T::TYPE, None)?, of: PhantomData })
    }

    /// A handle to an array of `len` values. If the table has no tick yet, the first read checks it.
    pub fn array<T: Scalar>(&mut self, name: &str, len: usize) -> Result<Array<T>> {
        Ok(Array { handle: self.bind(name, T::TYPE, Some(len))?, len, of: PhantomData })
    }

    /// Makes `latest` copy a field if the table has it, whatever its type.
    pub(super) fn include(&mut self, name: &str) {
        self.table.bindings.bind(Wanted { name: name.into(), numbers: None });
    }

    /// As [`TableReader::latest`], with the catalog that the values belong to, and its version.
    #[inline]
    pub(super) fn latest_with_catalog(&mut self) -> Result<(Values<'_>, &Catalog, u64)> {
        self.table.sample(false)?;
        let ReaderState { snapshot_reader, control, .. } = &self.table;
        let values = Values::of_snapshot(snapshot_reader, control);
        Ok((values, snapshot_reader.catalog(), snapshot_reader.replica().catalog_version))
    }

    /// The catalog of the tick that `next` will return first, if the table had one when it was opened.
    pub(super) fn first_catalog(&self) -> Option<&Catalog> {
        (self.table.opened_at != 0).then_some(&self.table.log_reader.replica.catalog)
    }

    /// Gives up the handles to a field, so that reads no longer need it.
    pub fn forget(&mut self, name: &str) {
        self.table.forget(name);
    }

    /// The newest values of the fields that this reader has handles for. It copies only those
    /// fields and never waits. Before the table's first commit it fails with [`Error::NoTick`].
    ///
    /// The values of a local table are exact. A peer's are [rounded](Values::is_exact) to their
    /// resolutions.
    #[inline]
    pub fn latest(&mut self) -> Result<Values<'_>> {
        self.table.sample(false)
    }

    /// As [`TableReader::latest`], but runs `read` on the values where they lie in shared memory.
    /// Use it to look at a few elements of a large array, which `latest` would copy whole.
    ///
    /// If the writer overwrites the tick meanwhile, the result is discarded and `read` runs again.
    /// So `read` may see values of different ticks, and should only compute its result. The result
    /// that is returned comes from one whole tick.
    ///
    /// ```
    /// # let hive = hivesync_testkit::TestHive::new();
    /// # let node = hive.join("planner");
    /// # let fields = [hivesync::FieldSpec::f32("heights").array(40_000)];
    /// # node.table("terrain").fields(fields).create()?.commit()?;
    /// let mut terrain = node.watch("terrain")?;
    /// let heights = terrain.array::<f32>("heights", 40_000)?;
    /// let under_feet = terrain.latest_in_place(|now| [812, 1013].map(|cell| now.element(heights, cell)))?;
    /// # assert_eq!(under_feet, [Some(0.0); 2]);
    /// # Ok::<(), hivesync::Error>(())
    /// ```
    pub fn latest_in_place<T>(&mut self, read: impl FnMut(&ValuesInPlace<'_>) -> T) -> Result<T> {
        self.table.sample_in_place(read)
    }

    /// As [`TableReader::latest`], but fails with [`Error::Stale`] if the tick was committed more
    /// than `max_age` ago. Read commands this way: a table keeps its last values when its writer
    /// hangs or dies, or its link breaks.
    #[inline]
    pub fn latest_within(&mut self, max_age: Duration) -> Result<Values<'_>> {
        self.table.sample(false)?;
        let ReaderState { name, snapshot_reader, control, .. } = &self.table;
        snapshot_reader.info().tick_time.check_age(name, max_age)?;
        Ok(Values::of_snapshot(snapshot_reader, control))
    }

    /// As [`TableReader::latest`], but for every field. All fields count as changed, and no tick as
    /// missed.
    pub fn snapshot(&mut self) -> Result<Tick<'_>> {
        self.table.sample(true)?;
        Ok(self.sampled_tick())
    }

    /// As [`TableReader::latest_within`], for every field.
    pub fn snapshot_within(&mut self, max_age: Duration) -> Result<Tick<'_>> {
        let tick_time = self.table.sample(true)?.tick_time;
        tick_time.check_age(&self.table.name, max_age)?;
        Ok(self.sampled_tick())
    }

    fn sampled_tick(&mut self) -> Tick<'_> {
        let ReaderState { snapshot_reader, snapshot_catalog, control, .. } = &mut self.table;
        let version = snapshot_reader.replica().catalog_version;
        let fields_changed = std::mem::replace(snapshot_catalog, version) != version;
        let values = Values::of_snapshot(snapshot_reader, control);
        let step = Step { missed: 0, fields_changed, changes: Changes::All, is_logged: false };
        Tick::new(values, snapshot_reader.catalog(), step)
    }

    /// Waits until there is a newer tick than [`TableReader::latest`] last returned, or the writer
    /// leaves.
    #[inline]
    pub fn wait(&mut self, timeout: Duration) -> Result<()> {
        let Self { table, wait_queue, wait_strategy } = self;
        match wait_strategy.wait(
            wait_queue.signal(),
            timeout,
            #[inline(always)]
            |phase| (table.snapshot_reader.spin_until(phase) || table.has_changed()).then_some(()),
        ) {
            Some(()) => Ok(table.control.member().check()?),
            None => Err(Error::TimedOut),
        }
    }

    /// Waits for the next tick. The first is the one that was newest when the table was opened.
    ///
    /// A reader that falls a whole log behind continues from the newest tick, and is told how many
    /// it [missed](Tick::missed). When a writer leaves, this fails once with [`Error::WriterGone`].
    #[inline]
    pub fn next(&mut self, timeout: Duration) -> Result<Tick<'_>> {
        let Self { table, wait_queue, wait_strategy } = self;
        wait_strategy.wait(
            wait_queue.signal(),
            timeout,
            #[inline(always)]
            |phase| table.look(phase).then_some(()),
        );
        table.take()
    }

    /// As [`TableReader::next`], without waiting.
    #[inline]
    pub fn try_next(&mut self) -> Result<Option<Tick<'_>>> {
        self.table.reads_snapshot = false;
        if self.table.look(Phase::Poll) { self.table.take().map(Some) } else { Ok(None) }
    }

    /// How many ticks `next` has had to skip since the table was opened.
    pub fn missed(&self) -> u64 {
        self.table.counts.missed
    }

    /// Whether the table has a live writer. A stopped process is alive.
    pub fn writer_alive(&self) -> bool {
        super::view::writer_alive(&self.table.control)
    }
}

impl Source for TableReader {}

impl Sealed for TableReader {
    fn member(&self) -> &Member {
        self.table.control.member()
    }

    fn wait_queue(&self) -> &WaitQueue {
        &self.wait_queue
    }

    fn is_ready(&mut self, phase: Phase) -> bool {
        if self.table.reads_snapshot { self.table.has_changed() } else { self.table.look(phase) }
    }
}
