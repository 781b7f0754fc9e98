//! A [`Datum`] in serde's data model, and so in JSON.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Serialize, Serializer};

use super::{Datum, Value};

/// JSON has no NaN or infinity, so those are strings, as in Protocol Buffers' JSON.
fn special_float(value: f64) -> &'static str {
    match value {
        f64::INFINITY => "Infinity",
        f64::NEG_INFINITY => "-Infinity",
        _ => "NaN",
    }
}

/// Text is a string, an enum is its name, bytes are a string of base64, and a struct is a map. A float
/// that is not finite is `"NaN"`, `"Infinity"` or `"-Infinity"`.
impl Serialize for Datum {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Scalar(value) if !value.to_f64().is_finite() => {
                out.serialize_str(special_float(value.to_f64()))
            }
            // As in `Display`, a large whole number has its own digits rather than zeros.
            Self::Scalar(Value::F32(value)) if (16_777_216.0..1e16).contains(&value.abs()) => {
                out.serialize_f64((*value).into())
            }
            Self::Scalar(Value::F32(value)) => out.serialize_f32(*value),
            Self::Scalar(Value::F64(value)) => out.serialize_f64(*value),
            Self::Scalar(Value::Bool(value)) => out.serialize_bool(*value),
            Self::Scalar(Value::U64(value)) => out.serialize_u64(*value),
            Self::Scalar(value) => out.serialize_i64(value.to_integer().unwrap_or_default() as i64),
            Self::Enum(name) => out.serialize_str(name),
            Self::Text(text) => out.serialize_str(text),
            Self::Bytes(bytes) => out.serialize_str(&BASE64_STANDARD.encode(bytes)),
            Self::List(items) => out.collect_seq(items),
            Self::Struct(members) => {
                out.collect_map(members.iter().map(|(name, it)| (&**name, it)))
            }
        }
    }
}
