//! Fills a ROS message from the fields of a table or a topic.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use hivesync::data::{DataType, Datum, FieldSpec, FieldType, Plan, StructType, Time, cdr};
use hivesync_recording::datum_text;

use crate::config::FieldSource;
use crate::types::{MessageType, leaves};

#[derive(Debug)]
enum Part {
    Field(String),
    Element(String, usize),
    Constant(Datum),
    Stamp,
    List(Vec<Self>),
    Struct(Vec<(Arc<str>, Self)>),
}

/// How well the fields fit. Less is better.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fit {
    /// The fields for which the message has no member.
    pub unused: usize,
    /// The members that get a default although the message means little without them.
    pub missing: usize,
    /// The numbers that change their type.
    converted: usize,
    /// The other members that get a default.
    defaulted: usize,
}

#[derive(Debug)]
pub struct Mapping {
    source_plan: Plan,
    root: Part,
    pub fit: Fit,
}

/// How many conversions of numbers it takes to write one type as the other. None if it cannot be done.
pub fn conversions(from: &DataType, to: &DataType) -> Option<usize> {
    use DataType::{Array, Bytes, List, Scalar, Struct, Text};
    let byte = FieldType::U8.into();
    match (from, to) {
        (Scalar(from), Scalar(to)) if from == to => Some(0),
        (Scalar(FieldType::Bool), _) | (_, Scalar(FieldType::Bool)) => None,
        (Scalar(from), Scalar(to)) => (to.is_float() || !from.is_float()).then_some(1),
        (Text(_), Text(_)) | (Bytes(_), Bytes(_)) => Some(0),
        (Array(_, from_len), Array(_, to_len)) if from_len != to_len => None,
        (Array(from, _), Array(to, _) | List(to, _)) | (List(from, _), List(to, _)) => {
            conversions(from, to)
        }
        (Array(from, _) | List(from, _), Bytes(_)) => conversions(from, &byte),
        (Bytes(_), List(to, _)) => conversions(&byte, to),
        (Struct(from), Struct(to)) if from.fields().len() == to.fields().len() => {
            let convert = |member: &FieldSpec| {
                let same = from.fields().iter().find(|field| field.name() == member.name())?;
                conversions(same.data_type(), member.data_type())
            };
            to.fields().iter().map(convert).sum()
        }
        _ => None,
    }
}

/// Whether ROS programs often leave such a member at its default.
fn may_be_left_out(path: &str, data_type: &DataType) -> bool {
    matches!(data_type, DataType::List(..) | DataType::Bytes(_))
        || path.starts_with("layout.")
        || ["frame_id", "variance", ".x", ".y", ".z"].iter().any(|end| path.ends_with(end))
}

fn join(prefix: &str, name: &str) -> String {
    if prefix.is_empty() { name.into() } else { format!("{prefix}.{name}") }
}

struct Builder<'a> {
    fields: BTreeMap<&'a str, &'a DataType>,
    target: &'a MessageType,
    /// What the settings say, until it has been used.
    given: BTreeMap<&'a str, &'a FieldSource>,
    used: BTreeSet<&'a str>,
    fit: Fit,
}

