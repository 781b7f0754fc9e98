//! Files that are removed, of another version, or scribbled over.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use hivesync::{Error, FieldSpec, HiveError};
use hivesync_testkit::{PATIENCE, Role, TestHive, hostile, setting};

use crate::checked::{TABLE, Writer, check_payload, check_tick, payload};

fn overwrite(file: &Path, offset: usize, bytes: &[u8]) {
    File::options().write(true).open(file).unwrap().write_all_at(bytes, offset as u64).unwrap();
}

#[test]
fn two_format_versions_that_meet_are_both_named() {
    let newcomer = Role::new(|cue| {
        cue.say(cue.node("newcomer").join().and_then(|node| node.watch(TABLE)).unwrap_err());
    });
    let hive = TestHive::new();
    Writer::create(&hive.join("writer"), 0).commit();
    for kind in [".data.", ".table.", "registry"] {
        overwrite(&hive.files(kind)[0], 8, &77_u32.to_le_bytes());
        let said = newcomer.start(&hive, "").hear();
        assert!(
            [kind, "format version 77", "has version 2", "hivesync clean"]
                .iter()
                .all(|part| said.contains(part)),
            "{said}"
        );
    }
    hive.hive().clean().unwrap();
    assert_eq!(Writer::create(&hive.join("writer"), 0).commit(), 1);
}

#[test]
fn nobody_is_left_silently_alone_when_files_are_removed() {
    let member = Role::new(|cue| {
        let node = cue.join(&cue.argument);
        let error = if cue.argument == "writer" {
            let mut writer = Writer::create(&node, 0);
            cue.say(writer.commit());
            std::iter::repeat_with(|| {
                (std::thread::sleep(Duration::from_millis(1)), writer.table.commit()).1
            })
            .find_map(Result::err)
        } else {
            let (mut reader, mut inbox) = (node.watch("idle").unwrap(), node.inbox().unwrap());
            cue.say(1);
            node.waiter().unwrap().wait(&mut [&mut reader, &mut inbox], PATIENCE).unwrap();
            reader.try_next().err()
        };
        cue.say(error.unwrap());
    });
    // Everything, as logind does it, or only the tables' files.
    for part in ["", ".table."] {
        let hive = TestHive::new();
        let mut members = ["writer", "reader"].map(|name| member.start(&hive, name));
        members.iter_mut().for_each(|member| member.expect("1"));
        hive.files(part).iter().for_each(|file| fs::remove_file(file).unwrap());
        let _newcomer = hive.join("newcomer");
        for said in members.iter_mut().map(|member| member.hear()) {
            assert!(
                said.contains("was removed while in use") && said.contains("RemoveIPC"),
                "{said}"
            );
        }
    }
}

#[track_caller]
fn assert_damaged<T>(result: hivesync::Result<T>) {
    assert!(matches!(result, Err(Error::Hive(HiveError::Corrupt(_)))), "{:?}", result.err());
}

#[test]
fn a_scribble_is_an_error_and_traffic_then_resumes() {
    // It fills every word that `before` lacks, which is all that was written since.
    let scribbler = Role::new(|cue| {
        let (file, fill) = cue.argument.split_once(' ').unwrap();
        let before = fs::read(file).unwrap();
        cue.say("ready");
        cue.hear();
        let after = fs::read(file).unwrap();
        let changed = (0..after.len())
            .step_by(8)
            .filter(|&at| before[at..at + 8] != after[at..at + 8] && before[at..at + 8] == [0; 8]);
        changed
            .filter(|&at| at >= 640)
            .for_each(|at| overwrite(file.as_ref(), at, &[fill.parse().unwrap(); 8]));
    });
    for fill in [0, 0x55, 0xFF] {
        let hive = TestHive::new();
        let node = hive.join("node");
        let (mut reader, mut subscriber, mut inbox) =
            (node.watch(TABLE).unwrap(), node.subscribe("t").unwrap(), node.inbox().unwrap());
        let (mut writer, mut publisher) = (Writer::create(&node, 0), node.publisher("t").unwrap());
        let mut produce = |number| {
            writer.commit();
            publisher.publish(&payload(0, number)).unwrap();
            node.send("node", &payload(0, number)).unwrap().unread
        };
        for number in 0..80 {
            produce(number);
            drop((
                reader.next(PATIENCE).unwrap(),
                subscriber.recv(PATIENCE).unwrap(),
                inbox.recv(PATIENCE).unwrap(),
            ));
        }
        let start =
            |kind| scribbler.start(&hive, format_args!("{} {fill}", hive.files(kind)[0].display()));
        let mut scribblers = [".data.", ".seat.", ".lane."].map(start);
        scribblers.iter_mut().for_each(|scribbler| scribbler.expect("ready"));
        produce((80..).find(|&number| payload(0, number).len() > 100).unwrap());
        scribblers.iter_mut().for_each(|scribbler| scribbler.finish());
        assert_damaged(reader.next(PATIENCE));
        assert_damaged(subscriber.recv(PATIENCE));
        assert_damaged(inbox.recv(PATIENCE));

        assert_eq!(produce(1000), 1, "the sender learns of the loss");
        assert_eq!(check_tick(&reader.next(PATIENCE).unwrap()), 82);
        let sample = subscriber.recv(PATIENCE).unwrap();
        assert_eq!((check_payload(&sample).1, sample.missed()), (1000, 1));
        assert_eq!(check_payload(&inbox.recv(PATIENCE).unwrap()).1, 1000);
        let survey = hive.hive().survey().unwrap();
        assert_eq!(
            [
                survey.nodes[0].damaged_lanes,
                survey.tables[0].readers[0].repairs,
                survey.topics[0].subscribers[0].repairs
            ],
            [1; 3]
        );
    }
}

