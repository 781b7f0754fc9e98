//! Looking back in a table.

use std::f64::consts::FRAC_PI_2;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use hivesync::data::{Pose, Quaternion};
use hivesync::{Data, Error, FieldSpec, Node, TableReader, TableWriter, Value};
use hivesync_testkit::{Raise, TestHive};

use crate::assert_refused;

const SECOND: Duration = Duration::from_secs(1);

fn counter(node: &Node, span_ns: u64) -> TableWriter {
    let table = node.table("t").fields(["x"]).history(Duration::from_nanos(span_ns));
    table.history_bytes(4000).create().unwrap()
}

/// Commits each time with itself as the value.
fn commit(writer: &mut TableWriter, times: impl IntoIterator<Item = i64>) {
    for time_ns in times {
        writer.set_values("x", &[Value::F64(time_ns as f64)]).unwrap();
        writer.commit_at(time_ns).unwrap();
    }
}

fn times(reader: &mut TableReader, range: impl std::ops::RangeBounds<i64>) -> Vec<i64> {
    reader.range(range).unwrap().iter().map(|tick| tick.time_ns()).collect()
}

#[test]
fn a_late_reader_looks_back_as_far_as_the_time_and_the_bytes_allow() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = counter(&node, 255);
    commit(&mut writer, (0..=50).map(|it| it * 10));
    let mut reader = node.watch("t").unwrap();
    let x = reader.field::<f64>("x").unwrap();
    assert_eq!(reader.kept_times().unwrap(), 245..=500);
    let held = reader.at(245).unwrap();
    assert_eq!((held.get(x), held.time_ns(), held.tick()), (240.0, 240, 25));
    let between = reader.interpolated_at(245).unwrap();
    assert_eq!((between.get(x), between.time_ns(), between.tick()), (245.0, 245, 25));
    assert_eq!(reader.interpolated_at(500).unwrap().get(x), 500.0);
    assert_refused(reader.at(244), &["1.000ns before", "a longer history"]);
    assert_refused(reader.at(501), &["1.000ns after", "wait"]);
    assert_eq!(times(&mut reader, 475..500), [480, 490]);
    assert_eq!(times(&mut reader, 480..=900), [480, 490, 500]);
    assert_eq!(times(&mut reader, ..=260), [250, 260]);
    assert!(times(&mut reader, 600..).is_empty());
    assert!(matches!(reader.range(0..), Err(Error::OutsideHistory { time_ns: 0, .. })));

    // A tick takes 40 bytes, so 100 fit.
    commit(&mut writer, 501..=700);
    assert_eq!(times(&mut reader, ..), Vec::from_iter(601..=700));
    assert_refused(reader.at(600), &["more bytes"]);
    assert_eq!(reader.next(SECOND).unwrap().time_ns(), 500);
}

#[test]
fn a_history_outlives_its_writer_and_starts_anew_when_it_must() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut reader = node.watch("t").unwrap();
    assert_refused(reader.at(0), &["no history", "its writer"]);
    commit(&mut counter(&node, 1000), [1, 2]);
    let mut writer = counter(&node, 1000);
    commit(&mut writer, [2, 3]);
    assert_eq!(times(&mut reader, ..), [1, 2, 2, 3]);
    assert_eq!(reader.at(2).unwrap().tick(), 3);

    commit(&mut writer, [0]);
    assert_eq!(times(&mut reader, ..), [0]);
    writer.add_fields([FieldSpec::bool("late")]).unwrap();
    commit(&mut writer, [5]);
    assert_eq!(reader.range(..).unwrap().fields().len(), 2);
    drop(writer);
    commit(&mut node.table("t").keep_fields().create().unwrap(), [6]);
    assert_eq!(times(&mut reader, ..), [5, 6]);

    commit(&mut node.table("t").fields(["x"]).create().unwrap(), [7]);
    assert!(matches!(reader.at(6), Err(Error::NoHistory { .. })));
    assert!(hive.files("past").is_empty());
    assert_refused(node.table("u").history(Duration::ZERO).create(), &["longer than zero"]);
    assert_refused(node.table("u").history_bytes(2 << 30).create(), &["past the limit"]);
}

