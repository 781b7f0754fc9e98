//! Writes a topic's samples, in CDR or JSON, as the ticks of a table.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use hivesync::data::{DataType, Datum, FieldSpec, FieldType, Schema};
use hivesync::{Node, Value};
use serde_json::Value as Json;

use super::growing_table::GrowingTable;
use super::table::TableOptions;
use crate::values::CdrDecoder;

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
    pub table: GrowingTable,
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
            Decoder::Cdr(_, fields) => &fields[..],
            Decoder::Json => &[],
        };
        Ok(Self {
            table: GrowingTable::open(node, name, fields, options)?,
            schema: schema.clone(),
            decoder,
        })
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
        let time_ns = stamp_of(&values).unwrap_or(time_ns).saturating_add(shift_ns);
        let values: Vec<_> = values.iter().map(|(field, value)| (field, value)).collect();
        self.table.write(&values, time_ns)
    }
}
