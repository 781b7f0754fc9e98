//! A message type that is ready for use.

use anyhow::{Context, Result};
use hivesync::Data;
use hivesync::data::{DataType, Datum, FieldSpec, Plan, Schema, StructType, Time, cdr};
use hivesync_recording::datum_text;

use super::definition::{TypeDescription, short_name};
use super::hash::type_hash;

#[derive(Data, Debug, Default)]
struct StampedHeader {
    stamp: Time,
}

/// The places where a message may have its time. The other members are only skipped.
#[derive(Data, Debug, Default)]
struct Stamps {
    #[hivesync(default)]
    header: StampedHeader,
    #[hivesync(default)]
    stamp: Time,
}

#[derive(Debug)]
pub struct MessageType {
    pub description: TypeDescription,
    pub hash: String,
    pub members: StructType,
    plan: Plan,
    /// None if it has a `header` or a `stamp` that means something else.
    stamps_plan: Option<Plan>,
    skipping_plan: Plan,
}

/// The struct's numbers, texts and lists, by their dotted names.
pub fn leaves(members: &StructType) -> Vec<FieldSpec> {
    let mut leaves = Vec::new();
    members.fields().iter().for_each(|member| member.clone().flatten(&mut leaves));
    leaves
}

impl MessageType {
    pub fn new(description: TypeDescription) -> Result<Self> {
        Self::build(description, false)
    }

    /// The same bytes as a table can hold them, with a member in each struct.
    pub fn with_placeholders(&self) -> Result<Self> {
        Self::build(self.description.clone(), true)
    }

    fn build(description: TypeDescription, keeps_placeholders: bool) -> Result<Self> {
        let text = description.to_text(keeps_placeholders)?;
        let members = Schema::new(description.name(), "ros2msg", text)?.data_type()?;
        let data_type = DataType::from(members.clone());
        let nothing = StructType::new("Nothing", []).into();
        Ok(Self {
            hash: type_hash(&description),
            plan: Plan::between("", &data_type, &data_type)?,
            stamps_plan: Plan::between("", &Stamps::data_type(), &data_type).ok(),
            skipping_plan: Plan::between("", &nothing, &data_type)?,
            description,
            members,
        })
    }

    pub fn name(&self) -> &str {
        self.description.name()
    }

    /// Checks that `message` has every member, without copying any. Returns its stamp, if that is set.
    pub fn check(&self, message: &[u8]) -> Result<Option<i64>> {
        let Some(plan) = &self.stamps_plan else {
            cdr::from_bytes(message, &mut Datum::default(), &self.skipping_plan)?;
            return Ok(None);
        };
        let mut stamps = Stamps::default();
        cdr::from_bytes(message, &mut stamps, plan)?;
        Ok([stamps.header.stamp, stamps.stamp].map(Time::to_ns).into_iter().find(|ns| *ns != 0))
    }

    pub fn decode(&self, message: &[u8]) -> Result<Datum> {
        let mut value = Datum::default();
        cdr::from_bytes(message, &mut value, &self.plan)?;
        Ok(value)
    }

    pub fn encode(&self, value: &Datum) -> Result<Vec<u8>> {
        Ok(cdr::to_vec(value, &self.plan)?)
    }

    /// What a member of the struct `owner` is when nobody sets it. Only a number's default is honoured.
    pub fn default_of(&self, owner: &StructType, member: &FieldSpec) -> Datum {
        let declared = || {
            let owner = short_name(owner.name()).ok()?;
            let mut definitions = self.description.definitions();
            let definition =
                definitions.find(|it| short_name(&it.type_name).is_ok_and(|it| it == owner))?;
            let text = &definition.fields.iter().find(|it| it.name == member.name())?.default_value;
            datum_text::parse(&text.to_lowercase(), member.data_type()).ok()
        };
        match member.data_type() {
            DataType::Scalar(_) => declared().unwrap_or_else(|| self.empty(member.data_type())),
            other => self.empty(other),
        }
    }

    fn empty(&self, data_type: &DataType) -> Datum {
        match data_type {
            DataType::Scalar(hivesync::FieldType::Bool) => false.into(),
            DataType::Text(_) => "".into(),
            DataType::Array(element, len) => Datum::List(vec![self.empty(element); *len]),
            DataType::List(..) | DataType::Bytes(_) => Datum::List(Vec::new()),
            DataType::Struct(_) => self.completed(Datum::default(), data_type),
            _ => 0_u8.into(),
        }
    }

    /// The value with a default for each member that it lacks.
    pub fn completed(&self, value: Datum, data_type: &DataType) -> Datum {
        match (value, data_type) {
            (Datum::Struct(mut given), DataType::Struct(owner)) => {
                for member in owner.fields() {
                    match given.iter_mut().find(|(name, _)| &**name == member.name()) {
                        Some((_, it)) => {
                            *it = self.completed(std::mem::take(it), member.data_type())
                        }
                        None => given.push((member.name().into(), self.default_of(owner, member))),
                    }
                }
                Datum::Struct(given)
            }
            (Datum::List(items), DataType::Array(element, _) | DataType::List(element, _)) => {
                Datum::List(items.into_iter().map(|item| self.completed(item, element)).collect())
            }
            (value, _) => value,
        }
    }

    /// Encodes a struct that may lack members.
    pub fn encode_partial(&self, value: Datum) -> Result<Vec<u8>> {
        self.encode(&self.completed(value, &self.members.clone().into()))
    }

    /// Encodes a JSON object, which may lack members. No text at all stands for `{}`.
    pub fn encode_json(&self, json: &[u8]) -> Result<Vec<u8>> {
        let value = match str::from_utf8(json).context("it is not UTF-8")?.trim() {
            "" => Datum::default(),
            text => datum_text::parse(text, &self.members.clone().into())?,
        };
        self.encode_partial(value)
    }

    pub fn decode_to_json(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(serde_json::to_vec(&self.decode(message)?)?)
    }
}
