//! The types of a CSV file that `record` or `watch` has written.

use std::fs::File;
use std::path::Path;

use anyhow::{Result, ensure};
use hivesync::{FieldSpec, FieldType, Value};

use super::columns::{list, shown};
use super::fields::Source;
use super::hints::Hints;
use super::layout::Layout;
use super::lines::{Lines, Separator};
use super::metadata;
use super::number::is_blank;
use super::records::Record;
use crate::cell;
use crate::csv_text::value_names;

/// The tick and the time come before the values.
const FIRST_VALUE: usize = 2;

/// The fields that a file's metadata declares.
#[derive(Debug)]
pub struct Declared {
    fields: Vec<FieldSpec>,
    /// The index of each column's field, from [`FIRST_VALUE`] on.
    field_of_column: Vec<usize>,
    /// Why the file cannot be the one that was described, if a cell has shown that.
    pub misfit: Option<String>,
}

impl Declared {
    /// The declared fields and the file's layout. It fails if the metadata is not that of this file.
    pub fn find(file: &File, path: &Path, hints: &Hints) -> Result<Option<(Self, Layout)>> {
        let Some(fields) = metadata::read(path)? else { return Ok(None) };
        let hints = Hints {
            separator: hints.separator.or(Some(Separator::Comma)),
            header: hints.header.or(Some(1)),
            ..hints.clone()
        };
        let layout = Layout::find(&mut Lines::new(file)?, &hints, &mut Vec::new())?;
        let names = layout.names.iter().skip(FIRST_VALUE).cloned();
        let has_same_names = value_names(&fields).map(|name| name.trim().to_owned()).eq(names);
        ensure!(layout.is_ours() && has_same_names, "it describes other columns");
        let mut field_of_column = Vec::new();
        for (index, field) in fields.iter().enumerate() {
            let columns = if field.is_numeric() { field.value_count() } else { 1 };
            field_of_column.extend(std::iter::repeat_n(index, columns));
        }
        Ok(Some((Self { fields, field_of_column, misfit: None }, layout)))
    }

    fn field(&self, column: usize) -> Option<&FieldSpec> {
        Some(&self.fields[*self.field_of_column.get(column.checked_sub(FIRST_VALUE)?)?])
    }

    /// Whether the column has text or lists, however much its cells look like numbers.
    pub fn is_text(&self, column: usize) -> bool {
        self.field(column).is_some_and(|field| !field.is_numeric())
    }

    pub fn add(&mut self, record: &Record<'_>) {
        let fits = |text: &str, field_type| match field_type {
            FieldType::F32 => cell::is_printed_f32(text),
            _ => cell::parse(text, field_type).is_some(),
        };
        let misfit = record.cells.iter().enumerate().find_map(|(column, text)| {
            let field = self.field(column).filter(|field| field.is_numeric() && !is_blank(text))?;
            let field_type = field.field_type();
            (!fits(text, field_type))
                .then(|| format!("{} in line {} is no {field_type}", shown(text), record.line))
        });
        self.misfit = self.misfit.take().or(misfit);
    }

    /// Gives the sources their declared types, and returns the table's fields. An array that has
    /// lost a column to a flag becomes single values.
    pub fn apply(&self, sources: &mut [Source]) -> Vec<FieldSpec> {
        let index = |it: &Source| self.field_of_column.get(it.column.checked_sub(FIRST_VALUE)?);
        let mut fields = Vec::new();
        for group in sources.chunk_by_mut(|a, b| index(a).is_some() && index(a) == index(b)) {
            let declared = self.field(group[0].column);
            if let Some(field) = declared {
                for source in group.iter_mut() {
                    source.field = FieldSpec::new(source.field.name(), field.field_type())
                        .with_unit(field.unit().unwrap_or_default());
                }
            }
            match declared.filter(|field| field.value_count() == group.len()) {
                Some(field) => fields.push(field.clone()),
                None => fields.extend(group.iter().map(|source| source.field.clone())),
            }
        }
        fields
    }
}

/// What a column's digits say of the float that they were printed from.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Width {
    /// The value is the same as either type.
    Either,
    /// An `f32` and an `f64` both print so, but are different numbers.
    Unknown,
    /// No `f32` prints so.
    Wide,
}

/// Tells `f32` from `f64` in a recording that has no metadata, as far as its digits can.
#[derive(Debug)]
pub struct Widths(Vec<Width>);

impl Widths {
    pub fn new(layout: &Layout) -> Self {
        Self(vec![Width::Either; layout.names.len()])
    }

    pub fn add(&mut self, record: &Record<'_>) {
        for (width, text) in self.0.iter_mut().zip(&record.cells) {
            let as_type = |field_type| cell::parse(text, field_type).map(Value::to_f64);
            if *width == Width::Wide || as_type(FieldType::F64).is_none_or(f64::is_nan) {
                continue;
            }
            if !cell::is_printed_f32(text) {
                *width = Width::Wide;
            } else if as_type(FieldType::F32) != as_type(FieldType::F64) {
                *width = Width::Unknown;
            }
        }
    }

    /// Widens the columns that cannot have been `f32`, and names those that may have been `f64`.
    pub fn apply(&self, sources: &mut [Source], notices: &mut Vec<String>) {
        let mut unknown = Vec::new();
        for source in sources.iter_mut().filter(|it| it.field.field_type() == FieldType::F32) {
            match self.0[source.column] {
                Width::Either => {}
                Width::Unknown => unknown.push(source.field.name().to_owned()),
                Width::Wide => source.field = FieldSpec::f64(source.field.name()),
            }
        }
        if !unknown.is_empty() {
            notices.push(format!(
                "taking {} for f32, which rounds a value that was an f64; \
                 keep the -metadata.json file that `record` writes beside a CSV to get the exact types",
                list(unknown.iter())
            ));
        }
    }
}
