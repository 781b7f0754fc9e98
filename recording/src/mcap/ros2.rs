//! Names, tables and opaque bytes in the forms that ROS 2 accepts.

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use hivesync::data::{DataType, Datum, FieldSpec, Plan, Schema, StructType, cdr};
use hivesync::dynamic;
use xxhash_rust::xxh3::xxh3_64;

use crate::cdr_types::field_like;
use crate::stream::{Row, StreamKind};

/// How deeply dotted names are nested. Further dots become underscores.
const MAX_NESTING: usize = 8;

/// The header of little-endian CDR.
const CDR_HEADER: [u8; 4] = [0, 1, 0, 0];

/// The runs of ASCII letters and digits.
fn words(name: &str) -> impl Iterator<Item = &str> {
    name.split(|letter: char| !letter.is_ascii_alphanumeric()).filter(|word| !word.is_empty())
}

/// The words with an underscore between them, and a letter first.
fn identifier(name: &str) -> String {
    let joined = words(name).collect::<Vec<_>>().join("_");
    match joined.starts_with(|first: char| first.is_ascii_alphabetic()) {
        true => joined,
        false => format!("x{joined}"),
    }
}

/// `wanted`, with a number after it if it is taken.
fn unused(wanted: &str, taken: &mut HashSet<String>) -> String {
    let mut name = wanted.to_owned();
    let mut number = 1;
    while !taken.insert(name.clone()) {
        // Numbers from the count on are hardly taken, so many names that are alike cost no more.
        number = if number < 9 { number + 1 } else { taken.len().max(number + 1) };
        name = format!("{wanted}_{number}");
    }
    name
}

/// The stream's topic in a bag. `rover:arm/joints` is `/rover/arm/joints`.
pub fn topic_name(name: &str, kind: StreamKind, taken: &mut HashSet<String>) -> String {
    let mut topic = String::from(if kind == StreamKind::Param { "/parameters" } else { "" });
    for part in name.split(['/', ':']) {
        topic = format!("{topic}/{}", identifier(part));
    }
    unused(&topic, taken)
}

/// A struct whose name differs from that of any other, since readers know a bag's types by name.
pub fn named_struct(name: &str, members: Vec<FieldSpec>) -> DataType {
    let mut camel_case = String::new();
    for word in words(&identifier(name)) {
        camel_case += &word[..1].to_ascii_uppercase();
        camel_case += &word[1..];
    }
    camel_case.truncate(100);
    let described = |member: &FieldSpec| format!("{} {member};", member.name());
    let hash = xxh3_64(members.iter().map(described).collect::<String>().as_bytes()) as u32;
    StructType::new(format!("hivesync/msg/{camel_case}X{hash:08x}"), members).into()
}

fn ros_type(name: &str, data_type: &DataType) -> DataType {
    match data_type {
        DataType::Array(element, len) => ros_type(name, element).array(*len),
        DataType::List(element, max_len) => ros_type(name, element).list(*max_len),
        DataType::Struct(members) => {
            let members: Vec<_> = members.fields().iter().map(|it| (it.name(), it)).collect();
            nested(name, &members, MAX_NESTING)
        }
        other => other.clone(),
    }
}

/// A struct of these fields, each with the rest of its dotted name. Only neighbours are put into a
/// common struct, so that the order stays, and with it the bytes.
fn nested(name: &str, fields: &[(&str, &FieldSpec)], depth: usize) -> DataType {
    fn split(rest: &str, depth: usize) -> Option<(&str, &str)> {
        rest.split_once('.').filter(|_| depth < MAX_NESTING)
    }
    let head = |rest| split(rest, depth).map(|parts| parts.0);
    let mut taken = HashSet::new();
    let mut member_name = |name: &str| unused(&identifier(name).to_ascii_lowercase(), &mut taken);
    let mut members = Vec::new();
    for group in
        fields.chunk_by(|left, right| head(left.0).is_some_and(|it| Some(it) == head(right.0)))
    {
        let (rest, field) = group[0];
        members.push(match head(rest) {
            None => field_like(field, &member_name(rest), ros_type(rest, field.data_type())),
            Some(head) => {
                let inner: Vec<_> =
                    group.iter().map(|it| (&it.0[head.len() + 1..], it.1)).collect();
                FieldSpec::of(member_name(head), nested(head, &inner, depth + 1))
            }
        });
    }
    named_struct(name, members)
}

/// The schema of a table's ticks. `pose.x` is the member `x` of the member `pose`.
pub fn table_schema(table: &str, fields: &[FieldSpec]) -> Result<Schema> {
    ensure!(!fields.is_empty(), "it has no fields");
    let named: Vec<_> = fields.iter().map(|field| (field.name(), field)).collect();
    Ok(Schema::of(&nested(table, &named, 0))?)
}

/// Encodes and decodes a table's ticks. CDR has no marks around a struct, so the fields one after
/// another have the bytes that [`table_schema`] describes.
#[derive(Debug)]
pub struct CdrRows {
    fields: Arc<[FieldSpec]>,
    member_names: Vec<Arc<str>>,
    plan: Plan,
}

impl CdrRows {
    /// For rows that have these fields.
    pub fn new(fields: Arc<[FieldSpec]>) -> Result<Self> {
        let member_names: Vec<Arc<str>> =
            (0..fields.len()).map(|index| format!("f{index}").into()).collect();
        let members = member_names.iter().zip(fields.iter());
        let members =
            members.map(|(name, field)| FieldSpec::of(&**name, field.data_type().clone()));
        let flat = DataType::from(StructType::new("Row", members));
        FieldSpec::of("row", flat.clone()).check()?;
        Ok(Self { plan: Plan::between("", &flat, &flat)?, fields, member_names })
    }

    /// The row as a CDR message.
    pub fn encode(&self, row: &dynamic::Row) -> Result<Vec<u8>> {
        let mut members = Vec::with_capacity(self.member_names.len());
        for (name, value) in self.member_names.iter().zip(row.iter()) {
            members.push((name.clone(), value.to_datum()?));
        }
        Ok(cdr::to_vec(&Datum::Struct(members), &self.plan)?)
    }

    pub(crate) fn decode(&self, bytes: &[u8]) -> Result<Row> {
        let mut datum = Datum::default();
        cdr::from_bytes(bytes, &mut datum, &self.plan)?;
        let Datum::Struct(members) = datum else { bail!("it is no struct") };
        Ok(Row::new(self.fields.clone(), members.into_iter().map(|member| member.1)))
    }
}

/// The schema of messages that wrap bytes which ROS 2 could not decode.
pub fn wrapper_schema() -> Result<Schema> {
    Ok(Schema::new("hivesync/msg/Bytes", "ros2msg", "uint8[] data\n")?)
}

/// What goes before `len` bytes to wrap them.
pub fn wrapper_header(len: usize) -> Vec<u8> {
    [CDR_HEADER, (len as u32).to_le_bytes()].concat()
}

pub fn unwrapped(message: &[u8]) -> Result<&[u8]> {
    let content = || {
        let (len, rest) = message.strip_prefix(&CDR_HEADER)?.split_first_chunk()?;
        rest.get(..u32::from_le_bytes(*len) as usize)
    };
    content().context("it is not the bytes that its schema describes")
}