impl Builder<'_> {
    fn has_fields_in(&self, prefix: &str) -> bool {
        self.fields
            .keys()
            .any(|name| name.strip_prefix(prefix).is_some_and(|it| it.starts_with('.')))
    }

    /// A field, or an element such as `angles[2]`.
    fn field(&mut self, name: &str, wanted: &DataType) -> Result<Part> {
        let indexed = name.strip_suffix(']').and_then(|it| it.rsplit_once('['));
        let indexed = indexed.and_then(|(field, digits)| Some((field, digits.parse().ok()?)));
        let indexed = indexed.filter(|_| !self.fields.contains_key(name));
        let field = indexed.map_or(name, |(field, _)| field);
        let (&field, &field_type) = self
            .fields
            .get_key_value(field)
            .with_context(|| format!("there is no field {field:?}"))?;
        let (part, given) = match (indexed, field_type) {
            (None, _) => (Part::Field(field.into()), field_type),
            (Some((_, index)), DataType::Array(element, len)) if index < *len => {
                (Part::Element(field.into(), index), &**element)
            }
            (Some((_, index)), DataType::List(element, _)) => {
                (Part::Element(field.into(), index), &**element)
            }
            _ => bail!("the field {field:?} is {field_type}, so there is no {name:?}"),
        };
        self.fit.converted += conversions(given, wanted)
            .with_context(|| format!("it is {wanted}, and the field {name:?} is {given}"))?;
        self.used.insert(field);
        Ok(part)
    }

    fn list(&mut self, names: &[String], wanted: &DataType) -> Result<Part> {
        let byte = DataType::from(FieldType::U8).into();
        let element = match wanted {
            DataType::Array(element, len) if *len == names.len() => element,
            DataType::List(element, _) => element,
            DataType::Bytes(_) => &byte,
            _ => bail!("it is {wanted}, and {} fields are given", names.len()),
        };
        Ok(Part::List(names.iter().map(|name| self.field(name, element)).collect::<Result<_>>()?))
    }

    /// `path` names the member in the message, and `field` the field that fills it by default.
    fn member(
        &mut self,
        owner: &StructType,
        member: &FieldSpec,
        path: &str,
        field: &str,
    ) -> Result<Part> {
        let wanted = member.data_type();
        let given = self.given.remove(path);
        let part = match (given, wanted) {
            (Some(FieldSource::Constant(json)), _) => {
                datum_text::parse(json, wanted).and_then(|value| {
                    let value = self.target.completed(value, wanted);
                    Ok(Part::Constant(value.convert(member)?))
                })
            }
            (Some(FieldSource::Fields(names)), _) => self.list(names, wanted),
            (Some(FieldSource::Field(prefix)), DataType::Struct(members))
                if self.has_fields_in(prefix) =>
            {
                return self.structure(members, path, prefix);
            }
            (Some(FieldSource::Field(name)), _) => self.field(name, wanted),
            (None, DataType::Struct(members)) => {
                let is_stamp =
                    ["header.stamp", "stamp"].contains(&path) && members.name().ends_with("/Time");
                let is_given = self.given.keys().any(|name| name.starts_with(path));
                if is_stamp && !is_given && !self.has_fields_in(field) {
                    return Ok(Part::Stamp);
                }
                return self.structure(members, path, field);
            }
            (None, _) if self.fields.contains_key(field) => self.field(field, wanted),
            (None, _) => {
                match may_be_left_out(path, wanted) {
                    true => self.fit.defaulted += 1,
                    false => self.fit.missing += 1,
                }
                Ok(Part::Constant(self.target.default_of(owner, member)))
            }
        };
        part.with_context(|| format!("cannot fill the member {path:?}"))
    }

    fn structure(&mut self, members: &StructType, path: &str, prefix: &str) -> Result<Part> {
        let mut parts = Vec::new();
        for member in members.fields() {
            let (path, field) = (join(path, member.name()), join(prefix, member.name()));
            parts.push((member.name().into(), self.member(members, member, &path, &field)?));
        }
        Ok(Part::Struct(parts))
    }
}

impl Part {
    fn fill(&self, fields: &Datum, stamp: Time) -> Result<Datum> {
        let field = |name: &str| fields.get(name).with_context(|| format!("it has no {name:?}"));
        Ok(match self {
            Self::Field(name) => field(name)?.clone(),
            Self::Element(name, index) => match field(name)? {
                Datum::List(items) if *index < items.len() => items[*index].clone(),
                _ => bail!("its {name:?} has no element {index}"),
            },
            Self::Constant(value) => value.clone(),
            Self::Stamp => Datum::Struct(vec![
                ("sec".into(), stamp.sec.into()),
                ("nanosec".into(), stamp.nanosec.into()),
            ]),
            Self::List(parts) => Datum::List(
                parts.iter().map(|part| part.fill(fields, stamp)).collect::<Result<_>>()?,
            ),
            Self::Struct(parts) => {
                let fill =
                    |(name, part): &(Arc<str>, Self)| Ok((name.clone(), part.fill(fields, stamp)?));
                Datum::Struct(parts.iter().map(fill).collect::<Result<_>>()?)
            }
        })
    }
}

impl Mapping {
    /// A member that `given` does not name takes the field of its own name, or else its default.
    pub fn new(
        source: &StructType,
        target: &MessageType,
        given: &BTreeMap<String, FieldSource>,
    ) -> Result<Self> {
        let leaves = leaves(source);
        let mut builder = Builder {
            fields: leaves.iter().map(|leaf| (leaf.name(), leaf.data_type())).collect(),
            target,
            given: given.iter().map(|(path, source)| (&**path, source)).collect(),
            used: BTreeSet::new(),
            fit: Fit::default(),
        };
        let root = builder.structure(&target.members, "", "")?;
        if let Some(path) = builder.given.keys().next() {
            bail!("it has no member {path:?}");
        }
        ensure!(
            !builder.used.is_empty() || !given.is_empty(),
            "no field has the name of one of its members"
        );
        let fit = Fit { unused: leaves.len() - builder.used.len(), ..builder.fit };
        let source = DataType::from(source.clone());
        Ok(Self { source_plan: Plan::between("", &source, &source)?, root, fit })
    }

    /// The message for one tick or sample.
    pub fn fill(&self, source: &[u8], stamp: Time) -> Result<Datum> {
        let mut fields = Datum::default();
        cdr::from_bytes(source, &mut fields, &self.source_plan)?;
        self.root.fill(&fields, stamp)
    }
}
