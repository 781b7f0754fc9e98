//! A TCP flow, as far as its congestion control goes, to share the emulated radio with.

use std::collections::VecDeque;

pub const SEGMENT_BYTES: usize = 1500;
const TIMEOUT_NS: u64 = 1_000_000_000;

/// Reno with selective acknowledgements. It has no data, so it sends nothing again.
#[derive(Debug)]
pub struct Reno {
    window: f64,
    threshold: f64,
    next: u64,
    /// A loss before this segment has already had its effect.
    recovered_at: u64,
    in_flight: VecDeque<u64>,
    heard_at: u64,
    pub delivered_bytes: usize,
}

impl Reno {
    pub fn new(now: u64) -> Self {
        Self {
            window: 10.0,
            threshold: f64::MAX,
            next: 0,
            recovered_at: 0,
            in_flight: VecDeque::new(),
            heard_at: now,
            delivered_bytes: 0,
        }
    }

    fn halve(&mut self) {
        self.threshold = (self.window / 2.0).max(2.0);
        self.window = self.threshold;
        self.recovered_at = self.next;
    }

    pub fn acknowledge(&mut self, segment: u64, now: u64) {
        self.heard_at = now;
        self.delivered_bytes += SEGMENT_BYTES;
        while let Some(&oldest) = self.in_flight.front().filter(|&&oldest| oldest <= segment) {
            self.in_flight.pop_front();
            match oldest {
                _ if oldest < self.recovered_at => {}
                _ if oldest < segment => self.halve(),
                _ if self.window < self.threshold => self.window += 1.0,
                _ => self.window += 1.0 / self.window,
            }
        }
    }

    /// The number of a segment that may go now.
    pub fn next_segment(&mut self, now: u64) -> Option<u64> {
        if now - self.heard_at > TIMEOUT_NS {
            self.heard_at = now;
            self.halve();
            self.window = 1.0;
            self.in_flight.clear();
        }
        (self.in_flight.len() < self.window as usize).then(|| {
            self.in_flight.push_back(self.next);
            self.next += 1;
            self.next - 1
        })
    }
}
