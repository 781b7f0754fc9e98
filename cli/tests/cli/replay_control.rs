//! Seeks, pauses, steps, the clock and lock-step of `play`.

use std::fs;
use std::time::Duration;

use hivesync::{Error, Node};
use hivesync_testkit::{PATIENCE, Process, TestHive, eventually};
use serde_json::Value as Json;

use crate::live::Terminal;
use crate::record_all::stop;
use crate::record_layouts::{Counter, START_NS, STEP_NS};
use crate::recorder::recorder;
use crate::serving::await_notice;
use crate::{Outcome, command, run, start};

/// An empty hive beside `r.mcap`, in which `t` counts tenths of a second from 1 to 200. `gains` has
/// 1 from before the start, and 2 from 3 s on.
fn recorded() -> TestHive {
    let (robot, desk) = (TestHive::new(), TestHive::new());
    let mut counter = Counter::new(&robot);
    run(&robot, "set gains p=1").ok();
    counter.clock.advance_to(START_NS + 1, PATIENCE).unwrap();
    let recorder = recorder(&robot, "--all -o r.mcap");
    counter.count_to(30);
    run(&robot, "set gains p=2").ok();
    counter.count_to(200);
    stop(recorder);
    fs::copy(robot.scratch().join("r.mcap"), desk.scratch().join("r.mcap")).unwrap();
    desk
}

fn paused_player(hive: &TestHive, flags: &str) -> Process {
    let mut player = start(hive, &format!("play r.mcap --step {flags}"));
    await_notice(&mut player, "paused");
    player
}

fn ask(hive: &TestHive, request: &str) -> Json {
    run(hive, &format!("call player {request}")).json().remove(0)
}

fn values(hive: &TestHive) -> String {
    run(hive, "get t").ok() + &run(hive, "get gains").ok()
}

#[test]
fn after_a_seek_each_table_has_its_value_of_that_moment() {
    let hive = recorded();
    let mut player = paused_player(&hive, "--clock");
    let node = hive.join("reader");
    for (time, expected) in [
        ("12.05", "n=120\np=2\n"),
        ("2.95", "n=29\np=1\n"),
        ("+0.1", "n=30\np=2\n"),
        ("-2", "n=10\np=1\n"),
    ] {
        let position = ask(&hive, &format!("seek {time}"))["position"].as_f64().unwrap();
        assert_eq!(values(&hive), expected, "at {time}");
        assert_eq!(node.now(), START_NS + 1 + (position * 1e9).round() as i64);
    }
    assert_eq!(ask(&hive, "step 3")["paused"], true);
    assert_eq!(values(&hive), "n=13\np=1\n");
    assert_eq!(node.now(), START_NS + 13 * STEP_NS);
    assert_eq!(node.watch("t").unwrap().latest().unwrap().age(), Duration::ZERO);

    run(&hive, "call player speed 0").fails(1, &["above zero"]);
    run(&hive, "call player seek soon").fails(1, &["such as 12.5"]);
    assert_eq!(ask(&hive, "seek 1h")["position"], ask(&hive, "status")["end"]);
    assert_eq!(values(&hive), "n=200\np=2\n");
    ask(&hive, "step 5");
    ask(&hive, "seek 0");
    assert_eq!(ask(&hive, "speed 1e4")["speed"], 1e4);
    ask(&hive, "resume");
    player.finish();
    assert_eq!(values(&hive), "n=200\np=2\n");
    assert!(!node.clock().is_simulated);
}

#[test]
fn a_part_is_chosen_by_time_and_by_name() {
    let hive = recorded();
    let said = run(&hive, "play r.mcap --from 4.05 --to 6.05 --speed 100").stderr;
    assert!(said.contains("playing 2 s of 2 streams, which takes 20 ms"), "{said}");
    assert!(said.contains("21 ticks of 1 fields into \"t\""), "{said}");
    assert_eq!(values(&hive), "n=60\np=2\n");
    run(&hive, "play r.mcap --only g* --rename gains=old/gains --to 1").ok();
    assert_eq!(values(&hive) + &run(&hive, "get old/gains").ok(), "n=60\np=2\np=1\n");
    for (flags, says) in [
        ("--only imu", "\"gains\""),
        ("--exclude *", "nothing to play"),
        ("--from 1m", "lasts 20 s"),
        ("--from 2 --to 1", "before --from"),
        ("--rename gains=t", "--rename or --exclude"),
    ] {
        run(&hive, &format!("play r.mcap {flags}")).fails(2, &[says]);
    }
    run(&hive, "play r.mcap r.mcap").fails(1, &["give it once"]);
}

#[test]
fn a_table_that_a_live_node_writes_is_skipped_with_a_notice() {
    let hive = recorded();
    let mut live = hive.join("tuner").table("gains").fields(["live"]).create().unwrap();
    live.commit().unwrap();
    let outcome = run(&hive, "play r.mcap --speed 1e6");
    assert!(
        outcome.stderr.contains("skipping \"gains\"") && outcome.stderr.contains("tuner"),
        "{outcome:?}"
    );
    outcome.ok();
    assert_eq!(values(&hive), "n=200\nlive=0\n");
    run(&hive, "play r.mcap --only gains").fails(1, &["taken by", "tuner"]);
}

#[test]
fn keys_pause_step_seek_and_end() {
    let hive = recorded();
    let mut terminal = Terminal::start(&hive, "play r.mcap --step");
    terminal.shows(&["paused at 0.000 s of 20.000 s, speed 1"]);
    terminal.press("s\x1b[C\x1b[C\x1b[D\x1b[B");
    terminal.shows(&["paused at 5.100 s", "speed 0.5"]);
    assert_eq!(values(&hive), "n=51\np=2\n");
    terminal.press(&"-".repeat(9));
    terminal.press(" ");
    terminal.shows(&["playing at 5."]);
    terminal.quit(b"q");

    Outcome::of(&mut command(&hive, "play r.mcap --step"), b"\n\ns\nq").ok();
    assert_eq!(values(&hive), "n=3\np=1\n");
    Outcome::of(&mut command(&hive, "play r.mcap --step --to 0.25"), b"\n\n").ok();
    assert_eq!(values(&hive), "n=2\np=1\n");
}

