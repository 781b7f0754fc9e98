use std::process::Stdio;

use hivesync_testkit::{TestHive, eventually};
use rustix::process::Signal;
use serde_json::json;

use crate::{command, run, start};

pub fn await_readers(hive: &TestHive, count: usize) {
    let readers = || {
        hive.hive().survey().unwrap().tables.iter().map(|table| table.readers.len()).sum::<usize>()
    };
    eventually("the readers have come", || readers() == count);
}

#[test]
fn set_creates_and_extends_a_table_that_get_reads() {
    let hive = TestHive::new();
    run(&hive, "set rover speed=1 armed=true pose=[0,0.5,-inf] count:u64=3 big=9007199254740993")
        .ok();
    run(&hive, "set rover speed=1.5 a=b:f32=NaN").ok();
    let mut got = run(&hive, "get rover --json").json().remove(0);
    assert!(got["age_ns"].take().is_u64());
    let values = json!({"speed": 1.5, "armed": true, "pose": [0.0, 0.5, "-Infinity"], "count": 3, "big": 9007199254740993_u64, "a=b": "NaN"});
    assert_eq!(
        got,
        json!({"table": "rover", "tick": 2, "age_ns": null, "writer_alive": false, "values": values})
    );
    assert_eq!(
        run(&hive, "get rover").ok(),
        "speed=1.5\narmed=true\npose=[0,0.5,-inf]\ncount=3\nbig=9007199254740993\na=b=NaN\n"
    );
}

#[test]
fn ticks_from_before_a_watch_are_not_missed() {
    let hive = TestHive::new();
    (0..3).for_each(|_| _ = run(&hive, "set t x=1").ok());
    let first = &run(&hive, "watch t --json --ticks 1").json()[0];
    assert_eq!([&first["tick"], &first["missed"]], [3, 0]);
}

#[test]
fn bad_input_names_its_cause_and_commits_nothing() {
    let hive = TestHive::new();
    run(&hive, "set t x=1 flag=true pose=[1,2]").ok();
    run(&hive, "set t x=2 flag=3").fails(1, &["\"flag\" is bool", "true or false"]);
    run(&hive, "set t new=1 x=abc").fails(1, &["\"x\" is f64", "\"abc\""]);
    run(&hive, "set t x=1e999").fails(1, &["range"]);
    run(&hive, "set t x:f32=2").fails(1, &["is f64 already"]);
    run(&hive, "set t pose=[1,2,3]").fails(1, &["f64[2], not f64[3]"]);
    run(&hive, "set t x=2 x=3").fails(2, &["\"x\""]);
    run(&hive, "set t \u{1b}[2J=1").fails(2, &["control character", "\\u{1b}"]);
    run(&hive, "set t x").fails(2, &["FIELD=VALUE"]);
    run(&hive, "set ../t x=1").fails(2, &["bad table name"]);
    run(&hive, "get t --timeout -1").fails(2, &[]);
    run(&hive, "get typo").fails(3, &["no table \"typo\""]);
    run(&hive, "get typo --timeout 0.01").fails(3, &["timed out"]);
    run(&hive, "watch typo --timeout 0.01").fails(3, &["timed out"]);
    assert_eq!(run(&hive, "get t").ok(), "x=1\nflag=true\npose=[1,2]\n");

    let _writer = hive.join("arm").table("t").create().unwrap();
    run(&hive, "set t x=2").fails(1, &["node \"arm\""]);
}

#[test]
fn sets_that_race_all_land() {
    let hive = TestHive::new();
    let mut sets: Vec<_> =
        (0..12).map(|number| start(&hive, &format!("set t f{number}=1"))).collect();
    sets.iter_mut().for_each(|set| set.finish());
    assert_eq!(run(&hive, "get t").ok().lines().count(), 12);
}

#[test]
fn watch_prints_the_current_tick_and_then_every_tick_in_each_format() {
    let hive = TestHive::new();
    run(&hive, "set t x=0 =1+1,\"q\"=5").ok();
    run(&hive, "set t x=1").ok();
    let mut watchers = ["--csv --ticks 3", "--json --ticks 3", "--ticks 3"]
        .map(|flags| start(&hive, &format!("watch t {flags}")));
    await_readers(&hive, 3);
    run(&hive, "set t x=2").ok();
    run(&hive, "set t a=[1,2]").ok();
    let [csv, json, text] =
        watchers.each_mut().map(|watcher| (watcher.hear_all(), watcher.finish()).0);
    let timeless = |lines: &[String], separator| -> Vec<String> {
        lines
            .iter()
            .map(|line| line.splitn(3, separator).step_by(2).collect::<Vec<_>>().join("|"))
            .collect()
    };
    let header = r#"tick|x,"'=1+1,""q""""#;
    assert_eq!(
        timeless(&csv, ','),
        [header, "2|1,5", "3|2,5", &format!("{header},a[0],a[1]"), "4|2,5,1,2"]
    );
    assert_eq!(timeless(&text, ' ')[..2], ["2|x=1 =1+1,\"q\"=5", "3|x=2"]);
    let second: serde_json::Value = serde_json::from_str(&json[1]).unwrap();
    assert_eq!(
        [&second["tick"], &second["missed"], &second["values"]["x"]],
        [&json!(3), &json!(0), &json!(2.0)]
    );
}

#[test]
fn ctrl_c_and_a_closed_pipe_end_quietly() {
    let hive = TestHive::new();
    let mut writer = hive.join("writer").table("t").create().unwrap();
    writer.commit().unwrap();
    let mut watcher = start(&hive, "watch t --csv");
    watcher.expect("tick,time");
    watcher.signal(Signal::INT);
    assert_eq!((watcher.wait().code(), watcher.notice()), (Some(0), None));

    let mut watcher = command(&hive, "watch t --csv")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(watcher.stdout.take());
    eventually("the watcher notices", || {
        writer.commit().is_ok() && watcher.try_wait().unwrap().is_some()
    });
    let output = watcher.wait_with_output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}
