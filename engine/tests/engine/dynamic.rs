//! The API for programs that do not know their data in advance.

use std::time::Duration;

use hivesync::dynamic::{
    Directory, DirectoryChange, EntryKind, Row, RowEncoder, TickFrames, TickTime,
};
use hivesync::{Error, FieldSpec, Value};
use hivesync_testkit::{PATIENCE, Role, TestHive};

fn describe(change: DirectoryChange) -> String {
    match change {
        DirectoryChange::Added(entry) => format!("+{:?} {}", entry.kind, entry.name),
        DirectoryChange::Removed(entry) => format!("-{:?} {}", entry.kind, entry.name),
        _ => unreachable!(),
    }
}

fn changes(directory: &mut Directory) -> Vec<String> {
    std::iter::from_fn(|| directory.try_next().unwrap()).map(describe).collect()
}

#[test]
fn a_directory_lists_what_is_there_and_then_each_change() {
    let hive = TestHive::new();
    let node = hive.join("viewer");
    node.table("old").fields(["x"]).create().unwrap().commit().unwrap();
    let _waiting = (node.watch("unwritten").unwrap(), node.subscribe("log").unwrap());
    let mut directory = node.directory().unwrap();
    assert_eq!(changes(&mut directory), ["+Node viewer", "+Table old"]);

    let mut table = node.table("new").fields(["x"]).create().unwrap();
    assert!(changes(&mut directory).is_empty(), "it has no tick yet");
    table.commit().unwrap();
    let publisher = node.publisher("log").unwrap();
    let camera = node.bulk("camera").publisher(100).unwrap();
    assert_eq!(changes(&mut directory), ["+Table new", "+Topic log", "+BulkTopic camera"]);

    drop((table, publisher, camera));
    assert_eq!(changes(&mut directory), ["-Topic log", "-BulkTopic camera"]);
    hive.hive().clean().unwrap();
    assert_eq!(changes(&mut directory), ["-Table new", "-Table old"]);
    assert_eq!(directory.entries().unwrap()[0].kind, EntryKind::Node);
}

#[test]
fn a_killed_publisher_leaves_the_directory() {
    let publishing = Role::new(|cue| {
        let _publisher = cue.join("camera").publisher("log").unwrap();
        cue.say("ready");
        cue.hear();
    });
    let hive = TestHive::new();
    let node = hive.join("viewer");
    let _subscriber = node.subscribe("log").unwrap();
    let mut directory = node.directory().unwrap();
    let mut publisher = publishing.start(&hive, "");
    publisher.hear();
    assert_eq!(directory.entries().unwrap().len(), 3);
    publisher.kill();
    let mut left = [(); 2].map(|()| describe(directory.next(PATIENCE).unwrap()));
    left.sort();
    assert_eq!(left, ["-Node camera", "-Topic log"]);
}

#[test]
fn a_row_outlasts_its_tick_and_reads_back_from_its_words() {
    let hive = TestHive::new();
    let node = hive.join("arm");
    let fields = [FieldSpec::f32("wheels").array(2), FieldSpec::i64("count")];
    let mut table = node.table("t").fields(fields).create().unwrap();
    table.set_values("wheels", &[Value::F32(1.5), Value::F32(-2.0)]).unwrap();
    assert_eq!(table.get("wheels").unwrap().values().nth(1), Some(Value::F32(-2.0)));
    table.commit().unwrap();
    let mut reader = node.watch("t").unwrap();
    let first = reader.snapshot().unwrap().to_row();

    table.remove_fields(["wheels"]).and_then(|()| table.commit()).unwrap();
    let second = reader.snapshot().unwrap().to_row_sharing(first.fields());
    assert_eq!((second.fields().len(), second.get("wheels").is_none()), (1, true));
    let wheels = first.get("wheels").unwrap();
    assert_eq!(wheels.elements::<f32>().unwrap().collect::<Vec<_>>(), [1.5, -2.0]);
    assert!(wheels.elements::<f64>().is_none());
    assert_eq!(Row::from_words(first.fields().clone(), first.as_words().into()).unwrap(), first);
    assert!(Row::from_words(second.fields().clone(), first.as_words().into()).is_err());
}

