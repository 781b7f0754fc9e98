//! The reading end of a table.

use std::marker::PhantomData;
use std::ops::{RangeBounds, RangeInclusive};
use std::time::Duration;

use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{
    ControlBlock, FileName, HiveChange, Member, Phase, WaitQueue, WaitStrategy,
};

use super::binding::{Handle, Wanted};
use super::history::{HistoryReader, Limits, Lookup, Ticks};
use super::reader_state::ReaderState;
use super::view::{Changes, Step};
use crate::membership::{Core, Start};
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
    /// Opened by the first look-up.
    history: Option<Box<HistoryReader>>,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

impl TableReader {
    pub(crate) fn open(core: &Core, name: &str, start: Start) -> Result<Self> {
        let is_remote = NameKind::Table.check_anywhere(name)?;
        let control = ControlBlock::open(&core.member, FileName::Table(name.into()))?;
        let wait_queue = control.wait_queue().clone();
        let table = ReaderState::open(name, control, start)?;
        if is_remote {
            core.member.hive().notify_change(HiveChange::Local);
        }
        Ok(Self { table, history: None, wait_queue, wait_strategy: core.wait_strategy.clone() })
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
        let values = Values::of_snapshot(snapshot_reader, control);
        values.check_age(name, max_age).map(|()| values)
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
        tick_time.check_age(self.table.control.member().hive(), &self.table.name, max_age)?;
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
        let Self { table, wait_queue, wait_strategy, .. } = self;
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
        let Self { table, wait_queue, wait_strategy, .. } = self;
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

/// Looking back in a table that keeps a [history](crate::TableBuilder::history).
///
/// ```
/// # use std::time::Duration;
/// # let hive = hivesync_testkit::TestHive::new();
/// # let node = hive.join("fusion");
/// let mut writer = node.table("pose").fields(["x"]).history(Duration::from_secs(10)).create()?;
/// let x = writer.field::<f64>("x")?;
/// for (time_ns, value) in [(1000, 1.0), (2000, 3.0)] {
///     writer.set(x, value);
///     writer.commit_at(time_ns)?;
/// }
///
/// let mut pose = node.watch("pose")?;
/// let x = pose.field::<f64>("x")?;
/// assert_eq!(pose.at(1500)?.get(x), 1.0);
/// assert_eq!(pose.interpolated_at(1500)?.get(x), 2.0);
/// assert!(matches!(pose.at(2001), Err(hivesync::Error::OutsideHistory { .. })));
/// # Ok::<(), hivesync::Error>(())
/// ```
///
/// These calls never wait, and disturb no other way of reading. They fail with [`Error::NoHistory`]
/// until the history has a tick.
impl TableReader {
    /// Asks the bridge to keep a history of a peer's table, from its next tick on and for as long as
    /// anyone reads the mirror. `bytes` is as in [`TableBuilder::history_bytes`](crate::TableBuilder::history_bytes).
    /// If several readers ask, each gets at least what it has asked for.
    /// It does nothing for a local table, whose writer decides.
    pub fn keep_history(&mut self, span: Duration, bytes: Option<usize>) -> Result<()> {
        let Limits { span_ns, bytes } = Limits::new(span, bytes)?;
        self.table.control.member().check()?;
        if self.table.name.contains(':') {
            self.table.control.want_history(span_ns, bytes);
        }
        Ok(())
    }

    fn history(&mut self) -> Result<(&mut HistoryReader, &ControlBlock)> {
        let ReaderState { name, control, bindings, .. } = &self.table;
        Ok((HistoryReader::follow(&mut self.history, name, control, bindings)?, control))
    }

    /// The source times that can be looked up now.
    pub fn kept_times(&mut self) -> Result<RangeInclusive<i64>> {
        self.history()?.0.kept_times()
    }

    /// The last tick whose source time is not after `time_ns`. A time that is older than the history,
    /// or newer than the newest tick, is an [`Error::OutsideHistory`]. The tick's
    /// [`missed`](Tick::missed) counts the ticks that a link has left out around that time.
    pub fn at(&mut self, time_ns: i64) -> Result<Tick<'_>> {
        let (history, control) = self.history()?;
        history.at(time_ns, Lookup::Held, control)
    }

    /// As [`TableReader::at`], but with the values between that tick and the next. Floats move in a
    /// straight line, quaternions turn at a constant rate, and everything else is held.
    ///
    /// A quaternion is four floats whose names differ only in a final `x`, `y`, `z` and `w`, or an array
    /// of four whose name ends in `q`, `quat`, `quaternion`, `orientation` or `rotation`. It must have
    /// a length of 1 in both ticks.
    pub fn interpolated_at(&mut self, time_ns: i64) -> Result<Tick<'_>> {
        let (history, control) = self.history()?;
        history.at(time_ns, Lookup::Interpolated, control)
    }

    /// Every tick whose source time is in this range; `..` gives all that is kept. A start that is older
    /// than the history is an [`Error::OutsideHistory`].
    pub fn range(&mut self, times: impl RangeBounds<i64>) -> Result<Ticks<'_>> {
        let (history, control) = self.history()?;
        history.range(times, control)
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
