//! Looking back in a table, a simulated clock, and a peer's clock.

use std::process::Command;
use std::time::Duration;

use hivesync::{Value, now_ns};
use hivesync_testkit::{Process, TestHive, eventually, skip, works};
use serde_json::{Value as Json, json};

use crate::serving::{await_notice, keyed_hive, link};
use crate::tables::await_readers;
use crate::{run, start};

const SECOND_NS: i64 = 1_000_000_000;

#[test]
fn get_looks_up_a_source_time_to_the_nanosecond() {
    // A date, whose nanoseconds an f64 cannot hold.
    const START_NS: i64 = 1_772_366_400 * SECOND_NS + 1;
    let hive = TestHive::new();
    let table = hive.join("writer").table("t").fields(["x"]).history(Duration::from_secs(60));
    let mut writer = table.create().unwrap();
    let mut commit = |second: i64| {
        writer.set_values("x", &[Value::F64(10.0 * second as f64)]).unwrap();
        writer.commit_at(START_NS + second * SECOND_NS).unwrap();
    };
    (0..=4).for_each(&mut commit);
    for (arguments, x) in [
        ("--at 1772366401", "0"),
        ("--at 1772366401.000000001", "10"),
        ("--at 1772366401000000001ns", "10"),
        ("--at 2026-03-01T12:00:02.5Z", "20"),
        ("--at -0", "40"),
        ("--at -1500ms", "20"),
        ("--at -1.5s --interpolate", "25"),
    ] {
        assert_eq!(run(&hive, &format!("get t {arguments}")).ok(), format!("x={x}\n"));
    }
    assert!(run(&hive, "get t --at -1.5").stderr.contains("source time is 1772366402.000000001 s"));
    let between = &run(&hive, "get t --at -250ms --interpolate --json").json()[0];
    assert_eq!([&between["tick"], &between["time_ns"]], [4, START_NS + 3_750_000_000]);
    assert_eq!(between["values"], json!({ "x": 37.5 }));

    let kept = "from 1772366400.000000001 s to 1772366404.000000001 s";
    run(&hive, "get t --at -5s").fails(1, &["at 1772366399.000000001 s", kept]);
    run(&hive, "get t --at 1772366405.5").fails(3, &[kept]);
    let mut waiting = start(&hive, "get t --at 1772366405.5 --timeout 60");
    await_readers(&hive, 1);
    (5..=6).for_each(commit);
    waiting.expect("x=50");
}

#[test]
fn a_look_up_that_cannot_work_says_what_would() {
    let hive = TestHive::new();
    run(&hive, "get t --at -1s").fails(3, &["no table"]);
    run(&hive, "set t x=1").ok();
    run(&hive, "get t --at -1s").fails(3, &["no history", "set --history"]);
    run(&hive, "get t --at yesterday").fails(2, &["1520.25", "-2s"]);
    run(&hive, "get t --at 1772366401000000001").fails(2, &["add ns"]);
    run(&hive, "get t --interpolate").fails(2, &["--at"]);
    run(&hive, "watch t --history 5s").fails(2, &["a peer's table", "its writer"]);
    run(&hive, "set t x=1 --history 0").fails(2, &["above zero"]);
}

#[test]
fn set_keeps_a_history_on_the_clock_that_ls_shows() {
    let hive = TestHive::new();
    let mut clock = hive.join("physics").simulate_clock(0).unwrap();
    for (second, arguments) in [(-1, "x=0 --history 10s"), (1, "x=4"), (2, "x=6 --history 1m")] {
        clock.jump_to(second * SECOND_NS).unwrap();
        run(&hive, &format!("set t {arguments}")).ok();
    }
    assert_eq!(run(&hive, "get t --at @-0.5 --interpolate").ok(), "x=1\n");

    assert!(
        run(&hive, "ls").ok().starts_with("CLOCK      TIME  DRIVER\nsimulated   2 s  physics\n")
    );
    let listed = || run(&hive, "ls --json").json().into_iter().find(|row| row["kind"] == "clock");
    let shown = listed().unwrap();
    assert_eq!((&shown["driver"], &shown["time_ns"]), (&json!("physics"), &json!(2 * SECOND_NS)));
    drop(clock);
    assert!(listed().is_none() && !run(&hive, "ls").ok().contains("CLOCK"));
}

#[test]
fn the_demo_leaves_a_history_if_asked() {
    let hive = TestHive::new();
    run(&hive, "demo --seconds 0.05 --history 1m").ok();
    let tick = |arguments| run(&hive, arguments).json()[0]["tick"].as_u64().unwrap();
    assert_eq!(tick("get demo/arm --at -1ns --json") + 1, tick("get demo/arm --json"));
}

