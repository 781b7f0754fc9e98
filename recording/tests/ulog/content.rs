//! What becomes of each part of a log.

use std::fs::File;

use hivesync::Value;
use hivesync::data::{Data, Datum, Log, Plan, cdr};
use hivesync_recording::stream::{Body, Content, Message, Need, Row, StreamKind};
use hivesync_recording::ulog;
use hivesync_testkit::{TestHive, UlogBuilder, check_seek, read_all, test_data};

use crate::{count, counters, play, row};

fn described(row: &Row) -> Vec<String> {
    row.fields.iter().map(|field| format!("{}:{field}", field.name())).collect()
}

fn log_line(message: &Message) -> Log {
    let Body::Bytes { schema: Some(schema), bytes } = &message.body else { panic!("{message:?}") };
    let plan = Plan::between("", &Log::data_type(), &schema.data_type().unwrap().into()).unwrap();
    let mut line = Log::default();
    cdr::from_bytes(bytes, &mut line, &plan).unwrap();
    line
}

fn write_to_hive(hive: &TestHive, name: &str, row: &Row) {
    let node = hive.join("player");
    let mut table = node.table(name).fields(row.fields.iter().cloned()).create().unwrap();
    let mut numbers = &row.numbers[..];
    let mut others = row.others.iter();
    for field in row.fields.iter() {
        if field.is_numeric() {
            table.set_values(field.name(), numbers.split_off(..field.value_count()).unwrap())
        } else {
            table.set_datum(field.name(), others.next().unwrap())
        }
        .unwrap();
    }
    assert!(numbers.is_empty() && others.next().is_none());
}

#[test]
fn every_number_keeps_its_type_and_value() {
    let mut log = UlogBuilder::new(5);
    log.format(
        "all:int8_t a;uint8_t b;int16_t c;uint16_t d;int32_t e;uint32_t f;int64_t g;\
         uint64_t timestamp;float[2] h;double i;bool j;",
    );
    let floats = [1.5_f32.to_le_bytes(), (-0.1_f32).to_le_bytes()].concat();
    let fields: [&[u8]; 6] =
        [&[0, 0], &[0xFF; 22], &7_u64.to_le_bytes(), &floats, &0.1_f64.to_le_bytes(), &[2]];
    log.subscribe(0, "all", 0).record(b'D', &fields);
    let played = play(&log);
    let message = &played.messages[0];
    assert_eq!((message.log_ns, message.time_ns), (7000, 7000));
    use Value::{Bool, F32, F64, I8, I16, I32, I64, U8, U16, U32, U64};
    let integers = [I8(-1), U8(255), I16(-1), U16(65_535), I32(-1), U32(u32::MAX), I64(-1), U64(7)];
    assert_eq!(row(message).numbers[..8], integers);
    assert_eq!(row(message).numbers[8..], [F32(1.5), F32(-0.1), F64(0.1), Bool(true)]);
    assert_eq!(played.summary.streams[0].content, Content::Rows(row(message).fields.clone()));
    played.assert_notices(&[]);
}

#[test]
fn nested_formats_and_text_become_fields_and_padding_is_left_out() {
    let mut log = UlogBuilder::new(1);
    log.format("pack:uint64_t timestamp;cell main;cell[2] rest;char[4] id;uint8_t[3] _padding0;");
    log.format("cell:uint8_t level;char grade;uint8_t[2] _padding0;");
    log.subscribe(0, "pack", 0);
    log.data(0, 1, b"\x01a..\x02b..\x03c..ab\0x");
    log.data(0, 2, b"\x01a..\x02b..\x03c..a\xFF\xC3\xA9...");
    let played = play(&log);
    let first = row(&played.messages[0]);
    assert_eq!(
        described(first),
        [
            "timestamp:u64",
            "main.level:u8",
            "main.grade:text(1)",
            "rest:{level: u8, grade: text(1)}[2]",
            "id:text(4)"
        ]
    );
    assert_eq!(first.numbers, [Value::U64(1), Value::U8(1)]);
    let Datum::List(rest) = &first.others[1] else { panic!("{first:?}") };
    assert_eq!(rest[1].get("level"), Some(&Datum::Scalar(Value::U8(3))));
    assert_eq!(rest[1].get("grade").and_then(Datum::as_str), Some("c"));
    assert_eq!(first.others[2].as_str(), Some("ab"));
    let second = row(&played.messages[1]);
    assert_eq!(second.others[2].as_str(), Some("a?é"));
    write_to_hive(&TestHive::new(), "pack", second);
}

#[test]
fn each_instance_with_messages_is_a_table_with_its_own_name() {
    let mut log = UlogBuilder::new(1);
    log.format("imu:uint64_t timestamp;").format("parameters:uint64_t timestamp;");
    log.parameter("int32_t MODE", [0; 4]);
    log.subscribe(0, "imu", 0).subscribe(1, "imu", 1).subscribe(2, "imu", 2);
    log.subscribe(3, "parameters", 0).data(0, 1, &[]).data(2, 2, &[]).data(3, 3, &[]);
    assert_eq!(play(&log).names(), ["parameters", "imu", "imu/2", "parameters_2"]);
}

