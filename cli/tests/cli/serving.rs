//! `serve`, and the other commands across a link on loopback.

use std::fs;
use std::process::Command;

use hivesync_testkit::{Process, TestHive, eventually, skip};
use rustix::process::Signal;
use serde_json::Value as Json;

use crate::{command, run, start};

/// A hive with a key in `host.key`.
pub fn keyed_hive() -> (TestHive, String) {
    let hive = TestHive::new();
    let key = run(&hive, "keygen host.key").ok().trim().into();
    (hive, key)
}

/// Returns what follows `text` in the first notice that has it.
#[track_caller]
pub fn await_notice(process: &mut Process, text: &str) -> String {
    let mut notices = std::iter::from_fn(|| process.notice());
    notices.find_map(|notice| Some(notice.split_once(text)?.1.into())).expect(text)
}

pub fn link(hive: &TestHive, peer: &str) -> Json {
    let mut rows = run(hive, "ls --json").json().into_iter();
    rows.find(|row| row["kind"] == "link" && row["name"] == peer).unwrap()
}

#[test]
fn two_hosts_share_tables_messages_and_topics_and_stop_cleanly() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    run(&base, "get rover:t --timeout 0")
        .fails(3, &["no bridge of this hive has a peer \"rover\""]);
    let listen = format!("serve --key host.key --listen tcp://127.0.0.1:0 --allow base={base_key}");
    let mut server = start(&rover, &format!("{listen} --export arm* --export topic:log"));
    let url = await_notice(&mut server, "listening on ");
    let mut client =
        start(&base, &format!("serve --key host.key --connect rover={rover_key}@{url}"));
    await_notice(&mut client, "the link to rover is up");

    run(&rover, "set arm/joints elbow=0.25").ok();
    run(&rover, "set secret pin=1234").ok();
    assert_eq!(run(&base, "get rover:arm/joints --timeout 60").ok(), "elbow=0.25\n");
    run(&base, "get rover:secret --timeout 60").fails(1, &["does not export \"rover:secret\""]);
    run(&base, "set rover:arm/joints elbow=1").fails(2, &["only in what is read or sent to"]);

    run(&base, "send rover:arm hello").fails(3, &["offline"]);
    let mut receiver = start(&rover, "recv --name arm --count 1 --json");
    run(&base, "send rover:arm stop --urgent --name planner --timeout 60").ok();
    assert!(receiver.hear().contains("\"sender_name\":\"base:planner\""));
    let mut subscriber = start(&base, "sub rover:log --count 1");
    run(&rover, "pub log started --wait-subscribers 1").ok();
    subscriber.expect("started");

    let shown = link(&base, "rover");
    assert_eq!(
        (&shown["up"], &shown["address"], &shown["messages_sent"]),
        (&true.into(), &url.into(), &1.into())
    );
    assert!(run(&base, "ls").ok().contains("up: tcp://127.0.0.1:"));
    server.signal(Signal::TERM);
    server.finish();
    await_notice(&mut client, "the link to rover is down: its bridge has stopped");
    run(&base, "send rover:arm hello").fails(3, &["the link to rover is down"]);
    client.signal(Signal::INT);
    client.finish();
    assert!([&rover, &base].iter().all(|hive| hive.files(".peer.").is_empty()));
}

