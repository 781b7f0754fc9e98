//! Gets a table's newest tick: all of it, or only the bound fields.
//!
//! A reader that keeps up applies the log's records, which hold only what has changed and come
//! first. Any other copies the snapshot, and then applies the one record that may be ahead of it.

use std::sync::Arc;

use hivesync_codec::table::Catalog;
use hivesync_shm::LINE_BYTES;
use hivesync_shm::hive::{ControlView, Hive, Phase};
use hivesync_shm::ring::snapshot::{self, View};
use zerocopy::IntoBytes;

use super::binding::{Bindings, Offsets};
use super::copy_plan::CopyPlan;
use super::replica::{Advance, Origin, Replica};
use super::storage::{Part, SnapshotInfo, Storage, padded_words};
use super::tick_time::MAX_TICK;
use crate::{Error, Result};

/// For a reader that is further behind, copying the snapshot is quicker than applying records.
const MAX_APPLIED: u64 = 3;
/// A record of this length is worth applying however little of the table is read, because waiting
/// readers get it before the snapshot is written.
const SHORT_RECORD_BYTES: usize = 4096;
/// Differences never correct a value that was damaged in the snapshot, and a copy of only some fields
/// cannot be checked. So those fields are copied again after this many records.
const RECORDS_AFTER_PARTIAL_COPY: u32 = 256;

/// How many brief spins a read in place waits for the snapshot, before it copies the fields instead.
const SPINS_FOR_SNAPSHOT: usize = 4;

/// Which of the replica's values are right.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Extent {
    Nothing,
    Bound,
    Whole,
}

/// A private copy of a table's newest tick.
#[derive(Debug)]
pub(crate) struct SnapshotReader {
    table: Arc<str>,
    /// The generation that the control block announced when the file was last opened.
    announced: u64,
    source: Option<(Storage, snapshot::Reader)>,
    /// The snapshot's version that has, or will have, the replica's tick.
    version: u64,
    replica: Replica,
    extent: Extent,
    /// How many more records may be applied before the snapshot is copied.
    records_left: u32,
    /// Whether the last read was too far behind to apply records, so that the next may be too.
    was_behind: bool,
    /// The serial number for which the replica's catalog was read.
    catalog_serial: Option<u64>,
    offsets: Offsets,
    copy_plan: CopyPlan,
}

impl SnapshotReader {
    pub fn new(table: &Arc<str>) -> Self {
        Self {
            table: table.clone(),
            announced: 0,
            source: None,
            version: 0,
            replica: Replica::default(),
            extent: Extent::Nothing,
            records_left: 0,
            was_behind: false,
            catalog_serial: None,
            offsets: Offsets::default(),
            copy_plan: CopyPlan::default(),
        }
    }

    /// Maps whichever file the table has now.
    #[cold]
    fn open(&mut self, hive: &Hive) -> Result<()> {
        if let Some(storage) = Storage::open(hive, &self.table)? {
            let snapshot = snapshot::Reader::new(storage.snapshot.clone(), storage.layout.lines())?;
            self.replica.open(&storage)?;
            self.source = Some((storage, snapshot));
            self.version = 0;
            self.extent = Extent::Nothing;
            self.catalog_serial = None;
        }
        Ok(())
    }

    /// Moves to the generation that the control block announces, and returns that.
    #[inline(always)]
    pub fn follow(&mut self, control: &ControlView, hive: &Hive) -> Result<u64> {
        let announced = control.generation();
        if announced != self.announced {
            self.open(hive)?;
            self.announced = announced;
        }
        Ok(announced)
    }

    pub(super) fn table(&self) -> &str {
        &self.table
    }

    pub(super) fn storage(&self) -> Option<&Storage> {
        self.source.as_ref().map(|(storage, _)| storage)
    }

    /// Which version of which generation was last read.
    #[inline(always)]
    pub(super) fn copied(&self) -> (u64, u64) {
        (self.announced, self.version)
    }

    #[inline(always)]
    fn snapshot_version(&self) -> u64 {
        self.source.as_ref().map_or(0, |(_, snapshot)| snapshot.version())
    }

    /// Whether the last read got its tick from the log, and the snapshot still lacks it.
    pub(super) fn is_ahead_of_snapshot(&self) -> bool {
        self.version > self.snapshot_version()
    }

    /// Whether this generation has a later tick than was last read. The snapshot is asked too,
    /// since a damaged log may look empty.
    #[inline(always)]
    pub(super) fn has_later_tick(&self) -> bool {
        self.replica.is_ready() || self.snapshot_version() > self.version
    }

    /// Returns whether it has seen a record.
    #[inline(always)]
    pub(super) fn spin_until(&self, phase: Phase) -> bool {
        match &self.replica.log {
            Some(log) => {
                log.prefetch_following();
                phase.spin_until(log.watcher())
            }
            None => phase.spin_until(|| false),
        }
    }

    /// Asks the writer to write the whole snapshot again.
    fn report_damage(&self) {
        self.source.iter().for_each(|(_, snapshot)| snapshot.report_damage());
    }

