//! Files from outside the project.

use std::fs;

use hivesync_recording::text::{Hints, Needs};
use hivesync_testkit::test_data;

use crate::{MS, play_file};

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn every_real_trace_plays_all_its_rows_and_columns_at_its_own_times() {
    let files: Vec<_> = fs::read_dir(test_data("data/traces")).unwrap().collect();
    assert!(files.len() >= 5);
    for path in files.into_iter().map(|entry| entry.unwrap().path()) {
        let played = play_file(&path, &Hints::default(), Needs::default()).unwrap();
        let text = fs::read_to_string(&path).unwrap();
        let lines: Vec<_> = text.lines().map(|line| line.split_once(',').unwrap()).collect();
        assert_eq!(played.names().join(","), lines[0].1);
        let to_ns = |time: &str| (time.parse::<f64>().unwrap() * 1e9).round() as i64;
        let times = lines[1..].iter().map(|(time, _)| to_ns(time));
        assert!(played.messages.iter().map(|it| it.log_ns).eq(times), "{path:?}");
    }
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn files_with_awkward_times_or_headers_play_with_no_flag() {
    for (name, ticks, fields, length_ms) in [
        ("bare-trajectory.txt", 11, 7, 1000),
        ("bracketed-array.csv", 5, 2, 80),
        ("compact-dates.csv", 5, 1, 400),
        ("large-f32.csv", 2, 1, 100),
        ("microseconds-at-5-hz.csv", 6, 1, 1000),
        ("minutes.csv", 11, 1, 600),
        ("name-value-rows.csv", 4, 2, 60),
        ("names-then-units.csv", 5, 8, 40),
        ("nanoseconds-after-30-minutes.csv", 11, 1, 100),
        ("repeated-axis-names.csv", 5, 8, 40),
        ("seconds-and-nanoseconds-bare.csv", 11, 1, 2000),
        ("seconds-and-nanoseconds.csv", 11, 1, 2000),
        ("summer-time.csv", 3, 1, 200),
        ("time-jumps-from-zero.csv", 7, 1, 500),
        ("time-named-a-line-up.csv", 5, 4, 40),
        ("utc-column-set-late.csv", 11, 2, 400),
    ] {
        let path = test_data("inputs").join(name);
        let played = play_file(&path, &Hints::default(), Needs::default()).unwrap();
        let length = (played.summary.end_ns - played.summary.start_ns) / MS;
        let found = (played.messages.len(), played.fields().len(), length);
        assert_eq!(found, (ticks, fields, length_ms), "{name}");
    }
}

#[test]
#[ignore = "needs HIVESYNC_TEST_DATA"]
fn files_with_doubtful_times_name_the_flag() {
    for (name, flag) in [
        ("microseconds-every-2-s.csv", "--time-unit"),
        ("times-all-rounded.csv", "--rate"),
        ("whole-milliseconds.csv", "--time-unit"),
    ] {
        let path = test_data("inputs").join(name);
        let error = play_file(&path, &Hints::default(), Needs::default()).unwrap_err();
        assert!(error.to_string().contains(flag), "{name}: {error}");
    }
}
