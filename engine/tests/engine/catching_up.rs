//! A reader of the newest values applies the log's records while it keeps up, and copies the
//! snapshot when it does not. Either way it must hold just what the writer does.

use hivesync::{Data, FieldSpec, Value};
use hivesync_testkit::TestHive;

const CELLS: usize = 3000;

#[test]
fn every_way_of_reading_agrees_however_far_behind_and_in_whatever_order() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let fields = [FieldSpec::u64("count"), FieldSpec::f32("cells").array(CELLS)];
    let create = || node.table("t").fields(fields.clone()).create().unwrap();
    let mut writer = create();
    let mut reader = node.watch("t").unwrap();
    let count = reader.field::<u64>("count").unwrap();
    let mut cells = vec![0.0; CELLS];
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..3000 {
        for _ in 0..[1, 1, 1, 2, 3, 4, 5, 90][random.usize(..8)] {
            let array = writer.array::<f32>("cells", CELLS).unwrap();
            let changed = if random.u8(..40) == 0 { CELLS } else { random.usize(..20) };
            (0..changed).for_each(|_| cells[random.usize(..CELLS)] = random.f32());
            writer.set_array(array, &cells).unwrap();
            writer.set_values("count", &[(writer.tick() + 1).into()]).unwrap();
            writer.commit().unwrap();
        }
        let newest = writer.tick();
        match random.u8(..8) {
            0 => reader.forget("cells"),
            1 => assert_eq!(reader.latest_in_place(|now| now.get(count)).unwrap(), newest),
            2 => {
                let array = reader.array::<f32>("cells", CELLS).unwrap();
                assert!(reader.latest().unwrap().elements(array).eq(cells.iter().copied()));
            }
            3 => {
                let values = cells.iter().map(|&cell| Value::F32(cell));
                assert!(reader.snapshot().unwrap().values_of(1).eq(values), "round {round}");
            }
            4 => {
                while let Some(tick) = reader.try_next().unwrap() {
                    assert_eq!(tick.get(count), tick.tick());
                }
            }
            _ => {
                let now = reader.latest().unwrap();
                assert_eq!((now.tick(), now.get(count)), (newest, newest));
            }
        }
        match random.u8(..60) {
            0 => writer.add_fields([format!("added {round}")]).unwrap(),
            1 => {
                drop(writer);
                writer = create();
            }
            _ => {}
        }
    }
}

#[derive(Data, Debug, Default, PartialEq)]
struct Path {
    #[max_len = 500]
    points: Vec<f64>,
    #[max_len = 2000]
    note: String,
}

/// The snapshot gives only the used part of a list, and the log's differences build on the rest.
#[test]
fn a_list_that_shrinks_unseen_and_grows_again_keeps_nothing_old() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = node.writer::<Path>("path").unwrap();
    let mut reader = node.reader::<Path>("path").unwrap();
    let mut path = Path::default();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        for _ in 0..[1, 1, 2, 7][random.usize(..4)] {
            path.points.resize_with(random.usize(..500), fastrand::f64);
            path.note = random.alphabetic().to_string().repeat(random.usize(..2000));
            writer.write(&path).unwrap();
        }
        assert_eq!(reader.latest().unwrap().value, path);
    }
}
