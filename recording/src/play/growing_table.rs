//! A table for values whose text and lists have no greatest length.
//!
//! A table needs those lengths. So each gets one, and a larger one when a value does not fit.

use std::collections::HashMap;

use anyhow::Result;
use hivesync::data::{DataType, Datum, FieldSpec, StructType};
use hivesync::{Node, TableWriter};

use super::table::{TableOptions, TableOutlet};
use crate::cdr_types::field_like;

const FIRST_TEXT_BYTES: usize = 64;
const FIRST_LIST_LEN: usize = 8;

/// Gives the room that a text or list of some length gets.
type Room = fn(usize) -> usize;
/// So that a list which grows little by little changes the table's fields seldom.
const WITH_SPARE: Room = usize::next_power_of_two;
const EXACT: Room = |len| len;

/// The type with a greatest length for all its text and lists, such that these values fit, and
/// those of the type `old`.
fn bounded(declared: &DataType, values: &[&Datum], old: Option<&DataType>, room: Room) -> DataType {
    let len_of = |value: &&Datum| match value {
        Datum::Text(text) => text.len(),
        Datum::Bytes(bytes) => bytes.len(),
        Datum::List(items) => items.len(),
        _ => 0,
    };
    let old_len = match old {
        Some(DataType::Text(len) | DataType::Bytes(len) | DataType::List(_, len)) => *len,
        _ => None,
    };
    let longest = room(values.iter().map(len_of).max().unwrap_or(0));
    let bound =
        |own: &Option<usize>, first: usize| own.or(Some(longest.max(old_len.unwrap_or(first))));
    let bounded_element = |element: &DataType| {
        let items =
            values.iter().flat_map(|it| if let Datum::List(items) = it { &items[..] } else { &[] });
        bounded(element, &items.collect::<Vec<_>>(), old.and_then(DataType::element), room)
    };
    match declared {
        DataType::Text(own) => DataType::Text(bound(own, FIRST_TEXT_BYTES)),
        DataType::Bytes(own) => DataType::Bytes(bound(own, FIRST_TEXT_BYTES)),
        DataType::List(element, own) => bounded_element(element).list(bound(own, FIRST_LIST_LEN)),
        DataType::Array(element, len) => bounded_element(element).array(*len),
        DataType::Struct(members) => {
            let old = if let Some(DataType::Struct(old)) = old { old.fields() } else { &[] };
            let member = |(index, member): (usize, &FieldSpec)| {
                let values: Vec<_> = values.iter().filter_map(|it| it.get(member.name())).collect();
                bounded_field(member, &values, old.get(index), room)
            };
            StructType::new(members.name(), members.fields().iter().enumerate().map(member)).into()
        }
        other => other.clone(),
    }
}

fn bounded_field(
    declared: &FieldSpec,
    values: &[&Datum],
    old: Option<&FieldSpec>,
    room: Room,
) -> FieldSpec {
    let data_type = bounded(declared.data_type(), values, old.map(FieldSpec::data_type), room);
    field_like(declared, declared.name(), data_type)
}

/// Writes a table whose fields are added and widened as its values need.
#[derive(Debug)]
pub struct GrowingTable {
    pub(super) table: TableOutlet,
}

impl GrowingTable {
    /// Becomes the writer of a table that starts with these fields.
    pub fn open(
        node: &Node,
        name: &str,
        declared: &[FieldSpec],
        options: TableOptions,
    ) -> Result<Self> {
        let fields =
            declared.iter().map(|field| bounded_field(field, &[], None, WITH_SPARE)).collect();
        Ok(Self { table: TableOutlet::open(node, name, fields, options)? })
    }

    /// The table's last tick and its readers.
    pub fn writer(&self) -> &TableWriter {
        &self.table.writer
    }

    fn set(&mut self, values: &[(&FieldSpec, &Datum)]) -> hivesync::Result<()> {
        values
            .iter()
            .try_for_each(|(field, value)| self.table.writer.set_datum(field.name(), value))
    }

    /// Adds and widens fields until these values fit. The other fields keep theirs.
    fn widen(&mut self, values: &[(&FieldSpec, &Datum)], room: Room) -> Result<()> {
        let mut fields = self.table.fields().to_vec();
        let mut kept = Vec::new();
        let mut places = HashMap::new();
        for (index, field) in fields.iter().enumerate() {
            places.insert(field.name().to_owned(), index);
            kept.push(self.table.writer.get(field.name()).map(|it| it.to_datum()).transpose()?);
        }
        for &(declared, value) in values {
            let index = *places.entry(declared.name().into()).or_insert(fields.len());
            let field = bounded_field(declared, &[value], fields.get(index), room);
            if index == fields.len() {
                fields.push(field);
            } else {
                fields[index] = field;
                kept.get_mut(index).map(Option::take);
            }
        }
        // Checked first, since a table that has lost its old fields could not get them back.
        hivesync::dynamic::Fields::new(fields.iter().cloned())?;
        self.table.reshape(&fields.clone().into())?;
        for (field, value) in fields.iter().zip(kept) {
            value.map_or(Ok(()), |value| self.table.writer.set_datum(field.name(), &value))?;
        }
        Ok(())
    }

    /// Commits these values as one tick. The other fields keep theirs.
    pub fn write(&mut self, values: &[(&FieldSpec, &Datum)], time_ns: i64) -> Result<()> {
        if self.set(values).is_err() {
            // Near a table's limit there is nothing to spare.
            self.widen(values, WITH_SPARE).or_else(|_| self.widen(values, EXACT))?;
            self.set(values)?;
        }
        self.table.writer.commit_at(time_ns)?;
        Ok(())
    }
}
