//! `record` of every kind of stream, by patterns.

use std::collections::BTreeMap;
use std::fs;

use hivesync::data::{Image, Pose, Schema};
use hivesync::policy::events::{Delivery, Draft, Filter};
use hivesync::{FieldSpec, Node};
use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};
use rustix::process::Signal;
use serde_json::Value as Json;

use crate::record_layouts::files;
use crate::recorder::{count, counter, recorder};
use crate::serving::{await_notice, keyed_hive};
use crate::{run, start};

/// Ends a recorder as Ctrl-C does, and returns what it says then.
pub fn stop(mut recorder: Process) -> String {
    recorder.signal(Signal::INT);
    let notices: Vec<_> = std::iter::from_fn(|| recorder.notice()).collect();
    recorder.finish();
    notices.join("\n")
}

/// The messages and the losses of each stream, by its kind and name.
pub fn streams(hive: &TestHive, files: &str) -> BTreeMap<String, (u64, u64)> {
    let info = run(hive, &format!("info {files} --json")).json().remove(0);
    let stream = |it: &Json| {
        let name = format!("{} {}", it["kind"].as_str().unwrap(), it["name"].as_str().unwrap());
        (name, (it["messages"].as_u64().unwrap(), it["missed"].as_u64().unwrap()))
    };
    info["streams"].as_array().unwrap().iter().map(stream).collect()
}

/// Waits until the recorder has taken this many messages.
pub fn await_messages(hive: &TestHive, messages: u64) {
    let taken = || run(hive, "call recorder status").json()[0]["messages"].as_u64().unwrap();
    eventually("the recorder has taken all", || taken() >= messages);
}

fn names(hive: &TestHive, file: &str) -> Vec<String> {
    streams(hive, file).into_keys().collect()
}

fn image(width: u32) -> Image {
    let mut image = Image::default();
    (image.width, image.data) = (width, vec![width as u8; 300_000]);
    image
}

/// Has one of each kind of stream, all of which start after the recorder.
fn run_robot(hive: &TestHive, node: &Node) {
    let fields =
        [FieldSpec::f64("Pose.x"), FieldSpec::text("état", 16), FieldSpec::f32("v").array(2)];
    let mut table = node.table("arm/state").fields(fields).create().unwrap();
    table.set_datum("état", &"prêt".into()).unwrap();
    table.set_datum("Pose.x", &0.1.into()).unwrap();
    table.commit_at(-7).unwrap();
    let mut pose = Pose::default();
    pose.position.x = 1.5;
    node.typed_publisher("goal").unwrap().publish_at(&pose, 11).unwrap();
    node.publisher("raw").unwrap().publish_at(b"\xff\0", 12).unwrap();
    let schema = Schema::new("robot.Scan", "protobuf", *b"\x0a\x00").unwrap();
    node.publisher_with_schema("scan", schema).unwrap().publish_at(b"\x08\x01", 13).unwrap();
    let mut camera = node.bulk("camera").typed_publisher(400_000).unwrap();
    eventually("the recorder subscribes", || camera.subscribers() == 1);
    camera.publish_at(&image(3), 14).unwrap();
    let _gain = node.param("kp", 55.0).declare().unwrap();
    node.events().publish(Draft::new(20_001, "beep"), PATIENCE).unwrap();
    await_messages(hive, 7);
}

/// Records one of each kind of stream into `r.mcap`, and returns the key of the event's author.
pub fn record_every_kind(robot: &TestHive, format: &str) -> String {
    let recorder = recorder(robot, &format!("--all -o r.mcap --format {format}"));
    let arm = robot.join("arm");
    run_robot(robot, &arm);
    assert!(stop(recorder).ends_with("recorded 1 ticks and 6 other messages"));
    arm.key().to_string()
}

