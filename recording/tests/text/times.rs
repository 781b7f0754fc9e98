//! Which column is the time, its unit, and what happens where it jumps.

use hivesync_recording::text::{Hints, TimeUnit};

use crate::{
    MS, assert_refused, at_rate, every_ms, play, play_with, six_rows, time_column, try_play,
};

fn counting(name: &str, first: i64, step: i64) -> String {
    six_rows(&format!("{name},x"), |row| format!("{},{row}", first + row * step))
}

#[test]
fn the_notice_has_the_column_the_unit_and_the_length() {
    let stated = play(&counting("time_ms", 0, 500));
    assert_eq!(
        stated.summary.notices,
        ["the time is \"time_ms\" in milliseconds, and its 6 rows last 2.5 s"]
    );
    let guessed = play(&counting("time", 0, 1));
    guessed.says("\"time\" in seconds, and its 6 rows last 5 s; the unit is a guess");
    guessed.says("--time-unit");
}

#[test]
fn a_unit_comes_from_the_name_or_from_sizes_that_fit_no_other() {
    for (name, first, step, step_ms) in [
        ("Time (min)", 0, 1, 60_000),
        ("Time [h]", 3, 1, 3_600_000),
        ("elapsedTimeMs", 40, 7, 7),
        ("time", 10, 5, 5000),
        ("stamp", 1_760_000_000, 2, 2000),
        ("stamp", 1_760_000_000_000, 25, 25),
        ("timestamp", 45_000_000, 100_000, 100),
        ("timestamp", 2_400_000_000_000, 20_000_000, 20),
        ("time", 20_280_304_050_607, 1, 1000),
    ] {
        let played = play(&counting(name, first, step));
        assert_eq!(played.due_ms(), every_ms(step_ms), "{name} from {first}");
        assert_eq!(played.names(), ["x"]);
    }
    let in_row = play(&six_rows("Time,x\nmin,V", |row| format!("0.0{row},1")));
    assert_eq!(in_row.due_ms(), every_ms(600));
}

#[test]
fn times_that_fit_two_units_are_refused_until_one_is_given() {
    for (name, first, step, unit, step_ms) in [
        ("time", 1200, 4, TimeUnit::Millisecond, 4),
        ("time", 1200, 4, TimeUnit::Second, 4000),
        ("timestamp", 45_000_000, 5_000_000, TimeUnit::Microsecond, 5000),
        ("timestamp", 1_500_000_000, 1000, TimeUnit::Microsecond, 1),
    ] {
        let text = counting(name, first, step);
        assert_refused(&text, &["line 3, column 1", "--time-unit"]);
        let hints = Hints { time_unit: Some(unit), ..Hints::default() };
        assert_eq!(play_with(&text, &hints).due_ms(), every_ms(step_ms));
    }
    let days = six_rows("time,x", |row| format!("46100.2500{row},1"));
    assert_refused(&days, &["spreadsheet", "--time-unit"]);
}

#[test]
fn seconds_and_their_fraction_are_one_time() {
    let parts = |row: i64| (1_760_000_000 + row / 4, row % 4 * 250_000_000);
    for (header, pattern) in [
        ("stamp.sec,stamp.nanosec,x", "S,N,1"),
        ("stamp.nsecs,stamp.secs,x", "N,S,1"),
        ("stampSec,x,stampNanosec", "S,1,N"),
        ("x,sec,nsec", "1,S.0,N.0"),
        ("tv_sec,tv_usec,x", "S,U,1"),
        ("", "S,N,base,1"),
        ("", "S U 1"),
    ] {
        let text = six_rows(header, |row| {
            let (seconds, ns) = parts(row);
            let line = pattern.replace('S', &seconds.to_string()).replace('N', &ns.to_string());
            line.replace('U', &(ns / 1000).to_string())
        });
        let played = play(&text);
        assert_eq!(played.due_ms(), every_ms(250), "{text}");
        assert_eq!(played.messages[5].time_ns, 1_760_000_001_250 * MS);
        assert_eq!(played.rows()[0], "1");
    }
    let unnamed = six_rows("a,x,b", |row| format!("{},1,{}", parts(row).0, parts(row).1));
    assert_eq!(play_with(&unnamed, &time_column("a+b")).due_ms(), every_ms(250));
}

#[test]
fn a_fraction_may_be_written_as_any_other_number() {
    for text in [
        "sec,nanosec,x\n5,0,1\n5,2.5E+08,1\n6,0.0E+00,1\n",
        "sec,nanosec,x\n5,0,1\n5,\"250,000,000\",1\n6,0,1\n",
        "sec;nanosec;x\n5;0;1\n5;250.000.000;1\n6;0;1\n",
        "sec;nanosec;x\n5;0;1\n5;250 000 000;1\n6;0;1\n",
    ] {
        let played = play(text);
        assert_eq!((played.due_ms(), played.names()), (vec![0, 250, 1000], vec!["x"]), "{text}");
    }
    let gap = play("sec,nanosec,x\n5,0,1\n5,250000000,1\n5,,1\n6,0,1\n");
    assert_eq!(gap.due_ms(), [0, 250, 250, 1000]);
    gap.says("rows with no time, as line 4");
}

