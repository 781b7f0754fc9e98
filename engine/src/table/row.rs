//! A table's fields and values, for code that learns them at run time.

use std::ops::{Deref, Range};
use std::sync::Arc;

use hivesync_codec::data::{DataType, Datum, Decode, Encode, Plan};
use hivesync_codec::table::{Catalog, ImageReader, ImageWriter, Journal};

use crate::{Encoding, Error, FieldSpec, Result, Scalar, Value};

/// Whether two fields have the same type, apart from units, descriptions and the names of structs.
pub(super) fn has_same_layout(left: &FieldSpec, right: &FieldSpec) -> bool {
    left.data_type() == right.data_type() || left.to_string() == right.to_string()
}

/// The fields of a table, in order. Clones are cheap, and it derefs to a slice of [`FieldSpec`].
#[derive(Debug, Clone, Default)]
pub struct Fields(Arc<Catalog>);

impl Fields {
    /// Checks the fields as a table would.
    pub fn new(fields: impl IntoIterator<Item = FieldSpec>) -> Result<Self> {
        Ok(Self(Arc::new(Catalog::new(Encoding::Packed, fields)?)))
    }

    pub(crate) fn of(catalog: &Catalog) -> Self {
        Self(Arc::new(catalog.clone()))
    }

    pub(super) fn catalog(&self) -> &Catalog {
        &self.0
    }

    /// A clone of these fields if they came from `catalog`, and else that catalog's own.
    pub(super) fn or_of(&self, catalog: &Catalog) -> Self {
        if self.0.is_clone_of(catalog) { self.clone() } else { Self::of(catalog) }
    }

    /// The index of the field that has this name.
    pub fn index_of(&self, name: &str) -> Option<usize> {
        self.0.index_of(name)
    }

    /// The plan for [reading](Row::decode) rows that have these fields as the struct `declared`.
    pub fn plan_for(&self, declared: &DataType) -> Result<Plan> {
        Ok(self.0.plan_for(declared)?)
    }

    /// How many values the fields have. Each element of an array counts as one.
    pub fn value_count(&self) -> usize {
        self.0.value_count()
    }

    /// Which of all those values belong to the field at `index`.
    ///
    /// # Panics
    /// If there is no such field.
    pub fn positions_of(&self, index: usize) -> Range<usize> {
        self.0.positions_of(index)
    }
}

impl Deref for Fields {
    type Target = [FieldSpec];

    fn deref(&self) -> &[FieldSpec] {
        self.0.fields()
    }
}

impl PartialEq for Fields {
    fn eq(&self, other: &Self) -> bool {
        self.0.is_clone_of(&other.0) || **self == **other
    }
}

/// The value of one field, borrowed from a tick, a row or a writer.
#[derive(Debug, Clone, Copy)]
pub struct FieldValue<'a> {
    spec: &'a FieldSpec,
    /// None if the field is only numbers.
    plan: Option<&'a Plan>,
    pub(super) words: &'a [u32],
}

impl<'a> FieldValue<'a> {
    pub(super) fn new(catalog: &'a Catalog, image: &'a [u32], index: usize) -> Self {
        let words = &image[catalog.words_of(index)];
        Self { spec: &catalog.fields()[index], plan: catalog.plan_of(index), words }
    }

    /// The field's name and type.
    pub fn spec(&self) -> &'a FieldSpec {
        self.spec
    }

    /// Its one number, or each element of an array. It is empty for a field that is more than
    /// [numbers](FieldSpec::is_numeric); use [`FieldValue::to_datum`] for that.
    pub fn values(&self) -> impl ExactSizeIterator<Item = Value> + use<'a> {
        let field_type = self.spec.field_type();
        let words = if self.plan.is_none() { self.words } else { &[] };
        words.chunks_exact(field_type.words()).map(move |words| Value::load(field_type, words, 0))
    }

    /// The same as plain numbers, which is faster. None unless the field is numbers of the type `T`.
    pub fn elements<T: Scalar>(&self) -> Option<impl ExactSizeIterator<Item = T> + use<'a, T>> {
        let each = self.words.chunks_exact(T::TYPE.words());
        let fits = self.plan.is_none() && self.spec.field_type() == T::TYPE;
        fits.then(|| each.map(|words| T::load(words, 0)))
    }

    /// Its value, whatever its type. It fails only if the writer has stored something impossible,
    /// such as text that is not UTF-8.
    pub fn to_datum(&self) -> Result<Datum> {
        let Some(plan) = self.plan else {
            let mut numbers: Vec<_> = self.values().map(Datum::from).collect();
            let is_array = self.spec.array_len().is_some();
            return Ok(if is_array { Datum::List(numbers) } else { numbers.remove(0) });
        };
        let mut datum = Datum::default();
        datum.decode(&mut ImageReader::new(self.words), plan)?;
        Ok(datum)
    }

    /// A row that holds a copy of this field alone.
    pub fn to_row(&self) -> Row {
        let fields = Fields::new([self.spec.clone()]).expect("the field is part of a table");
        Row { fields, image: self.words.to_vec() }
    }
}

/// A copy of every value of a table. [`Tick::to_row`](crate::Tick::to_row) makes one.
///
/// Two rows are equal if their fields are, and their values have the same bits.
#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub(super) fields: Fields,
    pub(super) image: Vec<u32>,
}

impl Row {
    /// A row whose numbers are zero, and whose text and lists are empty.
    pub fn empty(fields: Fields) -> Self {
        let mut image = vec![0; fields.0.words()];
        fields.0.clear_fields(0, &mut image);
        Self { fields, image }
    }

    /// Sets the field at `index`, converting the value as [`Datum`] describes. After an error, part
    /// of the field may have been set.
    ///
    /// # Panics
    /// If there is no such field.
    pub fn set(&mut self, index: usize, value: &Datum) -> Result<()> {
        let field = &self.fields[index];
        let plan = Plan::between(field.name(), field.data_type(), field.data_type())?;
        let words = &mut self.image[self.fields.0.words_of(index)];
        Ok(value.encode(&mut ImageWriter::new(words, &mut Journal::default(), 0), &plan)?)
    }

    /// Reads the row into a struct. The plan must come from [its fields](Fields::plan_for).
    pub fn decode(&self, value: &mut impl Decode, plan: &Plan) -> Result<()> {
        Ok(value.decode(&mut ImageReader::new(&self.image), plan)?)
    }

    /// The row whose values [`Row::as_words`] has given.
    pub fn from_words(fields: Fields, words: Vec<u32>) -> Result<Self> {
        if words.len() != fields.0.words() {
            return Err(Error::Misuse("the words are not those of a row with these fields"));
        }
        Ok(Self { fields, image: words })
    }

    /// The values in a compact form, for storing or sending. It is the same in every release.
    pub fn as_words(&self) -> &[u32] {
        &self.image
    }

    /// The fields.
    pub fn fields(&self) -> &Fields {
        &self.fields
    }

    /// The value of the field at `index`.
    ///
    /// # Panics
    /// If there is no such field.
    pub fn value(&self, index: usize) -> FieldValue<'_> {
        FieldValue::new(&self.fields.0, &self.image, index)
    }

    /// The value of the field that has this name.
    pub fn get(&self, name: &str) -> Option<FieldValue<'_>> {
        self.fields.index_of(name).map(|index| self.value(index))
    }

    /// The value of each field, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = FieldValue<'_>> {
        (0..self.fields.len()).map(|index| self.value(index))
    }
}