pub fn assert_every_kind_comes_back(robot: &TestHive, author: &str) {
    let expected = [
        "bulk camera",
        "event events",
        "param arm/kp",
        "table arm/state",
        "topic goal",
        "topic raw",
        "topic scan",
    ];
    assert_eq!(streams(robot, "r.mcap"), expected.map(|name| (name.into(), (1, 0))).into());

    let desk = TestHive::new();
    let node = desk.join("arm");
    let gain = node.param("kp", 40.0).declare().unwrap();
    let mut goals = node.typed_subscriber::<Pose>("goal").unwrap();
    let [mut raw, mut scans] = ["raw", "scan"].map(|topic| node.subscribe(topic).unwrap());
    let mut frames = node.bulk("camera").typed_subscriber::<Image>().unwrap();
    let mut events = node.events().subscribe([Filter::new().kind(20_001)]).unwrap();
    assert!(matches!(events.next(PATIENCE), Ok(Delivery::CaughtUp)));
    let file = robot.scratch().join("r.mcap");
    let mut player = start(&desk, &format!("play {} --step", file.display()));
    await_notice(&mut player, "paused");
    run(&desk, "call player step 7").ok();

    let state = run(&desk, "watch arm/state --json --ticks 1").json().remove(0);
    assert_eq!(
        state["values"],
        serde_json::json!({ "Pose.x": 0.1, "état": "prêt", "v": [0.0, 0.0] })
    );
    assert_eq!(state["time_ns"], -7);
    let goal = goals.recv(PATIENCE).unwrap();
    assert_eq!((goal.position.x, goal.time_ns()), (1.5, 11));
    let sample = raw.recv(PATIENCE).unwrap();
    assert_eq!((sample.payload(), sample.publisher().unwrap().schema()), (&b"\xff\0"[..], None));
    let sample = scans.recv(PATIENCE).unwrap();
    let schema = sample.publisher().unwrap().schema().unwrap();
    assert_eq!(
        (sample.payload(), schema.name(), schema.definition()),
        (&b"\x08\x01"[..], "robot.Scan", &b"\x0a\x00"[..])
    );
    let frame = frames.recv(PATIENCE).unwrap();
    assert_eq!(
        (frame.width, frame.data(), frame.frame().time_ns()),
        (3, &image(3).data[..], Some(14))
    );
    assert_eq!(gain.get(), 55.0);
    let Delivery::Event(event) = events.next(PATIENCE).unwrap() else { panic!() };
    assert_eq!((event.content(), event.tag("recorded-author")), (&b"beep"[..], Some(author)));
}

#[test]
fn every_kind_of_stream_comes_back_from_both_formats() {
    for format in ["mcap", "ros2"] {
        let robot = TestHive::new();
        assert_every_kind_comes_back(&robot, &record_every_kind(&robot, format));
    }
}

#[test]
fn patterns_choose_and_those_that_match_nothing_are_reported() {
    let hive = TestHive::new();
    for table in ["arm/joints", "arm/debug", "base/odom"] {
        run(&hive, &format!("set {table} x=1")).ok();
    }
    let recorder = recorder(&hive, "arm/* log lidar/* --exclude */debug --exclude typo -o r.mcap");
    run(&hive, "set arm/late x=1").ok();
    // Its publisher is gone before the recorder can see it.
    recorder.stop();
    run(&hive, "pub log started").ok();
    run(&hive, "pub unwanted text").ok();
    recorder.resume();
    let said = stop(recorder);
    assert!(hive.files("log").is_empty() && hive.files("unwanted").is_empty());
    assert_eq!(names(&hive, "r.mcap"), ["table arm/joints", "table arm/late", "topic log"]);
    let reported: Vec<_> = said.lines().filter(|line| line.ends_with("nothing")).collect();
    assert_eq!(
        reported,
        ["hivesync: \"lidar/*\" matched nothing", "hivesync: --exclude \"typo\" left out nothing"]
    );
}

#[test]
fn a_topic_given_for_csv_is_reported_and_the_file_has_its_header() {
    let hive = TestHive::new();
    let mut recorder = recorder(&hive, "log -o r.csv");
    run(&hive, "pub log started").ok();
    await_notice(&mut recorder, "the topic \"log\" is not recorded, as CSV holds only tables");
    recorder.kill();
    assert_eq!(fs::read_to_string(hive.scratch().join("r.csv")).unwrap(), "tick,time");
}

#[test]
fn a_recorder_that_is_killed_before_any_message_leaves_a_file_that_opens() {
    let hive = TestHive::new();
    recorder(&hive, "--all -o r.mcap").kill();
    assert!(streams(&hive, "r.mcap").is_empty());
    run(&hive, "play r.mcap").fails(1, &["no ticks"]);
}

