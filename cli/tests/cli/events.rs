//! `event`, `token` and `key` in one hive.

use std::fs;

use hivesync_testkit::{Process, TestHive};
use rustix::process::Signal;
use serde_json::json;

use crate::serving::{await_notice, keyed_hive};
use crate::{Outcome, command, run, start};

pub fn serve(hive: &TestHive, arguments: &str) -> Process {
    let mut server = start(hive, arguments);
    await_notice(&mut server, "serving");
    server
}

#[test]
fn events_are_published_queried_and_followed_and_outlast_their_store() {
    let (hive, key) = keyed_hive();
    run(&hive, "event publish --kind 1 hi --timeout 0").fails(3, &["serve --events DIR"]);
    run(&hive, "event publish --kind 5000 hi")
        .fails(2, &["there is no kind 5000", "10000 to 19999"]);
    run(&hive, "serve --events-work 3").fails(2, &["give --events DIR"]);
    let mut server = serve(&hive, "serve --events log/events");
    let id =
        run(&hive, "event publish --kind 1 --key host.key --tag mission=7,8 --tag urgent landed")
            .ok();
    let mut follower = start(&hive, "event subscribe --json --markers --count 5");
    assert!(follower.hear().contains(id.trim()));
    follower.expect(r#"{"marker":"caught_up"}"#);
    let lines = Outcome::of(
        &mut command(&hive, "event publish --kind 10000 --key host.key --lines --json"),
        b"slow\r\n\x1b[2J\xff\nfast",
    )
    .json();
    assert!(
        lines.len() == 3
            && lines
                .iter()
                .all(|it| it["outcome"] == "stored" && it["stores"] == json!(["events"]))
    );
    assert!(lines.iter().all(|line| follower.hear().contains(line["id"].as_str().unwrap())));
    run(&hive, "event publish --kind 20000 stop").ok();
    assert!(follower.hear().contains(r#""text":"stop""#));
    follower.finish();

    let found = run(&hive, "event query --json --tag mission=7,8 --since 10m").json();
    let shown = ["id", "author", "kind", "tags", "text"].map(|member| found[0][member].clone());
    assert_eq!(
        (found.len(), json!(shown)),
        (1, json!([id.trim(), key, 1, [["mission", "7,8"], ["urgent"]], "landed"]))
    );
    let prefix = &run(&hive, "key host.key --format hex").ok()[..8];
    let contents = |flags: &str| run(&hive, &format!("event query --content {flags}")).ok();
    assert_eq!(contents(&format!("--author {prefix}")), "landed\nfast\n");
    assert_eq!(
        [contents("--newest 1"), contents("--until 2020-01-01"), contents("--tag mission=7")],
        ["fast\n", "", ""]
    );
    run(&hive, "event publish --kind 2 --tag \x07=\n \x1b[2J\nx").ok();
    assert!(run(&hive, "event query --kind 2").ok().ends_with(" [\\u{7}=\\n] \\u{1b}[2J\\nx\n"));
    assert_eq!(run(&hive, "event stores --json").json()[0]["events"], 3);
    server.kill();
    assert_eq!(contents("--dir log/events --kind 1 --kind 10000"), "landed\nfast\n");
}

#[test]
fn keys_go_out_and_come_back_in_each_format() {
    let (hive, key) = keyed_hive();
    for (format, start) in [("hex", ""), ("base58", ""), ("bech32", "n")] {
        let [public, secret] = ["", " --secret"]
            .map(|flag| run(&hive, &format!("key host.key --format {format}{flag}")).ok());
        assert!(
            public.starts_with(start)
                && run(&hive, &format!("key {}", public.trim())).ok().trim() == key
        );
        let imported = Outcome::of(
            &mut command(&hive, &format!("keygen {format}.key --import")),
            secret.as_bytes(),
        );
        assert_eq!(imported.ok().trim(), key);
    }
    Outcome::of(&mut command(&hive, "keygen bad.key --import"), b"1234")
        .fails(1, &["no secret key"]);
    assert!(!hive.scratch().join("bad.key").exists());
}

#[test]
fn a_store_from_a_file_requires_work_and_a_token_that_the_commands_make() {
    let (hive, root) = keyed_hive();
    let [lead, robot] = ["lead", "robot"]
        .map(|name| run(&hive, &format!("keygen {name}.key")).ok().trim().to_owned());
    let write = |name: &str, text: &str| fs::write(hive.scratch().join(name), text).unwrap();
    write(
        "lead.token",
        &run(&hive, &format!("token grant events:*:* --key host.key --to {lead} --expires 1h"))
            .ok(),
    );
    let grant = format!("token grant --key lead.key --token lead.token --to {robot}");
    run(&hive, &format!("{grant} table:*:read")).fails(1, &["may only narrow"]);
    write(
        "robot.token",
        &run(&hive, &format!("{grant} events:1:publish --uses 1 --network 127.0.0.1")).ok(),
    );
    let links = run(&hive, "token show robot.token --json").json();
    assert_eq!(
        json!([links[0]["issuer"], links[1]["holder"], links[1]["uses"], links[1]["networks"]]),
        json!([root, robot, 1, ["127.0.0.1/32"]])
    );

    write("bad.toml", "[events]\ndirectory = 'log'\nretention = 'soon'\n");
    run(&hive, "serve --config bad.toml").fails(2, &["line 3", "such as 90s"]);
    write("seconds.toml", "[events]\ndirectory = 'other'\nretention = 2592000\n");
    drop(serve(&hive, "serve --config seconds.toml"));
    write(
        "good.toml",
        &format!("[events]\ndirectory = 'log'\nretention = '30d'\nwork = 16\ntrust = '{root}'\n"),
    );
    let mut server = serve(&hive, "serve --config good.toml");
    let publish = "event publish --kind 1 hi --work 16 --key robot.key";
    run(&hive, publish).fails(1, &["a token that grants events:1:publish"]);
    run(&hive, &format!("{publish} --token lead.token")).fails(1, &["is for the key"]);
    assert!(run(&hive, &format!("{publish} --token robot.token")).ok().starts_with("0000"));
    run(&hive, &format!("{publish} --token robot.token")).fails(1, &["all its 1 use"]);
    run(&hive, "event query").fails(1, &["events:*:read"]);
    assert_eq!(run(&hive, "event query --content --key lead.key --token lead.token").ok(), "hi\n");
    server.signal(Signal::TERM);
    server.finish();
}
