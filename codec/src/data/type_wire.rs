//! A field's description as bytes, in a form that has room to grow.
//!
//! A field is its name, its type and a list of attributes. A reader skips an attribute that it does
//! not know, and reports a type that it does not know as [`Error::Unknown`].

use super::{DataType, EnumType, FieldSpec, FieldType, MAX_DEPTH, MAX_MEMBERS, StructType};
use crate::cursor::{Cursor, write_bytes, write_len};
use crate::{Error, Result};

// The codes below these are those of `FieldType`.
const ENUM: u8 = 0x20;
const TEXT: u8 = 0x21;
const BYTES: u8 = 0x22;
const ARRAY: u8 = 0x23;
const LIST: u8 = 0x24;
const STRUCT: u8 = 0x25;

const END: u8 = 0;
const UNIT: u8 = 1;
const DESCRIPTION: u8 = 2;
const RESOLUTION: u8 = 3;
const UUID: u8 = 4;
const TRAJECTORY: u8 = 5;

fn write_type(data_type: &DataType, out: &mut Vec<u8>) {
    let mut start = |code, len: usize| {
        out.push(code);
        write_len(len, out);
    };
    match data_type {
        DataType::Scalar(scalar) => out.push(*scalar as u8),
        DataType::Enum(variants) => {
            start(ENUM, variants.variants().len());
            for (name, number) in variants.variants() {
                write_bytes(name.as_bytes(), out);
                out.extend(number.to_be_bytes());
            }
        }
        DataType::Text(max_len) => start(TEXT, max_len.unwrap_or(0)),
        DataType::Bytes(max_len) => start(BYTES, max_len.unwrap_or(0)),
        DataType::Array(element, len) => {
            start(ARRAY, *len);
            write_type(element, out);
        }
        DataType::List(element, max_len) => {
            start(LIST, max_len.unwrap_or(0));
            write_type(element, out);
        }
        DataType::Struct(members) => {
            start(STRUCT, members.fields().len());
            write_bytes(members.name().as_bytes(), out);
            members.fields().iter().for_each(|member| member.write(out));
        }
    }
}

fn parse_type(body: &mut Cursor<'_>, depth: usize) -> Result<DataType> {
    let code = body.u8()?;
    if let Some(scalar) = FieldType::from_code(code) {
        return Ok(scalar.into());
    }
    if !(ENUM..=STRUCT).contains(&code) {
        return Err(Error::Unknown { what: "field type", code });
    }
    let len = body.length()?;
    let max_len = (len != 0).then_some(len);
    Error::check_size("the depth of a type", depth + usize::from(code >= ARRAY), MAX_DEPTH)?;
    Ok(match code {
        ENUM => {
            let variants = (0..len).map(|_| Ok((body.long_text()?, body.u32()? as i32)));
            EnumType::new(variants.collect::<Result<Vec<_>>>()?).into()
        }
        TEXT => DataType::Text(max_len),
        BYTES => DataType::Bytes(max_len),
        ARRAY => parse_type(body, depth + 1)?.array(len),
        LIST => parse_type(body, depth + 1)?.list(max_len),
        _ => {
            Error::check_size("the number of a struct's members", len, MAX_MEMBERS)?;
            let name = body.long_text()?;
            let members = (0..len).map(|_| parse_field(body, depth + 1));
            StructType::new(name, members.collect::<Result<Vec<_>>>()?).into()
        }
    })
}

fn parse_field(body: &mut Cursor<'_>, depth: usize) -> Result<FieldSpec> {
    let name = body.long_text()?;
    let mut field = FieldSpec::of(name, parse_type(body, depth)?);
    loop {
        let attribute = body.u8()?;
        if attribute == END {
            return Ok(field);
        }
        let bytes = body.bytes()?;
        let mut value = Cursor::new(bytes, "field attribute");
        match attribute {
            UNIT => field = field.with_unit(value.text(bytes.len())?),
            DESCRIPTION => field = field.with_description(value.text(bytes.len())?),
            RESOLUTION => field.resolution = Some(f64::from_bits(value.u64()?)),
            UUID => field.uuid = Some(*value.array()?),
            TRAJECTORY => field.is_trajectory = true,
            _ => {}
        }
    }
}

impl FieldType {
    pub(crate) fn from_code(code: u8) -> Option<Self> {
        Self::ALL.iter().copied().find(|&scalar| scalar as u8 == code)
    }
}

impl FieldSpec {
    /// Appends the field's description.
    pub(crate) fn write(&self, out: &mut Vec<u8>) {
        write_bytes(self.name.as_bytes(), out);
        write_type(&self.data_type, out);
        let resolution = self.resolution.map(f64::to_be_bytes);
        let attributes = [
            (UNIT, self.unit().map(str::as_bytes)),
            (DESCRIPTION, self.description().map(str::as_bytes)),
            (RESOLUTION, resolution.as_ref().map(|bytes| &bytes[..])),
            (UUID, self.uuid.as_ref().map(|bytes| &bytes[..])),
            (TRAJECTORY, self.is_trajectory.then_some(&[][..])),
        ];
        for (attribute, value) in attributes {
            if let Some(value) = value {
                out.push(attribute);
                write_bytes(value, out);
            }
        }
        out.push(END);
    }

    /// Reads and checks what [`FieldSpec::write`] has written.
    pub(crate) fn parse(body: &mut Cursor<'_>) -> Result<Self> {
        let field = parse_field(body, 0)?;
        field.check().map(|()| field)
    }
}
