//! Measures what the path delivers while BBR sends faster than its estimate.
//!
//! If the path cannot take more, the round trip rises. How fast it does is fitted to all of the
//! probe's acknowledgements by least squares, since jitter can make any two of them show anything.

use super::{rate_of, scale};

#[derive(Debug, Default)]
struct Line {
    count: f64,
    sum_x: f64,
    sum_y: f64,
    sum_xx: f64,
    sum_xy: f64,
}

impl Line {
    fn add(&mut self, x: f64, y: f64) {
        self.count += 1.0;
        self.sum_x += x;
        self.sum_y += y;
        self.sum_xx += x * x;
        self.sum_xy += x * y;
    }

    fn slope(&self) -> f64 {
        (self.count * self.sum_xy - self.sum_x * self.sum_y)
            / (self.count * self.sum_xx - self.sum_x * self.sum_x)
    }
}

#[derive(Debug)]
pub(super) struct Probe {
    pub bandwidth_before: u64,
    pub began_at: u64,
    pub ended_at: u64,
    /// When the first and the last of its acknowledged packets left.
    span: Option<(u64, u64)>,
    /// What was delivered after the first.
    bytes: u64,
    round_trips: Line,
}

impl Probe {
    pub fn new(bandwidth_before: u64, now: u64) -> Self {
        Self {
            bandwidth_before,
            began_at: now,
            ended_at: u64::MAX,
            span: None,
            bytes: 0,
            round_trips: Line::default(),
        }
    }

    /// Takes in an acknowledgement of `bytes`, whose newest packet is one of the probe's.
    pub fn add(&mut self, bytes: usize, sent_at: u64, round_trip: u64) {
        self.round_trips.add((sent_at - self.began_at) as f64, round_trip as f64);
        match &mut self.span {
            None => self.span = Some((sent_at, sent_at)),
            Some((_, last)) => {
                *last = sent_at.max(*last);
                self.bytes += bytes as u64;
            }
        }
    }

    /// Bytes a second. It is 0 if too little has come back to tell.
    pub fn rate(&self) -> u64 {
        let sending = self.span.map_or(0, |(first, last)| last - first);
        if sending <= self.ended_at.saturating_sub(self.began_at) / 4 {
            return 0;
        }
        rate_of(self.bytes, scale(sending, 1.0 + self.round_trips.slope().max(0.0)))
    }
}
