//! The reading end of a table.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use hivesync_codec::table::Catalog;
use hivesync_shm::hive::{
    AuditTimer, ControlBlock, FileName, HiveChange, Member, Phase, ReaderCounts, ReaderSlot,
    WaitQueue, WaitStrategy,
};

use super::SnapshotReader;
use super::binding::{Bindings, Handle, Offsets, Wanted};
use super::log_reader::LogReader;
use super::view::Step;
use crate::membership::Core;
use crate::name::NameKind;
use crate::refusal::{self, RefusalNotice};
use crate::waiter::sealed::Sealed;
use crate::{Array, Error, Field, FieldType, Result, Scalar, Source, Tick, Values};

/// Reads a table, in either of two ways that do not disturb each other:
///
/// - [`latest`](Self::latest) and [`snapshot`](Self::snapshot) give the newest tick. Its values are
///   exact, except that a peer's fields with a resolution arrive rounded.
/// - [`next`](Self::next) gives every tick and says what changed. Fields with a resolution are
///   rounded.
///
/// [`Values::is_exact`] says which a read has given. Values that are read together come from one tick. The reader keeps working when the table gets a
/// new writer or new fields. While a field that it has a handle for is missing or has another type,
/// reads fail with an error that names the field. [`forget`](Self::forget) that field to read on
/// without it.
#[derive(Debug)]
pub struct TableReader {
    table: Table,
    wait_queue: WaitQueue,
    wait_strategy: WaitStrategy,
}

#[derive(Debug)]
struct Table {
    name: Arc<str>,
    bindings: Bindings,
    snapshot_reader: SnapshotReader,
    /// The generation and version of the snapshot that the caller last read.
    sampled: (u64, u64),
    /// What `departed` returned at that read.
    sampled_departure: u64,
    /// The snapshot reader's catalog version when `snapshot` last returned.
    snapshot_catalog: u64,
    /// Whether the last read was of the snapshot rather than the log.
    reads_snapshot: bool,
    log_reader: LogReader,
    offsets: Offsets,
    /// The result of the last check of the log: an error, or a tick that the log reader now holds.
    found: Option<Result<()>>,
    /// The tick, and the decoder's catalog version, when `next` last returned one.
    delivered: (u64, u64),
    /// Whether the log reader's changes are relative to that tick.
    in_step: bool,
    /// Ticks up to this one were committed before the reader opened, so they do not count as
    /// missed.
    opened_at: u64,
    /// The number of the last writer whose departure `next` has reported.
    reported_departure: u64,
    refusal: RefusalNotice,
    audits: AuditTimer,
    counts: ReaderCounts,
    slot: ReaderSlot,
    control: ControlBlock,
}

impl Table {
    /// The number of the last writer if it has left, or else 0.
    #[inline(always)]
    fn departed(&self) -> u64 {
        let (writers, writer) = self.control.writer();
        if self.control.member().hive().is_alive(writer) { 0 } else { writers }
    }

    /// Whether `latest` would return something new.
    #[inline]
    fn has_changed(&self) -> bool {
        (self.control.generation(), self.snapshot_reader.newest_version()) != self.sampled
            || self.departed() > self.sampled_departure
            || self.refusal.is_new(&self.control)
            || self.control.member().check().is_err()
    }

    #[inline(always)]
    fn sample(&mut self, whole: bool) -> Result<Values<'_>> {
        self.control.member().check()?;
        let departed = self.departed();
        self.snapshot_reader.follow(&self.control, self.control.member().hive())?;
        let found = if whole {
            self.snapshot_reader.read_whole()
        } else {
            self.snapshot_reader.read_bound(&self.bindings)
        };
        self.reads_snapshot = true;
        self.sampled = self.snapshot_reader.copied();
        self.sampled_departure = departed;
        self.refusal.take(&self.control);
        if self.control.is_refused() {
            refusal::check(&self.control, self.name.clone())?;
        }
        if !found? {
            let hive = self.control.member().hive().label().clone();
            return Err(Error::NoTick { table: self.name.clone(), hive });
        }
        self.snapshot_reader.locate(&self.bindings);
        let snapshot_reader = &self.snapshot_reader;
        let tick_time = self.snapshot_reader.info().tick_time;
        if let Some(handle) = snapshot_reader.offsets().missing() {
            return Err(self.bindings.explain(handle, &self.name, snapshot_reader.catalog()));
        }
        self.counts.position = tick_time.tick;
        self.slot.report(self.counts);
        Ok(Values::of_snapshot(snapshot_reader, &self.control))
    }

    /// Whether [`Table::take`] has a tick or an error to give.
    #[inline]
    fn look(&mut self, phase: Phase) -> bool {
        if self.found.is_none() {
            self.found = self.poll(phase).map(|found| found.then_some(())).transpose();
        }
        self.found.is_some()
    }

    #[inline]
    fn poll(&mut self, phase: Phase) -> Result<bool> {
        self.control.member().check()?;
        let audit = self.audits.is_due(phase);
        // Check this first, so that the writer's last tick is returned before its departure is
        // reported.
        let departed = self.departed();
        let Self { log_reader, snapshot_reader, control, .. } = self;
        log_reader.spin_until(phase);
        if log_reader.advance(snapshot_reader, control, audit)? {
            return Ok(true);
        }
        if self.refusal.take(control) {
            refusal::check(control, self.name.clone())?;
        }
        if departed <= self.reported_departure {
            return Ok(false);
        }
        if log_reader
            .recover_unlogged(snapshot_reader, control)
            .inspect_err(|_| self.reported_departure = departed)?
        {
            return Ok(true);
        }
        self.reported_departure = departed;
        Err(Error::WriterGone { table: self.name.clone() })
    }

    #[inline]
    fn take(&mut self) -> Result<Tick<'_>> {
        self.control.member().check()?;
        self.reads_snapshot = false;
        if let Err(error) = self.found.take().unwrap_or(Err(Error::TimedOut)) {
            if error.is_corrupt() {
                self.in_step = false;
                self.counts.repairs += 1;
                self.slot.report(self.counts);
            }
            return Err(error);
        }
        let LogReader { decoder, tick_time, frame_bytes, .. } = &self.log_reader;
        self.offsets.update(&self.bindings, decoder.catalog(), decoder.catalog_version());
        if let Some(handle) = self.offsets.missing() {
            self.in_step = false;
            return Err(self.bindings.explain(handle, &self.name, decoder.catalog()));
        }
        let (last, catalog) =
            std::mem::replace(&mut self.delivered, (tick_time.tick, decoder.catalog_version()));
        // A mirror's first tick is where its origin stood when this reader came.
        if last == 0 && self.opened_at == 0 && self.name.contains(':') {
            self.opened_at = tick_time.tick;
        }
        let between = |after: u64| tick_time.tick.saturating_sub(after).saturating_sub(1);
        self.counts.missed = self.counts.missed.saturating_add(between(last.max(self.opened_at)));
        self.counts.position = tick_time.tick;
        self.slot.report(self.counts);
        let fields_changed = catalog != decoder.catalog_version();
        let in_step = std::mem::replace(&mut self.in_step, true) && !fields_changed;
        let changes = in_step.then(|| decoder.changes());
        let step =
            Step { missed: between(last), fields_changed, changes, frame_bytes: *frame_bytes };
        let values = Values {
            image: decoder.held(),
            offsets: &self.offsets,
            tick_time: *tick_time,
            is_exact: !decoder.catalog().has_resolution(),
            control: &self.control,
        };
        Ok(Tick::new(values, decoder.catalog(), step))
    }
}

