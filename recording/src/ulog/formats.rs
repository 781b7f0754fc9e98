//! Parses the formats that a log defines, such as `pose:uint64_t timestamp;float[3] xyz;`.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use hivesync::FieldType;
use hivesync::data::StructType;
use hivesync::limits::{MAX_FIELD_NAME_BYTES, MAX_MEMBERS};

use super::layout::{Element, Format, Member};

const MAX_FORMATS: usize = 8192;
const MAX_TEXT_BYTES: usize = 1 << 20;
/// An array of a nested format takes two of the 32 levels that hivesync's types have.
const MAX_DEPTH: usize = 16;
/// What a record holds after the id of its topic.
const MAX_DATA_BYTES: usize = u16::MAX as usize - 2;

#[derive(Debug, Default)]
pub(super) struct Formats {
    texts: HashMap<String, Arc<str>>,
    text_bytes: usize,
    /// Failures are kept too, so that no format is parsed twice.
    parsed: HashMap<String, Result<Arc<Format>, String>>,
}

fn number_type(name: &str) -> Option<FieldType> {
    Some(match name {
        "bool" => FieldType::Bool,
        "int8_t" => FieldType::I8,
        "uint8_t" => FieldType::U8,
        "int16_t" => FieldType::I16,
        "uint16_t" => FieldType::U16,
        "int32_t" => FieldType::I32,
        "uint32_t" => FieldType::U32,
        "int64_t" => FieldType::I64,
        "uint64_t" => FieldType::U64,
        "float" => FieldType::F32,
        "double" => FieldType::F64,
        _ => return None,
    })
}

/// Splits `float[3]` into its element's type and its length.
fn split_array(type_text: &str) -> Option<(&str, Option<usize>)> {
    let Some((element, rest)) = type_text.split_once('[') else { return Some((type_text, None)) };
    Some((element, Some(rest.strip_suffix(']')?.parse().ok()?)))
}

impl Formats {
    /// Keeps the text, which may name formats that are yet to be defined. The first of a name holds.
    pub fn define(&mut self, name: &str, fields: &[u8]) -> Result<()> {
        if self.texts.contains_key(name) {
            return Ok(());
        }
        self.text_bytes += fields.len();
        ensure!(
            self.texts.len() < MAX_FORMATS && self.text_bytes <= MAX_TEXT_BYTES,
            "it is a ULog whose formats are past the limit of {MAX_FORMATS}, or of \
             {MAX_TEXT_BYTES} bytes together; log fewer topics"
        );
        self.texts.insert(name.into(), String::from_utf8_lossy(fields).into());
        Ok(())
    }

    pub fn get(&mut self, name: &str) -> Result<Arc<Format>> {
        self.get_nested(name, 1)
    }

    fn get_nested(&mut self, name: &str, level: usize) -> Result<Arc<Format>> {
        if let Some(known) = self.parsed.get(name) {
            return known.clone().map_err(|problem| anyhow!(problem));
        }
        ensure!(level <= MAX_DEPTH, too_deep());
        let Some(text) = self.texts.get(name).cloned() else {
            bail!("the log does not define the format {:?}", shown(name));
        };
        let format = self.parse(name, &text, level).map(Arc::new);
        let kept = format.as_ref().map(Arc::clone).map_err(ToString::to_string);
        self.parsed.insert(name.into(), kept);
        format
    }

    fn parse(&mut self, name: &str, text: &str, level: usize) -> Result<Format> {
        let mut members = Vec::new();
        let mut size = 0_usize;
        for field in text.split(';').map(str::trim).filter(|field| !field.is_empty()) {
            let member = self.parse_member(field, size, level)?;
            let member_size = member.element.size().saturating_mul(member.array_len.unwrap_or(1));
            size = size.saturating_add(member_size);
            ensure!(size <= MAX_DATA_BYTES, "its size is past the limit of {MAX_DATA_BYTES} bytes");
            let is_empty = match &member.element {
                Element::Nested(format) => format.members.is_empty() || member_size == 0,
                _ => member_size == 0,
            };
            if !is_empty && !member.name.starts_with("_padding") {
                members.push(member);
            }
        }
        assemble(name, members, size)
    }

    fn parse_member(&mut self, field: &str, offset: usize, level: usize) -> Result<Member> {
        let malformed = || format!("{:?} is not a type and a name", shown(field));
        let (type_text, name) = field.split_once(' ').with_context(malformed)?;
        let (type_name, mut array_len) = split_array(type_text).with_context(malformed)?;
        let is_word = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        ensure!(is_word || name.starts_with("_padding"), malformed());
        let element = match number_type(type_name) {
            Some(field_type) => Element::Number(field_type),
            None if type_name == "char" => Element::Text(array_len.take().unwrap_or(1)),
            None => Element::Nested(self.get_nested(type_name, level + 1)?),
        };
        Ok(Member { name: name.into(), offset, element, array_len })
    }
}

/// Checks the limits that keep a short text from standing for a huge type.
fn assemble(name: &str, members: Vec<Member>, size: usize) -> Result<Format> {
    let mut member_count = members.len();
    let mut longest_name = 0;
    let mut depth = 1;
    for member in &members {
        longest_name = longest_name.max(member.name.len());
        if let Element::Nested(nested) = &member.element {
            member_count += nested.member_count;
            longest_name = longest_name.max(member.name.len() + 1 + nested.longest_name);
            depth = depth.max(1 + nested.depth);
        }
    }
    ensure!(depth <= MAX_DEPTH, too_deep());
    ensure!(member_count <= MAX_MEMBERS, "its fields are past the limit of {MAX_MEMBERS}");
    ensure!(
        longest_name <= MAX_FIELD_NAME_BYTES,
        "a field's name is past the limit of {MAX_FIELD_NAME_BYTES} bytes"
    );
    let data_type = StructType::new(name, members.iter().map(Member::field));
    Ok(Format { members, data_type, size, member_count, longest_name, depth })
}

fn too_deep() -> String {
    format!("its formats hold each other, or are nested past the limit of {MAX_DEPTH} levels")
}

fn shown(text: &str) -> String {
    text.chars().take(80).collect()
}
