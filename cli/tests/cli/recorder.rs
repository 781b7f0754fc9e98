//! `record`, and playing what it has written.

use std::fs;

use hivesync::{FieldSpec, TableWriter, Value};
use hivesync_testkit::{Process, TestHive, eventually};
use rustix::process::Signal;
use serde_json::{Value as Json, json};

use crate::recordings::replay;
use crate::serving::await_notice;
use crate::{run, start};

pub fn recorder(hive: &TestHive, arguments: &str) -> Process {
    let mut recorder = start(hive, &format!("record {arguments}"));
    await_notice(&mut recorder, "recording into");
    recorder
}

pub fn counter(hive: &TestHive, table: &str) -> TableWriter {
    hive.join(&table.replace('/', "-")).table(table).fields(["n"]).create().unwrap()
}

pub fn count(writer: &mut TableWriter, ticks: u64) {
    for _ in 0..ticks {
        let next = writer.tick() + 1;
        writer.set_values("n", &[Value::F64(next as f64)]).unwrap();
        writer.commit_at(next as i64).unwrap();
    }
}

/// None while the file is not whole, as between two reads of one that is being written.
fn messages(hive: &TestHive, file: &str) -> Option<Vec<Json>> {
    let bytes = fs::read(hive.scratch().join(file)).unwrap();
    let stream = mcap::MessageStream::new(&bytes).ok()?;
    stream.map(|message| serde_json::from_slice(&message.ok()?.data).ok()).collect()
}

#[test]
fn every_value_comes_back_from_both_formats() {
    let expected = [
        "tick,time,\"'=a,\"\"b\"\"\",v[0],v[1],big,on",
        "1,-0.000000005,0.1,NaN,-inf,18446744073709551615,true",
        "2,1700000000.123456789,0.30000000000000004,inf,-0,18446744073709551615,true",
    ];
    for file in ["r.mcap", "r.csv"] {
        let hive = TestHive::new();
        let mut recorder = recorder(&hive, &format!("t -o {file} --ticks 2"));
        let fields = [
            FieldSpec::f64("=a,\"b\""),
            FieldSpec::f32("v").array(2),
            FieldSpec::u64("big"),
            FieldSpec::bool("on"),
        ];
        let mut writer = hive.join("w").table("t").fields(fields).create().unwrap();
        writer.set_values("big", &[u64::MAX.into()]).unwrap();
        writer.set_values("on", &[true.into()]).unwrap();
        for (time, a, v) in [
            (-5, 0.1, [f32::NAN, f32::NEG_INFINITY]),
            (1_700_000_000_123_456_789, 0.1 + 0.2, [f32::INFINITY, -0.0]),
        ] {
            writer.set_values("=a,\"b\"", &[Value::F64(a)]).unwrap();
            writer.set_values("v", &v.map(Value::F32)).unwrap();
            writer.commit_at(time).unwrap();
        }
        recorder.finish();
        drop(writer);
        let path = hive.scratch().join(file);
        assert_eq!(replay(&hive, &path, 2, "--rate 1000"), expected);
        let before = fs::read(&path).unwrap();
        run(&hive, &format!("record t -o {file}")).fails(1, &["exists", "--force"]);
        assert_eq!(fs::read(&path).unwrap(), before);
    }
}

#[test]
fn several_tables_and_new_fields_are_recorded_and_played() {
    let hive = TestHive::new();
    let mut recorders =
        ["r.mcap", "r.csv"].map(|file| recorder(&hive, &format!("a/x b -o {file}")));
    let (mut a, mut b) = (counter(&hive, "a/x"), counter(&hive, "b"));
    count(&mut a, 2);
    count(&mut b, 3);
    a.add_fields([FieldSpec::bool("late")]).unwrap();
    count(&mut a, 1);
    for recorder in &mut recorders {
        recorder.signal(Signal::INT);
        recorder.finish();
    }
    let lines = |file: &str| fs::read_to_string(hive.scratch().join(file)).unwrap().lines().count();
    assert_eq!(["r.a+x.csv", "r.a+x~2.csv", "r.b.csv"].map(lines), [3, 2, 4]);
    let summary = mcap::Summary::read(&fs::read(hive.scratch().join("r.mcap")).unwrap());
    assert_eq!(summary.unwrap().unwrap().stats.unwrap().message_count, 6);

    drop((a, b));
    hive.hive().clean().unwrap();
    run(&hive, "play r.mcap --table c").fails(2, &["\"a/x\"", "--recorded-table"]);
    run(&hive, "play r.mcap --speed 1000").ok();
    assert_eq!(
        [run(&hive, "get a/x").ok(), run(&hive, "get b").ok()],
        ["n=3\nlate=false\n", "n=3\n"]
    );
}

