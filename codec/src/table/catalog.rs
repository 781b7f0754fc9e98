//! A table's fields in order, and where each value lies in its image.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::grid::Grid;
use super::header::{self, FrameType, HEADER_BYTES, Header};
use super::value::{load_raw, store_raw};
use super::{FieldSpec, FieldType, class};
use crate::cursor::Cursor;
use crate::{Error, Result};

/// The most values in a table. Each element of an array counts as one.
pub const MAX_VALUES: usize = 65_535;

/// The words of an encoder's memory for each trajectory value.
pub(super) const MOTION_WORDS: usize = 5;

/// The body of a table's SYNC frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Encoding {
    /// The encoding that the Nexus protocol defines: two bits or more for every value, and `f32`
    /// only.
    Classic = 0,
    /// Only the values that changed, of any type.
    #[default]
    Packed = 1,
}

/// Where one value lies, and how it is numbered.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Slot {
    pub word: u32,
    pub grid: Grid,
}

impl Slot {
    #[inline(always)]
    pub fn load(self, image: &[u32]) -> u64 {
        load_raw(image, self.word as usize, self.grid.is_wide())
    }

    #[inline(always)]
    pub fn store(self, image: &mut [u32], raw: u64) {
        store_raw(image, self.word as usize, self.grid.is_wide(), raw);
    }
}

/// A table's fields in order. A value's *position* is its place among all the values.
#[derive(Debug, Clone, Default)]
pub struct Catalog {
    encoding: Encoding,
    /// These make up most of a catalog's size, so clones of the catalog share them.
    fields: Arc<Vec<FieldSpec>>,
    by_name: Arc<HashMap<String, usize>>,
    first_position: Vec<u16>,
    entries_len: usize,
    pub(super) slots: Vec<Slot>,
    pub(super) position_of_word: Vec<u16>,
    field_of_position: Vec<u16>,
    /// For classic frames: how far each value may be off.
    pub(super) tolerances: Vec<f64>,
    /// The positions of the trajectory values, rising.
    pub(super) trajectories: Vec<u16>,
    lossy: bool,
    mixed_grids: bool,
    /// For packed frames: a bit for each class of value that occurs.
    pub(super) classes: u8,
}

impl PartialEq for Catalog {
    fn eq(&self, other: &Self) -> bool {
        self.encoding == other.encoding && self.fields == other.fields
    }
}

impl Catalog {
    /// Checks the fields and lays them out.
    pub fn new(encoding: Encoding, fields: impl IntoIterator<Item = FieldSpec>) -> Result<Self> {
        let mut catalog = Self { encoding, ..Self::default() };
        for field in fields {
            catalog.push(field)?;
        }
        Ok(catalog)
    }

    /// Adds a field at the end and returns its index.
    pub fn push(&mut self, field: FieldSpec) -> Result<usize> {
        field.validate()?;
        if self.by_name.contains_key(field.name()) {
            return Err(field.refuse("the table has that name already; choose another"));
        }
        if self.encoding == Encoding::Classic && field.field_type() != FieldType::F32 {
            return Err(field.refuse("classic frames carry only f32; use the packed encoding"));
        }
        if self.encoding == Encoding::Classic && field.is_trajectory() {
            return Err(field.refuse("classic frames carry no trajectory; use the packed encoding"));
        }
        let values = self.slots.len().saturating_add(field.value_count());
        Error::check_size("the table's number of values", values, MAX_VALUES)?;

        let index = self.fields.len();
        // Classic frames do not round values to a grid, and a LEAP frame must be able to reach any
        // value.
        let grid =
            if self.encoding == Encoding::Classic { Grid::ExactF32 } else { Grid::of(&field) };
        self.mixed_grids |= self.slots.last().is_some_and(|last| last.grid != grid);
        self.classes |= class::class_bit(grid);
        self.lossy |= field.resolution().is_some();
        if field.is_trajectory() {
            self.trajectories.extend(self.slots.len() as u16..values as u16);
        }
        self.first_position.push(self.slots.len() as u16);
        for position in self.slots.len()..values {
            let word = self.words();
            self.slots.push(Slot { word: word as u32, grid });
            self.position_of_word.resize(word + field.field_type().words(), position as u16);
        }
        self.field_of_position.resize(values, index as u16);
        if self.encoding == Encoding::Classic {
            self.tolerances.resize(values, field.resolution().unwrap_or(0.0) / 2.0);
        }
        self.entries_len += field.entry_len();
        Arc::make_mut(&mut self.by_name).insert(field.name().to_owned(), index);
        Arc::make_mut(&mut self.fields).push(field);
        Ok(index)
    }

    /// A copy of this catalog and `image` without the fields whose indexes `removed` lists in
    /// rising order.
    pub fn without(&self, removed: &[usize], image: &[u32]) -> Result<(Self, Vec<u32>)> {
        let in_range = removed.last().is_none_or(|&last| last < self.fields.len());
        if !(in_range && removed.is_sorted_by(|left, right| left < right)) {
            let problem = "its indexes do not rise within the catalog";
            return Err(Error::Malformed { what: "TOMBSTONE frame", problem });
        }
        let kept = || (0..self.fields.len()).filter(|index| removed.binary_search(index).is_err());
        let catalog = Self::new(self.encoding, kept().map(|index| self.fields[index].clone()))?;
        Ok((catalog, kept().flat_map(|index| &image[self.words_of(index)]).copied().collect()))
    }