#[test]
fn a_file_is_read_again_on_sighup_and_a_bad_one_changes_nothing() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let write = |more: &str| {
        let text = format!(
            "key = '../host.key'\nlisten = 'udp://127.0.0.1:0'\n[peers.base]\nkey = '{base_key}'\n{more}"
        );
        fs::create_dir_all(rover.scratch().join("etc")).unwrap();
        fs::write(rover.scratch().join("etc/serve.toml"), text).unwrap();
    };
    write("max_hz = 0.001");
    let mut server = start(&rover, "serve --config etc/serve.toml --link-timeout 60");
    let url = await_notice(&mut server, "listening on ");
    let _client = start(
        &base,
        &format!("serve --link-timeout 60 --key host.key --connect rover={rover_key}@{url}"),
    );
    let mut watcher = start(&base, "watch rover:t --csv");
    run(&rover, "set t x=1").ok();
    watcher.expect("tick,time,x");
    assert!(watcher.hear().ends_with(",1"));
    run(&rover, "set t x=2").ok();

    write("max_hz = -1");
    server.signal(Signal::HUP);
    assert!(await_notice(&mut server, "keeping the old settings").contains("line 5: max_hz"));
    assert_eq!(run(&base, "get rover:t").ok(), "x=1\n");
    write("");
    server.signal(Signal::HUP);
    assert!(watcher.hear().ends_with(",2"));
    assert_eq!(link(&base, "rover")["connections"], 1);
}

#[test]
fn an_exports_options_and_a_latency_budget_can_be_given_as_flags() {
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let listen = format!("serve --key host.key --listen udp://127.0.0.1:0 --allow base={base_key}");
    let mut serve = command(&rover, &format!("{listen} --latency-budget 20ms --link-timeout 60"));
    serve.args(["--export", "slow max_hz=0.001", "--export", "base=* priority=high"]);
    let mut server = Process::spawn(&mut serve);
    let url = await_notice(&mut server, "listening on ");
    let _client = start(
        &base,
        &format!("serve --link-timeout 60 --key host.key --connect rover={rover_key}@{url}"),
    );
    let mut watchers = ["slow", "fast"].map(|it| start(&base, &format!("watch rover:{it} --csv")));
    for (table, watcher) in ["slow", "fast"].iter().zip(&mut watchers) {
        run(&rover, &format!("set {table} x=1")).ok();
        watcher.expect("tick,time,x");
        assert!(watcher.hear().ends_with(",1"));
        run(&rover, &format!("set {table} x=2")).ok();
    }
    assert!(watchers[1].hear().ends_with(",2"));
    assert_eq!(run(&base, "get rover:slow").ok(), "x=1\n");
    run(&rover, &format!("{listen} --latency-budget 20")).fails(2, &["at most 1 second"]);
}

#[test]
fn each_error_in_a_file_names_its_line() {
    let (hive, key) = keyed_hive();
    let peer = |more: &str| format!("[peers.rover]\nkey = '{key}'\n{more}");
    for (text, line, problem) in [
        ("\nlisten = [\n'tcp://127.0.0.1:0',\n'rover:1']".into(), 4, "must start with tcp://"),
        ("# note\nlisen = 'x'".into(), 2, "unknown field `lisen`"),
        ("\n\nmtu = 100".into(), 3, "from 512 to 9000"),
        ("\nlink_timeout = 0".into(), 2, "from 0.1 to 600"),
        ("\nbackend = 'select'".into(), 2, "or epoll"),
        ("\nkey = \"open".into(), 2, "string"),
        ("\n[peers.rover]\nconnect = 'tcp://a:1'".into(), 2, "missing field `key`"),
        ("\n[peers.rover]\nkey = 'short'".into(), 3, "is not a key"),
        (format!("\n[peers.'a b']\nkey = '{key}'"), 2, "bad hive name"),
        (peer("export = ['a', 'nodes:b']"), 3, "bad export pattern"),
        (peer("export = ['a priority=top']"), 3, "give low, normal, high or urgent"),
        (peer("latency_budget = 20"), 3, "at most 1 second, as in 0.02 for 20 ms"),
        (peer("latency_budget = 'soon'"), 3, "a length of time"),
        (peer("exports = []"), 3, "unknown field `exports`"),
        (peer("connect = 7"), 3, "a string, or a list"),
        (peer("max_bytes_per_second = 5"), 3, "1000 or more"),
        (peer(&format!("[peers.twin]\nkey = '{key}'")), 4, "has this key too"),
    ] {
        let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
        let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.into_bytes(), windows.into_bytes(), utf16] {
            fs::write(hive.scratch().join("bad.toml"), bytes).unwrap();
            run(&hive, "serve --config bad.toml")
                .fails(2, &["bad.toml", &format!("line {line}: "), problem]);
        }
    }
}

