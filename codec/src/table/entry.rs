//! A field's entry in a CATALOG or DEFINE frame.
//!
//! A field that the first release could describe keeps that release's entry, so its bridges can still
//! carry it. Any other has an *extended* entry, which is a marker and the field's general form.

use crate::cursor::Cursor;
use crate::data::{FieldSpec, FieldType};
use crate::{Error, Result};

const EXTENDED: u8 = 0x0F;
const IS_ARRAY: u8 = 0x10;
const HAS_RESOLUTION: u8 = 0x20;
const HAS_UUID: u8 = 0x40;
const IS_TRAJECTORY: u8 = 0x80;

fn is_first_release(scalar: FieldType) -> bool {
    scalar as u8 <= FieldType::Bool as u8
}

pub(super) fn is_extended(field: &FieldSpec) -> bool {
    !(field.is_numeric() && is_first_release(field.field_type()))
        || field.unit().is_some()
        || field.description().is_some()
}

/// The field has passed a catalog's checks, so its lengths fit their bytes.
pub(super) fn write(field: &FieldSpec, out: &mut Vec<u8>) {
    if is_extended(field) {
        out.push(EXTENDED);
        return field.write(out);
    }
    let flags = field.field_type() as u8
        | field.array_len().map_or(0, |_| IS_ARRAY)
        | field.resolution.map_or(0, |_| HAS_RESOLUTION)
        | field.uuid.map_or(0, |_| HAS_UUID)
        | if field.is_trajectory { IS_TRAJECTORY } else { 0 };
    out.extend([flags, field.name.len() as u8]);
    out.extend(field.name.as_bytes());
    if let Some(len) = field.array_len() {
        out.extend((len as u16).to_be_bytes());
    }
    if let Some(resolution) = field.resolution {
        out.extend(resolution.to_be_bytes());
    }
    if let Some(uuid) = field.uuid {
        out.extend(uuid);
    }
}

pub(super) fn parse(body: &mut Cursor<'_>) -> Result<FieldSpec> {
    let flags = body.u8()?;
    if flags == EXTENDED {
        return FieldSpec::parse(body);
    }
    let code = flags & !(IS_ARRAY | HAS_RESOLUTION | HAS_UUID | IS_TRAJECTORY);
    let scalar = FieldType::from_code(code).filter(|&scalar| is_first_release(scalar));
    let scalar = scalar.ok_or(Error::Unknown { what: "field type", code })?;
    let mut field = FieldSpec::new(body.short_text()?, scalar);
    field.is_trajectory = flags & IS_TRAJECTORY != 0;
    if flags & IS_ARRAY != 0 {
        field = field.array(body.u16()?.into());
    }
    if flags & HAS_RESOLUTION != 0 {
        field.resolution = Some(f64::from_bits(body.u64()?));
    }
    if flags & HAS_UUID != 0 {
        field.uuid = Some(*body.array()?);
    }
    Ok(field)
}
