//! Terms into Rust values, which may borrow text and bytes from the input.

use std::borrow::Cow;
use std::fmt::Display;

use serde::de::value::{MapAccessDeserializer, MapDeserializer, SeqDeserializer};
use serde::de::{self, IntoDeserializer, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};

use super::json::DUAL;
use super::{Term, to_term};
use crate::{Error, Result};

/// The value that `term` stands for. Compression is seen through.
pub fn from_term<'a, T: Deserialize<'a>>(term: Term<'a>) -> Result<T> {
    T::deserialize(Source::new(term))
}

/// The value that these bytes stand for, read within the default [`Limits`](super::Limits).
pub fn from_bytes<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    from_term(Term::parse(bytes)?)
}

impl de::Error for Error {
    fn custom<T: Display>(problem: T) -> Self {
        Self::unfit(problem)
    }
}

struct Source<'a>(Term<'a>);

impl<'a> Source<'a> {
    fn new(term: Term<'a>) -> Self {
        match term {
            Term::Compressed(_, inner) => Self::new(*inner),
            term => Self(term),
        }
    }
}

impl<'a> IntoDeserializer<'a, Error> for Source<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

fn map<'a>(
    entries: Vec<(Term<'a>, Term<'a>)>,
) -> MapDeserializer<'a, impl Iterator<Item = (Source<'a>, Source<'a>)>, Error> {
    MapDeserializer::new(
        entries.into_iter().map(|(key, value)| (Source::new(key), Source::new(value))),
    )
}

impl<'a> Deserializer<'a> for Source<'a> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        match self.0 {
            Term::Nil => visitor.visit_unit(),
            Term::Bool(truth) => visitor.visit_bool(truth),
            Term::Int(value) => visitor.visit_i64(value),
            Term::Unsigned(value) => visitor.visit_u64(value),
            Term::F32(value) => visitor.visit_f32(value),
            Term::F64(value) => visitor.visit_f64(value),
            Term::Atom(Cow::Borrowed(text)) | Term::String(Cow::Borrowed(text)) => {
                visitor.visit_borrowed_str(text)
            }
            Term::Atom(Cow::Owned(text)) | Term::String(Cow::Owned(text)) => {
                visitor.visit_string(text)
            }
            Term::Binary(Cow::Borrowed(bytes)) => visitor.visit_borrowed_bytes(bytes),
            Term::Binary(Cow::Owned(bytes)) => visitor.visit_byte_buf(bytes),
            Term::List(terms) | Term::Tuple(terms) => {
                SeqDeserializer::new(terms.into_iter().map(Source::new)).deserialize_any(visitor)
            }
            Term::Map(entries) => map(entries).deserialize_any(visitor),
            Term::Dual(dual) => {
                let pair = Term::List(vec![Term::F64(dual.value), Term::F64(dual.rate)]);
                map(vec![(DUAL.into(), pair)]).deserialize_any(visitor)
            }
            // The other kinds take the forms that they have in JSON.
            special => Source(to_term(&special)?).deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value> {
        if self.0 == Term::Nil { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match self.0 {
            Term::Atom(variant) | Term::String(variant) => {
                visitor.visit_enum(variant.into_deserializer())
            }
            Term::Map(entries) if entries.len() == 1 => {
                visitor.visit_enum(MapAccessDeserializer::new(map(entries)))
            }
            _ => self.deserialize_any(visitor),
        }
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf unit
        unit_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}
