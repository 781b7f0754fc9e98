//! Puts a writer's ticks into shared memory: into the log first, which is where readers wait, and
//! then into the snapshot. So the log is never more than one tick ahead of the snapshot.

use hivesync_codec::table::deltas::{self, Deltas, Form};
use hivesync_codec::table::{Catalog, Journal};
use hivesync_shm::hive::{ControlBlock, Draft, FileName, Member, Watched};
use hivesync_shm::ring::{broadcast, snapshot};
use zerocopy::IntoBytes;

use super::SnapshotReader;
use super::record::{self, Head, NEW_FIELDS, NewFields};
use super::storage::{Layout, Part, SnapshotInfo, Storage, WORDS_PER_LINE, padded_words};
use super::tick_time::TickTime;
use crate::limits::MAX_CATALOG_BYTES;
use crate::{Error, Result};

/// The writing end of one generation of a table.
#[derive(Debug)]
pub(super) struct StorageWriter {
    generation: u64,
    layout: Layout,
    snapshot: snapshot::Writer,
    log: broadcast::Writer,
    /// The snapshot's next body. It starts with the image.
    body: Vec<u32>,
    journal: Journal,
    /// How many lines of `body` the last tick's image takes.
    image_lines: usize,
    /// How many fields that tick had. None until this writer's first.
    last_field_count: Option<usize>,
    info: SnapshotInfo,
    /// A new generation stays a draft until it holds a tick, so the last values are never lost.
    draft: Option<Draft>,
    announced: Option<Watched>,
}

fn frame_of(catalog: &Catalog) -> Vec<u8> {
    let mut frame = Vec::with_capacity(catalog.frame_len());
    catalog.write_frame(0, &mut frame);
    frame
}

impl StorageWriter {
    /// A new generation with room for `catalog`.
    pub fn create(
        member: &Member,
        table: &str,
        catalog: &Catalog,
        log_bytes: Option<usize>,
    ) -> Result<Self> {
        let layout = Layout::with_room_for(catalog);
        let log_bytes = log_bytes.unwrap_or_else(|| layout.default_log_bytes(catalog));
        Self::create_as(member, table, catalog, layout, log_bytes)
    }

    /// The same in as little memory as serves a reader that keeps up.
    pub fn create_lean(member: &Member, table: &str, catalog: &Catalog) -> Result<Self> {
        let layout = Layout::lean_for(catalog);
        Self::create_as(member, table, catalog, layout, layout.lean_log_bytes())
    }

    fn create_as(
        member: &Member,
        table: &str,
        catalog: &Catalog,
        layout: Layout,
        log_bytes: usize,
    ) -> Result<Self> {
        Error::check_size(
            "the description of the table's fields",
            catalog.frame_len(),
            MAX_CATALOG_BYTES,
        )?;
        let draft = member.draft(&FileName::Data(table.into()), layout.file_words(log_bytes))?;
        let storage = Storage::format(draft.body(), member.hive().next_serial().max(1), layout)?;
        Ok(Self { draft: Some(draft), ..Self::open(&storage)? })
    }

    /// Continues in the generation whose whole last tick `last` has just read.
    pub fn resume(storage: &Storage, last: &SnapshotReader) -> Result<Self> {
        let mut writer = Self::open(storage)?;
        if writer.log.position() != last.info().log_position {
            return Err(Error::corrupt("a table's log and its snapshot disagree"));
        }
        // The last writer has died between the two.
        if last.is_ahead_of_snapshot() {
            writer.body[..last.image().len()].copy_from_slice(last.image());
            writer.info = *last.info();
            writer.publish_whole_snapshot(last.catalog());
            writer.body.fill(0);
            writer.info = SnapshotInfo::default();
        }
        Ok(writer)
    }

    fn open(storage: &Storage) -> Result<Self> {
        let Storage { generation, layout, .. } = *storage;
        let impossible = || Error::corrupt("a table has an impossible size");
        let log = broadcast::Writer::resume(storage.log.clone().ok_or_else(impossible)?)?.0;
        if generation == 0 || log.max_len() < layout.max_restart_len() {
            return Err(impossible());
        }
        Ok(Self {
            generation,
            layout,
            snapshot: snapshot::Writer::resume(storage.snapshot.clone(), layout.lines())?,
            log,
            body: vec![0; layout.lines() * WORDS_PER_LINE],
            journal: Journal::default(),
            image_lines: 0,
            last_field_count: None,
            info: SnapshotInfo::default(),
            draft: None,
            announced: None,
        })
    }

    pub fn holds(&self, catalog: &Catalog) -> bool {
        self.layout.holds(catalog) && catalog.frame_len() <= MAX_CATALOG_BYTES
    }

    /// The next tick's values, followed by spare words.
    pub fn image(&self) -> &[u32] {
        &self.body
    }

    /// The same to be changed, and the journal that each change must go through. A tick with new
    /// fields needs no journal.
    #[inline(always)]
    pub fn image_mut(&mut self) -> (&mut [u32], &mut Journal) {
        (&mut self.body, &mut self.journal)
    }

