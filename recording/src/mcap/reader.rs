//! Reading what `record` has written, or what a tool has since merged, cut or compressed anew.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::File;
use std::io::{BufReader, Read, Seek};

use anyhow::{Context, Result, bail, ensure};
use hivesync::limits::MAX_VALUES;
use hivesync::{FieldSpec, FieldType, Value};
use mcap::McapError;
use mcap::records::{self, Record, op};
use mcap::sans_io::{LinearReadEvent, LinearReader, LinearReaderOptions};
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{FIELDS_KEY, Field, VERSION, VERSION_KEY};
use crate::{Row, Track, cell};

const MAX_RECORD_BYTES: usize = 256 << 20;

/// Numbers stay text until their types are known, so that none is rounded twice.
#[derive(Deserialize)]
struct Message<'a> {
    time_ns: i64,
    missed: u64,
    #[serde(borrow)]
    values: HashMap<Cow<'a, str>, &'a RawValue>,
    #[serde(default)]
    infinities: Vec<i64>,
}

impl Message<'_> {
    fn read(&self, fields: &[FieldSpec], values: &mut Vec<Value>) -> Result<()> {
        values.clear();
        for field in fields {
            let text = self
                .values
                .get(field.name())
                .with_context(|| format!("it lacks {:?}", field.name()))?
                .get();
            let cells =
                text.trim_start_matches('[').trim_end_matches(']').split(',').map(str::trim);
            let start = values.len();
            for text in cells {
                let text = if text == "null" { "NaN" } else { text };
                values.push(
                    cell::parse(text, field.field_type())
                        .with_context(|| format!("{:?} is not {field}", field.name()))?,
                );
            }
            ensure!(
                values.len() - start == field.value_count(),
                "{:?} is not {field}",
                field.name()
            );
        }
        for place in &self.infinities {
            let infinity = f64::INFINITY.copysign(*place as f64);
            match values.get_mut((place.unsigned_abs() as usize).wrapping_sub(1)) {
                Some(value) if value.field_type() == FieldType::F32 => {
                    *value = Value::F32(infinity as f32)
                }
                Some(value) if value.field_type() == FieldType::F64 => {
                    *value = Value::F64(infinity)
                }
                _ => bail!("it has an infinity where there is no float"),
            }
        }
        Ok(())
    }
}

/// None for another program's channel.
fn fields_of(channel: &records::Channel) -> Result<Option<Vec<FieldSpec>>> {
    let (Some(version), Some(fields)) =
        (channel.metadata.get(VERSION_KEY), channel.metadata.get(FIELDS_KEY))
    else {
        return Ok(None);
    };
    ensure!(
        version == VERSION,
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
    values: &'a [Value],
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
    let mut values = Vec::new();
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
                values,
            })
        })
    });
    played.map(drop)
}
