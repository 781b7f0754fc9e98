//! What `play` makes of other programs' topics, of captured messages and of stored parameters.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::time::Duration;

use hivesync::data::{Data, Plan, PoseStamped, Schema, cdr};
use hivesync::policy::requests::{Call, Incoming};
use hivesync_testkit::{PATIENCE, TestHive};
use mcap::records::MessageHeader;
use serde_json::json;

use crate::record_all::{await_messages, stop};
use crate::recorder::recorder;
use crate::serving::await_notice;
use crate::{Outcome, command, run, start};

/// Has the `mcap` crate write `other.mcap`, with one message a millisecond on one topic.
fn write_topic(
    hive: &TestHive,
    topic: &str,
    schema: Option<&Schema>,
    encoding: &str,
    messages: &[Vec<u8>],
) {
    let mut writer =
        mcap::Writer::new(File::create(hive.scratch().join("other.mcap")).unwrap()).unwrap();
    let schema_id = schema
        .map_or(0, |it| writer.add_schema(it.name(), it.encoding(), it.definition()).unwrap());
    let channel_id = writer.add_channel(schema_id, topic, encoding, &BTreeMap::new()).unwrap();
    for (sequence, message) in (1..).zip(messages) {
        let log_time = u64::from(sequence) * 1_000_000;
        let header = MessageHeader { channel_id, sequence, log_time, publish_time: 0 };
        writer.write_to_known_channel(&header, message).unwrap();
    }
    writer.finish().unwrap();
}

#[test]
fn a_ros_topic_becomes_a_table_with_the_time_of_its_header() {
    let hive = TestHive::new();
    let data_type = PoseStamped::data_type();
    let plan = Plan::between("", &data_type, &data_type).unwrap();
    let long_name = "m".repeat(300);
    let messages = ["map", &long_name].map(|frame| {
        let mut pose = PoseStamped::default();
        (pose.header.stamp.sec, pose.header.stamp.nanosec) = (17, 5);
        (pose.header.frame_id, pose.pose.position.y) = (frame.into(), -2.5);
        cdr::to_vec(&pose, &plan).unwrap()
    });
    write_topic(&hive, "/odom", Some(&Schema::of(&data_type).unwrap()), "cdr", &messages);
    run(&hive, "play other.mcap --as-table /odom").ok();
    let tick = run(&hive, "watch odom --json --ticks 1").json().remove(0);
    assert_eq!((&tick["tick"], &tick["time_ns"]), (&json!(2), &json!(17_000_000_005_i64)));
    assert_eq!(
        (&tick["values"]["pose.position.y"], &tick["values"]["header.frame_id"]),
        (&json!(-2.5), &json!(long_name))
    );
}

#[test]
fn json_messages_become_a_table_whose_fields_grow() {
    let hive = TestHive::new();
    let messages = [
        r#"{"a": {"x": 1, "on": true}, "id": 9007199254740993, "v": [1, 2]}"#,
        "not JSON",
        r#"{"a": {"x": 2.5}, "v": [1, 2, 3, 4, 5, 6, 7, 8, 9], "id": null, "note": "é", "boxes": [{}]}"#,
    ];
    write_topic(&hive, "status", None, "json", &messages.map(Vec::from));
    let outcome = run(&hive, "play other.mcap --as-table status");
    assert!(outcome.stderr.contains("skipped 1 message"), "{outcome:?}");
    let expected = json!({
        "a.x": 2.5, "a.on": true, "id": 9_007_199_254_740_993_i64,
        "v": [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0], "note": "é", "boxes": "[{}]",
    });
    assert_eq!(run(&hive, "get status --json").json()[0]["values"], expected);
}

#[test]
fn opaque_messages_pass_through_and_large_ones_are_bulk() {
    let hive = TestHive::new();
    write_topic(&hive, "/map data", None, "custom", &[vec![1], vec![2; 100_000]]);
    let mut frames = hive.join("reader").bulk("map_data").subscribe().unwrap();
    let file = fs::read(hive.scratch().join("other.mcap")).unwrap();
    let outcome = Outcome::of(&mut command(&hive, "info -"), &file);
    assert!(outcome.stderr.contains("\"/map data\" is played as \"map_data\""), "{outcome:?}");
    let mut player = start(&hive, "play other.mcap --step");
    await_notice(&mut player, "paused");
    run(&hive, "call player step 2").ok();
    assert_eq!([(); 2].map(|()| frames.recv(PATIENCE).unwrap().len()), [1, 100_000]);
    run(&hive, "play other.mcap --as-table *").fails(1, &["\"map_data\"", "no schema"]);
    run(&hive, "play other.mcap --table t").fails(2, &["--as-table"]);
    run(&hive, "play other.mcap --time t").fails(1, &["it is MCAP", "flags for text"]);
}