#[test]
fn every_loss_is_counted_in_the_file() {
    let hive = TestHive::new();
    let node = hive.join("robot");
    let (mut table, mut log) = (counter(&hive, "t"), node.publisher("log").unwrap());
    let mut camera = node.bulk("camera").publisher(100).unwrap();
    count(&mut table, 1);
    let recorder = recorder(&hive, "--all -o r.mcap");
    recorder.stop();
    count(&mut table, 99_999);
    (0..5000).for_each(|_| log.publish(&[0; 1000]).unwrap());
    (0..20).for_each(|_| camera.publish(b"frame").unwrap());
    recorder.resume();
    let said = stop(recorder);
    let streams = streams(&hive, "r.mcap");
    for (name, total) in [("table t", 100_000), ("topic log", 5000), ("bulk camera", 20)] {
        let (messages, missed) = streams[name];
        assert!(missed > 0 && messages + missed == total, "{name}: {messages} and {missed}");
    }
    let missed: u64 = streams.values().map(|stream| stream.1).sum();
    assert!(said.contains(&format!("missed {missed};")), "{said}");
}

#[test]
fn a_peers_streams_are_recorded_only_by_a_pattern_with_a_peer() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let listen = format!("serve --key host.key --listen tcp://127.0.0.1:0 --allow base={base_key}");
    let mut server = start(&rover, &format!("{listen} --export *"));
    let url = await_notice(&mut server, "listening on ");
    let mut client =
        start(&base, &format!("serve --key host.key --connect rover={rover_key}@{url}"));
    await_notice(&mut client, "the link to rover is up");
    run(&base, "set plan x=1").ok();
    let peers = recorder(&base, "*:* -o peers.mcap");
    let local = recorder(&base, "--all -o local.mcap --name other");
    run(&rover, "set imu x=2").ok();
    let node = rover.join("arm");
    let gain = node.param("kp", 1.0).declare().unwrap();
    let mut log = node.publisher("log").unwrap();
    eventually("the bridge subscribes", || log.subscribers() == 1);
    log.publish(b"hello").unwrap();
    await_messages(&base, 3);
    stop(peers);
    stop(local);
    assert_eq!(
        names(&base, "peers.mcap"),
        ["param rover:arm/kp", "table rover:imu", "topic rover:log"]
    );
    assert_eq!(names(&base, "local.mcap"), ["table plan"]);

    // A replay stays in its own hive.
    run(&rover, "param set arm/kp 2").ok();
    run(&base, "play peers.mcap --speed 1000").ok();
    assert_eq!(run(&base, "get rover/imu").ok(), "x=2\n");
    assert_eq!(gain.get(), 2.0);
}

#[test]
fn flags_that_do_not_fit_are_refused_before_a_file_is_made() {
    let hive = TestHive::new();
    for (flags, says) in [
        ("-o r.mcap", "PATTERN"),
        ("t t -o r.mcap", "twice"),
        ("t -o r.bag", ".mcap or .csv"),
        ("t -o r.csv --format ros2", "must end with .mcap"),
        ("t -o r.csv --ring 5s", "ends with .mcap"),
        ("t -o r.mcap --split 60", "such as 500MB"),
        ("t -o r.mcap --max-total 1GB", "--split"),
        ("t -o r.mcap --on-death arm", "--ring"),
        ("a=b -o r.mcap", "not allowed"),
    ] {
        run(&hive, &format!("record {flags}")).fails(2, &[says]);
    }
    run(&hive, "record t -o absent/r.mcap --ring 5s").fails(1, &["absent"]);
    assert!(files(&hive).is_empty());
}

#[test]
fn hundreds_of_parameters_are_recorded_and_set_again() {
    let hive = TestHive::new();
    let node = hive.join("arm");
    let declare = |index: u32| node.param(&format!("p{index}"), index).declare().unwrap();
    let params: Vec<_> = (0..600).map(declare).collect();
    assert!(stop(recorder(&hive, "--all -o r.mcap")).ends_with("600 other messages"));
    params[590..].iter().for_each(|param| param.set(0).unwrap());
    run(&hive, "play r.mcap").ok();
    assert!(params.iter().map(|param| param.get()).eq(0..600));

    drop((params, node));
    let said = run(&hive, "play r.mcap").stderr;
    assert!(said.lines().count() == 3 && said.contains("skipped 600 messages"), "{said}");
}
