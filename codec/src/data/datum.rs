//! A value of any type, for programs that learn the type at run time.

use std::fmt::{self, Display};
use std::sync::Arc;

use super::scalar::with_scalar_type;
use super::{
    DataType, Decode, Encode, FieldSpec, FieldType, MAX_DECODED_VALUES, Plan, Scalar, Sink, Source,
    Value, cdr,
};
use crate::Result;

/// A value of any [`DataType`]. It displays much as JSON does.
///
/// Writing one converts it where nothing is lost: a number goes into any type that can hold it, text
/// can name an enum's variant, and a list of numbers can be bytes.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Datum {
    /// A number or a flag.
    Scalar(Value),
    /// An enum's variant, by its name.
    Enum(Arc<str>),
    /// Text.
    Text(String),
    /// Bytes.
    Bytes(Vec<u8>),
    /// An array's or a list's elements.
    List(Vec<Self>),
    /// A struct's members, each with its name.
    Struct(Vec<(Arc<str>, Self)>),
}

impl Default for Datum {
    /// A struct with no members. Reading replaces it with whatever is stored.
    fn default() -> Self {
        Self::Struct(Vec::new())
    }
}

impl Datum {
    /// The member of a struct that has this name. A dotted name reaches into nested structs.
    pub fn get(&self, name: &str) -> Option<&Self> {
        let Self::Struct(members) = self else { return None };
        members.iter().find_map(|(member, value)| match name.strip_prefix(&**member)? {
            "" => Some(value),
            rest => value.get(rest.strip_prefix('.')?),
        })
    }

    /// The nearest `f64`, if it is a number or a flag.
    pub fn to_f64(&self) -> Option<f64> {
        if let Self::Scalar(value) = self { Some(value.to_f64()) } else { None }
    }

    /// Its text, or its variant's name.
    pub fn as_str(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Enum(name) => Some(name),
            _ => None,
        }
    }

    /// Calls `each` with every number and flag in it, in order.
    pub fn each_scalar(&self, each: &mut impl FnMut(Value)) {
        match self {
            Self::Scalar(value) => each(*value),
            Self::List(items) => items.iter().for_each(|item| item.each_scalar(each)),
            Self::Struct(members) => members.iter().for_each(|(_, value)| value.each_scalar(each)),
            _ => {}
        }
    }

    /// The same value, converted to a field's type. It fails if the field cannot hold it.
    pub fn convert(&self, field: &FieldSpec) -> Result<Self> {
        let plan = Plan::between(field.name(), field.data_type(), field.data_type())?;
        let mut converted = Self::default();
        cdr::from_bytes(&cdr::to_vec(self, &plan)?, &mut converted, &plan)?;
        Ok(converted)
    }

    fn wrong_for(&self, plan: &Plan) -> crate::Error {
        let mut shown = self.to_string();
        if let Some((cut, _)) = shown.char_indices().nth(60) {
            shown.replace_range(cut.., "…");
        }
        plan.refuse(format_args!("{shown} is not a value of the type {}", plan.data_type()))
    }

    fn to_scalar(&self, scalar: FieldType) -> Option<Value> {
        if let Self::Scalar(value) = self { value.convert(scalar) } else { None }
    }

    fn encode_members<S: Sink>(
        members: &[(Arc<str>, Self)],
        fields: &[FieldSpec],
        sink: &mut S,
        plan: &Plan,
    ) -> Result<()> {
        let is_in_order = members.iter().map(|it| &*it.0).eq(fields.iter().map(FieldSpec::name));
        let is_unknown = |name: &str| !is_in_order && fields.iter().all(|it| it.name() != name);
        if let Some((name, _)) = members.iter().find(|(name, _)| is_unknown(name)) {
            return Err(plan.refuse(format_args!("it has no member {name:?}")));
        }
        sink.begin_struct(plan);
        for (index, (field, plan)) in fields.iter().zip(plan.members()).enumerate() {
            let mut candidates = members[if is_in_order { index } else { 0 }..].iter();
            let member = candidates.find(|(name, _)| **name == *field.name());
            member.ok_or_else(|| plan.refuse("no value was given for it"))?.1.encode(sink, plan)?;
        }
        Ok(())
    }

    fn read<S: Source>(source: &mut S, plan: &Plan) -> Result<Self> {
        Ok(match plan.data_type() {
            DataType::Scalar(scalar) => {
                Self::Scalar(with_scalar_type!(scalar, T => source.scalar::<T>(plan)?.into()))
            }
            DataType::Enum(variants) => {
                let number = source.variant(plan)?;
                Self::Enum(
                    variants.name_of(number).ok_or_else(|| plan.unknown_variant(number))?.clone(),
                )
            }
            DataType::Text(_) => Self::Text(source.text(plan)?.into()),
            DataType::Bytes(_) => Self::Bytes(source.bytes(plan)?.into()),
            DataType::Array(..) | DataType::List(..) => {
                let len = source.length(plan)?;
                crate::Error::check_size("the length of a list", len, MAX_DECODED_VALUES)?;
                let mut items = Vec::with_capacity(len);
                source.elements(plan, len, |source, plan, _| {
                    Self::read(source, plan).map(|item| items.push(item))
                })?;
                Self::List(items)
            }
            DataType::Struct(fields) => {
                let cursor = source.begin_struct(plan)?;
                let mut members = Vec::with_capacity(plan.members().len());
                for (field, plan) in fields.fields().iter().zip(plan.members()) {
                    if source.member(cursor, plan) {
                        members.push((field.name().into(), Self::read(source, plan)?));
                    }
                }
                source.end_struct(cursor);
                Self::Struct(members)
            }
        })
    }
}