/// What a loop on a timer sees in each cycle, while `t` counts to 20.
fn control(node: &Node, work: Duration) -> Vec<(i64, u64, Duration)> {
    let mut reader = node.watch("t").unwrap();
    let mut timer = node.timer(Duration::from_millis(30)).unwrap();
    let mut seen = Vec::new();
    loop {
        timer.wait_timeout(PATIENCE).unwrap();
        let now = node.now();
        std::thread::sleep(work);
        match reader.latest() {
            Ok(latest) if latest.tick() == 20 => return seen,
            Ok(latest) => seen.push((now, latest.tick(), latest.age())),
            Err(error) => assert!(matches!(error, Error::NoTick { .. }), "{error}"),
        }
    }
}

#[test]
fn in_lock_step_a_consumer_sees_the_same_at_any_speed() {
    let [slow, fast] = [(5.0, 0), (1e6, 2)].map(|(speed, work_ms)| {
        let hive = recorded();
        let mut player =
            start(&hive, &format!("play r.mcap --lock-step controller --speed {speed}"));
        let watcher = hive.join("watcher");
        eventually("the clock is simulated", || watcher.clock().is_simulated);
        let seen = control(&hive.join("controller"), Duration::from_millis(work_ms));
        await_notice(&mut player, "in lock-step with has left");
        assert_eq!(player.wait().code(), Some(3));
        seen
    });
    assert_eq!(slow, fast);
    assert_eq!(slow.len(), 63);
    assert_eq!(slow[0], (START_NS + 120_000_001, 1, Duration::from_nanos(20_000_001)));
}

#[test]
fn a_consumer_that_never_comes_is_named() {
    let hive = recorded();
    run(&hive, "play r.mcap --lock-step absent --timeout 0.05")
        .fails(3, &["waiting for the node \"absent\""]);
    run(&hive, "get t").fails(3, &["no table"]);
}

#[test]
fn idle_time_before_a_recording_and_jumps_of_source_times_are_not_waited_for() {
    let hive = TestHive::new();
    let node = hive.join("sim");
    let mut clock = node.simulate_clock(0).unwrap();
    let mut table = node.table("t").fields(["x"]).create().unwrap();
    table.commit_at(0).unwrap();
    clock.advance_to(3_000_000_000_000, PATIENCE).unwrap();
    let recorder = recorder(&hive, "t -o r.mcap");
    clock.advance_to(3_000_010_000_000, PATIENCE).unwrap();
    table.commit_at(1_750_000_000_000_000_000).unwrap();
    stop(recorder);
    let said = run(&hive, "play r.mcap --table u").stderr;
    assert!(said.contains("for 10 ms") && said.contains("played 2 ticks"), "{said}");
}

#[test]
fn a_long_stretch_with_no_message_is_skipped_with_a_notice() {
    let hive = TestHive::new();
    for (file, time) in [("a.csv", 1_700_000_000), ("b.csv", 1_700_090_000)] {
        fs::write(hive.scratch().join(file), format!("time,x\n{time}.0,1\n{time}.01,2\n")).unwrap();
    }
    let said = run(&hive, "play b.csv a.csv --table t").stderr;
    assert!(
        said.contains("nothing was recorded for 25 hours") && said.contains("played 4 ticks"),
        "{said}"
    );
}

#[test]
fn a_paused_replay_stays_inside_a_gap_that_it_would_skip() {
    let hive = recorded();
    let _player = paused_player(&hive, "--only gains --max-gap 1s");
    assert_eq!(ask(&hive, "seek 1")["position"], 1.0);
    assert_eq!(run(&hive, "get gains").ok(), "p=1\n");
    ask(&hive, "step");
    assert_eq!(run(&hive, "get gains").ok(), "p=2\n");
}

#[test]
fn the_clock_runs_on_after_the_last_message_that_is_played() {
    let hive = recorded();
    let node = hive.join("controller");
    let mut player =
        start(&hive, "play r.mcap --only gains --to 10 --lock-step controller --speed 1e6");
    eventually("the clock is simulated", || node.clock().is_simulated);
    let mut timer = node.timer(Duration::from_secs(1)).unwrap();
    let times = [(); 10].map(|()| timer.wait_timeout(PATIENCE).map(|_| node.now()).unwrap());
    assert_eq!(times[9], START_NS + 1 + 100 * STEP_NS);
    timer.wait_timeout(PATIENCE).unwrap();
    player.finish();
}

#[test]
fn in_a_loop_an_old_value_comes_after_the_last_round() {
    let hive = recorded();
    let mut reader = hive.join("reader").watch("gains").unwrap();
    let _player = start(&hive, "play r.mcap --only gains --from 2.9 --to 3.1 --loop --speed 10");
    let times = [(); 6].map(|()| reader.next(PATIENCE).unwrap().time_ns());
    assert!(times.is_sorted_by(|earlier, later| earlier < later), "{times:?}");
}

#[test]
fn a_replay_that_waits_for_readers_says_so_and_can_be_stopped() {
    let hive = recorded();
    let mut player = start(&hive, "play r.mcap --wait-readers 1");
    await_notice(&mut player, "waiting for 1 reader");
    run(&hive, "call player status").fails(1, &["waiting for 1 reader"]);
    ask(&hive, "stop");
    player.finish();
}
