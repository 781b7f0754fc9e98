//! Puts a writer's ticks into shared memory: the snapshot first, then the log.

use std::ops::Range;

use hivesync_codec::table::{Catalog, DEFAULT_CHECKSUM_TICKS, Encoder};
use hivesync_shm::hive::{ControlBlock, Draft, FileName, Member, Watched};
use hivesync_shm::ring::{broadcast, snapshot};
use zerocopy::IntoBytes;

use super::record::{self, TickTime};
use super::storage::{Layout, Part, SnapshotInfo, Storage, WORDS_PER_LINE};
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
    /// None until the first tick, whose record has a CATALOG and a BASELINE.
    encoder: Option<Encoder>,
    record: Vec<u8>,
    info: SnapshotInfo,
    /// A new generation stays a draft until it holds a tick, so the last values are never lost.
    draft: Option<Draft>,
    announced: Option<Watched>,
    /// Whether the values were already rounded by another encoder, so that no more error may be
    /// added.
    pub lossless: bool,
}

impl StorageWriter {
    /// A new generation with room for `catalog`.
    pub fn create(
        member: &Member,
        table: &str,
        catalog: &Catalog,
        log_bytes: Option<usize>,
    ) -> Result<Self> {
        Error::check_size(
            "the description of the table's fields",
            catalog.frame_len(),
            MAX_CATALOG_BYTES,
        )?;
        let layout = Layout::with_room_for(catalog);
        let draft = member.draft(&FileName::Data(table.into()), layout.file_words(log_bytes))?;
        let storage = Storage::format(draft.body(), member.hive().next_serial().max(1), layout)?;
        Ok(Self { draft: Some(draft), ..Self::resume(&storage)? })
    }

    /// Continues in an existing generation.
    pub fn resume(storage: &Storage) -> Result<Self> {
        let Storage { generation, layout, .. } = *storage;
        let log = broadcast::Writer::resume(storage.log.clone())?.0;
        if generation == 0 || log.max_len() < layout.max_restart_len() {
            return Err(Error::corrupt("a table has an impossible size"));
        }
        Ok(Self {
            generation,
            layout,
            snapshot: snapshot::Writer::resume(storage.snapshot.clone(), layout.lines())?,
            log,
            body: vec![0; layout.lines() * WORDS_PER_LINE],
            encoder: None,
            record: Vec::new(),
            info: SnapshotInfo::default(),
            draft: None,
            announced: None,
            lossless: false,
        })
    }

    pub fn holds(&self, catalog: &Catalog) -> bool {
        self.layout.holds(catalog) && catalog.frame_len() <= MAX_CATALOG_BYTES
    }

    /// The next tick's values, followed by spare words.
    #[inline(always)]
    pub fn image(&mut self) -> &mut [u32] {
        &mut self.body
    }

    /// The same, only to be read.
    pub fn next_image(&self) -> &[u32] {
        &self.body
    }

    /// Publishes a tick with the same fields as the last. `touched` lists the words that changed.
    #[inline]
    pub fn commit(&mut self, tick_time: TickTime, touched: &[u32]) {
        self.touch(touched);
        // Readers of the newest values need not wait for the encoder, unless it has memory.
        let early = self.encoder.as_ref().is_some_and(|encoder| encoder.memory().is_empty());
        if early {
            self.publish_snapshot(tick_time);
        }
        record::begin(tick_time, &mut self.record);
        self.add_sync(tick_time.tick, touched);
        if !early {
            self.publish_snapshot(tick_time);
        }
        self.publish_record(tick_time);
    }

    #[inline(always)]
    fn touch(&mut self, touched: &[u32]) {
        let line_of = |word: u32| word as usize / WORDS_PER_LINE;
        // A 64-bit value is listed by its first word, and may end in the next line.
        let reach = touched.last().map_or(0, |&word| line_of(word + 1) + 1);
        if touched.len() >= reach {
            // Most of these lines have changed, so copying them all is cheaper than listing them.
            return self.snapshot.touch_leading(reach);
        }
        self.snapshot.touch(touched.iter().map(|&word| line_of(word)));
        let catalog = self.encoder.as_ref().map(Encoder::catalog);
        if catalog.is_none_or(|catalog| catalog.words() != catalog.value_count()) {
            let last_words = touched.iter().filter(|&&word| line_of(word + 1) != line_of(word));
            self.snapshot.touch(last_words.map(|&word| line_of(word + 1)));
        }
    }