    /// Reads everything. Returns false if there is no tick.
    pub fn read_whole(&mut self) -> Result<bool> {
        if self.extent == Extent::Whole && self.catch_up(4 * self.replica.catalog.words()) {
            return Ok(true);
        }
        self.read_snapshot(Extent::Whole)
    }

    /// As [`SnapshotReader::read_whole`], but it relies on no earlier read.
    pub(super) fn read_afresh(&mut self) -> Result<bool> {
        self.read_snapshot(Extent::Whole)
    }

    /// Reads the bound fields. Returns false if there is no tick.
    #[inline(always)]
    pub(super) fn read_bound(&mut self, bindings: &Bindings) -> Result<bool> {
        self.locate(bindings);
        if self.is_current_after_a_line() { Ok(true) } else { self.read_bound_slowly(bindings) }
    }

    /// The usual case for a small table that is read about as often as it is written: at most one
    /// record waits, and it has one cache line.
    #[inline(always)]
    fn is_current_after_a_line(&mut self) -> bool {
        if self.extent == Extent::Nothing || self.records_left == 0 || self.was_behind {
            return false;
        }
        if !self.replica.advance_by_line() {
            return !self.has_later_tick();
        }
        self.version += 1;
        self.records_left -= 1;
        !self.replica.is_ready()
    }

    #[inline(never)]
    fn read_bound_slowly(&mut self, bindings: &Bindings) -> Result<bool> {
        if self.extent != Extent::Nothing && self.catch_up(self.copy_plan.bytes()) {
            return Ok(true);
        }
        // A record may have changed the fields.
        self.locate(bindings);
        self.read_snapshot(Extent::Bound)
    }

    /// Works out where the bound fields lie in what was read.
    #[inline(always)]
    pub(super) fn locate(&mut self, bindings: &Bindings) {
        if self.offsets.update(bindings, &self.replica.catalog, self.replica.catalog_version) {
            self.plan_copies();
        }
    }

    #[cold]
    fn plan_copies(&mut self) {
        let catalog = &self.replica.catalog;
        self.copy_plan = CopyPlan::new(catalog, self.offsets.fields(catalog));
        if self.extent == Extent::Bound {
            self.extent = Extent::Nothing;
        }
    }

    /// Applies records up to the newest. Returns false if copying `wanted_bytes` from the snapshot
    /// is quicker, or is the only way.
    #[inline(always)]
    fn catch_up(&mut self, wanted_bytes: usize) -> bool {
        let last_version = self.version + MAX_APPLIED;
        if self.was_behind && self.snapshot_version() > last_version {
            return false;
        }
        if !self.replica.is_ready() {
            return self.records_left > 0 && self.snapshot_version() <= self.version;
        }
        let max_len = SHORT_RECORD_BYTES.max(2 * wanted_bytes);
        while self.records_left > 0 && self.version < last_version {
            let len = self.replica.log.as_ref().and_then(|log| log.next_len());
            if len.is_none_or(|len| len > max_len) || self.apply_record() != Advance::Moved {
                return false;
            }
            if !self.replica.is_ready() {
                self.was_behind = false;
                return true;
            }
        }
        false
    }

    #[inline(always)]
    fn apply_record(&mut self) -> Advance {
        let advance = self.replica.advance();
        match advance {
            Advance::Moved => {
                self.version += 1;
                self.records_left -= 1;
                if !matches!(self.replica.origin, Origin::Deltas(_)) {
                    self.extent = Extent::Whole;
                    self.catalog_serial = Some(self.replica.info.catalog_serial);
                }
            }
            Advance::Damaged(_) => self.extent = Extent::Nothing,
            Advance::Empty | Advance::Lapped => {}
        }
        advance
    }

    #[inline(never)]
    fn read_snapshot(&mut self, extent: Extent) -> Result<bool> {
        let version_before = self.version;
        if !self.copy(extent)? {
            return Ok(false);
        }
        self.was_behind = self.version > version_before + MAX_APPLIED;
        let version = self.version;
        match self.apply_record() {
            Advance::Empty | Advance::Moved => Ok(true),
            // Either the writer is far ahead, or the log is damaged. A second copy is then no older
            // than any record that was there when this read began, or is all that can be had.
            Advance::Lapped | Advance::Damaged(_) => {
                let found = self.copy(Extent::Whole)?;
                if self.version == version {
                    self.replica.log = None;
                }
                Ok(found)
            }
        }
    }