#[test]
fn a_ruined_table_is_an_error_until_a_writer_restarts() {
    let hive = TestHive::new();
    let node = hive.join("node");
    Writer::create(&node, 0).commit();
    let (mut reader, file) = (node.watch(TABLE).unwrap(), hive.files(".data.").remove(0));
    overwrite(&file, 0, &vec![0xA5; file.metadata().unwrap().len() as usize]);
    assert_damaged(reader.latest());
    assert_damaged(node.watch(TABLE));
    assert_eq!(hive.hive().survey().unwrap().problems.len(), 1);
    Writer::create(&node, 0).commit();
    assert_eq!(check_tick(&reader.snapshot().unwrap()), 1);
}

#[test]
fn random_damage_never_panics_or_hangs() {
    let scripts = setting("HIVESYNC_TEST_SCRIPTS", 3000);
    let exercises = [
        (hostile::arp_frame as fn(&[u8]), scripts),
        (hostile::table_frames, scripts),
        (hostile::stf_term, scripts),
        (hostile::general_frames, scripts),
        (hostile::requests, scripts),
        (hostile::schemas, scripts / 10),
        (hostile::typed_values, scripts / 5),
        (hostile::params, scripts / 20),
        (hostile::lane, scripts),
        (hostile::broadcast, scripts),
        (hostile::snapshot, scripts),
        (hostile::hive_files, scripts / 20),
    ];
    for (index, (exercise, scripts)) in exercises.into_iter().enumerate() {
        for seed in 0..scripts {
            let mut random = fastrand::Rng::with_seed(seed);
            let script: Vec<_> = (0..random.usize(..600)).map(|_| random.u8(..)).collect();
            assert!(
                std::panic::catch_unwind(|| exercise(&script)).is_ok(),
                "exercise {index}, seed {seed}"
            );
        }
    }
}

#[test]
fn a_damaged_value_in_the_log_is_caught_at_its_own_tick_repaired_and_counted() {
    let hive = TestHive::new();
    let node = hive.join("node");
    let mut writer = node.table("t").fields(["x"]).create().unwrap();
    let mut reader = node.watch("t").unwrap();
    let x = reader.field::<f64>("x").unwrap();
    for value in [0.0, 1234.5678, 2.0, 3.0] {
        writer.set_values("x", &[value.into()]).unwrap();
        writer.commit().unwrap();
    }
    // Later ticks have replaced it in the snapshot. In the log it is the difference from zero.
    assert_eq!(hive.replace_in_tables(1234.5678, 1.0), 1);
    assert_eq!(reader.try_next().unwrap().unwrap().get(x), 0.0);
    assert!(reader.try_next().unwrap_err().to_string().contains("checksum"));
    let tick = reader.try_next().unwrap().unwrap();
    assert_eq!((tick.tick(), tick.get(x), tick.missed()), (4, 3.0, 2));
    assert_eq!(hive.hive().survey().unwrap().tables[0].readers[0].repairs, 1);
}

