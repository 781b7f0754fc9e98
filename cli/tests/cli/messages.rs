use hivesync_testkit::TestHive;
use serde_json::json;

use crate::{Outcome, command, run, start};

#[test]
fn recv_prints_what_send_sends_by_name_by_key_and_from_standard_input() {
    let hive = TestHive::new();
    let key = run(&hive, "keygen arm.key").ok();
    run(&hive, "keygen arm.key").fails(1, &["exists"]);
    let mut early = start(&hive, "send arm first --timeout 60");
    let mut receiver = start(&hive, "recv --name arm --key arm.key --count 4");
    early.finish();
    run(&hive, &format!("send {} -1.5", key.trim())).ok();
    let send = |input: &[u8]| Outcome::of(&mut command(&hive, "send arm"), input);
    send(&[b'x'; 65_536]).fails(1, &["65535"]);
    send(&[b'x'; 65_535]).ok();
    send(b"").ok();
    assert_eq!(receiver.hear_all(), ["first", "-1.5", &"x".repeat(65_535), ""]);
    receiver.finish();
    run(&hive, "send arm late").fails(3, &["\"arm\" is offline"]);
    run(&hive, "recv --name arm --timeout 0.01").fails(3, &["timed out"]);
}

#[test]
fn json_names_the_sender_and_carries_any_bytes() {
    let hive = TestHive::new();
    let (key, mut receiver) =
        (run(&hive, "keygen key").ok(), start(&hive, "recv --name arm --json --count 1"));
    Outcome::of(&mut command(&hive, "send arm --name planner --key key --timeout 60"), &[0xFF, 0])
        .ok();
    let expected =
        json!({"sender": key.trim(), "sender_name": "planner", "text": null, "base64": "/wA="});
    assert_eq!(receiver.hear(), expected.to_string());
}

#[test]
fn every_subscriber_prints_every_sample() {
    let hive = TestHive::new();
    let [mut plain, mut json] =
        ["sub log --count 4", "sub log --count 1 --json"].map(|arguments| start(&hive, arguments));
    run(&hive, "pub log one --wait-subscribers 2").ok();
    Outcome::of(&mut command(&hive, "pub log --lines"), b"two\r\n\nfour").ok();
    assert_eq!(plain.hear_all(), ["one", "two", "", "four"]);
    let line = json.hear();
    assert!(line.starts_with(r#"{"topic":"log","missed":0,"time_ns":"#), "{line}");
    assert!(line.ends_with(r#""type":null,"text":"one","base64":"b25l"}"#), "{line}");
    Outcome::of(&mut command(&hive, "pub log --lines"), &[b'x'; 65_536])
        .fails(1, &["line 1", "65535"]);
}

#[test]
fn json_travels_as_stf_and_a_stray_payload_is_still_shown() {
    let hive = TestHive::new();
    let json = r#"{"goto":[1,2.5],"confidence":{"$dual":[0.5,-0.02]}}"#;
    let (mut inbox, mut subscriber) =
        (hive.join("arm").inbox().unwrap(), start(&hive, "sub t --stf --count 2"));
    run(&hive, "send arm --stf [1,true]").ok();
    assert_eq!(inbox.try_recv().unwrap().unwrap().payload(), [0x14, 2, 0x03, 1, 0x01]);
    run(&hive, "send arm --stf {oops").fails(1, &["bad JSON", "column 2"]);
    run(&hive, &format!("pub t --stf --wait-subscribers 1 {json}")).ok();
    run(&hive, "pub t hi").ok();
    assert_eq!(subscriber.hear_all(), [json, r#"{"$binary":"aGk="}"#]);
}

#[test]
fn a_message_is_dropped_after_its_time_to_live() {
    let hive = TestHive::new();
    let arm = hive.join("arm");
    run(&hive, "send arm late --time-to-live 0.001").ok();
    run(&hive, "send arm timely --time-to-live 60").ok();
    run(&hive, "send arm never --time-to-live 0").fails(2, &["above zero"]);
    assert_eq!(*arm.inbox().unwrap().try_recv().unwrap().unwrap(), *b"timely");
    assert_eq!(run(&hive, "ls --json").json()[0]["expired"], 1);
}

#[test]
fn sub_says_that_a_topic_is_a_bulk_one() {
    let hive = TestHive::new();
    let _camera = hive.join("camera").bulk("front").publisher(1).unwrap();
    run(&hive, "sub front --timeout 0").fails(3, &["\"front\" is a bulk topic"]);
}

#[test]
fn ls_and_what_is_absent_name_the_hive_and_its_id() {
    let hive = TestHive::new();
    run(&hive, "set other x=1").ok();
    let id = format!("{:08x}", hive.hive().id().unwrap().unwrap());
    let label = format!("{:?} (id {id})", hive.path());
    assert!(run(&hive, "ls").stderr.contains(&label));
    assert_eq!(run(&hive, "ls --json").json()[0]["hive_id"], id);
    for arguments in ["get wanted", "watch wanted --timeout 0", "send nobody hello"] {
        run(&hive, arguments).fails(3, &[&label]);
    }
}

#[test]
fn a_key_that_has_lost_a_character_is_refused() {
    let hive = TestHive::new();
    let key = hivesync::SecretKey::from_seed(&[1; 32]).public().to_string();
    for arguments in
        ["key KEY", "send KEY hello", "serve --listen tcp://127.0.0.1:0 --allow base=KEY"]
    {
        let outcome = run(&hive, &arguments.replace("KEY", &key[..key.len() - 1]));
        assert!(outcome.code != Some(0) && outcome.stderr.contains("is not a key"), "{outcome:?}");
    }
}
