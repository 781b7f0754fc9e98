//! What a table's reader keeps between its calls, and the steps of each way of reading.

use std::sync::Arc;

use hivesync_codec::table::Rounder;
use hivesync_shm::hive::{AuditTimer, ControlBlock, Phase, ReaderCounts, ReaderSlot};

use super::SnapshotReader;
use super::binding::{Bindings, Offsets};
use super::in_place::{Image, ValuesInPlace};
use super::log_reader::LogReader;
use super::replica::{Origin, Replica};
use super::view::{Changes, Step};
use crate::membership::Start;
use crate::refusal::{self, RefusalNotice};
use crate::{Error, Result, Tick, Values};

#[derive(Debug)]
pub(super) struct ReaderState {
    pub name: Arc<str>,
    pub bindings: Bindings,
    pub snapshot_reader: SnapshotReader,
    /// The generation and version of the snapshot that the caller last read.
    sampled: (u64, u64),
    /// What `departed` returned at that read.
    sampled_departure: u64,
    /// The snapshot reader's catalog version when `snapshot` last returned.
    pub snapshot_catalog: u64,
    /// Whether the last read was of the snapshot rather than the log.
    pub reads_snapshot: bool,
    pub log_reader: LogReader,
    offsets: Offsets,
    /// The log reader's values as `next` gives them, if any field has a resolution.
    rounder: Rounder,
    /// The log reader's catalog version that the rounder has.
    rounded_catalog: u64,
    /// Whether the log reader holds a tick that `next` has yet to return.
    has_tick: bool,
    /// Found by the last look at the log, for `next` to return.
    error: Option<Error>,
    /// The tick, and the log reader's catalog version, when `next` last returned one.
    delivered: (u64, u64),
    /// Whether the log reader's changes are relative to that tick.
    in_step: bool,
    /// Ticks up to this one were committed before the reader opened, so they do not count as
    /// missed.
    pub opened_at: u64,
    /// The number of the last writer whose departure `next` has reported.
    reported_departure: u64,
    refusal: RefusalNotice,
    audits: AuditTimer,
    pub counts: ReaderCounts,
    slot: ReaderSlot,
    pub control: ControlBlock,
}

/// Whether `next` has to round the values. A mirror's have arrived rounded.
#[inline(always)]
fn needs_rounding(replica: &Replica) -> bool {
    replica.catalog.has_resolution() && !replica.info.is_mirror
}