/// A rover whose programs run under a wrapper, and a base that has a link to it.
struct Pair {
    rover: TestHive,
    base: TestHive,
    wrapper: &'static [&'static str],
    servers: Vec<Process>,
}

impl Pair {
    fn new(wrapper: &'static [&'static str]) -> Self {
        let ((rover, rover_key), (base, base_key)) = (keyed_hive(), keyed_hive());
        let mut pair = Self { rover, base, wrapper, servers: Vec::new() };
        let serve = "serve --key host.key";
        let mut server =
            pair.on_rover(&format!("{serve} --listen tcp://127.0.0.1:0 --allow base={base_key}"));
        let url = await_notice(&mut server, "listening on ");
        let mut client = start(&pair.base, &format!("{serve} --connect rover={rover_key}@{url}"));
        await_notice(&mut client, "the link to rover is up");
        pair.servers = vec![server, client];
        pair
    }

    fn on_rover(&self, arguments: &str) -> Process {
        let mut command = Command::new(self.wrapper[0]);
        command.args(&self.wrapper[1..]).arg(env!("CARGO_BIN_EXE_hivesync"));
        command.args(arguments.split(' ')).env("HIVESYNC_HIVE", self.rover.path());
        Process::spawn(command.current_dir(self.rover.scratch()))
    }
}

fn number(object: &Json, member: &str) -> i64 {
    object[member].as_i64().unwrap_or_else(|| panic!("{member} in {object}"))
}

#[test]
fn a_mirrors_times_are_converted_from_a_peer_that_booted_earlier_and_has_slept() {
    const SKEWED: &[&str] = &[
        "unshare",
        "--user",
        "--map-root-user",
        "--time",
        "--monotonic=5000",
        "--boottime=7000",
        "--kill-child",
    ];
    if !works(SKEWED) {
        return skip("user and time namespaces");
    }
    let pair = Pair::new(SKEWED);
    let before_ns = now_ns() as i64;
    pair.on_rover("set t x=1").finish();
    let after_ns = now_ns() as i64;
    // Each side measures its time in suspend by reading two clocks one after the other.
    let slack_ns = 100_000;
    for arguments in ["get rover:t --json --timeout 60", "watch rover:t --json --ticks 1"] {
        eventually("the offset is known", || link(&pair.base, "rover")["clock_offset_ns"].is_i64());
        let tick = &run(&pair.base, arguments).json()[0];
        let true_ns = number(tick, "time_ns") - 5000 * SECOND_NS;
        assert!((before_ns..after_ns).contains(&true_ns) && tick["source_clock"] == "rover");
        let error_ns = (number(tick, "local_time_ns") - true_ns).abs();
        assert!(error_ns <= number(tick, "local_time_uncertainty_ns") + slack_ns, "{tick}");
    }
    for (hive, peer, seconds) in [(&pair.base, "rover", 5000), (&pair.rover, "base", -5000)] {
        eventually("the offset is known", || link(hive, peer)["clock_offset_ns"].is_i64());
        let shown = link(hive, peer);
        let error_ns = (number(&shown, "clock_offset_ns") - seconds * SECOND_NS).abs();
        assert!(error_ns <= number(&shown, "clock_uncertainty_ns") + slack_ns, "{shown}");
    }
    let listing = run(&pair.base, "ls").ok();
    assert!(listing.contains(" s ±") && (listing.contains("+5000") || listing.contains("+4999")));
    assert!(run(&pair.base, "get rover:t").stderr.contains("on the clock of rover, and "));
}

#[test]
fn watch_has_a_mirror_keep_the_history_that_get_reads() {
    let mut pair = Pair::new(&["env"]);
    let mut clock = pair.rover.join("physics").simulate_clock(0).unwrap();
    run(&pair.rover, "set other x=1").ok();
    run(&pair.base, "get rover:other --at -0 --timeout 60")
        .fails(3, &["watch rover:other --history"]);

    let mut watcher = start(&pair.base, "watch rover:t --history 1m");
    await_notice(&mut watcher, "the times are on the clock of rover");
    for second in [1, 3] {
        clock.jump_to(second * SECOND_NS).unwrap();
        run(&pair.rover, &format!("set t x={second}")).ok();
        assert!(watcher.hear().ends_with(&format!(" {second} x={second}")));
    }
    assert_eq!(run(&pair.base, "get rover:t --at 2.5 --interpolate").ok(), "x=2.5\n");

    // The history is still there with the link down, but the offset is not.
    pair.servers[0].kill();
    await_notice(&mut pair.servers[1], "the link to rover is down");
    let tick = &run(&pair.base, "get rover:t --at -1s --json").json()[0];
    assert_eq!([&tick["values"]["x"], &tick["local_time_ns"]], [&json!(1.0), &Json::Null]);
    assert!(link(&pair.base, "rover")["clock_offset_ns"].is_null());
}
