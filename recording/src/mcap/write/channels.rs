//! Gives each stream a channel for what it carries, and turns its entries into messages.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use anyhow::Result;
use hivesync::FieldSpec;
use hivesync::data::Schema;
use hivesync::dynamic::Fields;
use mcap::records::Channel;
use xxhash_rust::xxh3::xxh3_64;

use super::file::McapFile;
use crate::entry::{Entry, Payload, Track};
use crate::mcap::channel::{OwnChannel, list_fields};
use crate::mcap::ros2::CdrRows;
use crate::mcap::{json, ros2};
use crate::stream::Content;

/// How many of a stream's channels are used again when their type comes back.
const MAX_REUSED_CHANNELS: usize = hivesync::limits::MAX_PUBLISHERS;

/// Whom a file is written for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Profile {
    /// Tables are JSON, and all else is as it was published.
    Hivesync,
    /// Everything is a ROS 2 message on a ROS 2 topic.
    Ros2,
}

#[derive(Debug)]
enum Encoder {
    Json { fields: Fields, keys: Vec<String> },
    Cdr { fields: Fields, rows: CdrRows },
    Bytes(Option<Arc<Schema>>),
}

#[derive(Debug)]
pub struct OpenChannel {
    pub id: u16,
    pub is_wrapped: bool,
    encoder: Encoder,
}

impl OpenChannel {
    fn takes(&self, payload: &Payload) -> bool {
        match (&self.encoder, payload) {
            (Encoder::Json { fields, .. } | Encoder::Cdr { fields, .. }, Payload::Row(row)) => {
                fields == row.fields()
            }
            (Encoder::Bytes(own), Payload::Bytes { schema, .. }) => own == schema,
            _ => false,
        }
    }

    /// Whether its messages have their source times inside them.
    pub fn is_json_table(&self) -> bool {
        matches!(self.encoder, Encoder::Json { .. })
    }

    /// The message for an entry that this channel takes.
    pub fn encode<'a>(&mut self, entry: &'a Entry, buffer: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        buffer.clear();
        match (&mut self.encoder, &entry.payload) {
            (Encoder::Json { fields, keys }, Payload::Row(row)) => {
                // Equal fields of another origin would be compared in full for every tick.
                fields.clone_from(row.fields());
                json::write_message(buffer, keys, entry, row)?;
            }
            (Encoder::Cdr { fields, rows }, Payload::Row(row)) => {
                fields.clone_from(row.fields());
                *buffer = rows.encode(row)?;
            }
            (_, Payload::Bytes { bytes, .. }) => return Ok(bytes),
            _ => {}
        }
        Ok(buffer)
    }
}

#[derive(Debug)]
struct StreamChannels {
    topic: String,
    /// The newest is last.
    channels: Vec<OpenChannel>,
}

#[derive(Debug)]
pub struct Channels {
    profile: Profile,
    /// By the ids of their tracks.
    streams: HashMap<usize, StreamChannels>,
    ros_topics: HashSet<String>,
}

impl Channels {
    pub fn new(profile: Profile) -> Self {
        Self { profile, streams: HashMap::new(), ros_topics: HashSet::new() }
    }

    /// The channel for an entry that is no mere loss.
    pub fn channel_for(&mut self, entry: &Entry, file: &mut McapFile) -> Result<&mut OpenChannel> {
        let Track { id, name, kind } = &*entry.track;
        let stream = self.streams.entry(*id).or_insert_with(|| {
            let topic = match self.profile {
                Profile::Hivesync => name.clone(),
                Profile::Ros2 => ros2::topic_name(name, *kind, &mut self.ros_topics),
            };
            StreamChannels { topic, channels: Vec::new() }
        });
        let StreamChannels { topic, channels } = stream;
        if let Some(index) = channels.iter().rposition(|channel| channel.takes(&entry.payload)) {
            return Ok(&mut channels[index]);
        }
        if channels.len() == MAX_REUSED_CHANNELS {
            channels.remove(0);
        }
        channels.push(add_channel(file, self.profile, topic, entry)?);
        Ok(channels.last_mut().expect("one was just added"))
    }
}

/// The encoder of a table's ticks, and their schema if ROS 2 can decode them.
fn table_encoder(profile: Profile, table: &str, fields: &Fields) -> (Encoder, Option<Arc<Schema>>) {
    if profile == Profile::Ros2 {
        let rows = CdrRows::new(Arc::from(&**fields));
        match rows.and_then(|rows| Ok((rows, ros2::table_schema(table, fields)?))) {
            Ok((rows, schema)) => {
                return (Encoder::Cdr { fields: fields.clone(), rows }, Some(schema.into()));
            }
            Err(cause) => tracing::warn!(
                "the table {table:?} fits no ROS 2 message, and is kept as bytes of JSON: {cause}"
            ),
        }
    }
    (Encoder::Json { fields: fields.clone(), keys: json::keys(fields) }, None)
}

fn add_json_schema(file: &mut McapFile, table: &str, fields: &[FieldSpec]) -> Result<u16> {
    // Viewers take schemas of one name for the same.
    let hash = xxh3_64(format!("{table} {}", list_fields(fields)?).as_bytes());
    let name = format!("hivesync.Table_{hash:016x}");
    file.add_schema(&name, "jsonschema", &json::schema(table, fields))
}

fn add_channel(
    file: &mut McapFile,
    profile: Profile,
    topic: &str,
    entry: &Entry,
) -> Result<OpenChannel> {
    let Track { name, kind, .. } = &*entry.track;
    let (content, (encoder, mut schema)) = match &entry.payload {
        Payload::Row(row) => {
            (Content::Rows(Arc::from(&**row.fields())), table_encoder(profile, name, row.fields()))
        }
        Payload::Bytes { schema, .. } => {
            (Content::Bytes(schema.clone()), (Encoder::Bytes(schema.clone()), schema.clone()))
        }
        Payload::Lost => (Content::Bytes(None), (Encoder::Bytes(None), None)),
    };
    let is_ros = |schema: &Arc<Schema>| ["ros2msg", "ros2idl"].contains(&schema.encoding());
    let is_wrapped = profile == Profile::Ros2 && !schema.as_ref().is_some_and(is_ros);
    if is_wrapped {
        schema = Some(ros2::wrapper_schema()?.into());
    }
    let (schema_id, message_encoding) = match (&schema, &content) {
        (Some(schema), _) => {
            let id = file.add_schema(schema.name(), schema.encoding(), schema.definition())?;
            (id, schema.sample_encoding())
        }
        (None, Content::Rows(fields)) => (add_json_schema(file, name, fields)?, "json"),
        (None, Content::Bytes(_)) => (0, "application/octet-stream"),
    };
    let own = OwnChannel { name: name.clone(), kind: *kind, content, is_wrapped };
    let mut metadata = own.to_metadata(topic)?;
    if profile == Profile::Ros2 {
        // The profile requires the key. Without an offer, ROS 2 plays with its defaults.
        metadata.insert("offered_qos_profiles".into(), String::new());
    }
    let (topic, message_encoding) = (topic.into(), message_encoding.into());
    let id = file.add_channel(Channel { id: 0, schema_id, topic, message_encoding, metadata })?;
    Ok(OpenChannel { id, is_wrapped, encoder })
}
