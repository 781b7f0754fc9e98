//! Types as text, for people and command lines.

use std::fmt::{self, Display};
use std::str::FromStr;

use super::{DataType, EnumType, FieldSpec, FieldType, MAX_DEPTH, StructType};
use crate::{Error, Result};

impl Display for DataType {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(scalar) => write!(out, "{scalar}"),
            Self::Enum(variants) => {
                for (index, (name, number)) in (0..).zip(variants.variants()) {
                    write!(out, "{}{name}", if index == 0 { "enum(" } else { "|" })?;
                    if *number != index {
                        write!(out, "={number}")?;
                    }
                }
                write!(out, ")")
            }
            Self::Text(None) => write!(out, "text"),
            Self::Text(Some(max_len)) => write!(out, "text({max_len})"),
            Self::Bytes(None) => write!(out, "bytes"),
            Self::Bytes(Some(max_len)) => write!(out, "bytes({max_len})"),
            Self::Array(element, len) => write!(out, "{element}[{len}]"),
            Self::List(element, None) => write!(out, "{element}[]"),
            Self::List(element, Some(max_len)) => write!(out, "{element}[..{max_len}]"),
            Self::Struct(members) => {
                write!(out, "{{")?;
                for (index, member) in members.fields().iter().enumerate() {
                    write!(
                        out,
                        "{}{}: {member}",
                        if index == 0 { "" } else { ", " },
                        member.name()
                    )?;
                }
                write!(out, "}}")
            }
        }
    }
}

/// Shows the field's type.
impl Display for FieldSpec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.data_type.fmt(out)
    }
}

/// The text that is yet to be read. Each method gives None if that is not what it expects.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn skip(&mut self, prefix: &str) -> Option<()> {
        self.0 = self.0.trim_start().strip_prefix(prefix)?;
        Some(())
    }

    fn word(&mut self) -> Option<&'a str> {
        let text = self.0.trim_start();
        let end = text.find(|it: char| !(it.is_alphanumeric() || "_-".contains(it)));
        let (word, rest) = text.split_at(end.unwrap_or(text.len()));
        self.0 = rest;
        (!word.is_empty()).then_some(word)
    }

    fn number_before(&mut self, end: &str) -> Option<usize> {
        let number = self.word()?.parse().ok()?;
        self.skip(end).map(|()| number)
    }

    fn max_len(&mut self) -> Option<Option<usize>> {
        if self.skip("(").is_some() { self.number_before(")").map(Some) } else { Some(None) }
    }

    fn variants(&mut self) -> Option<EnumType> {
        self.skip("(")?;
        let mut variants = Vec::new();
        loop {
            let name = self.word()?;
            let is_numbered = self.skip("=").is_some();
            let number =
                if is_numbered { self.word()?.parse().ok()? } else { variants.len() as i32 };
            variants.push((name, number));
            if self.skip("|").or_else(|| self.skip(",")).is_none() {
                return self.skip(")").map(|()| EnumType::new(variants));
            }
        }
    }

    fn members(&mut self, depth: usize) -> Option<StructType> {
        let mut members = Vec::new();
        while self.skip("}").is_none() {
            if !members.is_empty() {
                self.skip(",")?;
            }
            let name = self.word()?;
            self.skip(":")?;
            members.push(FieldSpec::of(name, self.data_type(depth)?));
        }
        Some(StructType::new("", members))
    }

    /// `depth` is how many more levels are allowed.
    fn data_type(&mut self, depth: usize) -> Option<DataType> {
        let mut data_type = if self.skip("{").is_some() {
            self.members(depth.checked_sub(1)?)?.into()
        } else {
            match self.word()? {
                "text" => DataType::Text(self.max_len()?),
                "bytes" => DataType::Bytes(self.max_len()?),
                "enum" => self.variants()?.into(),
                name => (*FieldType::ALL.iter().find(|scalar| scalar.name() == name)?).into(),
            }
        };
        while data_type.depth() < depth && self.skip("[").is_some() {
            data_type = if self.skip("]").is_some() {
                data_type.list(None)
            } else if self.skip("..").is_some() {
                data_type.list(Some(self.number_before("]")?))
            } else {
                data_type.array(self.number_before("]")?)
            };
        }
        Some(data_type)
    }
}

impl FromStr for DataType {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parser = Parser(text);
        parser.data_type(MAX_DEPTH).filter(|_| parser.0.trim().is_empty()).ok_or_else(|| {
            Error::BadSchema(format!(
                "{:?} is not a type. The types are bool, i8 to i64, u8 to u64, f32, f64, text(MAX), \
                 bytes(MAX), enum(A|B) and {{x: f32, y: f32}}; add [N] for an array or [..MAX] for a list. \
                 They nest up to {MAX_DEPTH} deep",
                text.chars().take(80).collect::<String>()
            ))
        })
    }
}
