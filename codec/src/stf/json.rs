//! A term in serde's data model, and so in JSON.
//!
//! What JSON lacks is an object with one member whose name starts with `$`. Atoms, tuples and
//! `f32`s have no such form, and come back as strings, lists and `f64`s.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::ser::SerializeTupleStruct;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Dual, Term};
use crate::{Error, Result};

/// The name under which a [`Dual`] serialises, by which our own serializer knows it.
pub(super) const DUAL: &str = "$dual";

const FORMS: [&str; 14] = [
    "$float",
    DUAL,
    "$binary",
    "$map",
    "$address",
    "$belief",
    "$goal",
    "$intention",
    "$vector_clock",
    "$crdt_delta",
    "$pattern",
    "$embedding",
    "$compressed",
    "$extension",
];

impl Term<'_> {
    /// The term as one line of JSON.
    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(Error::unfit)
    }

    /// The term that this JSON stands for.
    pub fn from_json(json: &[u8]) -> Result<Self> {
        serde_json::from_slice(json)
            .map_err(|cause| Error::unfit(format_args!("bad JSON: {cause}")))
    }
}

impl Serialize for Dual {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let mut pair = out.serialize_tuple_struct(DUAL, 2)?;
        pair.serialize_field(&Term::F64(self.value))?;
        pair.serialize_field(&Term::F64(self.rate))?;
        pair.end()
    }
}

impl<'de> Deserialize<'de> for Dual {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let dual = match Term::deserialize(input)? {
            Term::List(pair) if pair.len() == 2 => pair[0]
                .as_dual()
                .zip(pair[1].as_dual())
                .map(|(value, rate)| Self { value: value.value, rate: rate.value }),
            other => other.as_dual(),
        };
        dual.ok_or_else(|| de::Error::custom("a dual is a number, or [value, rate]"))
    }
}

pub(super) mod uuid_text {
    use serde::{Deserialize, Deserializer, Serializer, de};
    use uuid::Uuid;

    pub fn serialize<S: Serializer>(id: &[u8; 16], out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(&Uuid::from_bytes(*id))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<[u8; 16], D::Error> {
        String::deserialize(input)?.parse().map(Uuid::into_bytes).map_err(de::Error::custom)
    }
}

fn form<S: Serializer>(out: S, name: &str, content: impl Serialize) -> Result<S::Ok, S::Error> {
    out.collect_map([(name, content)])
}

/// Whether a map reads back the same from a JSON object.
fn is_object(entries: &[(Term<'_>, Term<'_>)]) -> bool {
    let starts_a_form =
        entries.first().and_then(|(key, _)| key.as_str()).is_some_and(|key| FORMS.contains(&key));
    !starts_a_form && entries.iter().all(|(key, _)| key.as_str().is_some())
}

impl Serialize for Term<'_> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let is_text = out.is_human_readable();
        match self {
            Self::Nil => out.serialize_unit(),
            Self::Bool(truth) => out.serialize_bool(*truth),
            Self::Int(value) => out.serialize_i64(*value),
            Self::Unsigned(value) => out.serialize_u64(*value),
            Self::F32(value) if is_text && !value.is_finite() => {
                form(out, "$float", value.to_string())
            }
            Self::F64(value) if is_text && !value.is_finite() => {
                form(out, "$float", value.to_string())
            }
            Self::F32(value) => out.serialize_f32(*value),
            Self::F64(value) => out.serialize_f64(*value),
            Self::Dual(dual) => form(out, DUAL, dual),
            Self::Atom(text) | Self::String(text) => out.serialize_str(text),
            Self::Binary(bytes) if is_text => form(out, "$binary", BASE64_STANDARD.encode(bytes)),
            Self::Binary(bytes) => out.serialize_bytes(bytes),
            Self::List(terms) | Self::Tuple(terms) => out.collect_seq(terms),
            Self::Map(entries) if is_object(entries) => {
                out.collect_map(entries.iter().map(|(key, value)| (key, value)))
            }
            Self::Map(entries) => form(out, "$map", entries),
            Self::Address(address) => form(out, "$address", address),
            Self::Belief(belief) => form(out, "$belief", belief),
            Self::Goal(goal) => form(out, "$goal", goal),
            Self::Intention(intention) => form(out, "$intention", intention),
            Self::VectorClock(counts) => form(out, "$vector_clock", counts),
            Self::CrdtDelta(kind, delta) => form(out, "$crdt_delta", (kind, delta)),
            Self::Pattern(pattern) => form(out, "$pattern", pattern),
            Self::Embedding(embedding) => form(out, "$embedding", embedding),
            Self::Compressed(method, inner) => form(out, "$compressed", (method, inner)),
            Self::Extension(kind, bytes) => {
                form(out, "$extension", (kind, BASE64_STANDARD.encode(bytes)))
            }
        }
    }
}

