//! A table's fields in order, and where each value lies in its image.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::entry;
use super::grid::Grid;
use super::header::{self, FrameType, HEADER_BYTES, Header};
use super::{FieldSpec, FieldType, class, classic, shared_fields};
use crate::cursor::Cursor;
use crate::data::{DataType, Plan, load_raw, store_raw};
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
    /// For each field that is more than numbers.
    plans: Arc<Vec<Option<Plan>>>,
    is_extended: bool,
    first_position: Vec<u16>,
    entries_len: usize,
    pub(super) slots: Vec<Slot>,
    pub(super) position_of_word: Vec<u16>,
    field_of_position: Vec<u16>,
    /// For classic frames: how far each value may be off.
    pub(super) tolerances: Vec<f32>,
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
        catalog.extend(fields)?;
        Ok(catalog)
    }

    /// Adds fields at the end. A struct's members become fields of their own, with dotted names.
    pub fn extend(&mut self, fields: impl IntoIterator<Item = FieldSpec>) -> Result<()> {
        let mut flat = Vec::new();
        for field in fields {
            field.check()?;
            field.flatten(&mut flat);
            flat.drain(..).try_for_each(|field| self.push(field).map(drop))?;
        }
        Ok(())
    }

    fn add_slots(&mut self, grid: Grid, count: usize) {
        self.mixed_grids |= self.slots.last().is_some_and(|last| last.grid != grid);
        self.classes |= class::class_bit(grid);
        for position in self.slots.len()..self.slots.len() + count {
            let word = self.words();
            self.slots.push(Slot { word: word as u32, grid });
            self.position_of_word.resize(word + 1 + usize::from(grid.is_wide()), position as u16);
        }
    }

    /// Gives a slot to each number of a type. `resolution` applies to the members that have none.
    fn lay_out(&mut self, data_type: &DataType, resolution: Option<f64>, is_trajectory: bool) {
        match data_type {
            // Classic frames do not round values to a grid, and a LEAP frame must reach any value.
            DataType::Scalar(_) if self.encoding == Encoding::Classic => {
                self.lossy |= resolution.is_some();
                self.add_slots(Grid::ExactF32, 1);
            }
            DataType::Scalar(scalar) => {
                self.lossy |= resolution.is_some();
                self.add_slots(Grid::of(*scalar, resolution, is_trajectory), 1);
            }
            DataType::Array(element, len) => {
                (0..*len).for_each(|_| self.lay_out(element, resolution, is_trajectory));
            }
            DataType::List(element, max_len) => {
                self.add_slots(Grid::ExactWord, 1);
                (0..max_len.unwrap_or(0)).for_each(|_| self.lay_out(element, resolution, false));
            }
            DataType::Struct(members) => {
                for member in members.fields() {
                    self.lay_out(member.data_type(), member.resolution().or(resolution), false);
                }
            }
            _ => self.add_slots(Grid::ExactWord, data_type.words()),
        }
    }

    /// Adds a field at the end and returns its index.
    pub fn push(&mut self, field: FieldSpec) -> Result<usize> {
        field.check()?;
        field.check_for_table(field.data_type())?;
        if matches!(field.data_type(), DataType::Struct(_)) {
            return Err(field.refuse("a struct must be given as its members, with dotted names"));
        }
        if self.by_name.contains_key(field.name()) {
            return Err(field.refuse("the table has that name already; choose another"));
        }
        if self.encoding == Encoding::Classic
            && !(field.is_numeric() && field.field_type() == FieldType::F32)
        {
            return Err(field.refuse("classic frames carry only f32; use the packed encoding"));
        }
        if self.encoding == Encoding::Classic && field.is_trajectory() {
            return Err(field.refuse("classic frames carry no trajectory; use the packed encoding"));
        }
        let values = self.slots.len().saturating_add(field.value_count());
        Error::check_size("the table's number of values", values, MAX_VALUES)?;

        let index = self.fields.len();
        if field.is_trajectory() {
            self.trajectories.extend(self.slots.len() as u16..values as u16);
        }
        self.first_position.push(self.slots.len() as u16);
        self.lay_out(field.data_type(), field.resolution(), field.is_trajectory());
        self.field_of_position.resize(values, index as u16);
        if self.encoding == Encoding::Classic {
            self.tolerances.resize(values, classic::tolerance(field.resolution().unwrap_or(0.0)));
        }
        let mut entry = Vec::new();
        entry::write(&field, &mut entry);
        self.entries_len += entry.len();
        self.is_extended |= entry::is_extended(&field);
        let plan = || Plan::between(field.name(), field.data_type(), field.data_type());
        let plan = (!field.is_numeric()).then(plan).transpose()?;
        Arc::make_mut(&mut self.plans).push(plan);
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

    /// Empties the fields from index `first` on. That is all zeros, except that an enum which has no
    /// variant 0 gets its first.
    pub fn clear_fields(&self, first: usize, image: &mut [u32]) {
        for index in first..self.fields.len() {
            let words = &mut image[self.words_of(index)];
            words.fill(0);
            set_first_variants(self.fields[index].data_type(), words);
        }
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

    /// The index of the field that holds this word of an image.
    pub fn field_of_word(&self, word: usize) -> usize {
        self.field_at(self.position_of_word[word].into())
    }

    /// Whether a field needs the extended catalog, which the first release cannot read.
    pub fn is_extended(&self) -> bool {
        self.is_extended
    }

    /// Whether any field has a resolution, so that its frames may round it.
    pub fn has_resolution(&self) -> bool {
        self.lossy
    }

    /// The plan for the field at `index` alone, with offsets from its first word. None for a field
    /// that is only [numbers](FieldSpec::is_numeric).
    pub fn plan_of(&self, index: usize) -> Option<&Plan> {
        self.plans[index].as_ref()
    }

    /// The plan for reading or writing the table as the struct `declared`.
    pub fn plan_for(&self, declared: &DataType) -> Result<Plan> {
        Plan::for_table(declared, &|name| {
            self.index_of(name).map(|index| (&self.fields[index], self.words_of(index).start))
        })
    }

    /// For text, bytes or a list: how many words after its length each four elements take.
    pub fn words_for_four_elements(&self, index: usize) -> Option<usize> {
        match self.fields[index].data_type() {
            DataType::Text(_) | DataType::Bytes(_) => Some(1),
            DataType::List(element, _) => Some(4 * element.words()),
            _ => None,
        }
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
        let end = self.first_position.get(index + 1).map_or(self.slots.len(), |&it| it.into());
        self.first_position[index].into()..end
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
        self.fields.iter().for_each(|field| entry::write(field, out));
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
            catalog.push(entry::parse(&mut body)?)?;
        }
        body.finish()?;
        shared_fields::share(&mut catalog.fields, &mut catalog.by_name, &mut catalog.plans);
        catalog.slots.shrink_to_fit();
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

fn set_first_variants(data_type: &DataType, words: &mut [u32]) {
    match data_type {
        DataType::Enum(variants) if variants.name_of(0).is_none() => {
            words[0] = variants.variants()[0].1 as u32;
        }
        DataType::Array(element, _) if !matches!(**element, DataType::Scalar(_)) => {
            words.chunks_mut(element.words()).for_each(|words| set_first_variants(element, words));
        }
        DataType::Struct(members) => {
            let mut start = 0;
            for member in members.fields().iter().map(FieldSpec::data_type) {
                set_first_variants(member, &mut words[start..start + member.words()]);
                start += member.words();
            }
        }
        _ => {}
    }
}

fn whole_len(grid: Grid) -> usize {
    match grid {
        Grid::Flag => 1,
        _ if grid.is_wide() => 8,
        _ => 4,
    }
}
