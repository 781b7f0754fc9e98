//! The unit of a time column that states none, from the size and the steps of its times.

use super::clock::TimeUnit::{self, Microsecond, Millisecond, Nanosecond, Second};

/// The first different times of a column, and its largest.
#[derive(Debug)]
pub struct Sample<'a> {
    pub times: &'a [f64],
    pub largest: f64,
}

/// The median of the forward steps. Of two it is the shorter, since the other may be a jump.
pub fn usual_step<T: Copy + Default + PartialOrd>(steps: impl Iterator<Item = T>) -> T {
    let mut steps: Vec<T> = steps.filter(|step| *step > T::default()).collect();
    steps.sort_by(|a, b| a.partial_cmp(b).expect("a step above zero is no NaN"));
    steps.get(steps.len().saturating_sub(1) / 2).copied().unwrap_or_default()
}

impl Sample<'_> {
    fn step(&self) -> f64 {
        usual_step(self.times.windows(2).map(|pair| pair[1] - pair[0]))
    }

    /// The unit in which the times are dates of 2001 to 2096, unless they step as a count since
    /// boot does.
    pub fn unix_unit(&self) -> Option<TimeUnit> {
        // Not the first, since a clock may be set after a log has begun.
        let middle = *self.times.get(self.times.len() / 2)?;
        let step = self.step();
        [Second, Millisecond, Microsecond, Nanosecond].into_iter().find(|unit| {
            let per_second = (Second.ns() / unit.ns()) as f64;
            let step_s = step / per_second;
            let is_plausible = match unit {
                Second => step_s <= 600.0,
                Millisecond => step_s <= 600.0 || step_s % 900.0 == 0.0,
                _ => true,
            };
            (1e9..4e9).contains(&(middle / per_second)) && is_plausible
        })
    }

    /// The one unit in which the times are plausible for a robot's log, if there is one. A column
    /// that is plainly called "time" is more likely to have seconds than a "timestamp" is.
    pub fn guess(&self, is_plain_time: bool) -> Option<TimeUnit> {
        if let Some(unit) = self.unix_unit() {
            return Some(unit);
        }
        let step = self.step();
        if self.times.iter().any(|time| time.fract() != 0.0) {
            return (step < 2.0 || (step < 10.0 && is_plain_time)).then_some(Second);
        }
        let first = self.times.first().copied().unwrap_or(0.0);
        // Such a clock counts from boot, and no computer logs in its first second.
        let was_running = first > 2.0 * step;
        let is_early_for_ns = was_running && first < 1e9;
        match step {
            ..1.0 => Some(Second),
            // Steps of half a minute or of minutes are those of a slow logger.
            2.0..=250.0 if was_running && step % 30.0 != 0.0 => Some(Millisecond),
            ..10.0 if is_plain_time => Some(Second),
            2000.0..50_000.0 => Some(Microsecond),
            50_000.0..=250_000.0 if first < 1e11 => Some(Microsecond),
            250_000.0..2e6 if is_early_for_ns => Some(Microsecond),
            2e6..5e6 if is_early_for_ns && self.largest < 1e9 => Some(Microsecond),
            2e6..5e6 if is_early_for_ns => None,
            5e5..2e6 if first >= 1e11 => Some(Nanosecond),
            2e6.. => Some(Nanosecond),
            _ => None,
        }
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
            (0.0, 5.0, true, Some(Second)),
            (900.0, 5.0, true, Some(Millisecond)),
            (12_345.0, 20.0, false, Some(Millisecond)),
            (3600.0, 60.0, true, None),
            (0.0, 100.0, false, None),
            (5e6, 1000.0, false, None),
            (3e7, 4000.0, false, Some(Microsecond)),
            (3e7, 2e5, false, Some(Microsecond)),
            (3e7, 1e6, false, Some(Microsecond)),
            (3e7, 2e6, false, Some(Microsecond)),
            (0.0, 1e6, false, None),
            (0.0, 2e6, false, Some(Nanosecond)),
            (1.8e12, 1e7, true, Some(Nanosecond)),
            (1.8e12, 1e6, true, Some(Nanosecond)),
            (1.8e12, 20.0, true, Some(Millisecond)),
            (1.8e12, 3.6e6, true, Some(Millisecond)),
            (1.8e9, 1e4, false, Some(Microsecond)),
            (1.8e9, 5.0, false, Some(Second)),
        ] {
            let times: Vec<_> = (0..10).map(|row| first + f64::from(row) * step).collect();
            let sample = Sample { times: &times, largest: times[9] };
            assert_eq!(sample.guess(is_plain_time), expected, "from {first} by {step}");
        }
    }
}
