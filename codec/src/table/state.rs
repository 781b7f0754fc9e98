//! The frames that an encoder or a decoder can make from its present values.

use std::ops::Range;

use super::change::NewTick;
use super::header::{self, FrameType};
use super::trajectory::Motions;
use super::{Catalog, ChangeMask, checksum, packed};
use crate::simd;

/// A table at one tick, as an [`Encoder`](super::Encoder) or a [`Decoder`](super::Decoder) holds it.
#[derive(Debug, Clone, Copy)]
pub struct State<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) held: &'a [u32],
    pub(super) motions: &'a Motions,
    pub(super) tick: u32,
}

/// Working memory for [`State::write_leap`]. One serves any number of tables.
#[derive(Debug, Clone, Default)]
pub struct LeapScratch {
    mask: ChangeMask,
    held: Vec<u32>,
    entries: packed::Entries,
}

impl<'a> State<'a> {
    /// The table's fields.
    pub fn catalog(&self) -> &'a Catalog {
        self.catalog
    }

    /// The table's image.
    pub fn held(&self) -> &'a [u32] {
        self.held
    }

    /// A hash of the fields and their values.
    pub fn fingerprint(&self) -> u64 {
        self.catalog.fingerprint() ^ checksum::of(self.held)
    }

    /// Appends a BASELINE frame. After the CATALOG, it brings a new decoder to this tick.
    pub fn write_baseline(&self, out: &mut Vec<u8>) {
        let values = self.catalog.value_count();
        header::write(FrameType::Baseline, values, self.tick, out);
        self.catalog.write_values(0..values, self.held, out);
        self.motions.write(self.catalog, 0..values, out);
    }

    /// Appends a CHECKSUM frame.
    pub fn write_checksum(&self, out: &mut Vec<u8>) {
        header::write(FrameType::Checksum, self.catalog.value_count(), self.tick, out);
        out.extend_from_slice(&checksum::of(self.held).to_be_bytes());
    }

    /// Appends a RANGE_CHECKSUMS frame, from which a decoder learns what has
    /// [diverged](super::Decoder::diverged).
    pub fn write_range_checksums(&self, out: &mut Vec<u8>) {
        header::write(FrameType::RangeChecksums, self.catalog.value_count(), self.tick, out);
        let ranges = checksum::of_ranges(self.catalog, self.held);
        out.extend(ranges.flat_map(|(_, hash)| hash.to_be_bytes()));
    }

    /// Appends a FULL_SYNC frame with the values at `positions`.
    ///
    /// # Panics
    /// If `positions` reaches past the table.
    pub fn write_full_sync(&self, positions: Range<usize>, out: &mut Vec<u8>) {
        header::write(FrameType::FullSync, positions.len(), self.tick, out);
        out.extend_from_slice(&(positions.start as u16).to_be_bytes());
        self.catalog.write_values(positions.clone(), self.held, out);
        self.motions.write(self.catalog, positions, out);
    }

    /// Appends a LEAP frame, which brings a decoder that holds `base` to this tick. A LEAP resets
    /// the slopes of trajectories. So before the next SYNC, send a FULL_SYNC of each of the
    /// [trajectory runs](State::trajectory_runs).
    ///
    /// # Panics
    /// If `base` is not an image of this table.
    pub fn write_leap(&self, base: &[u32], scratch: &mut LeapScratch, out: &mut Vec<u8>) {
        let LeapScratch { mask, held, entries } = scratch;
        base.clone_into(held);
        mask.grow(base.len());
        mask.mark_differences(base, self.held);
        let input = NewTick { tick: self.tick, image: self.held, touched: mask.take() };
        entries.grow(input.touched.len());
        simd::with_best_instructions(
            #[inline(always)]
            || packed::encode(self.catalog, held, entries, input, FrameType::Leap, out),
        );
    }

    /// The ranges of positions that are trajectories.
    pub fn trajectory_runs(&self) -> impl Iterator<Item = Range<usize>> {
        let runs = self.catalog.trajectories.chunk_by(|left, right| left + 1 == *right);
        runs.map(|run| usize::from(run[0])..usize::from(run[0]) + run.len())
    }
}