#[test]
fn a_fraction_does_not_stand_in_for_seconds_that_cannot_be_read() {
    let text = "stamp.sec,stamp.nanosec,x\n5,0,1\n5,400000000,1\n5,800000000,1\n6?,200000000,1\n";
    assert_refused(text, &["line 5, column 1", "is not a time"]);
}

#[test]
fn one_clock_in_two_units_is_not_added_up() {
    let played =
        play(&six_rows("time,time_us,x", |row| format!("{},{},1", 20 * row, 20_000 * row)));
    assert_eq!(played.due_ms(), every_ms(20));
}

#[test]
fn of_two_time_columns_the_steady_one_is_taken_and_the_other_named() {
    let set_late = |row: i64| if row < 2 { 0 } else { 1_760_000_000_000 + 30 * row };
    for other in [set_late, |_| 0, |row| row / 3 * 90] {
        let text =
            six_rows("time_utc_ms,stamp,x", |row| format!("{},0.{:02},1", other(row), 3 * row));
        let played = play(&text);
        assert_eq!(played.due_ms(), every_ms(30), "{text}");
        assert_eq!(played.names(), ["time_utc_ms", "x"]);
        played.says("\"time_utc_ms\" could also be the time");
    }
}

#[test]
fn two_time_columns_that_disagree_are_refused() {
    let text = six_rows("time_ms,stamp_s,x", |row| format!("{},{},1", 100 * row, 4 * row));
    assert_refused(&text, &["0.5 s by \"time_ms\"", "20 s by \"stamp_s\"", "--time"]);
    assert_eq!(play_with(&text, &time_column("stamp_s")).due_ms(), every_ms(4000));
}

#[test]
fn a_jump_is_named_and_not_waited_through() {
    let set = play("time,x\n0.1,1\n0.2,2\n1760000000.3,3\n1760000000.4,4\n");
    assert_eq!(set.due_ms(), [0, 100, 200, 300]);
    assert_eq!(set.messages[2].time_ns, 1_760_000_000_300 * MS);
    set.says("at line 4 the time jumps ahead by 55.77 years");

    let summer = play("time,x\n01:59:58,1\n01:59:59,2\n03:00:00,3\n03:00:01,4\n");
    assert_eq!(summer.due_ms(), [0, 1000, 2000, 3000]);
    summer.says("at line 4 the time jumps ahead");
}

#[test]
fn a_pause_is_named_and_kept() {
    let played = play("time,x\n0.1,1\n0.2,2\n0.3,3\n45.3,4\n");
    assert_eq!(played.due_ms(), [0, 100, 200, 45_200]);
    played.says("at line 5 the time pauses for 45 s");
}

#[test]
fn a_step_back_is_named_and_adds_no_time() {
    let restarted = play("time,x\n5.1,1\n5.2,2\n0.1,3\n0.2,4\n");
    assert_eq!(restarted.due_ms(), [0, 100, 100, 200]);
    restarted.says("at line 4 the time steps back by 5.1 s");
    let lost_fix = play("time,x\n900.1,1\n900.2,2\n0,3\n0,4\n900.5,5\n900.6,6\n");
    assert_eq!(lost_fix.due_ms(), [0, 100, 100, 100, 400, 500]);
}

#[test]
fn times_that_cannot_pace_a_replay_are_refused_unless_there_is_a_rate() {
    for (text, cause) in [
        (counting("time", 7, 0), "never moves"),
        (counting("time_s", 9, -1), "backwards, from line 3"),
        (six_rows("time,x", |row| format!("1.7600{}E+18,1", row / 3)), "rounded"),
        (six_rows("time,x", |row| format!(",{row}")), "is empty"),
    ] {
        assert_refused(&text, &[cause, "--time", "--rate"]);
        let played = try_play(&text, &Hints::default(), at_rate(10.0)).unwrap();
        assert_eq!(played.messages.len(), 6);
        played.says("0.5 s");
    }
}

#[test]
fn rows_that_share_their_times_get_a_notice() {
    play(&six_rows("time,x", |row| format!("{},{row}", row / 3))).says("in bursts");
}

#[test]
fn without_names_only_an_unmistakable_column_is_the_time() {
    for row in [
        (|row| format!("1760000000.{row} 4 5")) as fn(i64) -> String,
        |row| format!("1760000000{row}00000000,4,5"),
        |row| format!("20280304T050607.{row}Z,4,5"),
    ] {
        let played = play(&six_rows("", row));
        assert_eq!((played.due_ms(), played.names()), (every_ms(100), vec!["column2", "column3"]));
    }
    assert_refused(&six_rows("", |row| format!("0.{row},4")), &["--time COLUMN", "--rate"]);
}
