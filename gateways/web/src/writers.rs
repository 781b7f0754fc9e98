//! The tables and topics that a client writes. They lose their writer when its connection ends.

use std::time::Duration;

use hivesync::data::{DataType, Datum, StructType};
use hivesync::{FieldSpec, Node, Publisher, TableWriter, TypedPublisher};
use serde::Deserialize;
use serde_json::Value as Json;
use serde_json::value::RawValue;

use crate::failure::{Code, Result};
use crate::json::{Base64, parse_value};
use crate::request::{FieldDeclaration, Nanoseconds, Request, Values};
use crate::rights::Rights;

#[derive(Debug)]
pub enum Writer {
    Table(Box<TableWriter>),
    Bytes(Box<Publisher>),
    Typed(Box<TypedPublisher<Datum>>, FieldSpec),
}

#[derive(Debug, Deserialize)]
pub struct Write {
    pub writer: u32,
    /// For a table.
    values: Option<Values>,
    /// For a typed topic.
    value: Option<Box<RawValue>>,
    /// For any other topic.
    payload: Option<Base64>,
    #[serde(rename = "timeNs")]
    time: Option<Nanoseconds>,
}

fn specs_of(fields: &[FieldDeclaration]) -> Result<Vec<FieldSpec>> {
    fields.iter().map(FieldDeclaration::to_spec).collect()
}

fn commit(table: &mut TableWriter, values: &Values, time: Option<Nanoseconds>) -> Result<u64> {
    // All are checked first, so that a refused commit leaves nothing behind for the next one.
    let mut checked = Vec::new();
    for (name, value) in values {
        let field = table.get(name).ok_or_else(|| {
            Code::BadRequest.because(format!("table {:?} has no field {name:.80?}", table.name()))
        })?;
        checked.push((name, parse_value(value, field.spec())?.convert(field.spec())?));
    }
    checked.iter().try_for_each(|(name, value)| table.set_datum(name, value))?;
    Ok(match time {
        Some(time) => table.commit_at(time.0)?,
        None => table.commit()?,
    })
}

impl Writer {
    pub fn open_table(
        request: &Request<'_>,
        rights: &Rights,
        node: impl FnOnce() -> Result<Node>,
    ) -> Result<Self> {
        #[derive(Deserialize)]
        struct Arguments {
            table: String,
            fields: Vec<FieldDeclaration>,
            history: Option<f64>,
        }
        let Arguments { table, fields, history } = request.args()?;
        rights.check("table", &table, "write")?;
        // A client that reconnects must not repeat the rest of an old command as new.
        let mut builder = node()?.table(&table).fields(specs_of(&fields)?).start_from_zero();
        if let Some(seconds) = history {
            let span = Duration::try_from_secs_f64(seconds);
            builder = builder.history(span.map_err(|error| Code::BadRequest.because(error))?);
        }
        Ok(Self::Table(builder.create()?.into()))
    }

    pub fn open_topic(
        request: &Request<'_>,
        rights: &Rights,
        node: impl FnOnce() -> Result<Node>,
    ) -> Result<Self> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Arguments {
            topic: String,
            fields: Option<Vec<FieldDeclaration>>,
            type_name: Option<String>,
        }
        let Arguments { topic, fields, type_name } = request.args()?;
        rights.check("topic", &topic, "publish")?;
        // That topic carries events of every kind.
        if topic.starts_with(hivesync::policy::events::TOPIC) {
            rights.check("events", "*", "publish")?;
        }
        let Some(fields) = fields else {
            return Ok(Self::Bytes(node()?.publisher(&topic)?.into()));
        };
        let members = StructType::new(type_name.as_deref().unwrap_or("Sample"), specs_of(&fields)?);
        let data_type = DataType::from(members);
        let publisher = node()?.dynamic_publisher(&topic, &data_type)?;
        Ok(Self::Typed(publisher.into(), FieldSpec::of("value", data_type)))
    }

    /// Returns a table's tick.
    pub fn write(&mut self, write: &Write) -> Result<Json> {
        let missing = |member: &str| Code::BadRequest.because(format!("give `{member}`"));
        match self {
            Self::Table(table) => {
                let values = write.values.as_ref().ok_or_else(|| missing("values"))?;
                return Ok(commit(table, values, write.time)?.into());
            }
            Self::Bytes(publisher) => {
                let Base64(payload) = write.payload.as_ref().ok_or_else(|| missing("payload"))?;
                match write.time {
                    Some(time) => publisher.publish_at(payload, time.0)?,
                    None => publisher.publish(payload)?,
                }
            }
            Self::Typed(publisher, field) => {
                let value =
                    parse_value(write.value.as_ref().ok_or_else(|| missing("value"))?, field)?;
                match write.time {
                    Some(time) => publisher.publish_at(&value, time.0)?,
                    None => publisher.publish(&value)?,
                }
            }
        }
        Ok(Json::Null)
    }
}
