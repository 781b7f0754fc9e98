//! The commands with text, enums, lists and structs.

use std::fs;

use hivesync::data::{Image, Point};
use hivesync_testkit::{TestHive, eventually};
use serde_json::json;

use crate::{Outcome, command, run, start};

fn set(hive: &TestHive, assignments: &[&str]) -> Outcome {
    Outcome::of(command(hive, "set t").args(assignments), b"")
}

const ALL_TYPES: [&str; 7] = [
    "n:u8=3",
    "status:text==a, \"b\"\n\u{1b}[2J",
    "mode:enum(Idle|Moving=5)=moving",
    "raw:bytes(4)=[0,255]",
    "ranges:f32[..3]=[0.1,inf]",
    "pose:{x: i16, y: bool}={y: true, x: -2}",
    "boxes:{label: text(8), w: f64}[..2]=[{label: cup, w: -inf}]",
];

#[test]
fn set_takes_every_type_and_get_prints_what_set_takes() {
    let hive = TestHive::new();
    set(&hive, &ALL_TYPES).ok();
    let values = json!({
        "n": 3, "status": "=a, \"b\"\n\u{1b}[2J", "mode": "Moving", "raw": "AP8=", "ranges": [0.1, "Infinity"],
        "pose.x": -2, "pose.y": true, "boxes": [{ "label": "cup", "w": "-Infinity" }],
    });
    assert_eq!(run(&hive, "get t --json").json()[0]["values"], values);
    let text = run(&hive, "get t").ok();
    assert!(text.contains("mode=Moving\n") && !text.contains('\u{1b}'), "{text}");
    set(&hive, &text.lines().collect::<Vec<_>>()).ok();
    set(&hive, &ALL_TYPES).ok();

    set(&hive, &["n=4", "m:u9=3"]).fails(2, &["\"u9\" is not a type", "text(MAX)"]);
    set(&hive, &["n=256"]).fails(1, &["\"n\" is u8", "\"256\""]);
    set(&hive, &["n=4", "mode=Flying"]).fails(1, &["\"Flying\"", "enum(Idle|Moving=5)"]);
    set(&hive, &["ranges=[1,2,3,4]"]).fails(1, &["4 elements", "max_len of 3"]);
    set(&hive, &["n:text=x"]).fails(1, &["u8 already"]);
    set(&hive, &["word=ok"]).fails(1, &["word:text="]);
    set(&hive, &["status:text(2)=abcd"]).fails(1, &["text(256) already"]);
    set(&hive, &["boxes:{label: text(9), w: f64}[]=[]"]).fails(1, &["text(8)", "already"]);
    set(&hive, &["empty:{}={}"]).fails(2, &["\"empty\" needs at least one member"]);
    set(&hive, &[&format!("deep:u8{}=1", "[1]".repeat(40))]).fails(2, &["up to 32 deep"]);
    assert_eq!(run(&hive, "watch t --json --ticks 1").json()[0]["values"], values);

    let described = run(&hive, "describe t").ok();
    assert!(
        described.contains("boxes[].label") && described.contains("struct[..2]"),
        "{described}"
    );
    assert_eq!(run(&hive, "describe t --json").json()[0]["fields"][1]["type"], "text(256)");
    run(&hive, "describe nothing").fails(3, &["\"nothing\"", "hivesync ls"]);
    run(&hive, "describe rover:t").fails(3, &["no bridge"]);
}

#[test]
fn a_struct_is_set_again_by_its_name_alone() {
    let hive = TestHive::new();
    set(&hive, &["tool:{at: {x: f32, y: f32}, label: text(8)}={at: {x: 1, y: 2}, label: cup}"])
        .ok();
    set(&hive, &["tool={label: mug, at: {y: 6, x: 5}}"]).ok();
    set(&hive, &["tool.at={x: 7, y: 6}"]).ok();
    assert_eq!(run(&hive, "get t").ok(), "tool.at.x=7\ntool.at.y=6\ntool.label=\"mug\"\n");
    set(&hive, &["tool.at={z: 1}"]).fails(1, &["{x: f32, y: f32}", "\"z\""]);
}

#[test]
fn a_recording_keeps_every_type_and_text_stays_text_in_csv() {
    let hive = TestHive::new();
    set(&hive, &ALL_TYPES).ok();
    run(&hive, "record t -o run.mcap --ticks 1").ok();
    run(&hive, "play run.mcap --table copy").ok();
    for (command, member) in [("get", "values"), ("describe", "fields")] {
        let [original, copy] =
            ["t", "copy"].map(|it| run(&hive, &format!("{command} {it} --json")).json());
        assert_eq!(original[0][member], copy[0][member]);
    }
    run(&hive, "record t -o run.csv --ticks 1").ok();
    let text = fs::read_to_string(hive.scratch().join("run.csv")).unwrap();
    assert!(text.starts_with("tick,time,n,status,mode,raw,ranges,pose.x,pose.y,boxes\n"), "{text}");
    assert!(text.contains(",3,\"'=a, \"\"b\"\"\n\\u{1b}[2J\",\"Moving\",\"AP8=\","), "{text}");
}

#[test]
fn sub_decodes_typed_samples_and_frames_and_ls_names_their_types() {
    let hive = TestHive::new();
    let node = hive.join("arm");
    let mut goals = node.typed_publisher::<Point>("goal").unwrap();
    let mut camera = node.bulk("front").typed_publisher::<Image>(12).unwrap();
    let [mut text, mut json, mut frames] = ["goal", "goal --json", "front --bulk --json"]
        .map(|it| start(&hive, &format!("sub {it} --count 1")));
    eventually("all have subscribed", || goals.subscribers() + camera.subscribers() == 3);
    goals.publish_at(&Point { x: 1.5, ..Point::default() }, 7).unwrap();
    camera.loan(&Image::new(2, 2, "rgb8").unwrap(), 12).unwrap().publish().unwrap();
    assert_eq!(text.hear(), "{x:1.5,y:0,z:0}");
    let expected = json!({
        "topic": "goal", "missed": 0, "time_ns": 7, "sequence": 1, "publisher": "arm",
        "type": "geometry_msgs/msg/Point", "value": { "x": 1.5, "y": 0.0, "z": 0.0 },
    });
    assert_eq!(json.hear().parse::<serde_json::Value>().unwrap(), expected);
    let frame: serde_json::Value = frames.hear().parse().unwrap();
    assert_eq!((&frame["value"]["encoding"], &frame["data_bytes"]), (&json!("rgb8"), &json!(12)));
    assert!(run(&hive, "ls").ok().contains("sensor_msgs/msg/Image"));
    let described = run(&hive, "describe front --json").json().remove(0);
    assert_eq!(
        (&described["bulk"], &described["fields"][0]["name"]),
        (&json!(true), &json!("header.stamp.sec"))
    );
}
