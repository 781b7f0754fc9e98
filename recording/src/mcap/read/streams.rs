//! Turns a file's channels into streams, and decodes their messages.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use hivesync::FieldSpec;
use hivesync::data::Schema;
use mcap::records::{Channel, MessageHeader};

use super::index::{Index, signed};
use crate::mcap::channel::OwnChannel;
use crate::mcap::ros2::CdrRows;
use crate::mcap::{json, ros2};
use crate::ros_names::{DistinctNames, kind_of_type};
use crate::stream::{Body, Content, Message, Stream, StreamKind};

/// How many notices of one sort a file gets.
const MAX_NOTICES: usize = 10;

#[derive(Debug)]
enum Decoder {
    Json(Arc<[FieldSpec]>),
    Cdr(CdrRows),
    Bytes(Option<Arc<Schema>>),
}

#[derive(Debug)]
pub struct ChannelReader {
    /// The index of its stream.
    pub stream: usize,
    /// Whether `record` has written it.
    pub is_own: bool,
    is_wrapped: bool,
    decoder: Decoder,
}

impl ChannelReader {
    /// The message, and how many ticks it says were missed before it.
    pub fn decode(&self, header: &MessageHeader, data: &[u8]) -> Result<(Message, u64)> {
        let data = if self.is_wrapped { ros2::unwrapped(data)? } else { data };
        let log_ns = signed(header.log_time);
        let (mut time_ns, mut missed) = (header.publish_time as i64, 0);
        if !self.is_own && time_ns == 0 {
            time_ns = log_ns;
        }
        let body = match &self.decoder {
            Decoder::Json(fields) => {
                let message: json::Message<'_> = serde_json::from_slice(data)?;
                (time_ns, missed) = (message.time_ns, message.missed);
                Body::Row(message.to_row(fields)?)
            }
            Decoder::Cdr(rows) => Body::Row(rows.decode(data)?),
            Decoder::Bytes(schema) => Body::Bytes { schema: schema.clone(), bytes: data.into() },
        };
        Ok((Message { stream: self.stream, log_ns, time_ns, body }, missed))
    }
}

#[derive(Debug, Default)]
pub struct Streams {
    pub streams: Vec<Stream>,
    pub channels: HashMap<u16, ChannelReader>,
    pub notices: Vec<String>,
    places: HashMap<(String, StreamKind), usize>,
    /// The name and kind of each topic of another program.
    foreign_topics: HashMap<String, (String, StreamKind)>,
    foreign_names: DistinctNames,
    /// By their ids. Many channels may share a large one.
    schemas: HashMap<u16, Option<Arc<Schema>>>,
}

impl Streams {
    pub fn of(index: &Index) -> Result<Self> {
        let mut streams = Self::default();
        for (id, &count) in index.counts.iter().filter(|counted| *counted.1 > 0) {
            let channel = index.channels.get(id).with_context(|| {
                format!("it has messages of channel {id}, which it does not define; it is damaged")
            })?;
            let added = streams.add_channel(index, channel, count);
            added.with_context(|| format!("channel {:?}", shortened(&channel.topic)))?;
        }
        for ((name, kind), &missed) in &index.marks.missed {
            let content = match kind {
                StreamKind::Table => Content::Rows([].into()),
                _ => Content::Bytes(None),
            };
            let place = streams.place_of(name, *kind, content);
            streams.streams[place].missed = missed;
        }
        Ok(streams)
    }

    fn notice(&mut self, notice: String) {
        if self.notices.len() < MAX_NOTICES {
            self.notices.push(notice);
        }
    }

    fn place_of(&mut self, name: &str, kind: StreamKind, content: Content) -> usize {
        *self.places.entry((name.into(), kind)).or_insert_with(|| {
            self.streams.push(Stream { name: name.into(), kind, content, messages: 0, missed: 0 });
            self.streams.len() - 1
        })
    }

    fn schema_of(&mut self, index: &Index, channel: &Channel) -> Option<Arc<Schema>> {
        let Some((header, definition)) = index.schemas.get(&channel.schema_id) else {
            let is_json = channel.message_encoding == "json";
            return Schema::new("json", "jsonschema", "{}").ok().filter(|_| is_json).map(Arc::new);
        };
        if let Some(known) = self.schemas.get(&header.id) {
            return known.clone();
        }
        // MCAP allows a schema with no name, and a name with no schema.
        let name = if header.name.is_empty() { "unnamed" } else { &header.name };
        let encoding = match &*header.encoding {
            "" => &channel.message_encoding,
            _ => &header.encoding,
        };
        let schema = Schema::new(name, encoding, &**definition).inspect_err(|cause| {
            self.notice(format!(
                "{:?} is played with no schema: {cause}",
                shortened(&channel.topic)
            ));
        });
        let schema = schema.ok().map(Arc::new);
        self.schemas.insert(header.id, schema.clone());
        schema
    }

    fn foreign_stream(&mut self, topic: &str, schema: Option<&Schema>) -> (String, StreamKind) {
        if let Some(known) = self.foreign_topics.get(topic) {
            return known.clone();
        }
        let name = self.foreign_names.assign(topic);
        if name != topic.trim_start_matches('/') {
            self.notice(format!("its topic {:?} is played as {name:?}", shortened(topic)));
        }
        let stream = (name, kind_of_type(schema.map_or("", Schema::name)));
        self.foreign_topics.insert(topic.into(), stream.clone());
        stream
    }

    fn add_channel(&mut self, index: &Index, channel: &Channel, count: u64) -> Result<()> {
        let own = OwnChannel::from_metadata(&channel.topic, &channel.metadata)?;
        let is_own = own.is_some();
        let OwnChannel { name, kind, content, is_wrapped } = match own {
            Some(own) if own.is_wrapped || own.kind == StreamKind::Table => own,
            Some(own) => {
                OwnChannel { content: Content::Bytes(self.schema_of(index, channel)), ..own }
            }
            None => {
                let schema = self.schema_of(index, channel);
                let (name, kind) = self.foreign_stream(&channel.topic, schema.as_deref());
                OwnChannel { name, kind, content: Content::Bytes(schema), is_wrapped: false }
            }
        };
        let decoder = match &content {
            Content::Rows(fields) if channel.message_encoding == "cdr" && !is_wrapped => {
                Decoder::Cdr(CdrRows::new(fields.clone())?)
            }
            Content::Rows(fields) => Decoder::Json(fields.clone()),
            Content::Bytes(schema) => Decoder::Bytes(schema.clone()),
        };
        let stream = self.place_of(&name, kind, content);
        self.streams[stream].messages = self.streams[stream].messages.saturating_add(count);
        self.channels.insert(channel.id, ChannelReader { stream, is_own, is_wrapped, decoder });
        Ok(())
    }
}

fn shortened(topic: &str) -> String {
    topic.chars().take(hivesync::limits::MAX_PATH_BYTES).collect()
}