#[derive(Data, Debug, Clone, Default, PartialEq)]
struct Mixed {
    count: i32,
    #[max_len = 8]
    label: String,
    joints: [f32; 2],
    #[max_len = 2]
    found: Vec<f64>,
    poses: [Pose; 2],
    tool: Pose,
    q: [f64; 4],
    broken: f64,
}

fn turned(angle: f64) -> Quaternion {
    Quaternion { x: 0.0, y: 0.0, z: (angle / 2.0).sin(), w: (angle / 2.0).cos() }
}

#[test]
fn floats_move_in_a_line_rotations_turn_the_short_way_and_the_rest_is_held() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = node.table("t").history(SECOND).create_typed::<Mixed>().unwrap();
    let mut first = Mixed { label: "a".into(), found: vec![1.0], broken: 3.0, ..Mixed::default() };
    first.tool.orientation = turned(0.0);
    first.poses[1].orientation = turned(0.0);
    let mut second = Mixed { count: 8, joints: [4.0, -8.0], found: vec![5.0], ..first.clone() };
    second.label = "b".into();
    second.tool.position.x = 2.0;
    second.tool.orientation = turned(FRAC_PI_2);
    // The same rotation with the other sign.
    let Quaternion { z, w, .. } = turned(FRAC_PI_2);
    second.poses[1].orientation = Quaternion { x: 0.0, y: 0.0, z: -z, w: -w };
    // Joint angles, whatever their name.
    second.q = [4.0; 4];
    second.broken = f64::NAN;
    writer.write_at(&first, 0).unwrap();
    writer.write_at(&second, 400).unwrap();

    let mut reader = node.reader::<Mixed>("t").unwrap();
    let between = reader.interpolated_at(100).unwrap().value;
    assert_eq!((between.count, &*between.label, &between.found[..]), (0, "a", &[1.0][..]));
    assert_eq!((between.joints, between.tool.position.x), ([1.0, -2.0], 0.5));
    assert_eq!((between.q, between.broken), ([1.0; 4], 3.0));
    let expected = turned(FRAC_PI_2 / 4.0);
    for got in [between.tool.orientation, between.poses[1].orientation] {
        assert!((got.z - expected.z).abs() + (got.w - expected.w).abs() < 1e-12, "{got:?}");
    }
    assert_eq!(reader.at(399).unwrap().value, first);
    let counts: Vec<_> = reader.range(..).unwrap().iter().map(|it| it.count).collect();
    assert_eq!(counts, [0, 8]);
}

#[test]
fn a_reader_at_the_old_end_of_a_busy_history_gets_whole_ticks() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let fields = [FieldSpec::i64("x").array(64)];
    let mut writer = node.table("t").fields(fields).history_bytes(50_000).create().unwrap();
    let values = writer.array::<i64>("x", 64).unwrap();
    writer.commit_at(0).unwrap();
    let mut reader = node.watch("t").unwrap();
    let x = reader.array::<i64>("x", 64).unwrap();
    let is_over = [AtomicBool::new(false)];
    std::thread::scope(|scope| {
        let _end = Raise(&is_over);
        scope.spawn(|| {
            for time_ns in (1..).take_while(|_| !is_over[0].load(Relaxed)) {
                writer.set_array(values, &[time_ns; 64]).unwrap();
                writer.commit_at(time_ns).unwrap();
            }
        });
        let mut found = 0;
        while found < 20_000 {
            let time_ns = reader.kept_times().unwrap().start() + found % 8;
            match reader.at(time_ns) {
                Ok(tick) => assert!(tick.elements(x).all(|value| value == time_ns)),
                Err(Error::OutsideHistory { .. }) => continue,
                Err(error) => panic!("{error}"),
            }
            found += 1;
        }
        for _ in 0..200 {
            let all = times(&mut reader, ..);
            assert!(all.windows(2).all(|pair| pair[1] == pair[0] + 1), "{all:?}");
        }
    });
}