    /// Publishes a tick whose fields are now those of `catalog`. `survivors` lists the indexes that
    /// its first fields had in the last tick, and the rest are new.
    #[cold]
    pub fn commit_reshaped(
        &mut self,
        tick_time: TickTime,
        catalog: &Catalog,
        survivors: &[usize],
        catalog_serial: u64,
    ) {
        let mut frame = Vec::with_capacity(catalog.frame_len());
        catalog.write_frame(0, &mut frame);
        let start = self.layout.lines_of(Part::Catalog).start * WORDS_PER_LINE;
        self.body[start..].as_mut_bytes()[..frame.len()].copy_from_slice(&frame);
        self.info.catalog_serial = catalog_serial;
        self.info.catalog_len = frame.len();
        self.info.is_mirror = self.lossless;
        self.snapshot.touch_leading(self.layout.lines());

        self.record.reserve(
            self.layout
                .max_restart_len()
                .max(record::OVERHEAD_BYTES + Encoder::max_sync_len(catalog)),
        );
        record::begin(tick_time, &mut self.record);
        if self.add_changes_of_fields(catalog, survivors).is_some() {
            self.add_sync(tick_time.tick, &(0..catalog.words() as u32).collect::<Vec<_>>());
        } else {
            let encoder =
                Encoder::new(catalog.clone(), tick_time.tick, &self.body[..catalog.words()]);
            self.encoder = Some(if self.lossless { encoder.lossless() } else { encoder });
            self.restart_record(tick_time);
        }
        self.publish_snapshot(tick_time);
        self.publish_record(tick_time);
    }

    /// Publishes a tick that does not depend on earlier ones, and so may have any number.
    #[cold]
    pub fn commit_independent(
        &mut self,
        tick_time: TickTime,
        catalog: &Catalog,
        catalog_serial: u64,
    ) {
        self.encoder = None;
        self.commit_reshaped(tick_time, catalog, &[], catalog_serial);
    }

    /// None if there is no last tick to build on.
    fn add_changes_of_fields(&mut self, catalog: &Catalog, survivors: &[usize]) -> Option<()> {
        let encoder = self.encoder.as_mut()?;
        let before = 0..encoder.catalog().fields().len();
        let removed: Vec<_> =
            before.filter(|index| survivors.binary_search(index).is_err()).collect();
        if !removed.is_empty() {
            record::add_frame(&mut self.record, |out| encoder.write_tombstone(&removed, out))
                .ok()?;
        }
        let added = &catalog.fields()[survivors.len()..];
        let values = encoder.catalog().words()..catalog.words();
        if !added.is_empty() {
            record::add_frame(&mut self.record, |out| {
                encoder.write_define(added, &self.body[values], out)
            })
            .ok()?;
        }
        Some(())
    }

    #[inline]
    fn add_sync(&mut self, tick: u64, touched: &[u32]) {
        let Some(encoder) = &mut self.encoder else { return };
        let image = &self.body[..encoder.catalog().words()];
        record::add_frame(&mut self.record, |out| encoder.write_sync(tick, image, touched, out));
        if tick.is_multiple_of(DEFAULT_CHECKSUM_TICKS) {
            record::add_frame(&mut self.record, |out| encoder.state().write_checksum(out));
        }
    }

    /// Replaces the record with one that builds on nothing.
    #[cold]
    fn restart_record(&mut self, tick_time: TickTime) {
        let Some(encoder) = &self.encoder else { return };
        record::begin(tick_time, &mut self.record);
        record::add_frame(&mut self.record, |out| {
            encoder.catalog().write_frame(tick_time.tick, out)
        });
        record::add_frame(&mut self.record, |out| encoder.state().write_baseline(out));
    }

    #[inline]
    fn publish_snapshot(&mut self, tick_time: TickTime) {
        let memory = self.encoder.as_ref().map_or(&[][..], Encoder::memory);
        if !memory.is_empty() {
            copy_changed_lines(
                memory,
                self.layout.lines_of(Part::Memory),
                &mut self.body,
                &mut self.snapshot,
            );
        }
        self.info.tick_time = tick_time;
        self.info.log_position = self.log.position();
        self.snapshot.publish(&self.info.to_words(), self.body.as_bytes());
    }

    #[inline]
    fn publish_record(&mut self, tick_time: TickTime) {
        // Differences can be longer than whole values, and the log is sure to have room only for
        // the latter.
        if self.record.len() > self.log.max_len() {
            self.restart_record(tick_time);
        }
        self.log.write(tick_time.tick, &self.record);
    }

    /// Tells readers of this generation. Call it only once the generation holds a tick.
    #[inline]
    pub fn announce(&mut self, control: &ControlBlock, table: &str) -> Result<()> {
        if self.announced.is_none() {
            let file = FileName::Data(table.into());
            self.draft.as_ref().map_or(Ok(()), |draft| draft.replace(&file))?;
            self.draft = None;
            control.set_generation(self.generation);
            self.announced = Some(control.member().watch(file));
        }
        Ok(())
    }
}

fn copy_changed_lines(
    words: &[u32],
    lines: Range<usize>,
    body: &mut [u32],
    snapshot: &mut snapshot::Writer,
) {
    for (line, new) in lines.zip(words.chunks(WORDS_PER_LINE)) {
        let old = &mut body[line * WORDS_PER_LINE..][..new.len()];
        if old != new {
            old.copy_from_slice(new);
            snapshot.touch([line]);
        }
    }
}
