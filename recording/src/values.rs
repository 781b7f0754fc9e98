//! Parameters and events as typed messages, which viewers and ROS 2 can read too.

use std::sync::Arc;

use anyhow::{Context, Result};
use hivesync::Data;
use hivesync::data::{DataType, Datum, FieldSpec, Plan, Schema, cdr};
use hivesync::params::ParamInfo;
use hivesync::policy::events::Event;

use crate::cdr_types::StructCodec;
use crate::mcap::named_struct;

/// The name of the one stream that has all events.
pub(crate) const EVENTS: &str = "events";

const VALUE: &str = "value";

/// Reads samples that have a `ros2msg` schema.
#[derive(Debug)]
pub(crate) struct CdrDecoder(Plan);

impl CdrDecoder {
    pub fn new(schema: &Schema) -> Result<Self> {
        let data_type = DataType::from(schema.data_type()?);
        Ok(Self(Plan::between("", &data_type, &data_type)?))
    }

    pub fn data_type(&self) -> &DataType {
        self.0.data_type()
    }

    pub fn decode(&self, bytes: &[u8]) -> Result<Datum> {
        let mut datum = Datum::default();
        cdr::from_bytes(bytes, &mut datum, &self.0)?;
        Ok(datum)
    }
}

/// A message whose one member is the parameter's value.
pub(crate) fn encode_param(param: &ParamInfo) -> Result<(Arc<Schema>, Vec<u8>)> {
    let member = FieldSpec::of(VALUE, param.spec.data_type().clone());
    let data_type =
        named_struct("param", vec![member.with_unit(param.spec.unit().unwrap_or_default())]);
    let message = Datum::Struct(vec![(VALUE.into(), param.value.clone())]);
    let bytes = cdr::to_vec(&message, &Plan::between("", &data_type, &data_type)?)?;
    Ok((Schema::of(&data_type)?.into(), bytes))
}

pub(crate) fn decode_param(schema: Option<&Schema>, bytes: &[u8]) -> Result<Datum> {
    let message = CdrDecoder::new(schema.context("it has no schema")?)?.decode(bytes)?;
    message.get(VALUE).cloned().context("it has no value")
}

/// An event. All but `signed` repeats what is in that.
#[derive(Data, Debug, Default)]
struct SignedEvent {
    id: String,
    author: String,
    kind: u16,
    content: Vec<u8>,
    signed: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct EventCodec(StructCodec<SignedEvent>);

impl EventCodec {
    pub fn new() -> Result<Self> {
        StructCodec::new().map(Self)
    }

    pub fn schema(&self) -> Arc<Schema> {
        self.0.schema.clone()
    }

    pub fn encode(&self, event: &Event) -> Result<Vec<u8>> {
        let message = SignedEvent {
            id: event.id().to_string(),
            author: event.author().to_string(),
            kind: event.kind(),
            content: event.content().into(),
            signed: event.as_bytes().into(),
        };
        self.0.encode(&message)
    }

    /// Checks its signature too.
    pub fn decode(&self, bytes: &[u8]) -> Result<Event> {
        Ok(Event::from_bytes(self.0.decode(bytes)?.signed)?)
    }
}
