//! Where a topic's fields are in its data, and how they become a table's row.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use hivesync::data::{DataType, Datum, StructType};
use hivesync::limits::MAX_VALUES;
use hivesync::{FieldSpec, FieldType, Value};

use crate::stream::Row;

/// A format whose nested formats have been looked up.
#[derive(Debug)]
pub(super) struct Format {
    /// Its members, without padding.
    pub members: Vec<Member>,
    pub data_type: StructType,
    /// Its size in bytes, with padding.
    pub size: usize,
    /// How many members it has, with those of its nested formats.
    pub member_count: usize,
    /// The length of the longest dotted name in it.
    pub longest_name: usize,
    /// How many levels of formats it has.
    pub depth: usize,
}

#[derive(Debug)]
pub(super) struct Member {
    pub name: Arc<str>,
    pub offset: usize,
    pub element: Element,
    pub array_len: Option<usize>,
}

#[derive(Debug, Clone)]
pub(super) enum Element {
    Number(FieldType),
    /// This many characters.
    Text(usize),
    Nested(Arc<Format>),
}

/// Text up to its first NUL. A `?` stands for each byte that is not UTF-8, so the text never grows.
pub(super) fn text_of(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.split(|&byte| byte == 0).next().unwrap_or_default().utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| '?'));
    }
    text
}

fn number(field_type: FieldType, bytes: &[u8]) -> Value {
    let mut padded = [0; 8];
    padded[..field_type.size()].copy_from_slice(&bytes[..field_type.size()]);
    let bits = u64::from_le_bytes(padded);
    match field_type {
        FieldType::Bool => Value::Bool(bits != 0),
        FieldType::I8 => Value::I8(bits as i8),
        FieldType::U8 => Value::U8(bits as u8),
        FieldType::I16 => Value::I16(bits as i16),
        FieldType::U16 => Value::U16(bits as u16),
        FieldType::I32 => Value::I32(bits as i32),
        FieldType::U32 => Value::U32(bits as u32),
        FieldType::I64 => Value::I64(bits as i64),
        FieldType::F32 => Value::F32(f32::from_bits(bits as u32)),
        FieldType::F64 => Value::F64(f64::from_bits(bits)),
        _ => Value::U64(bits),
    }
}

impl Element {
    pub fn size(&self) -> usize {
        match self {
            Self::Number(field_type) => field_type.size(),
            Self::Text(len) => *len,
            Self::Nested(format) => format.size,
        }
    }

    fn datum(&self, bytes: &[u8]) -> Datum {
        match self {
            Self::Number(field_type) => Datum::Scalar(number(*field_type, bytes)),
            Self::Text(len) => Datum::Text(text_of(&bytes[..*len])),
            Self::Nested(format) => {
                let named = |member: &Member| (member.name.clone(), member.datum(bytes));
                Datum::Struct(format.members.iter().map(named).collect())
            }
        }
    }
}

impl Member {
    pub fn field(&self) -> FieldSpec {
        let element = match &self.element {
            Element::Number(field_type) => DataType::Scalar(*field_type),
            Element::Text(len) => DataType::Text(Some(*len)),
            Element::Nested(format) => DataType::Struct(format.data_type.clone()),
        };
        let field = FieldSpec::of(&*self.name, element);
        match self.array_len {
            Some(len) => field.array(len),
            None if self.is_timestamp() => field.with_unit("us"),
            None => field,
        }
    }

    fn is_timestamp(&self) -> bool {
        let is_u64 = matches!(self.element, Element::Number(FieldType::U64));
        &*self.name == "timestamp" && is_u64 && self.array_len.is_none()
    }

    /// The bytes from the start of each element on, given those of the member's format.
    fn elements<'a>(&'a self, bytes: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let start = move |index| self.offset + index * self.element.size();
        (0..self.array_len.unwrap_or(1)).map(move |index| &bytes[start(index)..])
    }

    fn datum(&self, bytes: &[u8]) -> Datum {
        match self.array_len {
            Some(_) => Datum::List(self.elements(bytes).map(|it| self.element.datum(it)).collect()),
            None => self.element.datum(&bytes[self.offset..]),
        }
    }
}

impl Format {
    /// Its size without the padding at its end, which a logger may leave out.
    fn unpadded_size(&self) -> usize {
        let Some(last) = self.members.last() else { return 0 };
        let end = last.offset + last.element.size() * last.array_len.unwrap_or(1);
        match &last.element {
            Element::Nested(format) => end - format.size + format.unpadded_size(),
            _ => end,
        }
    }

    fn append_values(&self, bytes: &[u8], row: &mut Row) {
        for member in &self.members {
            match &member.element {
                Element::Number(field_type) => {
                    row.numbers.extend(member.elements(bytes).map(|it| number(*field_type, it)));
                }
                Element::Nested(format) if member.array_len.is_none() => {
                    format.append_values(&bytes[member.offset..], row);
                }
                _ => row.others.push(member.datum(bytes)),
            }
        }
    }
}

/// The format of a topic, as a table.
#[derive(Debug)]
pub(super) struct Layout {
    pub fields: Arc<[FieldSpec]>,
    format: Arc<Format>,
    min_size: usize,
    timestamp_offset: usize,
}

impl Layout {
    /// Fails if no table can hold the format.
    pub fn new(format: Arc<Format>) -> Result<Self> {
        let timestamp = format.members.iter().find(|member| member.is_timestamp());
        let timestamp_offset = timestamp.context("it has no field `uint64_t timestamp`")?.offset;
        FieldSpec::of("topic", format.data_type.clone()).check()?;
        let mut fields = Vec::new();
        for field in format.data_type.fields() {
            field.clone().flatten(&mut fields);
        }
        let values: usize = fields.iter().map(FieldSpec::value_count).sum();
        ensure!(values <= MAX_VALUES, "its {values} values are past the limit of {MAX_VALUES}");
        let min_size = format.unpadded_size();
        Ok(Self { fields: fields.into(), format, min_size, timestamp_offset })
    }

    /// Whether data of this topic can have this size.
    pub fn fits(&self, bytes: &[u8]) -> bool {
        (self.min_size..=self.format.size).contains(&bytes.len())
    }

    pub fn timestamp_us(&self, bytes: &[u8]) -> Option<u64> {
        bytes.get(self.timestamp_offset..)?.first_chunk().copied().map(u64::from_le_bytes)
    }

    /// None unless the data [fits](Self::fits).
    pub fn row(&self, bytes: &[u8]) -> Option<Row> {
        self.fits(bytes).then(|| {
            let mut row =
                Row { fields: self.fields.clone(), numbers: Vec::new(), others: Vec::new() };
            self.format.append_values(bytes, &mut row);
            row
        })
    }
}
