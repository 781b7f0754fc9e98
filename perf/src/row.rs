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