impl ReaderState {
    pub fn open(name: &str, control: ControlBlock, start: Start) -> Result<Self> {
        let name = Arc::from(name);
        let mut log_reader = LogReader::default();
        let mut snapshot_reader = SnapshotReader::new(&name);
        let has_tick =
            start == Start::Newest && log_reader.jump_unverified(&mut snapshot_reader, &control)?;
        // It is for `next` to report, and must not keep readers of the newest values out.
        let error = log_reader.verify().err();
        let opened_at = log_reader.replica.info.tick_time.tick;
        let counts = ReaderCounts { position: opened_at, ..ReaderCounts::default() };
        let mut state = Self {
            name,
            bindings: Bindings::new(),
            snapshot_reader,
            sampled: (0, 0),
            sampled_departure: 0,
            snapshot_catalog: 0,
            reads_snapshot: false,
            offsets: Offsets::default(),
            rounder: Rounder::default(),
            rounded_catalog: 0,
            has_tick: has_tick && error.is_none(),
            error,
            delivered: (0, u64::MAX),
            in_step: false,
            opened_at,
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
        state.round(false);
        Ok(state)
    }

    /// The number of the last writer if it has left, or else 0.
    #[inline(always)]
    fn departed(&self) -> u64 {
        let (writers, writer) = self.control.writer();
        if self.control.member().hive().is_alive(writer) { 0 } else { writers }
    }

    /// Whether `latest` would return something new.
    #[inline(always)]
    pub fn has_changed(&self) -> bool {
        self.snapshot_reader.has_later_tick()
            || (self.control.generation(), self.snapshot_reader.copied().1) != self.sampled
            || self.departed() > self.sampled_departure
            || self.refusal.is_new(&self.control)
            || self.control.member().check().is_err()
    }

    #[inline(always)]
    fn begin_sample(&mut self) -> Result<()> {
        self.control.member().check()?;
        self.sampled_departure = self.departed();
        self.snapshot_reader.follow(&self.control, self.control.member().hive())?;
        self.reads_snapshot = true;
        Ok(())
    }

    /// `found` says whether the snapshot reader has got a tick.
    #[inline(always)]
    fn end_sample(&mut self, found: Result<bool>) -> Result<()> {
        self.sampled = self.snapshot_reader.copied();
        self.refusal.take(&self.control);
        if self.control.is_refused() {
            refusal::check(&self.control, self.name.clone())?;
        }
        if !found? {
            return Err(self.no_tick());
        }
        self.snapshot_reader.locate(&self.bindings);
        if let Some(handle) = self.snapshot_reader.offsets().missing() {
            return Err(self.bindings.explain(handle, &self.name, self.snapshot_reader.catalog()));
        }
        self.counts.position = self.snapshot_reader.info().tick_time.tick;
        self.slot.report_position(self.counts.position);
        Ok(())
    }

    #[cold]
    fn no_tick(&self) -> Error {
        let hive = self.control.member().hive().label().clone();
        Error::NoTick { table: self.name.clone(), hive }
    }

    #[inline(always)]
    pub fn sample(&mut self, whole: bool) -> Result<Values<'_>> {
        self.begin_sample()?;
        let found = if whole {
            self.snapshot_reader.read_whole()
        } else {
            self.snapshot_reader.read_bound(&self.bindings)
        };
        self.end_sample(found)?;
        Ok(Values::of_snapshot(&self.snapshot_reader, &self.control))
    }

