//! Reading tables and samples where their writer has put them.

use std::time::Duration;

use hivesync::{Error, FieldSpec, SampleInPlace};
use hivesync_testkit::{PATIENCE, TestHive};

use crate::assert_refused;

#[test]
fn a_table_gives_every_type_in_place_and_the_errors_of_latest() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut reader = node.watch("t").unwrap();
    let flag = reader.field::<bool>("flag").unwrap();
    let doubles = reader.array::<f64>("doubles", 3).unwrap();
    assert!(matches!(reader.latest_in_place(|_| ()), Err(Error::NoTick { .. })));

    // The flag puts each 64-bit value at an odd word.
    let fields = [FieldSpec::bool("flag"), FieldSpec::f64("doubles").array(3)];
    let mut writer = node.table("t").fields(fields).create().unwrap();
    for tick in 1..=3 {
        let values = [0.1, -2.5, tick as f64];
        writer.set_values("flag", &[(tick == 2).into()]).unwrap();
        writer.set_values("doubles", &values.map(Into::into)).unwrap();
        writer.commit_at(-tick).unwrap();
        let mut copy = [0.0; 3];
        let read = reader.latest_in_place(|now| {
            now.read_array(doubles, &mut copy).unwrap();
            assert_refused(now.read_array(doubles, &mut [0.0; 2]), &["length"]);
            assert_eq!([1, 3].map(|index| now.element(doubles, index)), [Some(-2.5), None]);
            (now.tick(), now.time_ns(), now.get(flag))
        });
        assert_eq!((read.unwrap(), copy), ((tick as u64, -tick, tick == 2), values));
        assert!(matches!(reader.wait(Duration::ZERO), Err(Error::TimedOut)));
    }
    writer.remove_fields(["flag"]).and_then(|()| writer.commit()).unwrap();
    assert_refused(reader.latest_in_place(|now| now.get(flag)), &["no field \"flag\""]);
}

#[test]
fn a_result_from_a_tick_that_was_overwritten_is_discarded() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = node.table("t").fields(["x", "y"]).create().unwrap();
    let mut commit = |value: f64| {
        ["x", "y"].iter().for_each(|name| writer.set_values(name, &[value.into()]).unwrap());
        writer.commit().unwrap();
    };
    commit(1.0);
    let mut reader = node.watch("t").unwrap();
    let [x, y] = ["x", "y"].map(|name| reader.field::<f64>(name).unwrap());
    let mut seen = Vec::new();
    let read = reader.latest_in_place(|now| {
        let first = now.get(x);
        if seen.is_empty() {
            commit(2.0);
            commit(3.0);
        }
        seen.push((first, now.get(y)));
        (first, now.get(y))
    });
    assert_eq!((read.unwrap(), seen), ((3.0, 3.0), vec![(1.0, 3.0), (3.0, 3.0)]));
}

fn copy_of(sample: &SampleInPlace<'_>) -> Vec<u8> {
    let mut bytes = vec![0; sample.len()];
    sample.read(0, &mut bytes).unwrap();
    bytes
}

#[test]
fn any_part_of_a_sample_is_read_in_place_also_after_a_waiter_has_found_it() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut subscriber = node.subscribe("scan").unwrap();
    let mut publisher = node.publisher("scan").unwrap();
    let mut waiter = node.waiter().unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    // Enough to go round the ring several times.
    for time_ns in 0..500 {
        let mut payload = vec![0; random.usize(..10_000)];
        random.fill(&mut payload);
        publisher.publish_at(&payload, time_ns).unwrap();
        if random.bool() {
            waiter.wait(&mut [&mut subscriber], PATIENCE).unwrap();
        }
        let start = random.usize(..=payload.len());
        let mut part = vec![0; random.usize(..=payload.len() - start)];
        let read = subscriber.recv_in_place(PATIENCE, |sample| {
            assert_refused(sample.read(sample.len(), &mut [0]), &["past the end"]);
            assert_refused(sample.read(usize::MAX, &mut [0]), &["past the end"]);
            sample.read(start, &mut part).unwrap();
            (sample.len(), sample.time_ns())
        });
        assert_eq!(read.unwrap(), (payload.len(), time_ns));
        assert_eq!(part, payload[start..][..part.len()]);
    }
    assert!(matches!(subscriber.recv_in_place(Duration::ZERO, copy_of), Err(Error::TimedOut)));
    assert_eq!(subscriber.missed(), 0);
}

#[test]
fn a_sample_that_is_overwritten_while_it_is_read_counts_as_missed() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut subscriber = node.subscribe("scan").unwrap();
    let mut publisher = node.publisher("scan").unwrap();
    publisher.publish(&[0; 60_000]).unwrap();
    let mut later = 1..=40;
    let read = subscriber.recv_in_place(PATIENCE, |sample| {
        later.by_ref().for_each(|byte| publisher.publish(&[byte; 60_000]).unwrap());
        copy_of(sample)
    });
    assert!(read.unwrap() == [40; 60_000]);
    assert_eq!(subscriber.missed(), 40);
}
