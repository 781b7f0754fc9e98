//! What users keep: event stores, recordings, keys, tokens and settings.

use std::fs;

use hivesync::{FieldSpec, Value};
use hivesync_testkit::TestHive;
use rustix::process::Signal;
use serde_json::json;

use super::unpack;
use crate::events::serve;
use crate::record_all::{assert_every_kind_comes_back, record_every_kind};
use crate::recorder::recorder;
use crate::recordings::replay;
use crate::run;

/// Keys that guard nothing else, a token for one of them, and settings that require it.
fn keys_and_settings() -> TestHive {
    let hive = TestHive::new();
    unpack("settings-1", hive.scratch(), || {
        let hive = TestHive::new();
        let [root, robot] = ["root", "robot"]
            .map(|name| run(&hive, &format!("keygen {name}.key")).ok().trim().to_owned());
        let token = run(&hive, &format!("token grant events:*:* --key root.key --to {robot}")).ok();
        fs::write(hive.scratch().join("robot.token"), token).unwrap();
        let settings = format!(
            "key = \"robot.key\"\nlisten = [\"tcp://127.0.0.1:0\"]\nlink_timeout = 3\n\n\
             [events]\ndirectory = \"store\"\ntrust = [\"{root}\"]\n\n\
             [peers.base]\nkey = \"{root}\"\nexport = [\"arm/*\", \"topic:log\"]\nmax_hz = 50\n"
        );
        fs::write(hive.scratch().join("serve.toml"), settings).unwrap();
        let path = hive.scratch().into();
        (hive, path)
    });
    hive
}

fn publish(hive: &TestHive, events: &[&str]) {
    let mut server = serve(hive, "serve --config serve.toml");
    for event in events {
        run(hive, &format!("event publish --key robot.key --token robot.token {event}")).ok();
    }
    server.signal(Signal::TERM);
    server.finish();
}

#[test]
fn an_event_store_with_its_keys_token_and_settings() {
    let hive = keys_and_settings();
    unpack("event-store-1", &hive.scratch().join("store"), || {
        let hive = keys_and_settings();
        publish(
            &hive,
            &["--kind 1 --tag mission=7 landed", "--kind 10000 slow", "--kind 10000 fast"],
        );
        let path = hive.scratch().join("store");
        (hive, path)
    });
    let query = |flags: &str| run(&hive, &format!("event query --dir store {flags}"));
    assert_eq!(query("--content").ok(), "landed\nfast\n");
    let (found, author) =
        (query("--json --tag mission=7").json(), run(&hive, "key robot.key").ok());
    assert_eq!(
        json!([found.len(), found[0]["author"], found[0]["tags"]]),
        json!([1, author.trim(), [["mission", "7"]]])
    );
    publish(&hive, &["--kind 10000 parked"]);
    assert_eq!(query("--content").ok(), "landed\nparked\n");
}

fn record() -> TestHive {
    let hive = TestHive::new();
    let recorders =
        ["run.mcap", "run.csv"].map(|file| recorder(&hive, &format!("t -o {file} --ticks 2")));
    let fields = [
        FieldSpec::f64("=elbow"),
        FieldSpec::f32("v").array(2),
        FieldSpec::u64("big"),
        FieldSpec::bool("on"),
    ];
    let mut writer = hive.join("arm").table("t").fields(fields).create().unwrap();
    writer.set_values("=elbow", &[Value::F64(0.1)]).unwrap();
    writer.commit_at(1_000_000).unwrap();
    writer.set_values("v", &[f32::NAN.into(), f32::NEG_INFINITY.into()]).unwrap();
    writer.set_values("big", &[u64::MAX.into()]).unwrap();
    writer.set_values("on", &[true.into()]).unwrap();
    writer.commit_at(2_000_000).unwrap();
    recorders.into_iter().for_each(|mut recorder| recorder.finish());
    hive
}

#[test]
fn recordings() {
    for file in ["run.mcap", "run.csv"] {
        let hive = TestHive::new();
        unpack("recordings-1", hive.scratch(), || {
            let hive = record();
            let path = hive.scratch().into();
            (hive, path)
        });
        let expected = [
            "tick,time,'=elbow,v[0],v[1],big,on",
            "1,0.001,0.1,0,0,0,false",
            "2,0.002,0.1,NaN,-inf,18446744073709551615,true",
        ];
        assert_eq!(replay(&hive, file.as_ref(), 2, "--speed 1"), expected);
    }
}

#[test]
fn recordings_of_every_kind_of_stream() {
    for format in ["mcap", "ros2"] {
        let hive = TestHive::new();
        unpack(&format!("recording-of-all-{format}-1"), hive.scratch(), || {
            let hive = TestHive::new();
            let author = record_every_kind(&hive, format);
            fs::write(hive.scratch().join("author.txt"), author).unwrap();
            let path = hive.scratch().into();
            (hive, path)
        });
        let author = fs::read_to_string(hive.scratch().join("author.txt")).unwrap();
        assert_every_kind_comes_back(&hive, &author);
    }
}
