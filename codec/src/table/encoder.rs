//! The writing end of a table's frames.

use zerocopy::transmute_ref;

use super::change::NewTick;
use super::entry;
use super::header::{self, FrameType, HEADER_BYTES};
use super::trajectory::Motions;
use super::{Catalog, Encoding, FieldSpec, State, classic, packed};
use crate::bits::SLACK_BYTES;
use crate::{Result, simd};

/// How many ticks lie between two CHECKSUM frames, unless the writer chooses otherwise.
pub const DEFAULT_CHECKSUM_TICKS: u64 = 60;

/// Makes a table's frames. It takes differences from the values that the decoder holds and not from
/// its own last input, so rounding errors never build up.
#[derive(Debug, Clone)]
pub struct Encoder {
    catalog: Catalog,
    held: Vec<u32>,
    tick: u32,
    entries: packed::Entries,
    motions: Motions,
    /// The words that the next frame carries, where there are trajectories.
    selected: Vec<u32>,
    /// A tolerance of zero for each value, if this encoder is [lossless](Encoder::lossless).
    no_tolerances: Option<Vec<f32>>,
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
        let tick = header::wrap_tick(tick);
        let motions = Motions::default();
        let mut encoder = Self {
            catalog,
            held,
            tick,
            entries: packed::Entries::default(),
            motions,
            selected: Vec::new(),
            no_tolerances: None,
        };
        encoder.make_room();
        encoder
    }

    /// Adds no rounding error of its own. Use this to encode again what a decoder has given.
    #[must_use]
    pub fn lossless(mut self) -> Self {
        self.no_tolerances = Some(Vec::new());
        self.make_room();
        self
    }

    /// Whether it is [lossless](Encoder::lossless).
    pub fn is_lossless(&self) -> bool {
        self.no_tolerances.is_some()
    }

    /// Starts again at `tick` with the values of `image`, and allocates nothing.
    ///
    /// # Panics
    /// If `image` does not have the catalog's length.
    pub fn restart(&mut self, tick: u64, image: &[u32]) {
        self.held.copy_from_slice(image);
        self.catalog.round_at(0..self.catalog.value_count(), &mut self.held);
        self.tick = header::wrap_tick(tick);
        self.motions.0.clear();
        self.make_room();
    }

    /// Follows a catalog that has grown.
    fn make_room(&mut self) {
        self.entries.grow(self.catalog.value_count());
        self.motions.extend(&self.catalog, &self.held);
        if let Some(zeros) = &mut self.no_tolerances {
            zeros.resize(self.catalog.tolerances.len(), 0.0);
        }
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

    /// The decoder's state that depends on earlier ticks. Together with the present image, it lets
    /// a decoder [resume](super::Decoder::resume).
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
        let Self { catalog, held, entries, motions, selected, tick: last_tick, no_tolerances } =
            self;
        let tick = header::wrap_tick(tick);
        let ticks = header::ticks_between(std::mem::replace(last_tick, tick), tick).unwrap_or(1);
        let touched = if motions.0.is_empty() {
            touched
        } else {
            motions.predict(catalog, ticks, held);
            motions.select(catalog, held, image, touched, no_tolerances.is_some(), selected);
            selected
        };
        let input = NewTick { tick, image, touched };
        match catalog.encoding() {
            Encoding::Classic => {
                let tolerances = no_tolerances.as_ref().unwrap_or(&catalog.tolerances);
                classic::encode(tolerances, held, input, out);
            }
            Encoding::Packed => simd::with_best_instructions(
                #[inline(always)]
                || packed::encode(catalog, held, entries, input, FrameType::PackedSync, out),
            ),
        }
        motions.arrive(catalog, ticks, held);
    }

    /// What a decoder holds after every frame so far.
    pub fn state(&self) -> State<'_> {
        State { catalog: &self.catalog, held: &self.held, motions: &self.motions, tick: self.tick }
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
            entry::write(field, out);
            catalog.write_values(catalog.positions_of(index), &self.held, out);
        }
        self.catalog = catalog;
        self.make_room();
        Ok(())
    }

    /// Removes the fields whose indexes `removed` lists in rising order, and appends their
    /// TOMBSTONE frame. Later fields move up.
    pub fn write_tombstone(&mut self, removed: &[usize], out: &mut Vec<u8>) -> Result<()> {
        let (catalog, held) = self.catalog.without(removed, &self.held)?;
        self.motions.remove(&self.catalog, removed);
        self.catalog = catalog;
        self.held = held;
        header::write(FrameType::Tombstone, removed.len(), self.tick, out);
        out.extend(removed.iter().flat_map(|&index| (index as u16).to_be_bytes()));
        Ok(())
    }
}
