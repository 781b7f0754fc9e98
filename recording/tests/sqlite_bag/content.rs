//! What becomes of a sound bag's topics, types and messages.

use std::fs;

use hivesync::data::{Data, Image, Schema};
use hivesync::limits::{MAX_PAYLOAD_BYTES, MAX_SCHEMA_BYTES};
use hivesync_recording::sqlite_bag;
use hivesync_recording::stream::{Content, Need, Stream, StreamKind};
use hivesync_testkit::{BagBuilder, check_seek, test_data};

use crate::{Played, add_messages, payload, play, three_topics};

fn schema(stream: &Stream) -> &Schema {
    let Content::Bytes(Some(schema)) = &stream.content else { panic!("{stream:?}") };
    schema
}

fn names(played: &Played) -> Vec<&str> {
    played.summary.streams.iter().map(|stream| stream.name.as_str()).collect()
}

fn kinds(played: &Played) -> Vec<StreamKind> {
    played.summary.streams.iter().map(|stream| stream.kind).collect()
}

#[test]
fn messages_come_unchanged_in_the_order_of_their_times() {
    let mut bag = three_topics();
    bag.message(1, 30, b"last").message(3, -10, b"").message(1, 20, b"y").message(3, 20, b"x");
    let played = play(bag.path());
    assert_eq!(names(&played), ["a", "c"]);
    assert_eq!(played.payloads(), [&b""[..], b"y", b"x", b"last"]);
    let times: Vec<_> = played.messages.iter().map(|it| (it.log_ns, it.time_ns)).collect();
    assert_eq!(times, [(-10, -10), (20, 20), (20, 20), (30, 30)]);
    let expected = Schema::new("demo/msg/Blob", "ros2msg", "uint8[] data").unwrap();
    assert_eq!(*schema(&played.summary.streams[0]), expected);
    played.assert_notices(&[]);
}

#[test]
fn a_bag_with_no_messages_has_no_streams() {
    assert!(play(three_topics().path()).summary.streams.is_empty());
}

#[test]
fn names_that_a_hive_refuses_or_that_repeat_are_changed_with_a_notice() {
    let mut bag = three_topics();
    bag.definition("demo/msg/Other", "ros2msg", "bool on");
    bag.topic(4, "/a", "demo/msg/Other").topic(5, "/arm/joint states", "demo/msg/Blob");
    bag.message(1, 1, b"").message(4, 1, b"").message(5, 1, b"");
    let played = play(bag.path());
    assert_eq!(names(&played), ["a", "a_2", "arm/joint_states"]);
    played.assert_notices(&["\"/a\" is played as \"a_2\"", "\"arm/joint_states\""]);
}

#[test]
fn a_topic_that_is_listed_twice_with_one_type_is_one_stream() {
    let mut bag = three_topics();
    bag.topic(4, "/a", "demo/msg/Blob");
    bag.message(4, 1, b"x").message(1, 2, b"y").message(4, 3, b"z");
    let played = play(bag.path());
    assert_eq!(names(&played), ["a"]);
    assert_eq!(played.payloads(), [b"x", b"y", b"z"]);
    played.assert_notices(&[]);
}

#[test]
fn a_type_that_the_bag_does_not_define_gets_the_standard_definition_or_only_its_name() {
    let mut bag = BagBuilder::new();
    let types = ["sensor_msgs/msg/Image", "sensor_msgs/Image", "demo/msg/Own"];
    for (id, type_name) in (0..).zip(types) {
        bag.topic(id, &format!("/t{id}"), type_name).message(id, 1, b"");
    }
    let check = |bag: &BagBuilder| {
        let played = play(bag.path());
        let schemas: Vec<_> = played.summary.streams.iter().map(schema).collect();
        assert_eq!(schemas[..2], [&Schema::of(&Image::data_type()).unwrap(); 2]);
        assert_eq!((schemas[2].name(), schemas[2].sample_encoding()), ("demo/msg/Own", "cdr"));
        assert!(schemas[2].data_type().is_err());
        played.assert_notices(&["standard definition", "no usable definition of \"demo/msg/Own\""]);
    };
    check(&bag);
    bag.definition(types[0], "unknown", "");
    bag.definition(types[2], "ros2msg", &"#".repeat(MAX_SCHEMA_BYTES + 1));
    check(&bag);
}

