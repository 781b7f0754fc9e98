//! Estimates a rate from occasional looks at a counter, and tells when a steady flow has stopped.

use std::time::Duration;

use hivesync_codec::health::Condition;

/// An estimate waits for this many counts, or for `MAX_WINDOW`.
const MIN_COUNTS: u64 = 10;
const MAX_WINDOW: Duration = Duration::from_secs(5);
/// A flow has stopped after this many of its periods, within these bounds.
const SILENT_PERIODS: f64 = 10.0;
const MIN_SILENCE: Duration = Duration::from_secs(1);
const MAX_SILENCE: Duration = Duration::from_secs(60);
/// A flow is steady after this many estimates, so that one burst does not make it so.
const STEADY_ESTIMATES: u32 = 3;
/// A smaller change of the rate is not shown, so that a peer is not sent noise.
const HYSTERESIS: f64 = 0.08;

#[derive(Debug, Clone, Copy)]
struct Reading {
    count: u64,
    /// When the counter reached that.
    at_ns: u64,
}

#[derive(Debug, Default)]
pub(super) struct Rate {
    count: Option<u64>,
    changed_ns: Option<u64>,
    window_start: Option<Reading>,
    hz: f64,
    estimates: u32,
    condition: Condition,
}

fn two_digits(number: f64) -> f64 {
    format!("{number:.1e}").parse().unwrap_or(number)
}

fn between(earlier_ns: u64, later_ns: u64) -> Duration {
    // A tick may be older than the clock, so its time wraps.
    Duration::from_nanos((later_ns.wrapping_sub(earlier_ns) as i64).max(0) as u64)
}

impl Rate {
    /// `age` is how long ago the counter last changed, if that is known.
    pub fn look(&mut self, now_ns: u64, count: u64, age: Option<Duration>) {
        let has_changed = self.count.replace(count).is_some_and(|before| before != count);
        let at_ns = now_ns.wrapping_sub(age.map_or(0, |age| age.as_nanos() as u64));
        if has_changed || age.is_some() {
            self.changed_ns = Some(at_ns);
        }
        if has_changed {
            self.estimate(Reading { count, at_ns });
            self.condition = Condition::Live;
            return;
        }
        let patience = if self.hz > 0.0 { SILENT_PERIODS / self.hz } else { 0.0 };
        let patience = patience.clamp(MIN_SILENCE.as_secs_f64(), MAX_SILENCE.as_secs_f64());
        self.window_start.take_if(|start| between(start.at_ns, now_ns) > MAX_SILENCE);
        let has_stopped = self.silence(now_ns).is_none_or(|it| it.as_secs_f64() > patience);
        if !has_stopped && self.condition == Condition::Quiet {
            self.condition = Condition::Live;
            self.window_start.get_or_insert(Reading { count, at_ns });
        } else if has_stopped && self.condition == Condition::Live {
            let was_steady = self.estimates >= STEADY_ESTIMATES;
            self.condition = if was_steady { Condition::Stale } else { Condition::Quiet };
            // A slow flow is quiet between its first two counts, and needs both for its rate.
            if self.hz > 0.0 {
                self.window_start = None;
            }
            self.hz = 0.0;
            self.estimates = 0;
        }
    }

    fn estimate(&mut self, now: Reading) {
        let Some(start) = self.window_start.filter(|start| start.count < now.count) else {
            self.window_start = Some(now);
            return;
        };
        let counts = now.count - start.count;
        let window = between(start.at_ns, now.at_ns);
        let is_enough = counts >= MIN_COUNTS || window >= MAX_WINDOW || self.hz == 0.0;
        if !is_enough || window.is_zero() {
            return;
        }
        let hz = counts as f64 / window.as_secs_f64();
        if (hz - self.hz).abs() > HYSTERESIS * hz || self.estimates < STEADY_ESTIMATES {
            self.hz = two_digits(hz);
        }
        self.estimates = self.estimates.saturating_add(1);
        self.window_start = Some(now);
    }

    /// Live, quiet or stale.
    pub fn condition(&self) -> Condition {
        self.condition
    }

    pub fn hz(&self) -> f64 {
        self.hz
    }

    /// How long the counter has stood still, if that is known.
    pub fn silence(&self, now_ns: u64) -> Option<Duration> {
        self.changed_ns.map(|changed_ns| between(changed_ns, now_ns))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;

    /// Looks once a second at a counter that has this value at each second.
    fn after(seconds: u64, count_at: impl Fn(u64) -> u64) -> (Condition, f64) {
        let mut rate = Rate::default();
        (0..=seconds).for_each(|second| rate.look(second * SECOND, count_at(second), None));
        (rate.condition(), rate.hz())
    }

    #[test]
    fn only_a_steady_flow_that_stops_is_stale() {
        assert_eq!(after(10, |second| 100 * second), (Condition::Live, 100.0));
        assert_eq!(after(13, |second| 100 * second.min(10)), (Condition::Stale, 0.0));
        assert_eq!(after(13, |second| 100 * second.min(2)), (Condition::Quiet, 0.0));
        assert_eq!(after(13, |_| 7), (Condition::Quiet, 0.0));
    }

    #[test]
    fn a_slow_flow_is_live_between_its_counts() {
        assert_eq!(after(59, |second| second / 10), (Condition::Live, 0.1));
    }

    #[test]
    fn two_counts_that_are_far_apart_make_no_flow() {
        let count_at = |second| u64::from(second > 0) + u64::from(second > 3600);
        assert_eq!(after(3610, count_at), (Condition::Quiet, 0.0));
    }

    #[test]
    fn a_flow_that_resumes_has_its_new_rate() {
        let count_at = |second: u64| 100 * second.min(10) + 20 * second.saturating_sub(30);
        assert_eq!(after(32, count_at), (Condition::Live, 20.0));
    }
}
