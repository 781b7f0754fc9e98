//! The first pass over a bag, which counts and measures each topic's messages.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use hivesync::data::Schema;
use hivesync::limits::MAX_PAYLOAD_BYTES;
use rusqlite::Row;

use super::compression::{self, FRAME_HEADER_BYTES};
use super::database::{Database, REPAIR};
use super::schemas::Schemas;
use super::time_index::{Key, KeyDigest, TimeIndex};
use crate::ros_names::{DistinctNames, kind_of_type};
use crate::stream::{Content, Stream, StreamKind, Summary};

const MAX_TOPICS: usize = 16_384;
/// The longest name of a topic, a type or a serialization format.
const MAX_NAME_BYTES: usize = 1024;
/// How many renamed topics get a notice each.
const MAX_RENAME_NOTICES: usize = 10;

/// What a reader needs from the scan.
#[derive(Debug)]
pub(super) struct Contents {
    pub index: TimeIndex,
    pub streams: Vec<BagStream>,
    pub stream_of_topic: HashMap<i64, usize>,
}

#[derive(Debug)]
pub(super) struct BagStream {
    pub schema: Option<Arc<Schema>>,
    pub messages: Messages,
}

/// What is known of the messages of a topic that has any.
#[derive(Debug, Clone, Copy)]
pub(super) struct Messages {
    pub first: Key,
    pub last: Key,
    pub is_compressed: bool,
    count: u64,
    /// Whether any is too long for a plain topic.
    is_bulk: bool,
}

#[derive(Debug)]
struct Topic {
    name: String,
    type_name: String,
    serialization: String,
    messages: Option<Messages>,
}

#[derive(Debug, Default)]
struct Topics {
    list: Vec<Topic>,
    /// A topic has several ids if the bag lists it once for each publisher's quality of service.
    index_of_id: HashMap<i64, usize>,
}

pub(super) fn scan(database: &Database, mut notices: Vec<String>) -> Result<(Summary, Contents)> {
    for (table, columns) in [
        ("topics", &["id", "name", "type", "serialization_format"][..]),
        ("messages", &["topic_id", "timestamp", "data"]),
    ] {
        ensure!(
            database.has_plain_table(table, columns)?,
            "it is a SQLite database but no ROS 2 bag, since it has no ordinary table `{table}` \
             with the columns {}; to play other data, export it as CSV",
            columns.join(", ")
        );
    }
    let mut topics = read_topics(database)?;
    let mut digest = KeyDigest::default();
    let mut orphans = 0_u64;
    // SQLite knows a value's type and length without reading it.
    let columns = "timestamp, topic_id, octet_length(data), typeof(data) = 'blob'";
    database.each_row("messages", columns, |row| {
        let key = Key { id: row.get(0)?, timestamp_ns: row.get(1)? };
        let is_blob: bool = row.get(4)?;
        ensure!(is_blob, "it is a bag whose message {} is not stored as bytes; {REPAIR}", key.id);
        digest.add(key);
        let Some(&index) = topics.index_of_id.get(&row.get(2)?) else {
            orphans += 1;
            return Ok(());
        };
        count_message(database, &mut topics.list[index], key, row.get(3)?)
    })?;
    if orphans > 0 {
        notices
            .push(format!("messages of topics that the bag does not list are left out: {orphans}"));
    }
    let index = match TimeIndex::stored(database, digest) {
        Some(index) => index,
        None => {
            notices
                .push("the bag's index is missing or damaged, so a temporary one is used".into());
            TimeIndex::rebuild(database)?
        }
    };
    summarize(database, &topics, index, notices)
}

fn read_topics(database: &Database) -> Result<Topics> {
    let bounded =
        |column| format!("iif(octet_length({column}) <= {MAX_NAME_BYTES}, {column}, NULL)");
    let columns = ["id", "name", "type", "serialization_format"].map(bounded).join(", ");
    let text = |row: &Row<'_>, index: usize| -> Result<String> {
        let bytes = row.get_ref(index)?.as_bytes().ok().with_context(|| {
            format!(
                "it is a bag in which a topic's name, type or format is not text of up to \
                 {MAX_NAME_BYTES} bytes; correct its table `topics`"
            )
        })?;
        Ok(String::from_utf8_lossy(bytes).into())
    };
    let mut topics = Topics::default();
    let mut indices = HashMap::new();
    database.each_row("topics", &columns, |row| {
        ensure!(
            topics.index_of_id.len() < MAX_TOPICS,
            "it is a bag whose topics are past the limit of {MAX_TOPICS}; keep fewer with \
             `ros2 bag convert`"
        );
        let id: i64 = row.get(1)?;
        let identity = [text(row, 2)?, text(row, 3)?, text(row, 4)?];
        let index = *indices.entry(identity).or_insert_with_key(|identity| {
            let [name, type_name, serialization] = identity.clone();
            topics.list.push(Topic { name, type_name, serialization, messages: None });
            topics.list.len() - 1
        });
        let is_new = topics.index_of_id.insert(id, index).is_none();
        ensure!(
            is_new,
            "it is a bag in which two topics have the id {id}; correct its table `topics`"
        );
        Ok(())
    })?;
    Ok(topics)
}

