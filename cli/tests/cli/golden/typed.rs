//! A struct as table frames, as a sample with its schema, and in shared memory with a history.

use hivesync::Data;
use hivesync::data::{Point, Schema};
use hivesync::dynamic::{TickFrames, TickTime};
use hivesync_testkit::{PATIENCE, TestHive};

use super::{records, unpack};

#[derive(Data, Debug, Clone, PartialEq)]
enum Mode {
    Idle,
    Moving = 300,
}

#[derive(Data, Debug, Clone, PartialEq)]
struct State {
    /// From the shoulder on.
    #[unit = "rad"]
    #[resolution = 0.25]
    angles: [f32; 2],
    mode: Mode,
    small: i8,
    #[max_len = 16]
    status: String,
    #[max_len = 3]
    raw: Vec<u8>,
    #[max_len = 2]
    path: Vec<Point>,
}

fn state(step: u8) -> State {
    State {
        angles: [0.5, f32::from(step)],
        mode: if step == 1 { Mode::Idle } else { Mode::Moving },
        small: -3,
        status: "prêt".repeat(step.into()),
        raw: vec![255; step.into()],
        path: vec![Point { x: 0.1, y: -2.0, z: 3.0 }; step.into()],
    }
}

#[test]
fn frames_of_a_typed_table() {
    let frames = records("typed-frames-1.hex", || {
        let hive = TestHive::new();
        let node = hive.join("arm");
        let mut writer = node.writer("t").unwrap();
        let mut reader = node.frame_reader("t").unwrap();
        let frames_of = |step| {
            writer.write(&state(step)).unwrap();
            reader.next(PATIENCE).unwrap().frames.clone()
        };
        [1, 2].into_iter().flat_map(frames_of).collect()
    });
    let hive = TestHive::new();
    let node = hive.join("base");
    let mut mirror = node.mirror_writer("t").unwrap();
    let time = TickTime { tick: 2, time_ns: 0, committed_ns: 0 };
    mirror.apply(&TickFrames::new(time, true, frames)).unwrap();
    assert_eq!(*node.reader::<State>("t").unwrap().latest().unwrap(), state(2));
    let angles = node.watch("t").unwrap().snapshot().unwrap().fields()[0].clone();
    assert_eq!((angles.unit(), angles.description()), (Some("rad"), Some("From the shoulder on.")));
}

#[test]
fn a_typed_sample_and_its_schema() {
    let golden = records("typed-sample-1.hex", || {
        let hive = TestHive::new();
        let node = hive.join("arm");
        let mut subscriber = node.subscribe("t").unwrap();
        node.typed_publisher("t").unwrap().publish(&state(2)).unwrap();
        let sample = subscriber.recv(PATIENCE).unwrap();
        let schema = sample.publisher().unwrap().schema().unwrap();
        vec![schema.name().into(), schema.definition().into(), sample.payload().into()]
    });
    let name = str::from_utf8(&golden[0]).unwrap();
    let schema = Schema::new(name, "ros2msg", &golden[1][..]).unwrap();
    let hive = TestHive::new();
    let node = hive.join("base");
    let mut subscriber = node.typed_subscriber::<State>("t").unwrap();
    node.publisher_with_schema("t", schema).unwrap().publish(&golden[2]).unwrap();
    assert_eq!(*subscriber.recv(PATIENCE).unwrap(), state(2));
}

#[test]
fn a_hive_with_a_typed_table_and_its_history() {
    let hive = TestHive::new();
    unpack("hive-2", hive.path(), || {
        let hive = TestHive::new();
        let table = hive.join("arm").table("t").history_bytes(65_536);
        let mut writer = table.create_typed().unwrap();
        for step in [1, 2] {
            writer.write_at(&state(step), 1000 * i64::from(step)).unwrap();
        }
        let path = hive.path().into();
        (hive, path)
    });
    let mut reader = hive.join("base").reader::<State>("t").unwrap();
    assert_eq!(*reader.latest().unwrap(), state(2));
    assert_eq!(*reader.at(1500).unwrap(), state(1));
}
