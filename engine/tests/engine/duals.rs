use std::time::Duration;

use hivesync::{Estimate, Tracker};
use hivesync_testkit::TestHive;

/// The estimate after each of these times, in milliseconds, and values.
fn track(window_ms: u64, samples: impl IntoIterator<Item = (i64, f64)>) -> Vec<Estimate> {
    let hive = TestHive::new();
    let node = hive.join("node");
    let (mut writer, mut reader) =
        (node.table("t").fields(["x"]).create().unwrap(), node.watch("t").unwrap());
    let mut tracker =
        Tracker::new(reader.field::<f64>("x").unwrap(), Duration::from_millis(window_ms));
    let estimate = |(ms, value): (i64, f64)| {
        writer.set_values("x", &[value.into()]).unwrap();
        writer.commit_at(1_700_000_000_000_000_000 + ms * 1_000_000).unwrap();
        let estimate = tracker.update(&reader.latest().unwrap());
        assert_eq!(
            tracker.update(&reader.latest().unwrap()).rate(),
            estimate.rate(),
            "a tick counts once"
        );
        estimate
    };
    samples.into_iter().map(estimate).collect()
}

#[track_caller]
fn assert_rates(estimates: &[Estimate], expected: &[f64]) {
    let rates: Vec<_> = estimates.iter().map(Estimate::rate).collect();
    assert!(
        rates.len() == expected.len()
            && rates.iter().zip(expected).all(|(rate, expected)| (rate - expected).abs() < 1e-4),
        "{rates:?}"
    );
}

#[test]
fn a_steady_rate_is_found_however_the_ticks_are_spaced() {
    for window_ms in [0, 5, 1000] {
        let samples = [0, 1, 2, 9, 10, 5000, 5003].map(|ms| (ms, 6e6 - 0.002 * ms as f64));
        assert_rates(&track(window_ms, samples), &[0.0, -2.0, -2.0, -2.0, -2.0, -2.0, -2.0]);
    }
}

#[test]
fn a_window_sees_through_a_staircase() {
    let staircase = || (0..1000).map(|ms| (ms, (ms / 10) as f64 / 100.0));
    assert_rates(&track(0, staircase())[989..992], &[0.0, 10.0, 0.0]);
    assert!(
        track(50, staircase())[500..].iter().all(|estimate| (estimate.rate() - 1.0).abs() < 0.02)
    );
}

#[test]
fn history_starts_anew_after_a_nan_or_a_step_back_in_time() {
    let samples = [(0, 0.0), (1, 1.0), (2, f64::NAN), (3, 5.0), (4, 4.0), (0, 9.0), (2, 10.0)];
    assert_rates(&track(100, samples), &[0.0, 1000.0, 0.0, 0.0, -1000.0, 0.0, 500.0]);
}

#[test]
fn extrapolation_follows_the_clock_up_to_its_horizon() {
    let estimate = track(0, [(0, 1.0), (1000, 3.0)])[1];
    std::thread::sleep(Duration::from_millis(20));
    assert_eq!((estimate.value(), estimate.extrapolate(Duration::ZERO)), (3.0, 3.0));
    assert!((estimate.extrapolate(Duration::from_millis(10)) - 3.02).abs() < 1e-9);
    assert!(estimate.extrapolate(Duration::MAX) > 3.039);
}
