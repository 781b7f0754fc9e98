//! Lengths of time, in nanoseconds and for people.

use std::time::Duration;

pub(crate) fn saturating_ns(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

/// A length of time in the unit that suits it, such as `50 ms` or `55.5 years`.
pub fn duration_text(ns: i64) -> String {
    const UNITS: [(f64, f64, &str); 6] = [
        (6.3e16, 3.15576e16, "years"),
        (1.728e14, 8.64e13, "days"),
        (7.2e12, 3.6e12, "hours"),
        (1.2e11, 6e10, "minutes"),
        (1e8, 1e9, "s"),
        (1e4, 1e6, "ms"),
    ];
    let ns = ns as f64;
    let Some((_, size, name)) = UNITS.into_iter().find(|(from, ..)| ns >= *from) else {
        return if ns == 0.0 { "0 s".into() } else { format!("{ns} ns") };
    };
    format!("{} {name}", (ns / size * 100.0).round() / 100.0)
}
