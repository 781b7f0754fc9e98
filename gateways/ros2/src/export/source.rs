//! The type of a table's ticks or a topic's samples, once they are CDR.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hivesync::Node;
use hivesync::data::{DataType, FieldSpec, Schema, StructType};
use hivesync::dynamic::{Description, Entry};

use crate::dds::Graph;
use crate::names::{split_type, without_peer};
use crate::origin::Origin;

const DESCRIBING_TIME: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, PartialEq)]
pub struct Source {
    /// A publisher's own, or for a table, the one that a bag would give it.
    pub schema: Schema,
    /// With integers in place of enums. None if the schema's language cannot be read.
    pub members: Option<StructType>,
    pub origin: Option<Origin>,
    pub is_table: bool,
}

fn without_enums(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Enum(variants) => variants.integer_type().into(),
        DataType::Array(element, len) => without_enums(element).array(*len),
        DataType::List(element, max_len) => without_enums(element).list(*max_len),
        DataType::Struct(members) => plain_struct(members.fields()).into(),
        other => other.clone(),
    }
}

fn plain_struct(fields: &[FieldSpec]) -> StructType {
    let plain = |field: &FieldSpec| FieldSpec::of(field.name(), without_enums(field.data_type()));
    StructType::new("Source", fields.iter().map(plain))
}

impl Source {
    pub fn of_table(name: &str, fields: &[FieldSpec]) -> Result<Self> {
        Ok(Self {
            schema: hivesync_recording::table_schema(without_peer(name), fields)?,
            members: Some(plain_struct(fields)),
            origin: fields.first().and_then(FieldSpec::description).and_then(Origin::parse),
            is_table: true,
        })
    }

    pub fn of_publisher(node: &str, schema: Option<&Schema>) -> Result<Self> {
        let schema =
            schema.context("its samples have no type; publish them with a typed publisher")?;
        let encoding = schema.sample_encoding();
        ensure!(encoding == "cdr", "its samples are {encoding}, and ROS takes only CDR");
        let mut origin = Origin::parse(&String::from_utf8_lossy(schema.definition()));
        // A replay has the gateway's schema, but it is new data.
        if let Some(origin) = origin.as_mut().filter(|it| it.node != without_peer(node)) {
            origin.gateway.clear();
        }
        let members = schema.data_type().ok().map(|members| plain_struct(members.fields()));
        Ok(Self { schema: schema.clone(), members, origin, is_table: false })
    }

    /// For a topic, that of a publisher which can be exported, if it has one.
    pub fn describe(node: &Node, entry: &Entry, graph: &Graph) -> Result<Self> {
        match node.describe(entry, DESCRIBING_TIME)? {
            Description::Table(fields) => Self::of_table(&entry.name, &fields),
            Description::Topic(publishers) => {
                let sources = publishers.iter().map(|it| Self::of_publisher(&it.0, it.1.as_ref()));
                let rank = |source: &Result<Self>| {
                    source.as_ref().map_or(2, |it| u8::from(it.is_echo(graph)))
                };
                sources.min_by_key(rank).context("it has no publisher")?
            }
            _ => anyhow::bail!("it is no table or topic"),
        }
    }

    /// Whether a gateway has imported it from this very ROS system.
    pub fn is_echo(&self, graph: &Graph) -> bool {
        self.origin.as_ref().is_some_and(|origin| graph.has_gateway(&origin.gateway))
    }

    /// The ROS type that it says it has.
    pub fn ros_type(&self) -> Option<&str> {
        let is_ros = |name: &&str| split_type(name).is_some_and(|it| it.package != "hivesync");
        let imported = self.origin.as_ref().map(|origin| &*origin.type_name);
        imported.or(Some(self.schema.name()).filter(is_ros))
    }
}
