//! Reading what `record` has written, or what a tool has since merged, cut or compressed anew.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek};

use anyhow::{Context, Result, ensure};
use hivesync::FieldSpec;
use hivesync::limits::MAX_VALUES;
use mcap::McapError;
use mcap::records::{self, Record, op};
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};

use super::message::{Message, Values};
use super::{FIELDS_KEY, FIRST_VERSION, Field, VERSION, VERSION_KEY};
use crate::{Row, Track};

const MAX_RECORD_BYTES: usize = 256 << 20;

/// None for another program's channel.
fn fields_of(channel: &records::Channel) -> Result<Option<Vec<FieldSpec>>> {
    let (Some(version), Some(fields)) =
        (channel.metadata.get(VERSION_KEY), channel.metadata.get(FIELDS_KEY))
    else {
        return Ok(None);
    };
    ensure!(
        version == VERSION || version == FIRST_VERSION,
        "it has format version {version} and this program has version {VERSION}; upgrade the program"
    );
    let fields = serde_json::from_str::<Vec<Field>>(fields)?
        .iter()
        .map(Field::to_spec)
        .collect::<Result<Vec<_>>>()?;
    ensure!(
        fields.iter().map(|it| it.value_count().min(MAX_VALUES + 1)).sum::<usize>() <= MAX_VALUES,
        "it has more than {MAX_VALUES} values"
    );
    Ok(Some(fields))
}

/// A message of one of our channels.
struct Entry<'a> {
    channel: u16,
    topic: &'a str,
    fields: &'a [FieldSpec],
    log_time: u64,
    message: &'a Message<'a>,
    values: &'a Values,
}

/// What a reading has passed over.
#[derive(Default)]
struct Rest {
    foreign_topics: Vec<String>,
    is_cut_short: bool,
}

fn each_entry(mut file: &File, mut each: impl FnMut(Entry<'_>) -> bool) -> Result<Rest> {
    file.rewind()?;
    let options = LinearReaderOptions::default()
        .with_prevalidate_chunk_crcs(true)
        .with_record_length_limit(MAX_RECORD_BYTES);
    let mut input = BufReader::new(file);
    let mut reader = LinearReader::new_with_options(options);
    let mut channels = HashMap::new();
    let mut values = Values::default();
    let mut rest = Rest::default();
    while let Some(event) = reader.next_event() {
        let record = match event {
            Ok(LinearReadEvent::ReadRequest(len)) => {
                let len = input.read(reader.insert(len.min(1 << 20)))?;
                reader.notify_read(len);
                continue;
            }
            Ok(LinearReadEvent::Record { opcode: op::DATA_END, .. }) => break,
            Ok(LinearReadEvent::Record { opcode: opcode @ (op::CHANNEL | op::MESSAGE), data }) => {
                mcap::parse_record(opcode, data)?
            }
            Ok(LinearReadEvent::Record { .. }) => continue,
            Err(McapError::UnexpectedEof) => return Ok(Rest { is_cut_short: true, ..rest }),
            Err(error) => {
                return Err(error).context("it is damaged; `mcap recover` may save the rest");
            }
        };
        match record {
            Record::Channel(channel) => {
                match fields_of(&channel).with_context(|| format!("channel {:?}", channel.topic))? {
                    Some(fields) => _ = channels.insert(channel.id, (channel.topic, fields)),
                    None if rest.foreign_topics.len() < 20
                        && !rest.foreign_topics.contains(&channel.topic) =>
                    {
                        rest.foreign_topics.push(channel.topic)
                    }
                    None => {}
                }
            }
            Record::Message { header, data } => {
                let Some((topic, fields)) = channels.get(&header.channel_id) else { continue };
                let place = || format!("message {} of {topic:?}", header.sequence);
                let message: Message<'_> = serde_json::from_slice(&data).with_context(place)?;
                message.read(fields, &mut values).with_context(place)?;
                if !each(Entry {
                    channel: header.channel_id,
                    topic,
                    fields,
                    log_time: header.log_time,
                    message: &message,
                    values: &values,
                }) {
                    break;
                }
            }
            _ => {}
        }
    }
    Ok(rest)
}

pub fn scan(file: &File, notices: &mut Vec<String>) -> Result<Vec<Track>> {
    let mut tracks = Vec::new();
    let mut indexes = HashMap::new();
    let mut missed = 0_u64;
    let Rest { foreign_topics, is_cut_short } = each_entry(file, |entry| {
        if !indexes.contains_key(entry.topic) {
            indexes.insert(entry.topic.to_owned(), tracks.len());
            tracks.push(Track {
                name: Some(entry.topic.into()),
                fields: entry.fields.into(),
                rows: 0,
            });
        }
        tracks[indexes[entry.topic]].rows += 1;
        missed = missed.saturating_add(entry.message.missed);
        true
    })?;
    ensure!(
        !tracks.is_empty() || foreign_topics.is_empty(),
        "`hivesync record` has written none of its topics {foreign_topics:?}; export one as CSV"
    );
    ensure!(!tracks.is_empty(), "it has no ticks");
    notices.extend(
        (!foreign_topics.is_empty())
            .then(|| format!("skipping the topics that are no tables: {foreign_topics:?}")),
    );
    notices.extend(is_cut_short.then(|| "it is cut short; playing what is there".into()));
    notices
        .extend((missed > 0).then(|| format!("it has gaps: the recorder missed {missed} tick(s)")));
    Ok(tracks)
}

pub fn each_row(
    file: &File,
    tracks: &[Track],
    mut each: impl FnMut(Row<'_>) -> bool,
) -> Result<()> {
    let indexes: HashMap<_, _> = tracks
        .iter()
        .enumerate()
        .map(|(index, track)| (track.name.as_deref().unwrap_or_default(), index))
        .collect();
    let mut channels = vec![None; tracks.len()];
    let played = each_entry(file, |Entry { channel, topic, fields, log_time, message, values }| {
        indexes.get(topic).is_none_or(|&table| {
            let new_fields = (channels[table].replace(channel) != Some(channel)).then_some(fields);
            each(Row {
                table,
                new_fields,
                time_ns: Some(message.time_ns),
                recorded_ns: log_time.try_into().ok(),
                values: &values.numbers,
                others: &values.others,
            })
        })
    });
    played.map(drop)
}
