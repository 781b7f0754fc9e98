//! Writes a topic's samples, in CDR or JSON, as the ticks of a table.
//!
//! A table's text and lists need a greatest length, which a topic's lack. So each gets one, and a
//! larger one when a value does not fit.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use hivesync::data::{DataType, Datum, FieldSpec, FieldType, Schema, StructType};
use hivesync::{Node, Value};
use serde_json::Value as Json;

use super::table::{TableOptions, TableOutlet};
use crate::cdr_types::field_like;
use crate::values::CdrDecoder;

const FIRST_TEXT_BYTES: usize = 64;
const FIRST_LIST_LEN: usize = 8;

/// The type with a greatest length for all its text and lists, such that these values fit, and
/// those of the type `old`.
fn bounded(declared: &DataType, values: &[&Datum], old: Option<&DataType>) -> DataType {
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
    let longest = values.iter().map(len_of).max().unwrap_or(0).next_power_of_two();
    let bound =
        |own: &Option<usize>, first: usize| own.or(Some(longest.max(old_len.unwrap_or(first))));
    let bounded_element = |element: &DataType| {
        let items =
            values.iter().flat_map(|it| if let Datum::List(items) = it { &items[..] } else { &[] });
        bounded(element, &items.collect::<Vec<_>>(), old.and_then(DataType::element))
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
                bounded_field(member, &values, old.get(index))
            };
            StructType::new(members.name(), members.fields().iter().enumerate().map(member)).into()
        }
        other => other.clone(),
    }
}

fn bounded_field(declared: &FieldSpec, values: &[&Datum], old: Option<&FieldSpec>) -> FieldSpec {
    let data_type = bounded(declared.data_type(), values, old.map(FieldSpec::data_type));
    field_like(declared, declared.name(), data_type)
}

fn has_empty_struct(data_type: &DataType) -> bool {
    match data_type {
        DataType::Struct(members) => {
            let mut types = members.fields().iter().map(FieldSpec::data_type);
            members.fields().is_empty() || types.any(has_empty_struct)
        }
        other => other.element().is_some_and(has_empty_struct),
    }
}

/// A number as an `f64`, unless that would round it.
fn number_of(number: &serde_json::Number) -> Value {
    const EXACT: u64 = 1 << f64::MANTISSA_DIGITS;
    match (number.as_i64(), number.as_u64()) {
        (Some(whole), _) if whole.unsigned_abs() > EXACT => Value::I64(whole),
        (None, Some(whole)) => Value::U64(whole),
        _ => Value::F64(number.as_f64().unwrap_or(f64::NAN)),
    }
}

/// Adds a field for each value in `json`, under its dotted name. A null keeps the last value.
fn add_json_fields(name: &str, json: Json, fields: &mut Vec<(FieldSpec, Datum)>) {
    let (data_type, value) = match json {
        Json::Null => return,
        Json::Object(members) => {
            for (key, member) in members {
                let name = if name.is_empty() { key } else { format!("{name}.{key}") };
                add_json_fields(&name, member, fields);
            }
            return;
        }
        Json::Bool(flag) => (FieldType::Bool.into(), flag.into()),
        Json::Number(number) => (number_of(&number).field_type().into(), number_of(&number).into()),
        Json::String(text) => (DataType::Text(None), text.into()),
        Json::Array(items) if items.iter().all(|item| item.is_number() || item.is_null()) => {
            let numbers: Vec<_> = items.iter().map(|it| it.as_f64().unwrap_or(f64::NAN)).collect();
            (DataType::from(FieldType::F64).list(None), numbers.into())
        }
        list => (DataType::Text(None), list.to_string().into()),
    };
    fields.push((FieldSpec::of(if name.is_empty() { "value" } else { name }, data_type), value));
}

#[derive(Debug)]
enum Decoder {
    /// With the fields of its samples, under dotted names.
    Cdr(CdrDecoder, Vec<FieldSpec>),
    Json,
}