    /// The body of this table's SYNC frames.
    pub fn encoding(&self) -> Encoding {
        self.encoding
    }

    /// The fields in order.
    pub fn fields(&self) -> &[FieldSpec] {
        &self.fields
    }

    /// Whether this is a clone of `other`. It is a quick check that implies equality.
    pub fn is_clone_of(&self, other: &Self) -> bool {
        self.encoding == other.encoding && Arc::ptr_eq(&self.fields, &other.fields)
    }

    /// The index of the field that has this name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    /// The index of the field that holds the value at `position`.
    pub fn field_at(&self, position: usize) -> usize {
        self.field_of_position[position].into()
    }

    /// How many values the table holds.
    pub fn value_count(&self) -> usize {
        self.slots.len()
    }

    /// The length of an image.
    pub fn words(&self) -> usize {
        self.position_of_word.len()
    }

    /// The positions of the values of the field at `index`.
    pub fn positions_of(&self, index: usize) -> Range<usize> {
        let first = usize::from(self.first_position[index]);
        first..first + self.fields[index].value_count()
    }

    /// Where the field at `index` lies in an image.
    pub fn words_of(&self, index: usize) -> Range<usize> {
        self.words_at(self.positions_of(index))
    }

    /// Where the values at `positions` lie in an image.
    pub fn words_at(&self, positions: Range<usize>) -> Range<usize> {
        let word = |at: usize| self.slots.get(at).map_or(self.words(), |slot| slot.word as usize);
        word(positions.start)..word(positions.end)
    }

    /// How many words of [memory](super::Encoder::memory) this table's encoder has. If it has none,
    /// a decoder's values follow from the writer's present values alone.
    pub fn memory_words(&self) -> usize {
        if self.encoding == Encoding::Classic && self.lossy {
            self.words()
        } else {
            MOTION_WORDS * self.trajectories.len()
        }
    }

    /// Which of the trajectory values lie at `positions`.
    pub(super) fn trajectories_at(&self, positions: Range<usize>) -> Range<usize> {
        let before =
            |end: usize| self.trajectories.partition_point(|&position| usize::from(position) < end);
        before(positions.start)..before(positions.end)
    }

    /// Moves the values at `positions` to what a BASELINE made from `image` carries.
    pub(super) fn round_at(&self, positions: Range<usize>, image: &mut [u32]) {
        if self.encoding == Encoding::Packed && self.lossy {
            for slot in &self.slots[positions] {
                slot.store(image, slot.grid.nearest(slot.load(image)));
            }
        }
    }

    /// The grid that all values share, if they do: coders then skip a look-up for each.
    pub(super) fn only_grid(&self) -> Option<Grid> {
        self.slots.first().filter(|_| !self.mixed_grids).map(|slot| slot.grid)
    }

    /// The length of the CATALOG frame.
    pub fn frame_len(&self) -> usize {
        HEADER_BYTES + 1 + self.entries_len
    }

    /// Appends the CATALOG frame.
    pub fn write_frame(&self, tick: u64, out: &mut Vec<u8>) {
        header::write(FrameType::Catalog, self.fields.len(), header::wrap_tick(tick), out);
        out.push(self.encoding as u8);
        self.fields.iter().for_each(|field| field.write_entry(out));
    }

    /// A hash that equal catalogs share.
    pub fn fingerprint(&self) -> u64 {
        let mut frame = Vec::with_capacity(self.frame_len());
        self.write_frame(0, &mut frame);
        xxhash_rust::xxh3::xxh3_64(&frame)
    }

    /// Reads a CATALOG frame.
    pub fn parse_frame(frame: &[u8]) -> Result<Self> {
        let (header, mut body) = Header::split(frame)?;
        if header.frame_type != FrameType::Catalog {
            return Err(body.malformed("a CATALOG frame belongs here"));
        }
        let encoding = match body.u8()? {
            0 => Encoding::Classic,
            1 => Encoding::Packed,
            code => return Err(Error::Unknown { what: "encoding", code }),
        };
        let mut catalog = Self::new(encoding, [])?;
        for _ in 0..header.count {
            catalog.push(FieldSpec::parse_entry(&mut body)?)?;
        }
        body.finish()?;
        Ok(catalog)
    }

    /// Appends whole values, as BASELINE, DEFINE and FULL_SYNC frames carry them.
    pub(super) fn write_values(&self, positions: Range<usize>, image: &[u32], out: &mut Vec<u8>) {
        for slot in &self.slots[positions] {
            out.extend_from_slice(&slot.load(image).to_be_bytes()[8 - whole_len(slot.grid)..]);
        }
    }

    /// Reads the values that `write_values` wrote, handing each to `found` with its position.
    pub(super) fn parse_values(
        &self,
        positions: Range<usize>,
        body: &mut Cursor<'_>,
        mut found: impl FnMut(usize, Slot, u64),
    ) -> Result<()> {
        for position in positions {
            let slot = self.slots[position];
            let raw = match whole_len(slot.grid) {
                1 => body.u8()?.into(),
                4 => body.u32()?.into(),
                _ => body.u64()?,
            };
            if slot.grid == Grid::Flag && raw > 1 {
                return Err(body.malformed("a bool is neither 0 nor 1"));
            }
            found(position, slot, raw);
        }
        Ok(())
    }
}

fn whole_len(grid: Grid) -> usize {
    match grid {
        Grid::Flag => 1,
        _ if grid.is_wide() => 8,
        _ => 4,
    }
}
