//! Rust values into terms. A struct is a map with atoms for keys; an enum's variant is an atom, or
//! a map from that atom to its content.

use std::fmt::Display;

use serde::Serialize;
use serde::ser::{self, Serializer};

use super::json::DUAL;
use super::{Dual, Term};
use crate::{Error, Result};

type Owned = Term<'static>;

/// The term that stands for `value`.
pub fn to_term(value: &(impl Serialize + ?Sized)) -> Result<Term<'static>> {
    value.serialize(TermSerializer)
}

/// The bytes of the term that stands for `value`.
pub fn to_bytes(value: &(impl Serialize + ?Sized)) -> Result<Vec<u8>> {
    to_term(value)?.to_bytes()
}

impl ser::Error for Error {
    fn custom<T: Display>(problem: T) -> Self {
        Self::unfit(problem)
    }
}

fn atom(name: &'static str) -> Owned {
    Term::Atom(name.into())
}

/// A compound term that is being filled.
struct Parts {
    terms: Vec<Owned>,
    finish: fn(Vec<Owned>) -> Owned,
    variant: Option<&'static str>,
}

impl Parts {
    fn new(finish: fn(Vec<Owned>) -> Owned, variant: Option<&'static str>) -> Result<Self> {
        Ok(Self { terms: Vec::new(), finish, variant })
    }
}

fn map(keys_and_values: Vec<Owned>) -> Owned {
    let mut terms = keys_and_values.into_iter();
    Term::Map(std::iter::from_fn(|| terms.next().zip(terms.next())).collect())
}

fn dual(pair: Vec<Owned>) -> Owned {
    match pair[..] {
        [Term::F64(value), Term::F64(rate)] => Term::Dual(Dual { value, rate }),
        _ => Term::Tuple(pair),
    }
}

macro_rules! compound {
    ($($kind:ident { $($method:ident($($key:ident)?)),* })*) => {$(
        impl ser::$kind for Parts {
            type Ok = Owned;
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $($key: &'static str,)? value: &T) -> Result<()> {
                self.terms.extend([$(atom($key),)? to_term(value)?]);
                Ok(())
            })*

            fn end(self) -> Result<Owned> {
                let content = (self.finish)(self.terms);
                Ok(match self.variant {
                    Some(variant) => Term::Map(vec![(atom(variant), content)]),
                    None => content,
                })
            }
        }
    )*};
}

compound! {
    SerializeSeq { serialize_element() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeMap { serialize_key(), serialize_value() }
    SerializeStruct { serialize_field(key) }
    SerializeStructVariant { serialize_field(key) }
}

struct TermSerializer;

macro_rules! serialize {
    ($made:ty: $($method:ident($($argument:tt: $given:ty),*) => $body:expr;)*) => {
        $(fn $method(self, $($argument: $given),*) -> Result<$made> { $body })*
    };
}

impl Serializer for TermSerializer {
    type Ok = Owned;
    type Error = Error;
    type SerializeSeq = Parts;
    type SerializeTuple = Parts;
    type SerializeTupleStruct = Parts;
    type SerializeTupleVariant = Parts;
    type SerializeMap = Parts;
    type SerializeStruct = Parts;
    type SerializeStructVariant = Parts;

    serialize! { Owned:
        serialize_bool(truth: bool) => Ok(Term::Bool(truth));
        serialize_i8(value: i8) => Ok(Term::Int(value.into()));
        serialize_i16(value: i16) => Ok(Term::Int(value.into()));
        serialize_i32(value: i32) => Ok(Term::Int(value.into()));
        serialize_i64(value: i64) => Ok(Term::Int(value));
        serialize_u8(value: u8) => Ok(Term::Int(value.into()));
        serialize_u16(value: u16) => Ok(Term::Int(value.into()));
        serialize_u32(value: u32) => Ok(Term::Int(value.into()));
        serialize_u64(value: u64) => Ok(value.into());
        serialize_f32(value: f32) => Ok(Term::F32(value));
        serialize_f64(value: f64) => Ok(Term::F64(value));
        serialize_char(letter: char) => Ok(Term::String(letter.to_string().into()));
        serialize_str(text: &str) => Ok(Term::String(text.to_owned().into()));
        serialize_bytes(bytes: &[u8]) => Ok(Term::Binary(bytes.to_owned().into()));
        serialize_none() => Ok(Term::Nil);
        serialize_unit() => Ok(Term::Nil);
        serialize_unit_struct(_: &'static str) => Ok(Term::Nil);
        serialize_unit_variant(_: &'static str, _: u32, variant: &'static str) => Ok(atom(variant));
    }

    serialize! { Parts:
        serialize_seq(_: Option<usize>) => Parts::new(Term::List, None);
        serialize_tuple(_: usize) => Parts::new(Term::Tuple, None);
        serialize_tuple_struct(name: &'static str, _: usize) => Parts::new(if name == DUAL { dual } else { Term::Tuple }, None);
        serialize_tuple_variant(_: &'static str, _: u32, variant: &'static str, _: usize) => Parts::new(Term::Tuple, Some(variant));
        serialize_map(_: Option<usize>) => Parts::new(map, None);
        serialize_struct(_: &'static str, _: usize) => Parts::new(map, None);
        serialize_struct_variant(_: &'static str, _: u32, variant: &'static str, _: usize) => Parts::new(map, Some(variant));
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<Owned> {
        to_term(value)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        value: &T,
    ) -> Result<Owned> {
        to_term(value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Result<Owned> {
        Ok(Term::Map(vec![(atom(variant), to_term(value)?)]))
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}
