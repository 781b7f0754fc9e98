//! A reader's private copy of a table, which it keeps current by applying the log's records.

use hivesync_codec::table::Catalog;
use hivesync_codec::table::deltas::{self, BLOCK_WORDS, Deltas, Form};
use hivesync_shm::ring::broadcast::{self, PayloadBuffer, Read};

use super::record::{self, Head, NEW_FIELDS, NewFields};
use super::storage::{Layout, SnapshotInfo, Storage, padded_words};
use super::tick_time::MAX_TICK;
use crate::{HiveError, Result};

const WRONG_CHECKSUM: &str = "a table's checksum does not match";
const UNREADABLE: &str = "a record in a table's log cannot be read";

/// What a look at the log has found.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Advance {
    Empty,
    Moved,
    Lapped,
    /// The copy may now be wrong too.
    Damaged(&'static str),
}

/// How a replica has come to its tick.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Origin {
    #[default]
    Snapshot,
    /// From an ordinary record.
    Deltas(Form),
    /// From a record that removes and adds fields.
    Reshape,
    /// From a record that builds on no earlier one.
    Restart,
}

#[derive(Debug, Default)]
pub(super) struct Replica {
    pub catalog: Catalog,
    /// Goes up whenever the fields change. It is 0 before the first tick.
    pub catalog_version: u64,
    pub info: SnapshotInfo,
    /// The values, and after them all the room that the table's file has.
    pub image: Vec<u32>,
    pub origin: Origin,
    pub log: Option<broadcast::Reader>,
    layout: Layout,
    record: PayloadBuffer,
    /// The dense differences of the last whole image. Empty if it had other fields than the one
    /// before.
    replaced: Vec<u32>,
}

impl Replica {
    /// Moves to a generation of the table's file, at the start of its log.
    pub fn open(&mut self, storage: &Storage) -> Result<()> {
        self.log = storage.log.clone().map(broadcast::Reader::new).transpose()?;
        if self.layout != storage.layout {
            self.layout = storage.layout;
            let words = storage.layout.image_words();
            self.image.resize(words.max(self.image.len()), 0);
            self.record = PayloadBuffer::new(record::TIMES_BYTES + 4 * words);
        }
        Ok(())
    }

    /// Takes the fields of a tick. Returns whether they differ from the last.
    pub fn set_catalog(&mut self, catalog: &Catalog) -> bool {
        let is_same = catalog.is_clone_of(&self.catalog) || *catalog == self.catalog;
        let differs = !is_same || self.catalog_version == 0;
        if differs {
            self.catalog = catalog.clone();
            self.catalog_version += 1;
        }
        differs
    }

    /// Takes a whole tick. `image` has its padding, and the layout holds `catalog`.
    pub fn replace(
        &mut self,
        catalog: &Catalog,
        image: &[u32],
        info: SnapshotInfo,
        origin: Origin,
    ) {
        if self.set_catalog(catalog) {
            self.image[..image.len()].copy_from_slice(image);
            self.replaced.clear();
            // Now, so that being lapped allocates nothing.
            self.replaced.reserve(image.len());
        } else {
            self.replaced.resize(image.len(), 0);
            deltas::take_dense(&mut self.image[..image.len()], image, &mut self.replaced);
        }
        self.info = info;
        self.origin = origin;
    }

    /// The values, with no padding.
    #[inline(always)]
    pub fn values(&self) -> &[u32] {
        &self.image[..self.catalog.words()]
    }

