use hivesync::{Error, FieldSpec, Tick, Value};
use hivesync_testkit::TestHive;

use crate::assert_refused;

fn contents(tick: &Tick<'_>) -> Vec<(String, Value)> {
    let entry = |(index, field): (usize, &FieldSpec)| {
        (field.name().into(), tick.values_of(index).next().unwrap())
    };
    tick.fields().iter().enumerate().map(entry).collect()
}

#[test]
fn readers_follow_fields_that_come_and_go_and_writers_that_take_over() {
    let (hive, mut random) = (TestHive::new(), fastrand::Rng::with_seed(1));
    let node = hive.join("node");
    let (mut writer, mut reader) = (node.table("t").create().unwrap(), node.watch("t").unwrap());
    let mut model: Vec<(String, Value)> = Vec::new();
    for number in 1..=600 {
        if number % 50 == 0 {
            drop(writer);
            random.shuffle(&mut model);
            writer = node
                .table("t")
                .fields(model.iter().map(|(name, value)| FieldSpec::new(name, value.field_type())))
                .create()
                .unwrap();
        }
        for change in 0..random.usize(..5) {
            let index = random.usize(..model.len().max(1));
            if model.is_empty() || random.u8(..3) == 0 {
                let zero = [Value::F32(0.0), Value::U64(0)][random.usize(..2)];
                model.push((format!("field {number}.{change}"), zero));
                writer
                    .add_fields([FieldSpec::new(&model[model.len() - 1].0, zero.field_type())])
                    .unwrap();
            } else if random.u8(..4) == 0 {
                writer.remove_fields([model.remove(index).0]).unwrap();
            } else {
                let (name, value) = &mut model[index];
                *value = if let Value::F32(_) = value {
                    random.f32().into()
                } else {
                    random.u64(..).into()
                };
                writer.set_values(name, &[*value]).unwrap();
            }
        }
        writer.commit().unwrap();
        let tick = reader.try_next().unwrap().unwrap();
        assert_eq!((tick.tick(), contents(&tick)), (number, model.clone()));
        assert_eq!(contents(&reader.snapshot().unwrap()), model);
    }
    assert!(model.len() > 150, "the table must have outgrown its file");
    assert_eq!(hive.files("").len(), 3, "the registry, the control block and one generation");
}

#[test]
fn a_handle_outlives_the_moving_and_the_return_of_its_field() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let (mut writer, mut reader) =
        (node.table("t").fields(["a", "b"]).create().unwrap(), node.watch("t").unwrap());
    let (written, read) = (writer.field::<f64>("b").unwrap(), reader.field::<f64>("b").unwrap());
    writer.remove_fields(["a"]).unwrap();
    writer.set(written, 2.0);
    writer.commit().unwrap();
    assert_eq!(reader.try_next().unwrap().unwrap().get(read), 2.0);

    assert_refused(writer.remove_fields(["b", "c"]), &["no field \"c\""]);
    writer.remove_fields(["b"]).unwrap();
    writer.set(written, 3.0);
    assert_refused(writer.commit(), &["no field \"b\""]);
    writer.commit().unwrap();
    assert_refused(reader.latest(), &["no field \"b\""]);
    assert_refused(reader.try_next(), &["no field \"b\""]);

    writer.add_fields(["c", "b"]).unwrap();
    writer.set(written, 4.0);
    writer.commit().unwrap();
    assert_eq!(reader.latest().unwrap().get(read), 4.0);
    let tick = reader.try_next().unwrap().unwrap();
    assert_eq!((tick.get(read), tick.missed(), tick.fields_changed()), (4.0, 1, true));

    writer.remove_fields(["b"]).unwrap();
    writer.commit().unwrap();
    assert_refused(reader.try_next(), &["no field \"b\""]);
    reader.forget("b");
    assert_eq!(reader.try_next().unwrap().unwrap().tick(), 4);
}

#[test]
fn a_new_writer_inherits_the_tick_and_the_values_that_still_fit() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let (mut writer, mut reader) =
        (node.table("t").fields(["kept", "retyped"]).create().unwrap(), node.watch("t").unwrap());
    ["kept", "retyped"].iter().for_each(|name| writer.set_values(name, &[7.0.into()]).unwrap());
    writer.commit().unwrap();
    writer.set_values("kept", &[8.0.into()]).unwrap();
    drop(writer);
    assert!(!reader.try_next().unwrap().unwrap().writer_alive());
    assert!(matches!(reader.try_next(), Err(Error::WriterGone { .. })));
    assert!(reader.try_next().unwrap().is_none());

    let mut writer =
        node.table("t").fields([FieldSpec::i64("retyped"), "kept".into()]).create().unwrap();
    assert_eq!(contents(&reader.snapshot().unwrap())[1], ("retyped".into(), 7.0.into()));
    assert_eq!(writer.commit().unwrap(), 2);
    let expected = [("retyped".into(), Value::I64(0)), ("kept".into(), 7.0.into())];
    assert_eq!(contents(&reader.try_next().unwrap().unwrap()), expected);

    drop(writer);
    let writer = node.table("t").fields(["new", "retyped"]).keep_fields().create().unwrap();
    assert_eq!(writer.fields(), [FieldSpec::i64("retyped"), "kept".into(), "new".into()]);
}