    /// Publishes a tick with the same fields as the last, and wakes the readers. `tick_time` is
    /// called while the log's lines are being fetched, so reading the clock there delays nobody.
    #[inline(always)]
    pub fn commit(&mut self, control: &ControlBlock, tick_time: impl FnOnce() -> TickTime) {
        let Self { log, info, journal, body, snapshot, image_lines, .. } = self;
        log.prefetch(0);
        let tick_time = tick_time();
        if let Some(block) = journal.take_block(body) {
            append_deltas(log, info, Deltas { form: Form::Dense, words: &block }, tick_time);
            control.notify();
            snapshot.touch_leading(1);
        } else {
            journal.take(
                body,
                #[inline(always)]
                |deltas| {
                    append_deltas(log, info, deltas, tick_time);
                    control.notify();
                    touch(snapshot, deltas, *image_lines);
                },
            );
        }
        self.publish_snapshot();
    }

    fn publish_snapshot(&mut self) {
        self.snapshot.publish(&self.info.to_words(), self.body.as_bytes());
    }

    fn publish_whole_snapshot(&mut self, catalog: &Catalog) {
        let frame = frame_of(catalog);
        let start = self.layout.lines_of(Part::Catalog).start * WORDS_PER_LINE;
        self.body[start..].as_mut_bytes()[..frame.len()].copy_from_slice(&frame);
        self.info.catalog_len = frame.len();
        self.snapshot.touch_leading(self.layout.lines());
        self.publish_snapshot();
    }

    /// Publishes a tick whose fields are now those of `catalog`, and wakes the readers. `survivors`
    /// lists the indexes that its first fields had in the last tick, and the rest are new.
    #[cold]
    pub fn commit_reshaped(
        &mut self,
        tick_time: TickTime,
        catalog: &Catalog,
        survivors: &[usize],
        control: &ControlBlock,
    ) {
        self.body[catalog.words()..self.layout.image_words()].fill(0);
        let image = &self.body[..padded_words(catalog)];
        self.journal.restart(image);
        self.image_lines = image.len().div_ceil(WORDS_PER_LINE);
        self.info.checksum = deltas::checksum(image);
        self.info.catalog_serial = control.member().hive().next_serial();
        let restart = NewFields {
            tick: tick_time.tick,
            catalog_serial: self.info.catalog_serial,
            is_mirror: self.info.is_mirror,
            removed: None,
            added: &[],
            image,
        };
        let relative = self.last_field_count.replace(catalog.fields().len()).and_then(|count| {
            let is_removed = |&index: &u32| survivors.binary_search(&(index as usize)).is_err();
            let removed: Vec<_> = (0..count as u32).filter(is_removed).collect();
            let added = catalog.fields()[survivors.len()..].iter().cloned();
            let added = frame_of(&Catalog::new(catalog.encoding(), added).ok()?);
            Some(NewFields { removed: Some(&removed), added: &added, ..restart }.to_bytes())
        });
        // The log is sure to have room only for a restart.
        let body = relative.filter(|body| record::TIMES_BYTES + body.len() <= self.log.max_len());
        let body =
            body.unwrap_or_else(|| NewFields { added: &frame_of(catalog), ..restart }.to_bytes());
        append(&mut self.log, &mut self.info, NEW_FIELDS, &body, tick_time);
        self.publish_whole_snapshot(catalog);
        control.notify();
    }

    /// Publishes a mirror's tick that does not depend on earlier ones, and so may have any number.
    #[cold]
    pub fn restart_mirror(
        &mut self,
        tick_time: TickTime,
        catalog: &Catalog,
        control: &ControlBlock,
    ) {
        self.last_field_count = None;
        self.info.is_mirror = true;
        self.commit_reshaped(tick_time, catalog, &[], control);
    }

    /// Tells readers of this generation. Call it only once the generation holds a tick.
    #[inline(always)]
    pub fn announce(&mut self, control: &ControlBlock, table: &str) -> Result<()> {
        if self.announced.is_some() { Ok(()) } else { self.announce_first(control, table) }
    }

    #[cold]
    fn announce_first(&mut self, control: &ControlBlock, table: &str) -> Result<()> {
        let file = FileName::Data(table.into());
        self.draft.as_ref().map_or(Ok(()), |draft| draft.replace(&file))?;
        self.draft = None;
        control.set_generation(self.generation);
        self.announced = Some(control.member().watch(file));
        control.notify();
        Ok(())
    }
}

/// Writes a tick's record, and notes its times and its end in `info`.
#[inline(always)]
fn append(
    log: &mut broadcast::Writer,
    info: &mut SnapshotInfo,
    kind: u8,
    body: &[u8],
    tick_time: TickTime,
) {
    info.tick_time = tick_time;
    let head = Head { checksum: info.checksum, kind, tick: info.tick_time.tick };
    log.write_after(head.to_word(), record::times(info.tick_time), body);
    info.log_position = log.position();
}

#[inline(always)]
fn append_deltas(
    log: &mut broadcast::Writer,
    info: &mut SnapshotInfo,
    deltas: Deltas<'_>,
    tick_time: TickTime,
) {
    info.checksum = info.checksum.wrapping_add(deltas.checksum());
    append(log, info, deltas.form as u8, deltas.words.as_bytes(), tick_time);
}

/// Tells the snapshot of the lines that have changed.
#[inline]
fn touch(snapshot: &mut snapshot::Writer, deltas: Deltas<'_>, image_lines: usize) {
    if deltas.form == Form::Dense || deltas.words.len() / 2 >= image_lines {
        // Copying all the lines is cheaper than listing so many.
        snapshot.touch_leading(image_lines);
    } else {
        let entries = deltas.words.as_chunks().0.iter();
        snapshot.touch(entries.map(|&[word, _]| word as usize / WORDS_PER_LINE));
    }
}