#[test]
fn a_damaged_value_in_the_snapshot_is_caught_and_written_again() {
    let hive = TestHive::new();
    let node = hive.join("node");
    // So wide that a commit copies only the lines that it has changed.
    let fields = [FieldSpec::f64("padding").array(100), FieldSpec::f64("x")];
    let mut writer = node.table("t").fields(fields).create().unwrap();
    writer.set_values("x", &[1234.5678.into()]).unwrap();
    (0..3).for_each(|_| _ = writer.commit().unwrap());
    assert!(hive.replace_in_tables(1234.5678, 1.0) >= 2);
    let mut reader = node.watch("t").unwrap();
    let x = reader.field::<f64>("x").unwrap();
    assert!(reader.try_next().unwrap_err().to_string().contains("checksum"));
    writer.commit().unwrap();
    let tick = reader.try_next().unwrap().unwrap();
    assert_eq!((tick.tick(), tick.get(x)), (4, 1234.5678));
    assert_eq!(reader.latest().unwrap().get(x), 1234.5678, "it has built on the damaged copy");

    drop(writer);
    hive.replace_in_tables(1234.5678, 1.0);
    let mut successor = node.table("t").keep_fields().create().unwrap();
    assert_eq!(successor.commit().unwrap(), 5);
    assert_eq!(reader.latest().unwrap().get(x), 0.0, "it has inherited a damaged value");
}

#[test]
fn no_damaged_bit_of_a_records_number_makes_a_reader_skip_ahead() {
    const TIME_NS: i64 = 0x1234_5678_9ABC;
    for bit in 0..32 {
        let hive = TestHive::new();
        let node = hive.join("node");
        let mut writer = node.table("t").fields(["x"]).create().unwrap();
        let mut reader = node.watch("t").unwrap();
        for time_ns in [0, TIME_NS, 0, 0] {
            writer.commit_at(time_ns).unwrap();
        }
        // The record's number lies in the word before its source time.
        let file = hive.files(".data.").remove(0);
        let bytes = fs::read(&file).unwrap();
        let time = bytes.windows(8).position(|it| it == TIME_NS.to_le_bytes()).unwrap();
        let at = time - 8 + bit / 8;
        overwrite(&file, at, &[bytes[at] ^ 1 << (bit % 8)]);
        assert_eq!(reader.try_next().unwrap().unwrap().tick(), 1);
        assert_damaged(reader.try_next());
        assert_eq!(reader.try_next().unwrap().unwrap().tick(), 4);
    }
}

#[test]
fn no_single_word_of_a_lanes_head_can_make_messages_vanish_unreported() {
    // Its header, label, positions and flags, before and after the receiver has opened it.
    for (word, opened) in (0..96).flat_map(|word| [(word, false), (word, true)]) {
        let hive = TestHive::new();
        let node = hive.join("node");
        let (mut inbox, mut accounted) = (node.inbox().unwrap(), 0);
        let mut drain =
            || (0..70).filter(|_| matches!(inbox.try_recv(), Ok(Some(_)))).count() as u64;
        node.send("node", b"").unwrap();
        accounted += if opened { drain() } else { 0 };
        overwrite(&hive.files(".lane.")[0], 8 * word, &[0x01; 8]);
        for _ in 0..3 {
            accounted += drain() + node.send("node", b"").unwrap().unread;
        }
        assert!(accounted + drain() >= 4, "word {word}, opened: {opened}");
    }
}

#[test]
fn a_scribbled_hive_id_keeps_newcomers_out_and_deletes_nothing() {
    let hive = TestHive::new();
    Writer::create(&hive.join("writer"), 0).commit();
    overwrite(&hive.files("registry")[0], 128, &[1, 2, 3, 4]);
    assert_damaged(hive.node("newcomer").join());
    assert_eq!(hive.files("").len(), 3);
}

#[test]
fn what_a_killed_cleaner_left_is_never_taken_for_new() {
    let hive = TestHive::new();
    let node = hive.join("node");
    (0..3).for_each(|_| _ = Writer::create(&node, 0).commit());
    let mut publisher = node.publisher("t").unwrap();
    publisher.publish(b"old").unwrap();
    let slot = hive.files(".seat.").remove(0);
    let ring = fs::read(&slot).unwrap();
    drop(publisher);
    fs::write(slot, ring).unwrap();
    fs::remove_file(&hive.files(".table.")[0]).unwrap();
    let (mut reader, mut subscriber) = (node.watch(TABLE).unwrap(), node.subscribe("t").unwrap());
    node.publisher("t").unwrap().publish(b"new").unwrap();
    assert_eq!(Writer::create(&node, 0).commit(), 1);
    assert_eq!(check_tick(&reader.try_next().unwrap().unwrap()), 1);
    assert_eq!(subscriber.try_recv().unwrap().unwrap().payload(), b"new");
}
