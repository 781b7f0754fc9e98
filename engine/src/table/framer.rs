//! Turns a table's ticks into frames. Whoever forwards a table does this, so its writer never pays
//! for it.

use hivesync_codec::table::deltas::Deltas;
use hivesync_codec::table::{Catalog, DEFAULT_CHECKSUM_TICKS, Encoder};

use super::replica::{Origin, Replica};

/// The frames of one tick.
#[derive(Debug, Clone, Default)]
pub(super) struct Frames {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Frames {
    fn clear(&mut self) {
        self.bytes.clear();
        self.ends.clear();
    }

    #[inline]
    fn add<T>(&mut self, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
        let written = write(&mut self.bytes);
        self.ends.push(self.bytes.len());
        written
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].into_iter().chain(self.ends.iter().copied());
        starts.zip(&self.ends).map(|(start, &end)| &self.bytes[start..end])
    }
}

#[derive(Debug, Clone)]
pub(super) struct Framer {
    pub encoder: Encoder,
    pub frames: Frames,
    /// What the encoder held before its last step, unless that step was one SYNC frame of a table
    /// with no memory.
    pub held_before: Vec<u32>,
    touched: Vec<u32>,
}

impl Framer {
    /// Starts at a tick, with no frames. A mirror's values are not rounded a second time.
    pub fn new(catalog: &Catalog, tick: u64, image: &[u32], is_mirror: bool) -> Self {
        let encoder = Encoder::new(catalog.clone(), tick, image);
        let mut framer = Self {
            held_before: encoder.held().to_vec(),
            encoder: if is_mirror { encoder.lossless() } else { encoder },
            frames: Frames::default(),
            touched: Vec::new(),
        };
        framer.make_room();
        framer
    }

    fn make_room(&mut self) {
        let catalog = self.encoder.catalog();
        self.touched.reserve(catalog.words());
        // With room for a CHECKSUM frame.
        self.frames.bytes.reserve(Encoder::max_sync_len(catalog) + 16);
        self.frames.ends.reserve(2);
    }

    /// Follows the step that `replica` has just made. After a jump there are no frames.
    #[inline]
    pub fn follow(&mut self, replica: &Replica) {
        let tick = replica.info.tick_time.tick;
        match (replica.origin, replica.changes()) {
            (Origin::Deltas(_), Some(deltas)) => self.sync(tick, replica.values(), deltas),
            (Origin::Reshape, _) if self.reshape(replica).is_some() => {}
            (Origin::Snapshot, changes) => self.start_again(replica, changes.is_some()),
            _ => {
                self.start_again(replica, false);
                self.frames.add(|out| replica.catalog.write_frame(tick, out));
                self.add_baseline();
            }
        }
    }

    /// Starts again from the replica's whole tick, with no frames.
    pub fn start_again(&mut self, replica: &Replica, has_same_fields: bool) {
        let tick = replica.info.tick_time.tick;
        self.encoder.held().clone_into(&mut self.held_before);
        if has_same_fields && self.encoder.is_lossless() == replica.info.is_mirror {
            self.encoder.restart(tick, replica.values());
            self.frames.clear();
        } else {
            let new = Self::new(&replica.catalog, tick, replica.values(), replica.info.is_mirror);
            *self = Self { held_before: std::mem::take(&mut self.held_before), ..new };
        }
    }

    pub fn add_baseline(&mut self) {
        self.frames.add(|out| self.encoder.state().write_baseline(out));
    }

    /// Makes the frames of an ordinary tick.
    #[inline]
    pub fn sync(&mut self, tick: u64, image: &[u32], deltas: Deltas<'_>) {
        if !self.encoder.memory().is_empty() {
            self.encoder.held().clone_into(&mut self.held_before);
        }
        self.touched.clear();
        deltas.changes(image.len()).for_each(|(word, _)| self.touched.push(word));
        self.frames.clear();
        self.add_sync(tick, image);
    }

    #[inline]
    fn add_sync(&mut self, tick: u64, image: &[u32]) {
        self.frames.add(|out| self.encoder.write_sync(tick, image, &self.touched, out));
        if tick.is_multiple_of(DEFAULT_CHECKSUM_TICKS) {
            self.frames.add(|out| self.encoder.state().write_checksum(out));
        }
    }

    /// None if the encoder refuses the change of fields.
    #[cold]
    fn reshape(&mut self, replica: &Replica) -> Option<()> {
        let Self { encoder, frames, held_before, .. } = self;
        encoder.held().clone_into(held_before);
        frames.clear();
        let removed = replica.removed();
        if !removed.is_empty() {
            frames.add(|out| encoder.write_tombstone(&removed, out)).ok()?;
        }
        let added = replica.catalog.fields().get(encoder.catalog().fields().len()..)?;
        if !added.is_empty() {
            let values = replica.values().get(encoder.catalog().words()..)?;
            frames.add(|out| encoder.write_define(added, values, out)).ok()?;
        }
        self.touched.clear();
        self.touched.extend(0..replica.catalog.words() as u32);
        self.add_sync(replica.info.tick_time.tick, replica.values());
        self.make_room();
        Some(())
    }
}

/// The length of the frames that lead to `image`, from `before` or from nothing.
pub(super) fn frames_len(catalog: &Catalog, before: Option<&[u32]>, image: &[u32]) -> usize {
    let mut encoder = Encoder::new(catalog.clone(), 0, before.unwrap_or(image));
    let mut frame = Vec::new();
    let Some(before) = before else {
        encoder.state().write_baseline(&mut frame);
        return catalog.frame_len() + frame.len();
    };
    let differs = |&word: &u32| before[word as usize] != image[word as usize];
    let touched: Vec<_> = (0..image.len() as u32).filter(differs).collect();
    encoder.write_sync(1, image, &touched, &mut frame);
    frame.len()
}