#[test]
fn a_writer_with_other_limits_keeps_the_ticks_that_fit() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut reader = node.watch("t").unwrap();
    commit(&mut counter(&node, 1000), 1..=5);
    let with_bytes = |bytes| node.table("t").fields(["x"]).history_bytes(bytes).create().unwrap();
    commit(&mut with_bytes(40_000), [6]);
    assert_eq!(times(&mut reader, ..), [1, 2, 3, 4, 5, 6]);
    commit(&mut with_bytes(120), [7]);
    assert_eq!(times(&mut reader, ..), [5, 6, 7]);
}

#[test]
fn a_history_of_the_default_size_stays_as_long_when_a_later_writer_adds_fields() {
    let hive = TestHive::new();
    let node = hive.join("node");
    commit(&mut node.table("t").fields(["x"]).history(SECOND).create().unwrap(), [0]);
    let wider = node.table("t").fields([FieldSpec::f64("wide").array(100)]).keep_fields();
    commit(&mut wider.create().unwrap(), (1..=1000).map(|it| it * 1_000_000));
    assert_eq!(times(&mut node.watch("t").unwrap(), ..).len(), 1000);
}

/// Runs `check` on a history of the times 10 to 50, with each of its words damaged in several ways.
fn with_each_damage(mut check: impl FnMut(&Node)) {
    let hive = TestHive::new();
    let node = hive.join("node");
    commit(&mut counter(&node, 1000), [10, 20, 30, 40, 50]);
    let path = &hive.files("past")[0];
    let whole = std::fs::read(path).unwrap();
    let used = whole.iter().rposition(|&byte| byte != 0).unwrap();
    for offset in (0..used).step_by(8) {
        let old = u64::from_le_bytes(whole[offset..offset + 8].try_into().unwrap());
        for damage in [u64::MAX, 1 << 40, 25, 0, old ^ 1, old ^ 1 << 24, old.wrapping_add(101)] {
            let mut damaged = whole.clone();
            damaged[offset..offset + 8].copy_from_slice(&damage.to_le_bytes());
            std::fs::write(path, damaged).unwrap();
            check(&node);
        }
    }
}

#[test]
fn damage_to_any_word_of_a_history_gives_an_error_or_the_right_values() {
    let mut refused = 0;
    with_each_damage(|node| {
        let mut reader = node.watch("t").unwrap();
        match reader.interpolated_at(25) {
            Ok(tick) => assert_eq!(tick.values_of(0).next(), Some(Value::F64(25.0))),
            Err(_) => refused += 1,
        }
        // A damaged count can hide the newest ticks, but no tick goes missing from among the others.
        if let Ok(ticks) = reader.range(20..) {
            let found: Vec<_> = ticks.iter().map(|tick| (tick.tick(), tick.time_ns())).collect();
            assert!([(2, 20), (3, 30), (4, 40), (5, 50)].starts_with(&found), "{found:?}");
            assert_eq!(ticks.fields(), [FieldSpec::f64("x")]);
        }
        assert_eq!(reader.snapshot().unwrap().time_ns(), 50);
    });
    assert!(refused > 100, "{refused}");
}

#[test]
fn the_next_writer_gets_a_damaged_history_going_again() {
    with_each_damage(|node| {
        commit(&mut counter(node, 1000), [60, 70]);
        let mut reader = node.watch("t").unwrap();
        // A damaged tick stays until it is overwritten, and a search may meet it.
        if reader.at(65).is_err() {
            commit(&mut counter(node, 1000), 71..=200);
        }
        let newest_ns = *reader.kept_times().unwrap().end();
        assert!(newest_ns >= 70 && reader.at(newest_ns - 1).is_ok());
    });
}

#[test]
fn a_history_that_has_been_cut_short_is_refused() {
    let hive = TestHive::new();
    let node = hive.join("node");
    commit(&mut counter(&node, 1000), [10, 20]);
    let path = &hive.files("past")[0];
    let whole = std::fs::read(path).unwrap();
    for len in (0..400).step_by(4) {
        std::fs::write(path, &whole[..len]).unwrap();
        assert!(node.watch("t").unwrap().at(10).is_err(), "{len}");
    }
}
