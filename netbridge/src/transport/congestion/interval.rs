//! Sums up the acknowledgements of about one round trip, since on a radio a single one says little.

use super::rate_of;

const MIN_SAMPLES: u64 = 3;

#[derive(Debug, Default)]
pub(super) struct Interval {
    started_at: u64,
    bytes: u64,
    samples: u64,
    round_trip_sum: u64,
    load: Load,
}

/// How much the sender has put on the path.
#[derive(Debug, Clone, Copy)]
pub(super) struct Load {
    /// Whether it has at times had nothing to send.
    pub is_app_limited: bool,
    pub least_in_flight: u64,
    pub most_in_flight: u64,
}

impl Default for Load {
    fn default() -> Self {
        Self { is_app_limited: false, least_in_flight: u64::MAX, most_in_flight: 0 }
    }
}

/// What an interval has shown.
#[derive(Debug, Clone, Copy)]
pub(super) struct Summary {
    pub mean_round_trip: u64,
    /// Bytes a second.
    pub rate: u64,
    pub load: Load,
}

impl Interval {
    pub fn starting(now: u64) -> Self {
        Self { started_at: now, ..Self::default() }
    }

    pub fn add(&mut self, bytes: usize, round_trip: u64) {
        self.bytes += bytes as u64;
        self.samples += 1;
        self.round_trip_sum = self.round_trip_sum.saturating_add(round_trip);
    }

    pub fn add_load(&mut self, in_flight: u64, is_app_limited: bool) {
        self.load.is_app_limited |= is_app_limited;
        self.load.least_in_flight = self.load.least_in_flight.min(in_flight);
        self.load.most_in_flight = self.load.most_in_flight.max(in_flight);
    }

    pub fn mean_round_trip(&self) -> Option<u64> {
        self.round_trip_sum.checked_div(self.samples)
    }

    /// Ends it and starts the next, if it has lasted for `length` and has enough samples.
    pub fn finish(&mut self, length: u64, now: u64) -> Option<Summary> {
        let time = now - self.started_at;
        if time < length || self.samples < MIN_SAMPLES {
            return None;
        }
        let ended = std::mem::replace(self, Self::starting(now));
        Some(Summary {
            mean_round_trip: ended.mean_round_trip()?,
            rate: rate_of(ended.bytes, time),
            load: ended.load,
        })
    }
}