#[test]
fn a_topic_is_bulk_if_any_message_is_too_long_for_a_sample() {
    let mut bag = three_topics();
    bag.message(1, 1, &[0; MAX_PAYLOAD_BYTES]);
    bag.message(2, 1, b"").message(2, 2, &[0; MAX_PAYLOAD_BYTES + 1]).message(2, 3, b"");
    assert_eq!(kinds(&play(bag.path())), [StreamKind::Topic, StreamKind::Bulk]);
}

#[test]
fn compressed_messages_are_expanded_and_measured_as_they_were_published() {
    let large = vec![7; MAX_PAYLOAD_BYTES + 1];
    let mut bag = three_topics();
    bag.compressed(1, 1, b"small").compressed(2, 2, b"").compressed(2, 3, &large);
    // A frame that is written as a stream does not state its size.
    bag.message(3, 4, &zstd::encode_all(&large[..], 1).unwrap());
    let played = play(bag.path());
    assert_eq!(played.payloads(), [&b"small"[..], b"", &large, &large]);
    assert_eq!(kinds(&played), [StreamKind::Topic, StreamKind::Bulk, StreamKind::Bulk]);
}

#[test]
fn a_seek_gives_what_reading_from_the_start_would() {
    let mut bag = three_topics();
    add_messages(&mut bag, 2000);
    // More messages of one time than the reader fetches at once.
    bag.sql("UPDATE messages SET timestamp = 300 WHERE timestamp BETWEEN 300 AND 700");
    bag.message(3, 5, b"early").message(3, 900, b"late").message(3, i64::MAX, b"last");
    for change in ["", "DROP INDEX timestamp_idx"] {
        let mut played = play(bag.sql(change).path());
        for log_ns in [i64::MIN, 0, 5, 6, 300, 301, 899, 5000, i64::MAX] {
            let some = [Need::Nothing, Need::Following, Need::LastAndFollowing];
            for needs in [some, [Need::LastAndFollowing; 3]] {
                check_seek(&mut *played.reader, &played.messages, log_ns, &needs).unwrap();
            }
        }
    }
}

#[test]
fn reading_leaves_the_folder_as_it_was_whatever_the_name() {
    let mut bag = three_topics();
    bag.message(1, 1, b"x").sql("PRAGMA journal_mode = WAL");
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run 100%?mode=rw#é.db3");
    fs::copy(bag.path(), &path).unwrap();
    let played = play(&path);
    assert_eq!(played.payloads(), [b"x"]);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn messages_in_the_write_ahead_log_are_played_and_later_ones_are_not() {
    let mut bag = three_topics();
    bag.sql("PRAGMA journal_mode = WAL").message(1, 1, b"logged");
    let (_, mut reader) = sqlite_bag::open(bag.path()).unwrap();
    bag.message(1, 2, b"later");
    assert_eq!(payload(&reader.next().unwrap().unwrap()), b"logged");
    assert_eq!(reader.next().unwrap(), None);
}

#[test]
fn the_reader_holds_few_messages_at_once() {
    let mut bag = three_topics();
    add_messages(&mut bag, 100_000);
    let memory = allocation_counter::measure(|| {
        let (_, mut reader) = sqlite_bag::open(bag.path()).unwrap();
        assert_eq!(std::iter::from_fn(|| reader.next().unwrap()).count(), 100_000);
    });
    assert!(memory.bytes_max < 256 << 10, "{memory:?}");
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn a_real_bag_has_the_messages_that_rosbags_finds() {
    let played = play(&test_data("data/recordings/talker.db3"));
    assert_eq!((names(&played), played.messages.len()), (vec!["rosout", "topic"], 20));
    assert_eq!(played.summary.start_ns, 1_585_866_235_112_411_371);
    assert_eq!(schema(&played.summary.streams[1]).definition(), b"string data");
    assert_eq!(played.payloads()[19], b"\0\x01\0\0\x10\0\0\0Hello, world! 9\0");
}
