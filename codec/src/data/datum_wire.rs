//! A [`Datum`] as bytes that need no type to be read, which is how parameters travel.

use super::{Datum, FieldType, MAX_DEPTH, Value};
use crate::cursor::{Cursor, write_bytes, write_len};
use crate::{Error, Result};

// The codes below these are those of `FieldType`.
const ENUM: u8 = 0x20;
const TEXT: u8 = 0x21;
const BYTES: u8 = 0x22;
const LIST: u8 = 0x24;
const STRUCT: u8 = 0x25;

/// Names are shown without quotes, so they must be safe to print.
fn parse_name<'a>(body: &mut Cursor<'a>) -> Result<&'a str> {
    let name = body.long_text()?;
    if name.contains(char::is_control) {
        return Err(body.malformed("a name has a control character"));
    }
    Ok(name)
}

impl Datum {
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        let mut sized = |code, bytes: &[u8]| {
            out.push(code);
            write_bytes(bytes, out);
        };
        match self {
            Self::Scalar(value) => {
                out.push(value.field_type() as u8);
                out.extend(&value.to_raw().to_be_bytes()[8 - value.field_type().size()..]);
            }
            Self::Enum(name) => sized(ENUM, name.as_bytes()),
            Self::Text(text) => sized(TEXT, text.as_bytes()),
            Self::Bytes(bytes) => sized(BYTES, bytes),
            Self::List(items) => {
                out.push(LIST);
                write_len(items.len(), out);
                items.iter().for_each(|item| item.write(out));
            }
            Self::Struct(members) => {
                out.push(STRUCT);
                write_len(members.len(), out);
                for (name, value) in members {
                    write_bytes(name.as_bytes(), out);
                    value.write(out);
                }
            }
        }
    }

    pub(crate) fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        Self::parse_at(body, 0)
    }

    fn parse_at(body: &mut Cursor<'_>, depth: usize) -> Result<Self> {
        Error::check_size("the depth of a value", depth, MAX_DEPTH)?;
        Ok(match body.u8()? {
            ENUM => Self::Enum(parse_name(body)?.into()),
            TEXT => Self::Text(body.long_text()?.into()),
            BYTES => Self::Bytes(body.bytes()?.into()),
            LIST => {
                let items = (0..body.length()?).map(|_| Self::parse_at(body, depth + 1));
                Self::List(items.collect::<Result<_>>()?)
            }
            STRUCT => {
                let len = body.length()?;
                let member = |_| Ok((parse_name(body)?.into(), Self::parse_at(body, depth + 1)?));
                Self::Struct((0..len).map(member).collect::<Result<_>>()?)
            }
            code => {
                let scalar = FieldType::from_code(code)
                    .ok_or(Error::Unknown { what: "value type", code })?;
                let raw =
                    body.take(scalar.size())?.iter().fold(0, |raw, &it| raw << 8 | u64::from(it));
                Self::Scalar(Value::from_raw(scalar, raw))
            }
        })
    }
}