    pub fn sample_in_place<T>(
        &mut self,
        mut read: impl FnMut(&ValuesInPlace<'_>) -> T,
    ) -> Result<T> {
        self.begin_sample()?;
        self.snapshot_reader.locate(&self.bindings);
        if self.snapshot_reader.offsets().missing().is_none()
            && let Some(value) = self.snapshot_reader.read_in_place(|view, info, offsets| {
                read(&ValuesInPlace {
                    image: Image::Shared(view),
                    offsets,
                    tick_time: info.tick_time,
                })
            })?
        {
            return self.end_sample(Ok(true)).map(|()| value);
        }
        let Values { image, offsets, tick_time, .. } = self.sample(false)?;
        Ok(read(&ValuesInPlace { image: Image::Private(image), offsets, tick_time }))
    }

    /// Gives up a field. A tick that was refused because it was missing can then be returned.
    pub fn forget(&mut self, name: &str) {
        self.bindings.forget(name);
        self.has_tick |= self.log_reader.holds_other_tick_than(self.delivered.0);
    }

    /// Whether [`ReaderState::take`] has a tick or an error to give.
    #[inline(always)]
    pub fn look(&mut self, phase: Phase) -> bool {
        if self.has_tick || self.error.is_some() {
            return true;
        }
        match self.poll(phase) {
            Ok(found) => self.has_tick = found,
            Err(error) => self.error = Some(error),
        }
        self.has_tick || self.error.is_some()
    }

    #[inline(always)]
    fn poll(&mut self, phase: Phase) -> Result<bool> {
        self.control.member().check()?;
        let audit = self.audits.is_due(phase);
        // Check this first, so that the writer's last tick is returned before its departure is
        // reported.
        let departed = self.departed();
        let was_intact = !self.log_reader.needs_snapshot;
        self.log_reader.spin_until(phase);
        let moved = self.log_reader.advance(&mut self.snapshot_reader, &self.control, audit)?;
        // A jump that has failed may have reached a tick that was never returned.
        if moved || (!was_intact && self.log_reader.holds_other_tick_than(self.delivered.0)) {
            if needs_rounding(&self.log_reader.replica) {
                self.round(was_intact);
            }
            return Ok(true);
        }
        if self.refusal.take(&self.control) {
            refusal::check(&self.control, self.name.clone())?;
        }
        if departed <= self.reported_departure {
            return Ok(false);
        }
        self.reported_departure = departed;
        Err(Error::WriterGone { table: self.name.clone() })
    }

    /// Brings the rounder to the log reader's tick. With `is_in_step`, it holds the one before.
    #[inline(never)]
    fn round(&mut self, is_in_step: bool) {
        let replica @ Replica { catalog, image, .. } = &self.log_reader.replica;
        match replica.changes().filter(|_| is_in_step) {
            _ if !needs_rounding(replica) => {}
            Some(deltas) if matches!(replica.origin, Origin::Deltas(_)) => {
                let words = deltas.changes(catalog.words()).map(|(word, _)| word);
                self.rounder.update(catalog, image, words);
            }
            Some(_) if self.rounded_catalog == replica.catalog_version => {
                self.rounder.update(catalog, image, 0..catalog.words() as u32);
            }
            _ => {
                self.rounder.restart(catalog, image);
                self.rounded_catalog = replica.catalog_version;
                self.in_step = false;
            }
        }
    }

    #[cold]
    fn take_error(&mut self) -> Error {
        let error = self.error.take().unwrap_or(Error::TimedOut);
        if error.is_corrupt() {
            self.in_step = false;
            self.counts.repairs += 1;
            self.slot.report(self.counts);
        }
        error
    }

    #[cold]
    fn count_missed(&mut self, last: u64, tick: u64) {
        // A mirror's first tick is where its origin stood when this reader came.
        if last == 0 && self.opened_at == 0 && self.name.contains(':') {
            self.opened_at = tick;
        }
        let missed = tick.saturating_sub(last.max(self.opened_at)).saturating_sub(1);
        self.counts.missed = self.counts.missed.saturating_add(missed);
        self.slot.report(self.counts);
    }

    #[inline(always)]
    pub fn take(&mut self) -> Result<Tick<'_>> {
        self.control.member().check()?;
        self.reads_snapshot = false;
        if self.error.is_some() || !std::mem::take(&mut self.has_tick) {
            return Err(self.take_error());
        }
        let Replica { catalog, catalog_version, info, .. } = &self.log_reader.replica;
        self.offsets.update(&self.bindings, catalog, *catalog_version);
        if let Some(handle) = self.offsets.missing() {
            self.in_step = false;
            return Err(self.bindings.explain(handle, &self.name, catalog));
        }
        let tick = info.tick_time.tick;
        let (last, last_catalog) = std::mem::replace(&mut self.delivered, (tick, *catalog_version));
        let fields_changed = last_catalog != *catalog_version;
        let missed = tick.saturating_sub(last).saturating_sub(1);
        self.counts.position = tick;
        if missed != 0 {
            self.count_missed(last, tick);
        }
        self.slot.report_position(tick);

        let replica = &self.log_reader.replica;
        let in_step = std::mem::replace(&mut self.in_step, true) && !fields_changed;
        let (image, changes) = match needs_rounding(replica) {
            true => (self.rounder.held(), Changes::Rounded(&self.rounder)),
            false => (replica.values(), replica.changes().map_or(Changes::All, Changes::Exact)),
        };
        let changes = if in_step { changes } else { Changes::All };
        let is_logged = replica.origin != Origin::Snapshot;
        let values = Values {
            image,
            offsets: &self.offsets,
            tick_time: replica.info.tick_time,
            is_exact: !replica.catalog.has_resolution(),
            control: &self.control,
        };
        Ok(Tick::new(values, &replica.catalog, Step { missed, fields_changed, changes, is_logged }))
    }
}