#[test]
fn frames_keep_a_mirror_in_step_through_new_fields_a_lap_and_a_lost_writer() {
    let hives = [TestHive::new(), TestHive::new()];
    let [here, there] = hives.each_ref().map(|hive| hive.join("gateway"));
    let mut frames = here.frame_reader("t").unwrap();
    let mut mirror = there.mirror_writer("copy").unwrap();
    let mut table = here.table("t").fields(["x"]).create().unwrap();
    let x = table.field::<f64>("x").unwrap();
    let mut original = here.watch("t").unwrap();
    let mut copy = there.watch("copy").unwrap();
    for (round, ticks) in [1, 3, 100_000, 2].into_iter().enumerate() {
        table.add_fields([format!("added{round}")]).unwrap();
        for tick in 0..ticks {
            table.set(x, f64::from(tick).sin());
            table.commit_at(tick.into()).unwrap();
        }
        while let Some(tick) = frames.try_next().unwrap() {
            mirror.apply(tick).unwrap();
        }
        let [ours, theirs] = [&mut original, &mut copy].map(|reader| {
            let tick = reader.snapshot().unwrap();
            (tick.tick(), tick.time_ns(), tick.writer_alive(), tick.to_row())
        });
        assert_eq!(ours, theirs);
    }
    drop(table);
    assert!(matches!(frames.next(PATIENCE), Err(Error::WriterGone { .. })));
    assert!(matches!(frames.next(Duration::ZERO), Err(Error::TimedOut)));
    mirror.set_writer_gone();
    assert!(!copy.writer_alive());
}

#[test]
fn a_mirror_shows_nothing_after_a_bad_frame_until_it_starts_again() {
    let hive = TestHive::new();
    let node = hive.join("gateway");
    let mut table = node.table("t").fields(["x"]).create().unwrap();
    let mut frames = node.frame_reader("t").unwrap();
    let mut mirror = node.mirror_writer("copy").unwrap();
    let mut next = || table.commit().and_then(|_| frames.next(PATIENCE).cloned()).unwrap();
    mirror.apply(&next()).unwrap();
    assert!(mirror.apply(&TickFrames::new(next().time, true, vec![b"SX?".into()])).is_err());
    assert!(mirror.apply(&next()).is_err());
    let mut copy = node.watch("copy").unwrap();
    assert_eq!(copy.snapshot().unwrap().tick(), 1);
    mirror.apply(node.frame_reader("t").unwrap().next(PATIENCE).unwrap()).unwrap();
    assert_eq!(copy.snapshot().unwrap().tick(), 3);
}

#[test]
fn a_row_encoder_gives_a_mirror_only_the_chosen_fields_of_the_chosen_ticks() {
    let hive = TestHive::new();
    let node = hive.join("gateway");
    let mut table = node.table("arm").fields(["pose.x", "posed", "pose.y"]).create().unwrap();
    let mut reader = node.watch("arm").unwrap();
    let mut encoder = RowEncoder::of_fields(["pose", "later"]);
    let mut mirror = node.mirror_writer("copy").unwrap();
    let mut forward = || {
        let tick = reader.snapshot().unwrap();
        let mut frames = Vec::new();
        encoder.encode(tick.tick(), &tick.to_row(), |frame| frames.push(frame.to_vec()));
        let count = frames.len();
        let time = TickTime { tick: tick.tick(), ..TickTime::default() };
        mirror.apply(&TickFrames::new(time, true, frames)).unwrap();
        let row = node.watch("copy").unwrap().snapshot().unwrap().to_row();
        let values =
            row.iter().map(|it| format!("{}={}", it.spec().name(), it.to_datum().unwrap()));
        format!("{count} frames: {}", values.collect::<Vec<_>>().join(" "))
    };

    table.commit().unwrap();
    assert_eq!(forward(), "2 frames: pose.x=0 pose.y=0");
    for (field, value) in [("pose.y", 2.5), ("posed", 7.5), ("pose.x", 1.5)] {
        table.set_datum(field, &value.into()).unwrap();
        table.commit().unwrap();
    }
    assert_eq!(forward(), "1 frames: pose.x=1.5 pose.y=2.5");
    table.add_fields(["later"]).unwrap();
    table.commit().unwrap();
    assert_eq!(forward(), "2 frames: pose.x=1.5 pose.y=2.5 later=0");
}
