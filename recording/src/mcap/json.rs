//! One tick as a JSON message, and the JSON schema of such messages.
//!
//! JSON has no NaN or infinity, and a string in a number's place breaks plots. So they are null, and
//! the infinities are listed by their places among the numbers, counted from 1 and with their signs.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::Write;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use hivesync::data::{DataType, Datum};
use hivesync::{FieldSpec, FieldType, Value, dynamic};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value as Json, json};

use crate::datum_text;
use crate::entry::Entry;
use crate::stream::Row;

fn object_schema(fields: &[FieldSpec]) -> Json {
    let property = |field: &FieldSpec| (field.name().to_owned(), type_schema(field.data_type()));
    json!({ "type": "object", "properties": fields.iter().map(property).collect::<Map<_, _>>() })
}

fn type_schema(data_type: &DataType) -> Json {
    match data_type {
        DataType::Scalar(FieldType::Bool) => json!({ "type": "boolean" }),
        // Foxglove takes no list of types, so null is allowed as OpenAPI does it.
        DataType::Scalar(scalar) if scalar.is_float() => {
            json!({ "type": "number", "nullable": true })
        }
        DataType::Scalar(_) => json!({ "type": "integer" }),
        DataType::Bytes(_) => json!({ "type": "string", "contentEncoding": "base64" }),
        DataType::Array(element, len) => {
            json!({ "type": "array", "items": type_schema(element), "minItems": len, "maxItems": len })
        }
        DataType::List(element, _) => json!({ "type": "array", "items": type_schema(element) }),
        DataType::Struct(members) => object_schema(members.fields()),
        _ => json!({ "type": "string" }),
    }
}

pub fn schema(table: &str, fields: &[FieldSpec]) -> Vec<u8> {
    let whole = json!({ "type": "integer" });
    let properties = json!({
        "tick": whole, "time_ns": whole, "missed": whole,
        "values": object_schema(fields),
        "infinities": { "type": "array", "items": whole },
    });
    json!({ "title": table, "type": "object", "properties": properties }).to_string().into()
}

struct ValueWriter<'a> {
    out: &'a mut Vec<u8>,
    /// How many numbers have been written.
    place: i64,
    infinities: Vec<i64>,
}

impl ValueWriter<'_> {
    fn number(&mut self, value: Value) -> Result<()> {
        self.place += 1;
        if value.to_f64().is_infinite() {
            self.infinities.push(self.place * value.to_f64().signum() as i64);
        }
        match value {
            Value::F32(number) => serde_json::to_writer(&mut *self.out, &number)?,
            Value::F64(number) => serde_json::to_writer(&mut *self.out, &number)?,
            other => write!(self.out, "{other}")?,
        }
        Ok(())
    }

    fn all<T>(
        &mut self,
        [open, close]: [u8; 2],
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> Result<()>,
    ) -> Result<()> {
        self.out.push(open);
        for (index, item) in items.into_iter().enumerate() {
            self.out.extend((index > 0).then_some(b','));
            write(self, item)?;
        }
        self.out.push(close);
        Ok(())
    }

    fn datum(&mut self, datum: &Datum) -> Result<()> {
        match datum {
            Datum::Scalar(value) => self.number(*value),
            Datum::List(items) => self.all(*b"[]", items, Self::datum),
            Datum::Struct(members) => self.all(*b"{}", members, |writer, (name, value)| {
                write!(writer.out, "{}:", json!(&**name))?;
                writer.datum(value)
            }),
            other => Ok(serde_json::to_writer(&mut *self.out, other)?),
        }
    }
}

/// Each field's name as JSON, and a colon.
pub fn keys(fields: &[FieldSpec]) -> Vec<String> {
    fields.iter().map(|field| format!("{}:", json!(field.name()))).collect()
}

pub fn write_message(
    out: &mut Vec<u8>,
    keys: &[String],
    entry: &Entry,
    row: &dynamic::Row,
) -> Result<()> {
    let Entry { sequence, time_ns, missed, .. } = entry;
    write!(out, r#"{{"tick":{sequence},"time_ns":{time_ns},"missed":{missed},"values":"#)?;
    let mut writer = ValueWriter { out, place: 0, infinities: Vec::new() };
    writer.all(*b"{}", keys.iter().enumerate(), |writer, (index, key)| {
        writer.out.extend(key.bytes());
        let value = row.value(index);
        match (value.spec().is_numeric(), value.spec().array_len()) {
            (true, Some(_)) => writer.all(*b"[]", value.values(), ValueWriter::number),
            (true, None) => value.values().try_for_each(|number| writer.number(number)),
            (false, _) => writer.datum(&value.to_datum()?),
        }
    })?;
    if !writer.infinities.is_empty() {
        write!(writer.out, r#","infinities":{}"#, json!(writer.infinities))?;
    }
    out.push(b'}');
    Ok(())
}

/// Numbers stay text until their types are known, so that none is rounded twice.
#[derive(Deserialize)]
pub struct Message<'a> {
    pub time_ns: i64,
    pub missed: u64,
    #[serde(borrow)]
    values: HashMap<Cow<'a, str>, &'a RawValue>,
    #[serde(default)]
    infinities: Vec<i64>,
}

/// Puts back the infinities among a value's numbers, and removes them from `infinities`.
fn restore(datum: &mut Datum, place: &mut u64, infinities: &mut HashMap<u64, f64>) {
    match datum {
        Datum::Scalar(value) => {
            *place += 1;
            if value.field_type().is_float()
                && let Some(infinity) = infinities.remove(place)
            {
                *value = Value::F64(infinity).convert(value.field_type()).unwrap_or(*value);
            }
        }
        Datum::List(items) => items.iter_mut().for_each(|it| restore(it, place, infinities)),
        Datum::Struct(members) => {
            members.iter_mut().for_each(|it| restore(&mut it.1, place, infinities))
        }
        _ => {}
    }
}

impl Message<'_> {
    pub fn to_row(&self, fields: &Arc<[FieldSpec]>) -> Result<Row> {
        let mut values = Row { fields: fields.clone(), numbers: Vec::new(), others: Vec::new() };
        let signed = |place: &i64| (place.unsigned_abs(), f64::INFINITY.copysign(*place as f64));
        let mut infinities: HashMap<_, _> = self.infinities.iter().map(signed).collect();
        let mut place = 0;
        for field in fields.iter() {
            let text = self.values.get(field.name());
            let text = text.with_context(|| format!("it lacks {:?}", field.name()))?.get();
            let wrong = || format!("{:?} is not {field}", field.name());
            let mut datum = datum_text::parse(text, field.data_type()).with_context(wrong)?;
            if !field.is_numeric() {
                datum = datum.convert(field)?;
            }
            restore(&mut datum, &mut place, &mut infinities);
            if field.is_numeric() {
                let start = values.numbers.len();
                datum.each_scalar(&mut |number| values.numbers.push(number));
                ensure!(values.numbers.len() - start == field.value_count(), wrong());
            } else {
                values.others.push(datum);
            }
        }
        ensure!(infinities.is_empty(), "it has an infinity where there is no float");
        Ok(values)
    }
}