/// Up to `len` bytes from the start of a message, as it is stored.
fn stored_start(database: &Database, id: i64, len: usize) -> Result<Vec<u8>> {
    let blob = database.connection.blob_open("main", "messages", "data", id, true)?;
    let mut start = vec![0; len.min(blob.len())];
    blob.read_at_exact(&mut start, 0)?;
    Ok(start)
}

fn count_message(database: &Database, topic: &mut Topic, key: Key, stored_size: i64) -> Result<()> {
    let mut size = stored_size as u64;
    compression::check_size(size)?;
    let mut messages = match topic.messages {
        Some(messages) => messages,
        None => {
            let start = stored_start(database, key.id, FRAME_HEADER_BYTES)?;
            let is_compressed = compression::is_compressed(&start);
            Messages { first: key, last: key, is_compressed, count: 0, is_bulk: false }
        }
    };
    if messages.is_compressed {
        let start = stored_start(database, key.id, FRAME_HEADER_BYTES)?;
        match compression::stated_size(&start) {
            Some(stated) => size = stated,
            // Its size no longer matters, and reading it checks the limit.
            None if messages.is_bulk => {}
            None => {
                let stored = stored_start(database, key.id, size as usize)?;
                size = compression::expand(&stored)?.len() as u64;
            }
        }
        compression::check_size(size)?;
    }
    messages.first = messages.first.min(key);
    messages.last = messages.last.max(key);
    messages.count += 1;
    messages.is_bulk |= size > MAX_PAYLOAD_BYTES as u64;
    topic.messages = Some(messages);
    Ok(())
}

fn summarize(
    database: &Database,
    topics: &Topics,
    index: TimeIndex,
    mut notices: Vec<String>,
) -> Result<(Summary, Contents)> {
    let used = topics.list.iter().filter(|topic| topic.messages.is_some());
    let mut schemas = Schemas::read(database, &used.map(|it| it.type_name.as_str()).collect())?;
    let mut contents = Contents { index, streams: Vec::new(), stream_of_topic: HashMap::new() };
    let mut streams = Vec::new();
    let mut names = DistinctNames::default();
    let mut renames = Vec::new();
    let mut stream_of_index = HashMap::new();
    for (index, topic) in topics.list.iter().enumerate() {
        let Some(messages) = topic.messages else { continue };
        let name = names.assign(&topic.name);
        if name != topic.name.trim_start_matches('/') && renames.len() < MAX_RENAME_NOTICES {
            renames.push(format!("the bag's topic {:?} is played as {name:?}", topic.name));
        }
        let schema = schemas.get(&topic.type_name, &topic.serialization);
        stream_of_index.insert(index, streams.len());
        contents.streams.push(BagStream { schema: schema.clone(), messages });
        streams.push(Stream {
            name,
            kind: if messages.is_bulk { StreamKind::Bulk } else { kind_of_type(&topic.type_name) },
            content: Content::Bytes(schema),
            messages: messages.count,
            missed: 0,
        });
    }
    for (id, index) in &topics.index_of_id {
        if let Some(stream) = stream_of_index.get(index) {
            contents.stream_of_topic.insert(*id, *stream);
        }
    }
    notices.append(&mut renames);
    schemas.add_notices(&mut notices);
    let all = || contents.streams.iter().map(|stream| stream.messages);
    let summary = Summary {
        format: "ROS 2 bag (SQLite)",
        streams,
        start_ns: all().map(|messages| messages.first.timestamp_ns).min().unwrap_or(0),
        end_ns: all().map(|messages| messages.last.timestamp_ns).max().unwrap_or(0),
        notices,
        ..Summary::default()
    };
    Ok((summary, contents))
}