#[test]
fn an_id_that_is_used_again_follows_its_latest_subscription() {
    let mut log = counters(1);
    log.data(0, 1, &[1, 0, 0, 0]).record(b'R', &[&[0, 0]]).subscribe(0, "b", 0);
    log.data(0, 2, &[2, 0, 0, 0]).subscribe(9, "a", 0).data(9, 3, &[3, 0, 0, 0]);
    let played = play(&log);
    assert_eq!((played.counts("a"), played.counts("b")), (vec![1, 3], vec![2]));
}

#[test]
fn logged_strings_are_samples_of_the_standard_log_type() {
    let mut log = UlogBuilder::new(1);
    for level in b'0'..=b'7' {
        log.text(level, 1_500_000, b"[commander] Armed");
    }
    log.record(b'C', &[b"4", &9_u16.to_le_bytes(), &1_600_000_u64.to_le_bytes(), b"low"]);
    log.text(b'6', 1_700_000, &[0xFF; 65_526]);
    let played = play(&log);
    assert_eq!((played.names(), played.summary.streams[0].kind), (vec!["log"], StreamKind::Topic));
    let lines: Vec<_> = played.messages.iter().map(log_line).collect();
    let levels: Vec<_> = lines[..8].iter().map(|line| line.level).collect();
    assert_eq!(levels, [50, 50, 50, 40, 30, 20, 20, 10]);
    assert_eq!((lines[0].stamp.to_ns(), &*lines[0].msg), (1_500_000_000, "[commander] Armed"));
    assert_eq!((&*lines[8].name, &*lines[8].msg), ("9", "low"));
    assert_eq!(lines[9].msg, "?".repeat(65_000));
}

#[test]
fn each_change_of_a_parameter_is_a_row_with_all_of_them() {
    let mut log = UlogBuilder::new(500);
    log.format("a:uint64_t timestamp;uint32_t n;");
    log.parameter("float GAIN", 0.5_f32.to_le_bytes()).parameter("int32_t MODE", [1, 0, 0, 0]);
    log.record(b'Q', &[&[1, 12], b"int32_t MODE", &[9, 0, 0, 0]]).subscribe(0, "a", 0);
    count(&mut log, 0..2);
    log.parameter("int32_t MODE", [2, 0, 0, 0]);
    count(&mut log, 2..3);
    log.parameter("int32_t LATE", [3, 0, 0, 0]);
    let played = play(&log);
    let rows = played.of("parameters");
    let times: Vec<_> = rows.iter().map(|message| message.time_ns).collect();
    assert_eq!(times, [500_000, 2_000_000, 3_000_000]);
    assert_eq!(row(rows[0]).numbers, [Value::F32(0.5), Value::I32(1)]);
    assert_eq!(row(rows[1]).numbers, [Value::F32(0.5), Value::I32(2)]);
    assert_eq!(row(rows[2]).numbers, [Value::F32(0.5), Value::I32(2), Value::I32(3)]);
    assert_eq!(described(row(rows[2])), ["GAIN:f32", "MODE:i32", "LATE:i32"]);
    assert_eq!(played.summary.streams[0].content, Content::Rows(row(rows[0]).fields.clone()));
}

#[test]
fn dropouts_unknown_records_and_a_newer_version_get_notices() {
    let mut log = counters(1);
    log.bytes[7] = 2;
    count(&mut log, 0..1);
    log.record(b'O', &[&[30, 0]]).record(b'O', &[&[0, 1]]);
    log.record(b'X', &[b"new"]).record(b'Y', &[]).data(77, 5, &[]);
    count(&mut log, 1..2);
    let played = play(&log);
    assert_eq!(played.counts("a"), [0, 1]);
    played.assert_notices(&["version 2", "3 messages of an unknown", "2 dropouts, 286 ms"]);
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn a_real_flight_plays_in_six_seconds_and_fits_a_hive() {
    let file = File::open(test_data("data/recordings/px4_vtol.ulg")).unwrap();
    let (summary, mut reader) = ulog::open(file).unwrap();
    let all = read_all(&summary, &mut *reader).unwrap();
    // pyulog counts 70 topics with 14,604 messages, and 3 strings.
    assert_eq!((summary.streams.len(), all.len()), (70 + 2, 14_604 + 3 + 1));
    // One message, of `mission`, is stamped 19 minutes later by an earlier boot.
    assert_eq!((summary.start_ns, summary.end_ns), (20_309_082_000, 26_825_730_000));
    let hive = TestHive::new();
    for (index, stream) in summary.streams.iter().enumerate() {
        let last = all.iter().rfind(|message| message.stream == index).unwrap();
        match stream.kind {
            StreamKind::Table => write_to_hive(&hive, &stream.name, row(last)),
            _ => assert_eq!(log_line(last).msg, "[commander] Disarmed by landing"),
        }
    }
    check_seek(&mut *reader, &all, 25_000_000_000, &[Need::LastAndFollowing; 72]).unwrap();
}
