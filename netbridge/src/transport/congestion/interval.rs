//! Sums up the acknowledgements of about one round trip, since on a radio a single one says little.

use super::rate_of;

const MIN_SAMPLES: u64 = 3;

#[derive(Debug, Default)]
pub(super) struct Interval {
    started_at: u64,
    bytes: u64,
    samples: u64,
    round_trip_sum: u64,
    /// Whether the sender has at times had nothing to send.
    pub is_app_limited: bool,
    /// Whether the path has at times been all but empty.
    pub was_idle: bool,
}

/// What an interval has shown.
#[derive(Debug, Clone, Copy)]
pub(super) struct Summary {
    pub mean_round_trip: u64,
    /// Bytes a second.
    pub rate: u64,
    pub is_app_limited: bool,
    pub was_idle: bool,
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
            is_app_limited: ended.is_app_limited,
            was_idle: ended.was_idle,
        })
    }
}