    /// Copies `extent` if the fields are the known ones, and otherwise the whole image and the CATALOG.
    fn copy(&mut self, extent: Extent) -> Result<bool> {
        let Self { source: Some((storage, snapshot)), replica, catalog_serial, copy_plan, .. } =
            self
        else {
            return Ok(false);
        };
        // A plan copies only the used part of a list, and relies on the rest being zero.
        let was_void = std::mem::replace(&mut self.extent, Extent::Nothing) == Extent::Nothing;
        let extent = if was_void { Extent::Whole } else { extent };
        let room = storage.layout.image_words();
        let words = padded_words(&replica.catalog).min(room);
        let image = &mut replica.image[..room];
        if extent == Extent::Bound {
            copy_plan.note_lengths(image);
        }
        let mut frame = Vec::new();
        // After an attempt with other fields, the unused part of a list may not be zero.
        let mut has_seen_other_fields = false;
        let read = snapshot.read(|view| {
            let info = SnapshotInfo::from_words(view.notes());
            if *catalog_serial != Some(info.catalog_serial) {
                view.copy(0, image.as_mut_bytes());
                has_seen_other_fields = true;
                copy_catalog(view, storage, info.catalog_len, &mut frame);
            } else if extent == Extent::Bound && !has_seen_other_fields {
                copy_plan.copy(view, image);
            } else {
                view.copy(0, image[..words].as_mut_bytes());
            }
            info
        })?;
        let Some((version, info)) = read else { return Ok(false) };
        if !(1..MAX_TICK).contains(&info.tick_time.tick) || version > MAX_TICK {
            return Err(Error::corrupt("a table has an impossible tick"));
        }
        let has_new_fields = self.catalog_serial != Some(info.catalog_serial);
        if has_new_fields {
            self.parse_catalog(&frame, info.catalog_serial)?;
        }
        self.move_to(version, info)?;
        self.extent = if has_new_fields { Extent::Whole } else { extent };
        self.records_left = RECORDS_AFTER_PARTIAL_COPY;
        if self.extent == Extent::Whole {
            self.records_left = u32::MAX;
            if self.replica.verify().is_err() {
                // Nothing may build on these values, so the next read copies them again.
                self.extent = Extent::Nothing;
                self.report_damage();
            }
        }
        Ok(true)
    }

    fn move_to(&mut self, version: u64, info: SnapshotInfo) -> Result<()> {
        if let (None, Some((storage, _))) = (&self.replica.log, &self.source) {
            self.replica.open(storage)?;
        }
        self.replica.log.iter_mut().for_each(|log| log.seek(info.log_position));
        self.replica.info = info;
        self.replica.origin = Origin::Snapshot;
        self.version = version;
        Ok(())
    }

    #[cold]
    fn parse_catalog(&mut self, frame: &[u8], serial: u64) -> Result<()> {
        let fits = |catalog: &Catalog| self.storage().is_some_and(|it| it.layout.holds(catalog));
        let catalog = Catalog::parse_frame(frame).ok().filter(fits);
        let catalog = catalog.ok_or_else(|| Error::corrupt("a table's CATALOG cannot be read"))?;
        self.replica.set_catalog(&catalog);
        self.catalog_serial = Some(serial);
        Ok(())
    }

    /// Runs `read` on the snapshot itself until it has seen one whole tick. None if the newest tick
    /// is not there, or does not have the known fields.
    pub(super) fn read_in_place<T>(
        &mut self,
        mut read: impl FnMut(View<'_>, &SnapshotInfo, &Offsets) -> T,
    ) -> Result<Option<T>> {
        let Self { source: Some((_, snapshot)), replica, catalog_serial, offsets, .. } = self
        else {
            return Ok(None);
        };
        let Some(log) = &mut replica.log else { return Ok(None) };
        // The log's reader moves on, and the replica's values do not.
        self.records_left = 0;
        let mut attempt = |may_lack_a_record: bool| {
            snapshot.read(|view| {
                let info = SnapshotInfo::from_words(view.notes());
                log.seek(info.log_position);
                let is_usable = *catalog_serial == Some(info.catalog_serial)
                    && (1..MAX_TICK).contains(&info.tick_time.tick)
                    && (may_lack_a_record || !log.is_ready());
                is_usable.then(|| (info, read(view, &info, offsets)))
            })
        };
        let mut outcome = attempt(false)?;
        // The writer is between its log and its snapshot, as it is just after a wait. The next
        // version has every tick that was published before this call.
        if let Some((version, None)) = outcome
            && (0..SPINS_FOR_SNAPSHOT)
                .any(|_| Phase::Spin.spin_until(|| snapshot.version() > version))
        {
            outcome = attempt(true)?;
        }
        let Some((version @ ..MAX_TICK, Some((info, value)))) = outcome else { return Ok(None) };
        self.move_to(version, info).map(|()| Some(value))
    }

    /// These describe the last read that found a tick.
    #[inline(always)]
    pub fn info(&self) -> &SnapshotInfo {
        &self.replica.info
    }

    #[inline(always)]
    pub fn catalog(&self) -> &Catalog {
        &self.replica.catalog
    }

    #[inline(always)]
    pub(super) fn replica(&self) -> &Replica {
        &self.replica
    }

    #[inline(always)]
    pub(super) fn offsets(&self) -> &Offsets {
        &self.offsets
    }

    #[inline(always)]
    pub(super) fn image(&self) -> &[u32] {
        self.replica.values()
    }
}

#[cold]
fn copy_catalog(view: View<'_>, storage: &Storage, len: usize, frame: &mut Vec<u8>) {
    let lines = storage.layout.lines_of(Part::Catalog);
    frame.resize(len.min(lines.len() * LINE_BYTES), 0);
    view.copy(lines.start * LINE_BYTES / 8, frame);
}