    /// How the tick differs from the one that the replica held before. None if the fields do.
    /// Call [`Replica::sort_changes`] first.
    #[inline(always)]
    pub fn changes(&self) -> Option<Deltas<'_>> {
        match self.origin {
            Origin::Deltas(form) => Some(Deltas { form, words: self.body() }),
            _ if self.replaced.is_empty() => None,
            _ => Some(Deltas { form: Form::Dense, words: &self.replaced }),
        }
    }

    /// A writer lists its changes as it makes them. Only readers of every tick need them in order.
    #[inline(always)]
    pub fn sort_changes(&mut self) {
        if self.origin == Origin::Deltas(Form::Sparse) {
            let body = self.record.words_mut().get_mut(record::TIMES_BYTES / 4..);
            deltas::sort_sparse(body.unwrap_or_default());
        }
    }

    #[inline(always)]
    fn body(&self) -> &[u32] {
        self.record.words().get(record::TIMES_BYTES / 4..).unwrap_or_default()
    }

    /// After a reshape: the indexes that the removed fields had.
    pub fn removed(&self) -> Vec<usize> {
        let removed = NewFields::parse(self.body()).and_then(|fields| fields.removed);
        removed.unwrap_or_default().iter().map(|&index| index as usize).collect()
    }

    /// Checks a whole image against its checksum.
    pub fn verify(&self) -> Result<()> {
        let is_right = self.log.is_none() || deltas::checksum(self.values()) == self.info.checksum;
        if is_right { Ok(()) } else { Err(HiveError::Corrupt(WRONG_CHECKSUM).into()) }
    }

    /// Whether [`Replica::advance`] would find more than [`Advance::Empty`].
    #[inline(always)]
    pub fn is_ready(&self) -> bool {
        self.log.as_ref().is_some_and(broadcast::Reader::is_ready)
    }

    /// Applies the log's next record.
    #[inline(always)]
    pub fn advance(&mut self) -> Advance {
        if self.advance_by_line() { Advance::Moved } else { self.advance_by_any() }
    }

    /// The same in fewer steps, if the record has one cache line and is the very next tick's.
    /// Otherwise it returns false and stays where it is, so that [`Replica::advance`] finds out why.
    #[inline(always)]
    pub fn advance_by_line(&mut self) -> bool {
        let Self { log: Some(log), record, image, info, .. } = self else { return false };
        let Some(small) = log.peek_small(record) else { return false };
        let head = Head::from_word(small.sequence());
        let tick = info.tick_time.tick + 1;
        let (Some(form), Some((tick_time, block))) =
            (head.form(), record::split(tick, small.words()))
        else {
            return false;
        };
        let expected = head.checksum.wrapping_sub(info.checksum);
        let words = small.size().wrapping_sub(record::TIMES_BYTES) / 4;
        let is_applied = head.is_of_tick(tick)
            && match form {
                Form::Dense if words == BLOCK_WORDS => add_checked(form, block, expected, image),
                Form::Sparse => {
                    block.get(..words).is_some_and(|it| add_checked(form, it, expected, image))
                }
                Form::Dense => false,
            };
        if is_applied {
            log.pass_small();
            info.tick_time = tick_time;
            info.checksum = head.checksum;
            info.log_position = log.position();
            self.origin = Origin::Deltas(form);
        }
        is_applied
    }

    #[inline(never)]
    fn advance_by_any(&mut self) -> Advance {
        let Some(log) = &mut self.log else { return Advance::Empty };
        let head = match log.read(&mut self.record) {
            Ok(Read::Record(sequence)) => Head::from_word(sequence),
            Ok(Read::Empty) => return Advance::Empty,
            Ok(Read::Lapped) => return Advance::Lapped,
            Err(_) => return Advance::Damaged(UNREADABLE),
        };
        let log_position = log.position();
        let Some(form) = head.form() else {
            let applied = self.apply_new_fields(head, log_position);
            return applied.map_or(Advance::Damaged(UNREADABLE), |()| Advance::Moved);
        };
        let tick = head.tick_after(self.info.tick_time.tick);
        let Some((tick_time, words)) = tick.and_then(|it| record::split(it, self.record.words()))
        else {
            return Advance::Damaged("a table's ticks are out of order");
        };
        let expected = head.checksum.wrapping_sub(self.info.checksum);
        if !add_checked(form, words, expected, &mut self.image) {
            return Advance::Damaged(WRONG_CHECKSUM);
        }
        self.info.tick_time = tick_time;
        self.info.checksum = head.checksum;
        self.info.log_position = log_position;
        self.origin = Origin::Deltas(form);
        Advance::Moved
    }

    #[cold]
    fn apply_new_fields(&mut self, head: Head, log_position: u64) -> Option<()> {
        let record = std::mem::take(&mut self.record);
        let applied = self.apply_record_of_fields(head, log_position, record.words());
        self.record = record;
        applied
    }

    fn apply_record_of_fields(
        &mut self,
        head: Head,
        log_position: u64,
        payload: &[u32],
    ) -> Option<()> {
        let (mut tick_time, body) =
            record::split(0, payload).filter(|_| head.kind == NEW_FIELDS)?;
        let fields = NewFields::parse(body)?;
        tick_time.tick = fields.tick;
        let mut catalog = Catalog::parse_frame(fields.added).ok()?;
        if let Some(removed) = fields.removed {
            head.tick_after(self.info.tick_time.tick).filter(|&tick| tick == fields.tick)?;
            let removed: Vec<_> = removed.iter().map(|&index| index as usize).collect();
            let added = catalog.fields().to_vec();
            catalog = self.catalog.without(&removed, &self.image).ok()?.0;
            catalog.extend(added).ok()?;
        }
        let is_whole = (1..MAX_TICK).contains(&fields.tick)
            && self.layout.holds(&catalog)
            && fields.image.len() == padded_words(&catalog)
            && deltas::checksum(fields.image) == head.checksum;
        let info = SnapshotInfo {
            tick_time,
            log_position,
            catalog_serial: fields.catalog_serial,
            catalog_len: catalog.frame_len(),
            is_mirror: fields.is_mirror,
            checksum: head.checksum,
        };
        let origin = if fields.removed.is_some() { Origin::Reshape } else { Origin::Restart };
        is_whole.then(|| self.replace(&catalog, fields.image, info, origin))
    }
}

/// Applies differences if they add `expected` to the checksum, and returns whether it did.
#[inline(always)]
fn add_checked(form: Form, words: &[u32], expected: u32, image: &mut [u32]) -> bool {
    let deltas = Deltas { form, words };
    deltas.checksum() == expected && deltas.add_to(image).is_some()
}
