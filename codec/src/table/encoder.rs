//! The writing end of a table's frames.

use std::ops::Range;

use zerocopy::transmute_ref;

use super::header::{self, FrameType, HEADER_BYTES};
use super::trajectory::Motions;
use super::{Catalog, Encoding, FieldSpec, checksum, classic, packed};
use crate::bits::SLACK_BYTES;
use crate::{Result, simd};

/// How many ticks lie between two CHECKSUM frames, unless the writer chooses otherwise.
pub const DEFAULT_CHECKSUM_TICKS: u64 = 60;

/// Makes a table's frames. It takes differences from what the decoder holds, not from its last
/// input, so error never builds up.
#[derive(Debug, Clone)]
pub struct Encoder {
    catalog: Catalog,
    held: Vec<u32>,
    tick: u32,
    entries: Vec<packed::Entry>,
    motions: Motions,
    /// The words that the next frame carries, where there are trajectories.
    selected: Vec<u32>,
}

impl Encoder {
    /// Starts at `tick` with the values of `image`.
    ///
    /// # Panics
    /// If `image` does not have the catalog's length.
    pub fn new(catalog: Catalog, tick: u64, image: &[u32]) -> Self {
        assert_eq!(image.len(), catalog.words(), "the image does not fit the catalog");
        let mut held = image.to_vec();
        catalog.round_at(0..catalog.value_count(), &mut held);
        let (tick, motions) = (header::wrap_tick(tick), Motions::default());
        let mut encoder =
            Self { catalog, held, tick, entries: Vec::new(), motions, selected: Vec::new() };
        encoder.make_room();
        encoder
    }

    /// Follows a catalog that has grown.
    fn make_room(&mut self) {
        self.entries.resize(self.catalog.value_count() + 1, packed::Entry::default());
        self.motions.extend(&self.catalog, &self.held);
        self.selected.reserve(if self.motions.0.is_empty() { 0 } else { self.held.len() });
    }

    /// The table's fields.
    pub fn catalog(&self) -> &Catalog {
        &self.catalog
    }

    /// The image that a decoder holds after every frame so far.
    pub fn held(&self) -> &[u32] {
        &self.held
    }

    /// What earlier ticks have left in the decoder. With the present image, it lets a decoder
    /// [resume](super::Decoder::resume).
    pub fn memory(&self) -> &[u32] {
        match self.catalog.encoding() {
            Encoding::Classic => &self.held[..self.catalog.memory_words()],
            Encoding::Packed => transmute_ref!(self.motions.0.as_slice()),
        }
    }

    /// The spare capacity with which [`Encoder::write_sync`] never allocates. No SYNC frame of
    /// this table is longer.
    pub fn max_sync_len(catalog: &Catalog) -> usize {
        let values = catalog.value_count();
        let bits = match catalog.encoding() {
            Encoding::Classic => classic::max_bits(values, values),
            Encoding::Packed => packed::max_bits(values),
        };
        HEADER_BYTES + bits.div_ceil(8) + SLACK_BYTES
    }

    /// Appends the SYNC frame that brings the decoder to `image` at `tick`. `touched` lists, in
    /// rising order, every word that differs from the last image, as
    /// [`ChangeMask::take`](super::ChangeMask::take) does.
    ///
    /// # Panics
    /// If `image` or `touched` does not fit the catalog.
    pub fn write_sync(&mut self, tick: u64, image: &[u32], touched: &[u32], out: &mut Vec<u8>) {
        debug_assert!(touched.is_sorted_by(|left, right| left < right));
        let (Self { catalog, held, entries, motions, selected, tick: last_tick }, tick) =
            (self, header::wrap_tick(tick));
        let ticks = header::ticks_between(std::mem::replace(last_tick, tick), tick).unwrap_or(1);
        let touched = if motions.0.is_empty() {
            touched
        } else {
            motions.predict(catalog, ticks, held);
            motions.select(catalog, (held, image), touched, selected);
            selected
        };
        let input = (tick, image, touched);
        match catalog.encoding() {
            Encoding::Classic => simd::with_best_instructions(
                #[inline(always)]
                || classic::encode(&catalog.tolerances, held, input, out),
            ),
            Encoding::Packed => simd::with_best_instructions(
                #[inline(always)]
                || packed::encode(catalog, (held, entries), input, out),
            ),
        }
        motions.arrive(catalog, ticks, held);
    }

    /// Appends a BASELINE frame. After the CATALOG, it brings a new decoder to the present tick.
    pub fn write_baseline(&self, out: &mut Vec<u8>) {
        let values = self.catalog.value_count();
        header::write(FrameType::Baseline, values, self.tick, out);
        self.catalog.write_values(0..values, &self.held, out);
        self.motions.write(&self.catalog, 0..values, out);
    }

    /// Appends a CHECKSUM frame for the present tick.
    pub fn write_checksum(&self, out: &mut Vec<u8>) {
        header::write(FrameType::Checksum, self.catalog.value_count(), self.tick, out);
        out.extend_from_slice(&checksum::of(&self.held).to_be_bytes());
    }

    /// Appends a RANGE_CHECKSUMS frame for the present tick, from which a decoder learns what has
    /// [diverged](super::Decoder::diverged).
    pub fn write_range_checksums(&self, out: &mut Vec<u8>) {
        header::write(FrameType::RangeChecksums, self.catalog.value_count(), self.tick, out);
        out.extend(
            checksum::of_stretches(&self.catalog, &self.held)
                .flat_map(|(_, hash)| hash.to_be_bytes()),
        );
    }

    /// Appends a FULL_SYNC frame with the values at `positions`, as of the present tick.
    ///
    /// # Panics
    /// If `positions` reaches past the table.
    pub fn write_full_sync(&self, positions: Range<usize>, out: &mut Vec<u8>) {
        header::write(FrameType::FullSync, positions.len(), self.tick, out);
        out.extend_from_slice(&(positions.start as u16).to_be_bytes());
        self.catalog.write_values(positions.clone(), &self.held, out);
        self.motions.write(&self.catalog, positions, out);
    }

    /// Adds fields at the end and appends their DEFINE frame. `values` is their part of an image.
    ///
    /// # Panics
    /// If `values` does not fit the fields.
    pub fn write_define(
        &mut self,
        fields: &[FieldSpec],
        values: &[u32],
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let mut catalog = self.catalog.clone();
        for field in fields {
            catalog.push(field.clone())?;
        }
        assert_eq!(self.held.len() + values.len(), catalog.words(), "the values do not fit");
        self.held.extend_from_slice(values);
        catalog.round_at(self.catalog.value_count()..catalog.value_count(), &mut self.held);
        header::write(FrameType::Define, fields.len(), self.tick, out);
        for (index, field) in (self.catalog.fields().len()..).zip(fields) {
            out.extend_from_slice(&field.uuid());
            field.write_entry(out);
            catalog.write_values(catalog.positions_of(index), &self.held, out);
        }
        self.catalog = catalog;
        self.make_room();
        Ok(())
    }

    /// Removes the fields whose indexes `removed` lists in rising order, and appends their
    /// TOMBSTONE frame. Later fields move up.
    pub fn write_tombstone(&mut self, removed: &[usize], out: &mut Vec<u8>) -> Result<()> {
        let remaining = self.catalog.without(removed, &self.held)?;
        self.motions.remove(&self.catalog, removed);
        (self.catalog, self.held) = remaining;
        header::write(FrameType::Tombstone, removed.len(), self.tick, out);
        out.extend(removed.iter().flat_map(|&index| (index as u16).to_be_bytes()));
        Ok(())
    }
}