#[test]
fn flags_that_make_no_sense_are_wrong_usage() {
    let (hive, key) = keyed_hive();
    for (flags, problem) in [
        (format!("--allow a={key}"), "nothing to serve"),
        ("--arp-listen 127.0.0.1:0 --arp-export table:x".into(), "only nodes"),
        ("--connect a=b".into(), "the peer's URL"),
        ("--listen 7420".into(), "must start with"),
        (format!("--connect a={key}@tcp://127.0.0.1:1 --key host.key"), "own key"),
        (format!("--connect a={key}@tcp://127.0.0.1:1 --export b=x"), "\"b\" is none"),
        ("--listen tcp://127.0.0.1:0 --export x".into(), "--allow and --connect"),
    ] {
        run(&hive, &format!("serve {flags}")).fails(2, &[problem]);
    }
    assert!(!hive.path().exists());
}

#[test]
fn an_age_is_right_although_the_clocks_are_a_day_apart() {
    const A_DAY_AHEAD: [&str; 6] =
        ["--user", "--map-root-user", "--time", "--monotonic", "86400", "--kill-child"];
    if !Command::new("unshare").args(A_DAY_AHEAD).arg("true").status().is_ok_and(|it| it.success())
    {
        return skip("time namespaces");
    }
    let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
    let ahead = |arguments: &str| {
        let mut command = Command::new("unshare");
        command.args(A_DAY_AHEAD).arg(env!("CARGO_BIN_EXE_hivesync")).args(arguments.split(' '));
        Process::spawn(command.env("HIVESYNC_HIVE", rover.path()).current_dir(rover.scratch()))
    };
    let started = std::time::Instant::now();
    ahead("set t x=1").finish();
    let committed = std::time::Instant::now();
    let mut server =
        ahead(&format!("serve --key host.key --listen tcp://127.0.0.1:0 --allow base={base_key}"));
    let url = await_notice(&mut server, "listening on ");
    let _client = start(&base, &format!("serve --key host.key --connect rover={rover_key}@{url}"));
    // So old that an age which counted from its arrival would show.
    eventually("the tick is old", || committed.elapsed().as_millis() > 1500);
    let least = committed.elapsed().as_secs_f64();
    let age =
        run(&base, "get rover:t --json --timeout 60").json()[0]["age_ns"].as_f64().unwrap() / 1e9;
    assert!((least - 0.5..started.elapsed().as_secs_f64() + 0.5).contains(&age), "{age}");
}

#[test]
fn zenoh_is_asked_for_in_vain_with_a_remedy() {
    let (hive, key) = keyed_hive();
    run(&hive, &format!("serve --connect base={key}@zenoh")).fails(2, &["joins no Zenoh network"]);
    run(&hive, "serve --listen zenoh").fails(2, &["no address to listen on"]);
    run(&hive, "serve --zenoh-name rover").fails(2, &["--zenoh CONFIG"]);
    if !cfg!(feature = "zenoh") {
        run(&hive, "serve --zenoh z.json5").fails(2, &["--features zenoh"]);
    }
}

#[test]
fn the_log_has_times_and_levels_and_follows_rust_log() {
    let hive = TestHive::new();
    let first_line = |filter: &str| {
        let mut command = command(&hive, "serve --listen tcp://127.0.0.1:0 --backend epoll");
        Process::spawn(command.env("RUST_LOG", filter)).notice().unwrap()
    };
    let line = first_line("");
    let (time, rest) = line.split_once(' ').unwrap();
    assert!(time.parse::<jiff::Timestamp>().is_ok(), "{line}");
    assert!(rest.starts_with(" INFO hivesync: listening on tcp://"), "{line}");
    assert!(first_line("warn").contains(" WARN hivesync: this key lasts only"));
    assert!(first_line("a=b=c").contains("ignoring RUST_LOG"));
}