#[test]
fn a_file_is_known_by_its_first_bytes() {
    let hive = TestHive::new();
    for (start, says) in [
        (
            &b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n"[..],
            "git lfs pull",
        ),
        (b"#ROSBAG V2.0\n", "ROS 1 bag"),
        (b"\x28\xb5\x2f\xfd\0", "zstd -d"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"\x89MCAP0\n\x01\x10\0\0", "copied as text"),
        (b"\x89MCAP1\r\n", "upgrade"),
        (b"ULog\x01\x12\x35\x01", "ULog"),
        (b"SQLite format 3\0", "SQLite"),
    ] {
        fs::write(hive.scratch().join("run.csv"), start).unwrap();
        run(&hive, "info run.csv").fails(1, &["run.csv", says]);
    }
    run(&hive, "play .").fails(1, &["no .mcap, .db3 or .ulg"]);
}

#[test]
fn info_summarises_a_file() {
    let hive = TestHive::new();
    let schema = Schema::new("robot.Scan\u{202e}", "protobuf", []).unwrap();
    write_topic(&hive, "/scan", Some(&schema), "protobuf", &vec![vec![0]; 101]);
    let printed = run(&hive, "info other.mcap").ok();
    let lines: Vec<_> =
        printed.lines().map(|it| it.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(lines[1..4], ["start 0.001 s", "duration 0.1 s", "messages 101, and 0 missed"]);
    assert_eq!(lines[6], "scan topic 101 1010.0 Hz 0 robot.Scan\\u{202e} (protobuf)");
}

#[test]
fn captured_messages_and_requests_reach_their_node_again() {
    let robot = TestHive::new();
    let recorder = recorder(&robot, "--all -o r.mcap");
    let arm = robot.node("arm").requests().capture().join().unwrap();
    let (mut inbox, mut exchange) = (arm.inbox().unwrap(), arm.exchange().unwrap());
    exchange.offer("home", "").unwrap();
    let planner = robot.node("planner").requests().join().unwrap();
    let long = vec![7; 65_000];
    planner.send("arm", &long).unwrap();
    inbox.recv(PATIENCE).unwrap();
    let mut calls = planner.exchange().unwrap();
    calls.start(Call::new("arm", "home", b"slowly"), PATIENCE).unwrap();
    let Incoming::Request(request) = exchange.next(PATIENCE).unwrap() else { panic!() };
    exchange.reply(request, b"done").unwrap();
    await_messages(&robot, 4);
    stop(recorder);

    let desk = TestHive::new();
    let play = format!("play {} --speed 1e6", robot.scratch().join("r.mcap").display());
    assert!(run(&desk, &play).stderr.contains("offline"));
    let arm = desk.node("arm").requests().join().unwrap();
    let (mut inbox, mut exchange) = (arm.inbox().unwrap(), arm.exchange().unwrap());
    exchange.offer("home", "").unwrap();
    let _player = start(&desk, &play);
    let message = inbox.recv(PATIENCE).unwrap();
    assert_eq!((message.sender_name(), message.payload()), ("planner", &long[..]));
    let Incoming::Request(request) = exchange.next(PATIENCE).unwrap() else { panic!() };
    assert_eq!((request.method(), request.arguments()), ("home", &b"slowly"[..]));
    assert!(exchange.next(Duration::ZERO).is_err());
}

#[test]
fn a_stored_parameter_gets_its_own_value_back_after_a_replay() {
    let hive = TestHive::new();
    let node = hive.node("arm").state_directory(hive.scratch()).join().unwrap();
    let gain = node.param("kp", 1.0).persist().declare().unwrap();
    gain.set(2.0).unwrap();
    stop(recorder(&hive, "param:* -o r.mcap"));
    gain.set(3.0).unwrap();
    let mut player = start(&hive, "play r.mcap --step");
    await_notice(&mut player, "paused");
    run(&hive, "call player seek 0").ok();
    assert_eq!(gain.get(), 2.0);
    run(&hive, "call player stop").ok();
    player.finish();
    assert_eq!(gain.get(), 3.0);
}

#[test]
fn what_a_table_cannot_hold_of_a_topic_is_left_out_with_a_notice() {
    let hive = TestHive::new();
    let definition = format!("Empty[1] none\nuint8 n\n{}\nMSG: a/Empty\n", "=".repeat(80));
    let schema = Schema::new("a/msg/Odd", "ros2msg", definition).unwrap();
    write_topic(&hive, "odd", Some(&schema), "cdr", &[vec![0, 1, 0, 0, 0, 9]]);
    assert!(run(&hive, "play other.mcap --as-table odd").stderr.contains("leaving out \"none\""));
    assert_eq!(run(&hive, "get odd").ok(), "n=9\n");
}