impl Encode for Datum {
    fn encode<S: Sink>(&self, sink: &mut S, plan: &Plan) -> Result<()> {
        let wrong = || self.wrong_for(plan);
        match (plan.data_type(), self) {
            (&DataType::Scalar(scalar), _) => {
                let raw = self.to_scalar(scalar).ok_or_else(wrong)?.to_raw();
                with_scalar_type!(scalar, T => sink.scalar(plan, T::from_raw(raw)));
                Ok(())
            }
            (DataType::Enum(variants), _) => {
                let numbered = || self.to_scalar(FieldType::I32).map(|it| it.to_raw() as i32);
                let number = self.as_str().map_or_else(numbered, |name| variants.number_of(name));
                sink.variant(plan, number.ok_or_else(wrong)?)
            }
            (DataType::Text(_), Self::Text(text)) => sink.text(plan, text),
            (DataType::Bytes(_), Self::Bytes(bytes)) => sink.bytes(plan, bytes),
            (DataType::Bytes(_), Self::List(items)) => {
                let bytes =
                    items.iter().map(|it| Some(it.to_scalar(FieldType::U8)?.to_raw() as u8));
                sink.bytes(plan, &bytes.collect::<Option<Vec<_>>>().ok_or_else(wrong)?)
            }
            (DataType::Array(element, _), Self::Bytes(bytes))
                if **element == FieldType::U8.into() =>
            {
                sink.scalars(plan, bytes)
            }
            (DataType::Array(..) | DataType::List(..), Self::Bytes(bytes)) => {
                sink.elements(plan, bytes.len(), |sink, plan, index| {
                    Self::from(bytes[index]).encode(sink, plan)
                })
            }
            (DataType::Array(..) | DataType::List(..), Self::List(items)) => {
                sink.elements(plan, items.len(), |sink, plan, index| {
                    items[index].encode(sink, plan)
                })
            }
            (DataType::Struct(fields), Self::Struct(members)) => {
                Self::encode_members(members, fields.fields(), sink, plan)
            }
            _ => Err(wrong()),
        }
    }
}

impl Decode for Datum {
    /// An optional member that the writer does not have is left out.
    fn decode<S: Source>(&mut self, source: &mut S, plan: &Plan) -> Result<()> {
        *self = Self::read(source, plan)?;
        Ok(())
    }
}

/// As JSON quotes it.
fn write_quoted(out: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    out.write_str("\"")?;
    for letter in text.chars() {
        match letter {
            '"' | '\\' => write!(out, "\\{letter}"),
            '\n' => out.write_str("\\n"),
            _ if letter.is_control() => write!(out, "\\u{:04x}", u32::from(letter)),
            _ => write!(out, "{letter}"),
        }?;
    }
    out.write_str("\"")
}

impl Display for Datum {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn write_all<T>(
            out: &mut fmt::Formatter<'_>,
            brackets: [char; 2],
            items: &[T],
            write: impl Fn(&mut fmt::Formatter<'_>, &T) -> fmt::Result,
        ) -> fmt::Result {
            write!(out, "{}", brackets[0])?;
            for (index, item) in items.iter().enumerate() {
                out.write_str(if index == 0 { "" } else { "," })?;
                write(out, item)?;
            }
            write!(out, "{}", brackets[1])
        }
        match self {
            Self::Scalar(value) => write!(out, "{value}"),
            Self::Enum(name) => out.write_str(name),
            Self::Text(text) => write_quoted(out, text),
            Self::Bytes(bytes) => {
                write_all(out, ['[', ']'], bytes, |out, byte| write!(out, "{byte}"))
            }
            Self::List(items) => {
                write_all(out, ['[', ']'], items, |out, item| write!(out, "{item}"))
            }
            Self::Struct(members) => write_all(out, ['{', '}'], members, |out, (name, value)| {
                write!(out, "{name}:{value}")
            }),
        }
    }
}

impl<T: Scalar> From<T> for Datum {
    fn from(value: T) -> Self {
        Self::Scalar(value.into())
    }
}

impl From<Value> for Datum {
    fn from(value: Value) -> Self {
        Self::Scalar(value)
    }
}

impl From<&str> for Datum {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Datum {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl<T: Into<Self>> From<Vec<T>> for Datum {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

impl<T: Into<Self>, const N: usize> From<[T; N]> for Datum {
    fn from(items: [T; N]) -> Self {
        Vec::from(items).into()
    }
}
