//! The unit of a time column that states none, from the size and the steps of its times.

use std::ops::Range;

use super::clock::TimeUnit::{self, Microsecond, Millisecond, Nanosecond, Second};

/// The years 2001 to 2096 as Unix times.
pub const UNIX_SECONDS: Range<f64> = 1e9..4e9;
/// About the same years, as a spreadsheet counts days.
const SPREADSHEET_DAYS: Range<f64> = 36_500.0..72_000.0;

/// The median of the forward steps. Of two it is the shorter, since the other may be a jump.
pub fn usual_step<T: Copy + Default + PartialOrd>(steps: impl Iterator<Item = T>) -> T {
    let mut steps: Vec<T> = steps.filter(|step| *step > T::default()).collect();
    steps.sort_by(|a, b| a.partial_cmp(b).expect("a step above zero is no NaN"));
    steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or_default()
}

fn step_of(times: &[f64]) -> f64 {
    usual_step(times.windows(2).map(|pair| pair[1] - pair[0]))
}

/// The unit in which the times are Unix times, unless they step as a count since boot does.
pub fn unix_unit(times: &[f64]) -> Option<TimeUnit> {
    // Not the first, since a clock may be set after a log has begun.
    let middle = *times.get(times.len() / 2)?;
    let step = step_of(times);
    [Second, Millisecond, Microsecond, Nanosecond].into_iter().find(|unit| {
        let per_second = (Second.ns() / unit.ns()) as f64;
        let step_s = step / per_second;
        // A slow logger steps by whole minutes or quarter hours.
        let is_plausible = match unit {
            Second => step_s < 100.0 || (step_s <= 600.0 && (step_s + 1.0) % 60.0 <= 2.0),
            Millisecond => step_s <= 600.0 || step_s % 900.0 == 0.0,
            _ => true,
        };
        UNIX_SECONDS.contains(&(middle / per_second)) && is_plausible
    })
}

/// Whether the times are more likely a spreadsheet's dates, which count days, than seconds.
pub fn are_spreadsheet_days(times: &[f64]) -> bool {
    let step = step_of(times);
    step > 0.0 && step < 2e-4 && times.iter().all(|time| SPREADSHEET_DAYS.contains(time))
}

/// The one unit in which a column's first times are plausible for a robot's log, if there is one.
/// A column that is plainly called "time" is more likely to have seconds than a "timestamp" is.
pub fn likely_unit(times: &[f64], is_plain_time: bool) -> Option<TimeUnit> {
    if let Some(unit) = unix_unit(times) {
        return Some(unit);
    }
    let step = step_of(times);
    if times.iter().any(|time| time.fract() != 0.0) {
        return (step < 2.0 || (step < 10.0 && is_plain_time)).then_some(Second);
    }
    // A clock that counts from boot is past its first half second when a log begins.
    let first = times.first().copied().unwrap_or(0.0);
    let may_be_ms_since_boot = first >= 500.0;
    let is_early_for_ns = first > 2.0 * step && first < 5e8;
    let is_late_for_us = first >= 1e11;
    let may_be_minutes_in_ms = step % 60_000.0 == 0.0;
    match step {
        ..1.0 => Some(Second),
        ..2.0 if is_plain_time => Some(Second),
        ..10.0 if is_plain_time && !may_be_ms_since_boot => Some(Second),
        2000.0..50_000.0 => Some(Microsecond),
        50_000.0..=250_000.0 if !is_late_for_us && !may_be_minutes_in_ms => Some(Microsecond),
        5e5..2e6 if is_late_for_us => Some(Nanosecond),
        2e6.. if is_plain_time || !is_early_for_ns => Some(Nanosecond),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_is_guessed_only_where_the_others_are_implausible() {
        for (first, step, is_plain_time, expected) in [
            (0.0, 0.01, false, Some(Second)),
            (0.0, 1.0, true, Some(Second)),
            (15.0, 5.0, true, Some(Second)),
            (900.0, 5.0, true, None),
            (12_345.0, 20.0, false, None),
            (3600.0, 60.0, true, None),
            (5e6, 1000.0, false, None),
            (3e7, 4000.0, false, Some(Microsecond)),
            (3e7, 6e4, false, None),
            (3e7, 2e5, false, Some(Microsecond)),
            (3e7, 1e6, false, None),
            (3e7, 2e6, false, None),
            (3e7, 1e7, false, None),
            (1e8, 4e6, true, Some(Nanosecond)),
            (0.0, 2e6, false, Some(Nanosecond)),
            (1.8e12, 1e7, true, Some(Nanosecond)),
            (1.8e12, 1e6, true, Some(Nanosecond)),
            (1.8e12, 20.0, true, Some(Millisecond)),
            (1.8e12, 3.6e6, true, Some(Millisecond)),
            (1.8e9, 1e4, false, Some(Microsecond)),
            (1.8e9, 500.0, false, None),
            (1.8e9, 300.0, false, Some(Second)),
            (1.8e9, 5.0, false, Some(Second)),
        ] {
            let times: Vec<_> = (0..10).map(|row| first + f64::from(row) * step).collect();
            assert_eq!(likely_unit(&times, is_plain_time), expected, "from {first} by {step}");
        }
    }
}
