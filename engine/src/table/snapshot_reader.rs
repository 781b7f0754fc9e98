//! Copies the newest tick out of a table's snapshot: all of it, or only the bound fields.

use std::sync::Arc;

use hivesync_codec::table::Catalog;
use hivesync_shm::LINE_BYTES;
use hivesync_shm::hive::{ControlView, Hive, Phase};
use hivesync_shm::ring::snapshot::{self, View};
use zerocopy::IntoBytes;

use super::binding::{Bindings, Offsets};
use super::copy_plan::CopyPlan;
use super::storage::{Layout, Part, SnapshotInfo, Storage, WORDS_PER_LINE};
use crate::{Error, Result};

/// No table gets this far, and below it tick numbers cannot overflow.
pub(super) const MAX_TICK: u64 = 1 << 62;

/// A private copy of a table's snapshot.
#[derive(Debug)]
pub(crate) struct SnapshotReader {
    table: Arc<str>,
    /// The generation that the control block announced when the file was last opened.
    announced: u64,
    source: Option<(Storage, snapshot::Reader)>,
    /// The snapshot's version that was last copied.
    version: u64,
    info: SnapshotInfo,
    body: Vec<u32>,
    /// The catalog serial number for which `catalog` was parsed.
    catalog_serial: Option<u64>,
    catalog: Catalog,
    catalog_version: u64,
    offsets: Offsets,
    copy_plan: CopyPlan,
}

fn copy_part(view: View<'_>, layout: Layout, part: Part, bytes: usize, body: &mut [u32]) {
    let lines = layout.lines_of(part);
    let out = body[lines.start * WORDS_PER_LINE..lines.end * WORDS_PER_LINE].as_mut_bytes();
    let len = bytes.min(out.len());
    view.copy(lines.start * LINE_BYTES / 8, &mut out[..len]);
}

impl SnapshotReader {
    pub fn new(table: &Arc<str>) -> Self {
        Self {
            table: table.clone(),
            announced: 0,
            source: None,
            version: 0,
            info: SnapshotInfo::default(),
            body: Vec::new(),
            catalog_serial: None,
            catalog: Catalog::default(),
            catalog_version: 0,
            offsets: Offsets::default(),
            copy_plan: CopyPlan::default(),
        }
    }

    /// Maps whichever file the table has now.
    #[cold]
    fn open(&mut self, hive: &Hive) -> Result<()> {
        if let Some(storage) = Storage::open(hive, &self.table)? {
            let snapshot = snapshot::Reader::new(storage.snapshot.clone(), storage.layout.lines())?;
            self.body.resize(storage.layout.lines() * WORDS_PER_LINE, 0);
            self.source = Some((storage, snapshot));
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

    /// Which version of which generation was last copied.
    #[inline(always)]
    pub(super) fn copied(&self) -> (u64, u64) {
        (self.announced, self.version)
    }

    /// The version that a read would copy now.
    #[inline(always)]
    pub(super) fn newest_version(&self) -> u64 {
        self.source.as_ref().map_or(0, |(_, snapshot)| snapshot.version())
    }

    #[inline(always)]
    pub(super) fn spin_until(&self, phase: Phase, seen: u64) {
        match &self.source {
            Some((_, snapshot)) => phase.spin_until(snapshot.watcher(seen)),
            None => phase.spin_until(|| false),
        }
    }

    /// Copies everything. Returns false if there is no tick.
    pub fn read_whole(&mut self) -> Result<bool> {
        let image = 4 * self.catalog.words();
        let memory = 4 * self.catalog.memory_words();
        self.read(|view, layout, body, _| {
            copy_part(view, layout, Part::Image, image, body);
            copy_part(view, layout, Part::Memory, memory, body);
        })
    }

    /// Copies the bound fields. Returns false if there is no tick.
    #[inline]
    pub(super) fn read_bound(&mut self, bindings: &Bindings) -> Result<bool> {
        self.locate(bindings);
        let found = self.read(
            #[inline(always)]
            |view, _, body, copy_plan| copy_plan.copy(view, body),
        )?;
        self.locate(bindings);
        Ok(found)
    }

    /// Works out where the bound fields lie in what was copied.
    #[inline(always)]
    pub(super) fn locate(&mut self, bindings: &Bindings) {
        if self.offsets.update(bindings, &self.catalog, self.catalog_version) {
            self.plan_copies();
        }
    }

    #[cold]
    fn plan_copies(&mut self) {
        self.copy_plan = CopyPlan::new(&self.catalog, self.offsets.fields(&self.catalog));
    }

    /// Runs `copy` if the fields are the known ones, and otherwise copies the whole body.
    #[inline(always)]
    fn read(&mut self, copy: impl Fn(View<'_>, Layout, &mut [u32], &CopyPlan)) -> Result<bool> {
        let Self { source: Some((storage, snapshot)), body, catalog_serial, copy_plan, .. } = self
        else {
            return Ok(false);
        };
        let read = snapshot.read(
            #[inline(always)]
            |view| {
                let info = SnapshotInfo::from_words(view.notes());
                if *catalog_serial == Some(info.catalog_serial) {
                    copy(view, storage.layout, body, copy_plan);
                } else {
                    view.copy(0, body.as_mut_bytes());
                }
                info
            },
        )?;
        let Some((version, info)) = read else { return Ok(false) };
        self.version = version;
        self.info = info;
        if !(1..MAX_TICK).contains(&info.tick_time.tick) {
            return Err(Error::corrupt("a table has an impossible tick"));
        }
        if self.catalog_serial != Some(info.catalog_serial) {
            self.parse_catalog()?;
        }
        Ok(true)
    }

    #[cold]
    fn parse_catalog(&mut self) -> Result<()> {
        let frame = self.part(Part::Catalog).as_bytes().get(..self.info.catalog_len);
        let catalog = frame.and_then(|frame| Catalog::parse_frame(frame).ok());
        let catalog = catalog
            .filter(|catalog| self.storage().is_some_and(|storage| storage.layout.holds(catalog)));
        self.catalog = catalog.ok_or_else(|| Error::corrupt("a table's CATALOG cannot be read"))?;
        self.catalog_version += 1;
        self.catalog_serial = Some(self.info.catalog_serial);
        Ok(())
    }

    fn part(&self, part: Part) -> &[u32] {
        let lines = self.storage().map_or(0..0, |storage| storage.layout.lines_of(part));
        &self.body[lines.start * WORDS_PER_LINE..lines.end * WORDS_PER_LINE]
    }

    /// These describe the last read that found a tick.
    #[inline(always)]
    pub fn info(&self) -> &SnapshotInfo {
        &self.info
    }

    #[inline(always)]
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    #[inline(always)]
    pub(super) fn catalog_version(&self) -> u64 {
        self.catalog_version
    }

    /// Whether the values are the writer's own, and not a mirror's rounded ones.
    #[inline(always)]
    pub(super) fn is_exact(&self) -> bool {
        !(self.info.is_mirror && self.catalog.has_resolution())
    }

    #[inline(always)]
    pub(super) fn offsets(&self) -> &Offsets {
        &self.offsets
    }

    #[inline(always)]
    pub(super) fn image(&self) -> &[u32] {
        &self.body[..self.catalog.words()]
    }

    pub(super) fn memory(&self) -> &[u32] {
        &self.part(Part::Memory)[..self.catalog.memory_words()]
    }
}