impl Decoder {
    fn new(schema: Option<&Schema>) -> Result<Self> {
        let schema = schema.context("its samples have no schema")?;
        match (schema.encoding(), schema.sample_encoding()) {
            (_, "json") => Ok(Self::Json),
            ("ros2msg", _) => {
                let decoder = CdrDecoder::new(schema)?;
                let mut fields = Vec::new();
                if let DataType::Struct(members) = decoder.data_type() {
                    members.fields().iter().for_each(|it| it.clone().flatten(&mut fields));
                }
                for field in fields.extract_if(.., |field| has_empty_struct(field.data_type())) {
                    let name = field.name();
                    tracing::warn!("leaving out {name:?}: a table holds no struct with no members");
                }
                Ok(Self::Cdr(decoder, fields))
            }
            _ if schema.definition().is_empty() => {
                bail!("the recording does not define its type {:?}", schema.name())
            }
            (encoding, _) => {
                bail!("its schema is {encoding:?}, and only ros2msg and JSON are decoded")
            }
        }
    }

    fn decode(&self, bytes: &[u8]) -> Result<Vec<(FieldSpec, Datum)>> {
        let mut values = Vec::new();
        match self {
            Self::Json => add_json_fields("", serde_json::from_slice(bytes)?, &mut values),
            Self::Cdr(decoder, fields) => {
                let sample = decoder.decode(bytes)?;
                let value =
                    |field: &FieldSpec| Some((field.clone(), sample.get(field.name())?.clone()));
                values.extend(fields.iter().filter_map(value));
            }
        }
        Ok(values)
    }
}

/// The time in a ROS 2 header, if there is one and it has been set.
fn stamp_of(values: &[(FieldSpec, Datum)]) -> Option<i64> {
    let part = |name: &str| values.iter().find(|it| it.0.name() == name)?.1.to_f64();
    let (seconds, nanoseconds) =
        (part("header.stamp.sec")? as i64, part("header.stamp.nanosec")? as i64);
    seconds.checked_mul(1_000_000_000)?.checked_add(nanoseconds).filter(|&stamp| stamp != 0)
}

#[derive(Debug)]
pub struct SampleTable {
    pub table: TableOutlet,
    schema: Option<Arc<Schema>>,
    decoder: Decoder,
}

impl SampleTable {
    pub fn open(
        node: &Node,
        name: &str,
        schema: &Option<Arc<Schema>>,
        options: TableOptions,
    ) -> Result<Self> {
        let decoder = Decoder::new(schema.as_deref());
        let decoder = decoder.with_context(|| format!("{name:?} cannot be played as a table"))?;
        let fields = match &decoder {
            Decoder::Cdr(_, fields) => {
                fields.iter().map(|it| bounded_field(it, &[], None)).collect()
            }
            Decoder::Json => Arc::default(),
        };
        Ok(Self {
            table: TableOutlet::open(node, name, fields, options)?,
            schema: schema.clone(),
            decoder,
        })
    }

    fn set(&mut self, values: &[(FieldSpec, Datum)]) -> hivesync::Result<()> {
        values
            .iter()
            .try_for_each(|(field, value)| self.table.writer.set_datum(field.name(), value))
    }

    /// Adds and widens fields until these values fit. The other fields keep theirs.
    fn widen(&mut self, values: &[(FieldSpec, Datum)]) -> Result<()> {
        let mut fields = self.table.fields().to_vec();
        let mut kept = Vec::new();
        let mut places = HashMap::new();
        for (index, field) in fields.iter().enumerate() {
            places.insert(field.name().to_owned(), index);
            kept.push(self.table.writer.get(field.name()).map(|it| it.to_datum()).transpose()?);
        }
        for (declared, value) in values {
            let index = *places.entry(declared.name().into()).or_insert(fields.len());
            let field = bounded_field(declared, &[value], fields.get(index));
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

    /// `shift_ns` is added to the sample's own stamp, or else to `time_ns`.
    pub fn write(
        &mut self,
        schema: &Option<Arc<Schema>>,
        bytes: &[u8],
        time_ns: i64,
        shift_ns: i64,
    ) -> Result<()> {
        if self.schema != *schema {
            self.decoder = Decoder::new(schema.as_deref())?;
            self.schema = schema.clone();
        }
        let values = self.decoder.decode(bytes)?;
        if self.set(&values).is_err() {
            self.widen(&values)?;
            self.set(&values)?;
        }
        self.table
            .writer
            .commit_at(stamp_of(&values).unwrap_or(time_ns).saturating_add(shift_ns))?;
        Ok(())
    }
}