impl TableReader {
    pub(crate) fn open(core: &Core, name: &str) -> Result<Self> {
        let is_remote = NameKind::Table.check_anywhere(name)?;
        let control = ControlBlock::open(&core.member, FileName::Table(name.into()))?;
        let name = Arc::from(name);
        let mut log_reader = LogReader::default();
        let mut snapshot_reader = SnapshotReader::new(&name);
        let found = log_reader.jump(&mut snapshot_reader, &control)?.then_some(Ok(()));
        let counts =
            ReaderCounts { position: log_reader.tick_time.tick, ..ReaderCounts::default() };
        let wait_queue = control.wait_queue().clone();
        let table = Table {
            name,
            bindings: Bindings::new(),
            snapshot_reader,
            sampled: (0, 0),
            sampled_departure: 0,
            snapshot_catalog: 0,
            reads_snapshot: false,
            offsets: Offsets::default(),
            found,
            delivered: (0, u64::MAX),
            in_step: false,
            opened_at: log_reader.tick_time.tick,
            log_reader,
            reported_departure: 0,
            refusal: RefusalNotice::default(),
            audits: AuditTimer::default(),
            counts,
            // Register last, so that a writer that counts this reader knows that it will get the
            // next tick.
            slot: control.register_reader(counts)?,
            control,
        };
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
        let Table { name: table, snapshot_reader, control, log_reader, bindings, .. } =
            &mut self.table;
        let wanted = Wanted::numbers(name, field_type, array_len);
        control.member().check()?;
        // The catalogs in memory usually have the field. `next` may be about to return the log
        // reader's.
        if [snapshot_reader.catalog(), log_reader.decoder.catalog()]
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
        let Table { snapshot_reader, control, .. } = &self.table;
        let values = Values::of_snapshot(snapshot_reader, control);
        Ok((values, snapshot_reader.catalog(), snapshot_reader.catalog_version()))
    }

    /// The catalog of the tick that `next` will return first, if the table had one when it was opened.
    pub(super) fn first_catalog(&self) -> Option<&Catalog> {
        (self.table.opened_at != 0).then(|| self.table.log_reader.decoder.catalog())
    }

    /// Gives up the handles to a field, so that reads no longer need it.
    pub fn forget(&mut self, name: &str) {
        let Table { bindings, log_reader, delivered, found, .. } = &mut self.table;
        bindings.forget(name);
        // A tick that was refused because the field was missing can now be returned.
        if log_reader.holds_other_tick_than(delivered.0) {
            found.get_or_insert(Ok(()));
        }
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

    /// As [`TableReader::latest`], but fails with [`Error::Stale`] if the tick was committed more
    /// than `max_age` ago. Read commands this way: a table keeps its last values when its writer
    /// hangs or dies, or its link breaks.
    #[inline]
    pub fn latest_within(&mut self, max_age: Duration) -> Result<Values<'_>> {
        self.table.sample(false)?;
        let Table { name, snapshot_reader, control, .. } = &self.table;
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
        let Table { snapshot_reader, snapshot_catalog, control, .. } = &mut self.table;
        let version = snapshot_reader.catalog_version();
        let fields_changed = std::mem::replace(snapshot_catalog, version) != version;
        let values = Values::of_snapshot(snapshot_reader, control);
        let step = Step { missed: 0, fields_changed, changes: None, frame_bytes: 0 };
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
            |phase| {
                table.snapshot_reader.spin_until(phase, table.sampled.1);
                table.has_changed().then_some(())
            },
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
