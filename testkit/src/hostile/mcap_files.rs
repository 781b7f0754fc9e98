//! MCAP files in every layout, as the `mcap` crate writes them, whole and damaged.

use std::collections::BTreeMap;
use std::io::{Cursor, Write};

use hivesync_recording::stream::{Body, Message, Need};
use hivesync_recording::{Hints, Needs, Recording};
use mcap::records::{MessageHeader, Metadata};
use mcap::{Compression, WriteOptions, Writer};

use super::Script;

const FIELDS: &str =
    r#"[{"name":"x","type":"f64"},{"name":"v","type":"{a: u8, t: text(4)}[..2]"}]"#;
const JSON_TICK: &str = r#"{"tick":1,"time_ns":5,"missed":0,"values":{"x":null,"v":[{"a":1,"t":"é"}]},"infinities":[-1]}"#;
const CDR_TICK: &[u8] = b"\0\x01\0\0\0\0\0\0\0\0\xf0\x3f\x01\0\0\0\x07\0\0\0\x02\0\0\0a\0";
const WRAPPED: &str = r#"{"name":"Scan","encoding":"protobuf","definition":"CgA="}"#;

/// A topic, the encoding of its messages, its metadata, and a message.
type Sample = (&'static str, &'static str, &'static [(&'static str, &'static str)], &'static [u8]);

const SAMPLES: [Sample; 4] = [
    ("/other", "cdr", &[], b"\0\x01\0\0\x09"),
    (
        "json",
        "json",
        &[("hivesync.version", "2"), ("hivesync.fields", FIELDS)],
        JSON_TICK.as_bytes(),
    ),
    ("cdr", "cdr", &[("hivesync.version", "2"), ("hivesync.fields", FIELDS)], CDR_TICK),
    (
        "wrapped",
        "cdr",
        &[("hivesync.version", "2"), ("hivesync.kind", "topic"), ("hivesync.wrapped", WRAPPED)],
        b"\0\x01\0\0\x01\0\0\0\x09",
    ),
];

fn text_map(entries: &[(&str, &str)]) -> BTreeMap<String, String> {
    entries.iter().map(|&(key, value)| (key.into(), value.into())).collect()
}

/// The file, and the time and topic of each message.
fn build(script: &mut Script<'_>) -> (Vec<u8>, Vec<(i64, &'static str)>) {
    let compression =
        [None, None, Some(Compression::Zstd), Some(Compression::Lz4)][script.below(4)];
    // A checksum would stop nearly all damage at the first check.
    let options = WriteOptions::new().compression(compression).calculate_chunk_crcs(false);
    let options = options.use_chunks(script.below(4) > 0).chunk_size(Some(1 << script.below(12)));
    let options = options
        .emit_message_indexes(script.below(4) > 0)
        .emit_summary_records(script.below(2) == 0);
    let mut writer: Writer<_> =
        options.compression_threads(0).create(Cursor::new(Vec::new())).unwrap();
    let schema = writer.add_schema("a/msg/Byte", "ros2msg", b"uint8 data").unwrap();
    let channels = SAMPLES.map(|(topic, encoding, metadata, _)| {
        writer.add_channel(schema, topic, encoding, &text_map(metadata)).unwrap()
    });
    for (name, entries) in [
        ("hivesync.recording", &[("start_ns", "0")][..]),
        ("hivesync.clock", &[("log_ns", "0"), ("offset_ns", "-3")]),
        ("hivesync.loss", &[("name", "json"), ("kind", "table"), ("missed", "2")]),
    ] {
        if script.below(4) > 0 {
            writer
                .write_metadata(&Metadata { name: name.into(), metadata: text_map(entries) })
                .unwrap();
        }
    }
    // In any order, and no two at one time.
    let mut times: Vec<u64> = (1..64).collect();
    let mut written = Vec::new();
    for sequence in 0..script.below(24) as u32 {
        let index = script.below(SAMPLES.len());
        let log_time = times.remove(script.below(times.len()));
        let header =
            MessageHeader { channel_id: channels[index], sequence, log_time, publish_time: 5 };
        writer.write_to_known_channel(&header, SAMPLES[index].3).unwrap();
        written.push((log_time as i64, SAMPLES[index].0.trim_start_matches('/')));
    }
    writer.finish().unwrap();
    written.sort_by_key(|message| message.0);
    (writer.into_inner().into_inner(), written)
}

fn open(bytes: &[u8]) -> Option<Recording> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    Recording::open(&[file.path().into()], &Hints::default(), Needs::default()).ok()
}

/// The last values before this time, and all messages from then on.
fn read_from(recording: &mut Recording, log_ns: i64) -> Option<[Vec<Message>; 2]> {
    let needs = vec![Need::LastAndFollowing; recording.streams().len()];
    let earlier = recording.seek(log_ns, &needs).ok()?;
    let following = std::iter::from_fn(|| recording.next_message().transpose());
    Some([earlier, following.collect::<Result<_, _>>().ok()?])
}

fn check_whole(script: &mut Script<'_>, bytes: &[u8], written: &[(i64, &str)]) {
    let mut recording = open(bytes).expect("a whole file opens");
    let from_ns = recording.start_ns() + script.below(64) as i64;
    let read = read_from(&mut recording, from_ns).expect("a whole file is read");
    let [mut earlier, following] = read.map(|messages| {
        let place = |it: &Message| (it.log_ns, &*recording.streams()[it.stream].name);
        messages.iter().map(place).collect::<Vec<_>>()
    });
    let (before, after) = written.split_at(written.partition_point(|it| it.0 < from_ns));
    let last_of_each: BTreeMap<_, _> = before.iter().map(|message| (message.1, *message)).collect();
    earlier.sort_by_key(|message| message.1);
    assert_eq!((earlier, &following[..]), (last_of_each.into_values().collect(), after));
}

/// A whole file gives what was written, from any time on. A damaged one gives messages in order, or
/// an error. Returns whether the damaged one was read to its end.
pub fn mcap_file(script: &[u8]) -> bool {
    let script = &mut Script(script);
    let (mut bytes, written) = build(script);
    check_whole(script, &bytes, &written);

    for _ in 0..script.below(3) {
        let at = script.below(bytes.len() - 8);
        let word: &mut [u8; 8] = bytes[at..].first_chunk_mut().unwrap();
        *word = script.spoil(u64::from_le_bytes(*word)).to_le_bytes();
    }
    script.mutate(&mut bytes);
    let Some(mut recording) = open(&bytes) else { return false };
    let from_ns = recording.start_ns().saturating_add(script.below(16) as i64);
    let Some([_, messages]) = read_from(&mut recording, from_ns) else { return false };
    assert!(messages.is_sorted_by_key(|message| message.log_ns), "the times go back");
    for message in &messages {
        if let Body::Row(row) = &message.body {
            crate::reader_checks::check_row(row);
        }
    }
    true
}
