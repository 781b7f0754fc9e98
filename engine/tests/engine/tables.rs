use std::time::Duration;

use hivesync::limits::MAX_VALUES;
use hivesync::{Encoding, Error, FieldSpec, Value};
use hivesync_testkit::TestHive;

use crate::assert_refused;

#[test]
fn a_reader_may_come_before_the_table_and_misses_nothing() {
    let hive = TestHive::new();
    let mut reader = hive.join("planner").watch("arm/joints").unwrap();
    let read = reader.field::<f64>("elbow").unwrap();
    assert!(matches!(reader.latest(), Err(Error::NoTick { .. })));
    assert!(matches!(reader.next(Duration::ZERO), Err(Error::TimedOut)));

    let mut writer =
        hive.join("arm").table("arm/joints").fields(["shoulder", "elbow"]).create().unwrap();
    let elbow = writer.field::<f64>("elbow").unwrap();
    assert_eq!(writer.readers(), 1);
    for tick in 1..=200 {
        writer.set(elbow, tick as f64 / 3.0);
        assert_eq!(writer.commit_at(-tick).unwrap(), tick as u64);
    }
    assert_eq!(reader.latest().unwrap().get(read), 200.0 / 3.0);
    for number in 1..=200 {
        let tick = reader.try_next().unwrap().unwrap();
        assert_eq!((tick.tick(), tick.time_ns(), tick.missed()), (number as u64, -number, 0));
        assert_eq!(tick.get(read), number as f64 / 3.0);
        assert_eq!(
            tick.changed().collect::<Vec<_>>(),
            if number == 1 { vec![0, 1] } else { vec![1] }
        );
    }
    assert!(reader.try_next().unwrap().is_none());
}

#[test]
fn changes_are_listed_in_order_whatever_order_they_were_set_in_and_not_if_undone() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let names: Vec<_> = (0..40).map(|index| format!("v{index}")).collect();
    let mut writer = node.table("t").fields(names.clone()).create().unwrap();
    writer.commit().unwrap();
    let mut reader = node.watch("t").unwrap();
    reader.try_next().unwrap();
    for (index, value) in [(30, 0.1), (7, 0.2), (12, 0.3), (7, 0.4), (12, 0.0), (3, 0.0)] {
        writer.set_values(&names[index], &[value.into()]).unwrap();
    }
    writer.commit().unwrap();
    let tick = reader.try_next().unwrap().unwrap();
    let changed: Vec<_> =
        tick.changed().map(|index| (index, tick.values_of(index).next())).collect();
    assert_eq!(changed, [(7, Some(Value::F64(0.4))), (30, Some(Value::F64(0.1)))]);
}

#[test]
fn a_late_reader_starts_at_the_newest_tick_and_is_told_what_came_before() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = node.table("t").fields(["x"]).create().unwrap();
    (0..5).for_each(|_| _ = writer.commit().unwrap());
    let mut reader = node.watch("t").unwrap();
    writer.commit().unwrap();
    let mut next = || reader.try_next().unwrap().map(|tick| (tick.tick(), tick.missed()));
    assert_eq!([next(), next(), next()], [Some((5, 4)), Some((6, 0)), None]);
    assert_eq!(reader.missed(), 0);
}

#[test]
fn every_type_and_array_crosses_exactly_by_both_ways_of_reading() {
    let hive = TestHive::new();
    let node = hive.join("node");
    // The leading `f32` puts every 64-bit value at an odd word, and some across two lines.
    let fields = [
        FieldSpec::f32("f"),
        FieldSpec::f64("d").array(40),
        FieldSpec::i64("i"),
        FieldSpec::u64("u"),
        FieldSpec::bool("b").array(4),
    ];
    let (mut writer, mut reader) =
        (node.table("t").fields(fields).create().unwrap(), node.watch("t").unwrap());
    let (doubles, flags) =
        (writer.array::<f64>("d", 40).unwrap(), writer.array::<bool>("b", 4).unwrap());
    let read = (
        reader.array::<f64>("d", 40).unwrap(),
        reader.array::<bool>("b", 4).unwrap(),
        reader.field::<i64>("i").unwrap(),
    );
    let (mut random, mut sent, mut got) = (fastrand::Rng::with_seed(1), [0.0; 40], [0.0; 40]);
    for _ in 0..500 {
        let (index, bits, integer) =
            (random.usize(..40), [(); 4].map(|()| random.bool()), random.i64(..));
        sent[index] = f64::from_bits(random.u64(..));
        if random.bool() {
            writer.set_array(doubles, &sent)
        } else {
            writer.set_element(doubles, index, sent[index])
        }
        .unwrap();
        writer.set_array(flags, &bits).unwrap();
        writer.set_values("i", &[integer.into()]).unwrap();
        writer.set_values("u", &[u64::MAX.into()]).unwrap();
        writer.commit().unwrap();
        for from_log in [false, true] {
            let now = if from_log {
                *reader.try_next().unwrap().unwrap()
            } else {
                reader.latest().unwrap()
            };
            now.read_array(read.0, &mut got).unwrap();
            assert_eq!(got.map(f64::to_bits), sent.map(f64::to_bits));
            assert!(now.elements(read.1).eq(bits) && now.get(read.2) == integer);
        }
    }
    assert_eq!(reader.snapshot().unwrap().values_of(3).next(), Some(Value::U64(u64::MAX)));
}

