//! The round-trip time, estimated as in section 5 of RFC 9002.

use super::ACK_DELAY;
use crate::{MILLISECOND, SECOND};

/// Assumed until there is a sample.
const INITIAL: u64 = 333 * MILLISECOND;
/// A process that shares its core can be this late, so no timer is shorter.
const GRANULARITY: u64 = 5 * MILLISECOND;
/// The other side has a say in samples, so they are kept from overflowing anything.
const LONGEST: u64 = 600 * SECOND;

#[derive(Debug, Clone, Copy)]
pub(crate) struct RoundTrip {
    pub latest: u64,
    pub smoothed: u64,
    variation: u64,
    has_sample: bool,
}

impl Default for RoundTrip {
    fn default() -> Self {
        Self { latest: INITIAL, smoothed: INITIAL, variation: INITIAL / 2, has_sample: false }
    }
}

impl RoundTrip {
    pub fn sample(&mut self, round_trip: u64) {
        self.latest = round_trip.min(LONGEST);
        if self.has_sample {
            self.variation = (3 * self.variation + self.smoothed.abs_diff(self.latest)) / 4;
            self.smoothed = (7 * self.smoothed + self.latest) / 8;
        } else {
            self.smoothed = self.latest;
            self.variation = self.latest / 2;
            self.has_sample = true;
        }
    }

    /// How long an acknowledgement may take before a probe is sent.
    pub fn probe_timeout(&self) -> u64 {
        self.smoothed + (4 * self.variation).max(GRANULARITY) + ACK_DELAY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_probe_timeout_covers_jitter_and_survives_a_false_sample() {
        let mut round_trip = RoundTrip::default();
        assert!(round_trip.probe_timeout() >= SECOND);
        for sample in [20, 60].repeat(20) {
            round_trip.sample(sample * MILLISECOND);
        }
        assert!((80 * MILLISECOND..200 * MILLISECOND).contains(&round_trip.probe_timeout()));
        round_trip.sample(u64::MAX);
        assert!(round_trip.probe_timeout() < 1000 * SECOND);
    }
}
