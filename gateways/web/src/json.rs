//! Types and values as JSON, in a form that JavaScript reads without loss.

use base64::prelude::{BASE64_STANDARD, Engine};
use hivesync::data::{DataType, Datum, Schema};
use hivesync::params::ParamInfo;
use hivesync::{FieldSpec, Value};
use hivesync_recording::datum_text;
use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;
use serde_json::{Value as Json, json};

use crate::failure::{Code, Result};

/// Bytes, which JSON has as base64.
#[derive(Debug, Default)]
pub struct Base64(pub Vec<u8>);

impl<'de> Deserialize<'de> for Base64 {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = BASE64_STANDARD.decode(String::deserialize(deserializer)?);
        bytes.map(Self).map_err(|error| de::Error::custom(format!("bad base64: {error}")))
    }
}

pub fn base64(bytes: &[u8]) -> Json {
    BASE64_STANDARD.encode(bytes).into()
}

/// Leaves out an object's members that are null.
pub fn without_nulls(mut object: Json) -> Json {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    object
}

pub fn data_type(of: &DataType) -> Json {
    without_nulls(match of {
        DataType::Scalar(scalar) => json!({ "kind": scalar.name() }),
        DataType::Enum(variants) => {
            let variants = variants.variants().iter();
            let variants =
                variants.map(|(name, number)| json!({ "name": **name, "number": number }));
            json!({ "kind": "enum", "variants": variants.collect::<Json>() })
        }
        DataType::Text(max_len) => json!({ "kind": "text", "maxLength": max_len }),
        DataType::Bytes(max_len) => json!({ "kind": "bytes", "maxLength": max_len }),
        DataType::Array(element, len) => {
            json!({ "kind": "array", "element": data_type(element), "length": len })
        }
        DataType::List(element, max_len) => {
            json!({ "kind": "list", "element": data_type(element), "maxLength": max_len })
        }
        DataType::Struct(members) => {
            json!({ "kind": "struct", "name": members.name(), "fields": fields(members.fields()) })
        }
        other => json!({ "kind": other.to_string() }),
    })
}

pub fn field(spec: &FieldSpec) -> Json {
    without_nulls(json!({
        "name": spec.name(),
        "type": data_type(spec.data_type()),
        "unit": spec.unit(),
        "description": spec.description(),
        "resolution": spec.resolution(),
    }))
}

pub fn fields(specs: &[FieldSpec]) -> Json {
    specs.iter().map(field).collect()
}

/// It has the type if hivesync can read the schema, and otherwise the definition.
pub fn schema(schema: &Schema) -> Json {
    let known = schema.data_type().ok();
    without_nulls(json!({
        "name": schema.name(),
        "encoding": schema.encoding(),
        "definition": known.is_none().then(|| base64(schema.definition())),
        "type": known.map(|members| data_type(&members.into())),
    }))
}

/// As elsewhere in hivesync, except that 64-bit integers are strings, and an `f32` has all its digits.
pub fn datum(value: &Datum) -> Json {
    match value {
        Datum::Scalar(number @ (Value::I64(_) | Value::U64(_))) => number.to_string().into(),
        Datum::Scalar(Value::F32(number)) => json!(Datum::from(f64::from(*number))),
        Datum::List(items) => items.iter().map(datum).collect(),
        Datum::Struct(members) => members.iter().map(|(name, it)| (&**name, datum(it))).collect(),
        other => json!(other),
    }
}

pub fn param(owner: &str, info: &ParamInfo) -> Json {
    without_nulls(json!({
        "node": owner,
        "field": field(&info.spec),
        "value": datum(&info.value),
        "default": datum(&info.default),
        "min": info.min.map(|it| it.to_string()),
        "max": info.max.map(|it| it.to_string()),
        "persists": info.persists,
        "problem": info.problem,
    }))
}

/// Reads a client's value for a field. Numbers stay text until here, so that none is rounded twice.
pub fn parse_value(value: &RawValue, field: &FieldSpec) -> Result<Datum> {
    let wrong = |problem: &dyn std::fmt::Display| {
        Code::BadRequest.because(format!("{:?} is {field}, and {problem:#}", field.name()))
    };
    if matches!(field.data_type(), DataType::Text(_)) && !value.get().starts_with('"') {
        return Err(wrong(&"its value is not a string"));
    }
    datum_text::parse(value.get(), field.data_type()).map_err(|problem| wrong(&problem))
}