#[test]
fn a_resolution_bounds_the_log_for_early_late_and_lapped_readers_and_spares_the_snapshot() {
    let x = FieldSpec::f32("x").with_resolution(0.01);
    for (encoding, x) in [
        (Encoding::Classic, x.clone()),
        (Encoding::Packed, x.clone()),
        (Encoding::Packed, x.trajectory()),
    ] {
        let hive = TestHive::new();
        let node = hive.join("node");
        let fields = [x];
        let mut writer =
            node.table("t").fields(fields).encoding(encoding).log_bytes(0).create().unwrap();
        let x = writer.field::<f32>("x").unwrap();
        let mut readers = Vec::new();
        for step in 0..3000 {
            let value = step as f32 * 0.0007;
            writer.set(x, value);
            writer.commit().unwrap();
            if step % 1000 == 0 {
                readers.push(node.watch("t").unwrap());
            }
            // The first reader pauses for longer than the log lasts.
            for reader in &mut readers[usize::from((100..900).contains(&step))..] {
                let x = reader.field::<f32>("x").unwrap();
                assert!((reader.try_next().unwrap().unwrap().get(x) - value).abs() <= 0.005);
                assert_eq!(reader.latest().unwrap().get(x), value);
            }
        }
        assert_eq!(readers.iter().map(|reader| reader.missed()).collect::<Vec<_>>(), [800, 0, 0]);
    }
}

#[test]
fn the_widest_table_works_even_when_every_value_jumps() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let names: Vec<_> = (0..MAX_VALUES).map(|index| format!("v{index}")).collect();
    let mut writer = node.table("wide").fields(names.clone()).log_bytes(0).create().unwrap();
    let mut reader = node.watch("wide").unwrap();
    let handles: Vec<_> = names
        .iter()
        .map(|name| (writer.field::<f64>(name).unwrap(), reader.field::<f64>(name).unwrap()))
        .collect();
    for seed in 0..3 {
        let values = || (0..).map(move |index| fastrand::Rng::with_seed(seed << 20 | index).f64());
        handles.iter().zip(values()).for_each(|((field, _), value)| writer.set(*field, value));
        writer.commit().unwrap();
        let tick = reader.try_next().unwrap().unwrap();
        assert!(
            tick.missed() == 0
                && handles
                    .iter()
                    .zip(values())
                    .all(|((_, field), value)| tick.get(*field) == value)
        );
    }
    assert_refused(writer.add_fields(["one more"]), &["65536", "65535"]);
    assert_eq!(writer.fields().len(), MAX_VALUES);
    let verbose = names.iter().map(|name| format!("{name:x<200}"));
    assert_refused(node.table("verbose").fields(verbose).create(), &["description", "8388608"]);
}

#[test]
fn a_tick_longer_than_the_log_allows_goes_as_whole_values() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let fields = [FieldSpec::f32("a").array(5000).with_resolution(1e-30)];
    let (mut writer, mut reader) =
        (node.table("t").fields(fields).log_bytes(0).create().unwrap(), node.watch("t").unwrap());
    let (written, read) =
        (writer.array::<f32>("a", 5000).unwrap(), reader.array::<f32>("a", 5000).unwrap());
    let mut values = vec![1.0_f32; 5000];
    for tick in 0..4 {
        // Tiny steps between huge ones make the longest codes.
        values.iter_mut().enumerate().for_each(|(index, value)| {
            *value = if index % 2 == 0 { -*value } else { value.next_up() }
        });
        writer.set_array(written, &values).unwrap();
        writer.commit().unwrap();
        let now = reader.try_next().unwrap().unwrap();
        assert!(now.missed() == 0 && now.elements(read).eq(values.iter().copied()), "tick {tick}");
    }
}

#[test]
fn bad_fields_and_handles_are_refused_and_change_nothing() {
    let hive = TestHive::new();
    let node = hive.join("node");
    assert_refused(node.table("t").fields(["x", "x"]).create(), &["\"x\"", "already"]);
    assert_refused(node.table("t").fields([""]).create(), &["empty"]);
    assert_refused(
        node.table("t").fields(["x"]).encoding(Encoding::Classic).create(),
        &["only f32"],
    );
    assert_refused(node.table("t").log_bytes(usize::MAX).create(), &["log", "limit"]);
    assert_eq!(hive.files("").len(), 1, "only the registry");

    let mut writer = node
        .table("t")
        .fields([FieldSpec::f64("x"), FieldSpec::f32("a").array(2)])
        .create()
        .unwrap();
    assert_refused(writer.field::<f64>("y"), &["\"t\"", "no field \"y\""]);
    assert_refused(writer.field::<f32>("x"), &["is f64, not f32"]);
    assert_refused(writer.array::<f32>("a", 3), &["is f32[2], not f32[3]"]);
    assert_refused(writer.set_values("x", &[true.into()]), &["is f64, not bool"]);
    assert_refused(writer.set_values("a", &[1.0_f32.into()]), &["is f32[2], not f32[1]"]);
    let array = writer.array::<f32>("a", 2).unwrap();
    assert_refused(writer.set_array(array, &[1.0]), &["length"]);
    assert_refused(writer.set_element(array, 2, 1.0), &["past the end"]);

    let mut reader = node.watch("t").unwrap();
    let early = reader.field::<i64>("x").unwrap();
    writer.set(early, 1);
    assert_refused(writer.commit(), &["another reader's or writer's"]);
    assert_eq!(writer.commit().unwrap(), 1);
    assert_refused(reader.latest(), &["is f64, not i64"]);
    reader.forget("x");
    assert_refused(reader.field::<f64>("y"), &["no field \"y\""]);
    let tick = reader.snapshot().unwrap();
    assert!(tick.values_of(0).chain(tick.values_of(1)).all(|value| value.to_string() == "0"));
}
