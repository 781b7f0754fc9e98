//! What was measured for one case.

use hdrhistogram::Histogram;
use hivesync::WaitMode;
use serde::Serialize;

use crate::{Case, Load, median};

/// Times are one way: half a round trip, or for a burst, the burst's time divided by its messages.
#[derive(Debug, Clone, Serialize)]
pub struct Row {
    /// The case.
    pub name: &'static str,
    /// The payload's size.
    pub bytes: usize,
    /// `spin`, `spin_then_sleep` or `sleep`.
    #[serde(rename = "wait_mode")]
    pub wait: &'static str,
    /// The median.
    pub p50_ns: f64,
    /// The 99th percentile.
    pub p99_ns: f64,
    /// The 99.9th percentile.
    pub p999_ns: f64,
    /// The median over the rounds of this case's median divided by its floor's.
    pub floor_ratio: f64,
    /// Messages a second, for a burst.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub per_second: Option<u64>,
    /// How many pings were timed.
    pub samples: u64,
    /// Every sample. Each is of [`Row::trips`] trips.
    #[serde(skip)]
    pub samples_ns: Histogram<u64>,
    /// How many one-way trips a sample times.
    #[serde(skip)]
    pub trips: f64,
    #[serde(skip)]
    round_medians_ns: Vec<f64>,
}

impl Row {
    /// Without a `floor`, it is one.
    pub(crate) fn new(
        case: &Case,
        wait: WaitMode,
        samples_ns: Histogram<u64>,
        round_medians_ns: Vec<f64>,
        floor: Option<&Self>,
    ) -> Self {
        let trips = case.load.trips();
        let quantile = |it| (samples_ns.value_at_quantile(it) as f64 / trips * 10.0).round() / 10.0;
        let row = Self {
            name: case.name,
            bytes: case.bytes,
            wait: match wait {
                WaitMode::Spin => "spin",
                WaitMode::Sleep => "sleep",
                _ => "spin_then_sleep",
            },
            p50_ns: quantile(0.5),
            p99_ns: quantile(0.99),
            p999_ns: quantile(0.999),
            floor_ratio: 1.0,
            per_second: matches!(case.load, Load::Bursts(_))
                .then(|| (1e9 * trips / samples_ns.mean()) as u64),
            samples: samples_ns.len(),
            samples_ns,
            trips,
            round_medians_ns,
        };
        Self { floor_ratio: row.ratio_to(floor.unwrap_or(&row)), ..row }
    }

    /// The median over the rounds of this case's median divided by that of one that ran beside it.
    pub fn ratio_to(&self, other: &Self) -> f64 {
        let rounds = self.round_medians_ns.iter().zip(&other.round_medians_ns);
        let ratio =
            median(rounds.map(|(own, its)| own / self.trips / (its / other.trips)).collect());
        (ratio * 1000.0).round() / 1000.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(
        load: Load,
        samples: impl IntoIterator<Item = u64>,
        rounds: &[f64],
        floor: Option<&Row>,
    ) -> Row {
        let open = Box::new(|_: &crate::Setup| unreachable!());
        let case =
            Case { name: "case", bytes: 8, wait: WaitMode::Spin, load, is_alone: false, open };
        let mut histogram = Histogram::new(4).unwrap();
        samples.into_iter().for_each(|ns| histogram.record(ns).unwrap());
        Row::new(&case, WaitMode::Spin, histogram, rounds.into(), floor)
    }

    #[test]
    fn percentiles_are_of_half_a_round_trip() {
        let row = row(Load::PingPong, (1..=1000).map(|rank| 2 * rank), &[1000.0], None);
        assert_eq!([row.p50_ns, row.p99_ns, row.p999_ns], [500.0, 990.0, 999.0]);
        assert_eq!((row.samples, row.per_second, row.floor_ratio), (1000, None, 1.0));
    }

    #[test]
    fn a_burst_gives_its_time_for_each_message_and_its_mean_rate() {
        let row = row(Load::Bursts(100), [1000, 1000, 4000], &[1000.0], None);
        assert_eq!((row.p50_ns, row.per_second), (10.0, Some(50_000_000)));
    }

    #[test]
    fn a_ratio_pairs_the_rounds_so_that_a_slow_period_cancels_out() {
        let floor = row(Load::PingPong, [1], &[100.0, 400.0, 400.0, 100.0, 100.0], None);
        // It takes 1.5 times the floor, but for one round in which it alone was disturbed.
        let case = row(Load::PingPong, [1], &[150.0, 600.0, 600.0, 900.0, 150.0], Some(&floor));
        assert_eq!(case.floor_ratio, 1.5);
        // A paced sample is one trip, and the floor's is two.
        let paced = row(Load::Paced(std::time::Duration::ZERO), [1], &[100.0], Some(&floor));
        assert_eq!(paced.floor_ratio, 2.0);
    }

    #[test]
    fn the_median_ignores_order_and_outliers() {
        assert_eq!(median(vec![9e9, 1.0, 3.0, 2.0, 4.0]), 3.0);
        assert!(median(Vec::new()).is_nan());
    }
}