#[test]
fn a_gap_is_marked() {
    let hive = TestHive::new();
    let mut writer = counter(&hive, "t");
    count(&mut writer, 1);
    let mut recorders =
        ["r.mcap", "r.csv"].map(|file| recorder(&hive, &format!("t -o {file} --ticks 2")));
    eventually("both have the first tick", || {
        let has_row = fs::read_to_string(hive.scratch().join("r.csv")).unwrap().contains("\n1,");
        has_row && messages(&hive, "r.mcap").is_some_and(|it| it.len() == 1)
    });
    recorders.iter().for_each(Process::stop);
    count(&mut writer, 99_999);
    for recorder in &mut recorders {
        recorder.resume();
        await_notice(recorder, "and missed 99998");
        recorder.finish();
    }
    let last = json!({ "tick": 100_000, "time_ns": 100_000, "missed": 99_998, "values": { "n": 100_000.0 } });
    assert_eq!(messages(&hive, "r.mcap").unwrap()[1], last);
    let csv = fs::read_to_string(hive.scratch().join("r.csv")).unwrap();
    assert_eq!(csv, "tick,time,n\n1,0.000000001,1\n,,\n100000,0.0001,100000\n");
    assert!(run(&hive, "play r.mcap --table u").stderr.contains("missed 99998"));
}

#[test]
fn a_killed_recorder_leaves_a_whole_file() {
    let hive = TestHive::new();
    let (mut writer, mut recorder) = (counter(&hive, "t"), recorder(&hive, "t -o r.mcap"));
    for total in [100, 200] {
        count(&mut writer, 100);
        eventually("a flush", || messages(&hive, "r.mcap").is_some_and(|it| it.len() == total));
    }
    recorder.kill();
    assert_eq!(messages(&hive, "r.mcap").unwrap()[199]["values"]["n"], 200.0);
    let path = hive.scratch().join("r.mcap");
    let bytes = fs::read(&path).unwrap();
    fs::write(&path, &bytes[..bytes.len() - 200]).unwrap();
    let outcome = run(&hive, "play r.mcap --table u");
    assert!(outcome.code == Some(0) && outcome.stderr.contains("cut short"), "{outcome:?}");
}

#[test]
fn on_a_full_disk_it_counts_only_the_ticks_that_are_in_the_file() {
    for file in ["full.csv", "full.mcap"] {
        let hive = TestHive::new();
        let mut writer = counter(&hive, "t");
        let script = format!("trap '' XFSZ; exec \"$0\" record t -o {file}");
        let mut command = std::process::Command::new("sh");
        command.args(["-c", &script, env!("CARGO_BIN_EXE_hivesync")]);
        let mut recorder =
            Process::spawn(command.env("HIVESYNC_HIVE", hive.path()).current_dir(hive.scratch()));
        crate::serving::await_notice(&mut recorder, "recording into");
        // Past this limit a write fails, as on a full disk.
        let limit = rustix::process::Rlimit { current: Some(20_000), maximum: Some(20_000) };
        let id = rustix::process::Pid::from_raw(recorder.id() as i32);
        rustix::process::prlimit(id, rustix::process::Resource::Fsize, limit).unwrap();
        hivesync_testkit::eventually("it has given up", || {
            count(&mut writer, 2);
            writer.readers() == 0
        });
        let summary = crate::serving::await_notice(&mut recorder, "recorded ");
        let rows = match file {
            "full.csv" => fs::read_to_string(hive.scratch().join(file))
                .unwrap()
                .lines()
                .skip(1)
                .filter(|row| !row.starts_with(','))
                .count(),
            _ => messages(&hive, file).unwrap().len(),
        };
        assert!(
            summary.starts_with(&format!("{rows} ticks, and could not write")),
            "{rows}: {summary}"
        );
    }
}