impl<'de> Deserialize<'de> for Term<'_> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(TermVisitor(PhantomData))
    }
}

struct TermVisitor<'a>(PhantomData<Term<'a>>);

fn read_form<'de, 'a, A: MapAccess<'de>>(name: &str, map: &mut A) -> Result<Term<'a>, A::Error> {
    let bytes =
        |text: String| BASE64_STANDARD.decode(text).map(Cow::Owned).map_err(de::Error::custom);
    Ok(match name {
        "$float" => Term::F64(map.next_value::<String>()?.parse().map_err(de::Error::custom)?),
        DUAL => Term::Dual(map.next_value()?),
        "$binary" => Term::Binary(bytes(map.next_value()?)?),
        "$map" => Term::Map(map.next_value()?),
        "$address" => Term::Address(map.next_value()?),
        "$belief" => Term::Belief(map.next_value()?),
        "$goal" => Term::Goal(map.next_value()?),
        "$intention" => Term::Intention(map.next_value()?),
        "$vector_clock" => Term::VectorClock(map.next_value()?),
        "$crdt_delta" => map.next_value().map(|(kind, delta)| Term::CrdtDelta(kind, delta))?,
        "$pattern" => Term::Pattern(map.next_value()?),
        "$embedding" => Term::Embedding(map.next_value()?),
        "$compressed" => map.next_value().map(|(method, inner)| Term::Compressed(method, inner))?,
        _ => map.next_value().and_then(|(kind, text)| Ok(Term::Extension(kind, bytes(text)?)))?,
    })
}

macro_rules! visit {
    ($($method:ident($($value:ident: $given:ty)?) => $term:expr;)*) => {
        $(fn $method<E>(self $(, $value: $given)?) -> Result<Term<'a>, E> { Ok($term) })*
    };
}

impl<'de, 'a> Visitor<'de> for TermVisitor<'a> {
    type Value = Term<'a>;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a term")
    }

    visit! {
        visit_unit() => Term::Nil;
        visit_none() => Term::Nil;
        visit_bool(truth: bool) => Term::Bool(truth);
        visit_i64(value: i64) => Term::Int(value);
        visit_u64(value: u64) => value.into();
        visit_f32(value: f32) => Term::F32(value);
        visit_f64(value: f64) => Term::F64(value);
        visit_str(text: &str) => Term::String(text.to_owned().into());
        visit_bytes(bytes: &[u8]) => Term::Binary(bytes.to_owned().into());
    }

    fn visit_some<D: Deserializer<'de>>(self, input: D) -> Result<Term<'a>, D::Error> {
        Term::deserialize(input)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Term<'a>, A::Error> {
        std::iter::from_fn(|| list.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Term::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Term<'a>, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = map.next_key::<Term<'a>>()? {
            if let Some(name) =
                key.as_str().filter(|name| entries.is_empty() && FORMS.contains(name))
            {
                let term = read_form(name, &mut map)?;
                return match map.next_key::<de::IgnoredAny>()? {
                    None => Ok(term),
                    Some(_) => Err(de::Error::custom(format_args!(
                        "{name} must be its object's only member"
                    ))),
                };
            }
            entries.push((key, map.next_value()?));
        }
        Ok(Term::Map(entries))
    }
}
