//! Puts a writer's ticks into shared memory: the snapshot first, then the log.

use std::ops::Range;

use hivesync_codec::table::{Catalog, DEFAULT_CHECKSUM_TICKS, Encoder};
use hivesync_shm::hive::{Anchor, Draft, FileName, Member, Watched};
use hivesync_shm::ring::{broadcast, snapshot};
use zerocopy::IntoBytes;

use super::record::{self, Moment};
use super::storage::{Layout, Notes, Part, Storage, WORDS_PER_LINE};
use crate::limits::MAX_CATALOG_BYTES;
use crate::{Error, Result};

/// The writing end of one edition of a table.
#[derive(Debug)]
pub(super) struct Store {
    edition: u64,
    layout: Layout,
    snapshot: snapshot::Writer,
    log: broadcast::Writer,
    /// The snapshot's next body. It starts with the image.
    body: Vec<u32>,
    /// None until the first tick, which starts the log anew.
    encoder: Option<Encoder>,
    record: Vec<u8>,
    notes: Notes,
    /// A new edition stays a draft until it holds a tick, so the last values are never lost.
    draft: Option<Draft>,
    announced: Option<Watched>,
    /// Whether the values have been through an encoder before, so that no error may be added.
    pub faithful: bool,
}

impl Store {
    /// A new edition with room for `catalog`.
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

    /// Goes on in an existing edition.
    pub fn resume(storage: &Storage) -> Result<Self> {
        let Storage { edition, layout, .. } = *storage;
        let log = broadcast::Writer::resume(storage.log.clone())?.0;
        if edition == 0 || log.max_len() < layout.max_restart_len() {
            return Err(Error::corrupt("a table has an impossible size"));
        }
        Ok(Self {
            edition,
            layout,
            snapshot: snapshot::Writer::resume(storage.snapshot.clone(), layout.lines())?,
            log,
            body: vec![0; layout.lines() * WORDS_PER_LINE],
            encoder: None,
            record: Vec::new(),
            notes: Notes::default(),
            draft: None,
            announced: None,
            faithful: false,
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

    /// Publishes a tick with the same fields as the last. `touched` lists the words that changed.
    #[inline]
    pub fn commit(&mut self, moment: Moment, touched: &[u32]) {
        self.touch(touched);
        // Readers of the newest values need not wait for the encoder, unless it has memory.
        let early = self.encoder.as_ref().is_some_and(|encoder| encoder.memory().is_empty());
        if early {
            self.publish_snapshot(moment);
        }
        record::begin(moment, &mut self.record);
        self.add_sync(moment.tick, touched);
        if !early {
            self.publish_snapshot(moment);
        }
        self.publish_record(moment);
    }

    #[inline(always)]
    fn touch(&mut self, touched: &[u32]) {
        let line_of = |word: u32| word as usize / WORDS_PER_LINE;
        // A 64-bit value is listed by its first word, and may end in the next line.
        let reach = touched.last().map_or(0, |&word| line_of(word + 1) + 1);
        if touched.len() >= reach {
            // Few of these lines are spared, so listing them would cost more than it saves.
            return self.snapshot.touch_leading(reach);
        }
        self.snapshot.touch(touched.iter().map(|&word| line_of(word)));
        let catalog = self.encoder.as_ref().map(Encoder::catalog);
        if catalog.is_none_or(|catalog| catalog.words() != catalog.value_count()) {
            let last_words = touched.iter().filter(|&&word| line_of(word + 1) != line_of(word));
            self.snapshot.touch(last_words.map(|&word| line_of(word + 1)));
        }
    }

    /// Publishes a tick whose fields are `catalog`'s. Its first fields are those that had the
    /// indexes `survivors` in the last tick.
    #[cold]
    pub fn commit_reshaped(
        &mut self,
        moment: Moment,
        catalog: &Catalog,
        survivors: &[usize],
        schema: u64,
    ) {
        let mut frame = Vec::with_capacity(catalog.frame_len());
        catalog.write_frame(0, &mut frame);
        let start = self.layout.lines_of(Part::Catalog).start * WORDS_PER_LINE;
        self.body[start..].as_mut_bytes()[..frame.len()].copy_from_slice(&frame);
        (self.notes.schema, self.notes.catalog_len) = (schema, frame.len());
        self.snapshot.touch_leading(self.layout.lines());

        self.record.reserve(
            self.layout
                .max_restart_len()
                .max(record::OVERHEAD_BYTES + Encoder::max_sync_len(catalog)),
        );
        record::begin(moment, &mut self.record);
        if self.add_changes_of_fields(catalog, survivors).is_some() {
            self.add_sync(moment.tick, &(0..catalog.words() as u32).collect::<Vec<_>>());
        } else {
            let encoder = Encoder::new(catalog.clone(), moment.tick, &self.body[..catalog.words()]);
            self.encoder = Some(if self.faithful { encoder.faithful() } else { encoder });
            self.restart_record(moment);
        }
        self.publish_snapshot(moment);
        self.publish_record(moment);
    }

    /// Publishes a tick that builds on nothing, and so may have any number.
    #[cold]
    pub fn commit_anew(&mut self, moment: Moment, catalog: &Catalog, schema: u64) {
        self.encoder = None;
        self.commit_reshaped(moment, catalog, &[], schema);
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
        let (added, values) =
            (&catalog.fields()[survivors.len()..], encoder.catalog().words()..catalog.words());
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
    fn restart_record(&mut self, moment: Moment) {
        let Some(encoder) = &self.encoder else { return };
        record::begin(moment, &mut self.record);
        record::add_frame(&mut self.record, |out| encoder.catalog().write_frame(moment.tick, out));
        record::add_frame(&mut self.record, |out| encoder.state().write_baseline(out));
    }

    #[inline]
    fn publish_snapshot(&mut self, moment: Moment) {
        let memory = self.encoder.as_ref().map_or(&[][..], Encoder::memory);
        if !memory.is_empty() {
            copy_changed_lines(
                memory,
                self.layout.lines_of(Part::Memory),
                &mut self.body,
                &mut self.snapshot,
            );
        }
        (self.notes.moment, self.notes.log_position) = (moment, self.log.position());
        self.snapshot.publish(&self.notes.to_words(), self.body.as_bytes());
    }

    #[inline]
    fn publish_record(&mut self, moment: Moment) {
        // Differences can be longer than whole values, for which alone the log is sure to have room.
        if self.record.len() > self.log.max_len() {
            self.restart_record(moment);
        }
        self.log.write(moment.tick, &self.record);
    }

    /// Leads readers to this edition, once it holds a tick.
    #[inline]
    pub fn announce(&mut self, anchor: &Anchor, table: &str) -> Result<()> {
        if self.announced.is_none() {
            let file = FileName::Data(table.into());
            self.draft.as_ref().map_or(Ok(()), |draft| draft.replace(&file))?;
            self.draft = None;
            anchor.set_edition(self.edition);
            self.announced = Some(anchor.member().watch(file));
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
