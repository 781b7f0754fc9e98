//! How many bytes may be on their way, and how long they should take.
//!
//! The window follows delay more than loss, since a radio loses packets without being full.

use super::ACK_DELAY;
use crate::{MILLISECOND, SECOND};

/// How long this link's own bytes may queue on the path.
const TARGET_QUEUE: u64 = 50 * MILLISECOND;
const SMALLEST: usize = 1200;
/// It starts here, and loss alone never takes it lower.
const USUAL: usize = 16 << 10;
const LARGEST: usize = 4 << 20;
const FIRST_GUESS: u64 = 100 * MILLISECOND;

#[derive(Debug)]
pub(super) struct CongestionWindow {
    pub bytes: usize,
    /// It doubles each round trip until it first shrinks.
    has_shrunk: bool,
    /// What was sent before this has already had its effect.
    shrunk_at: u64,
    least: u64,
    smoothed: Option<u64>,
    variation: u64,
}

/// How a packet was sent.
#[derive(Debug, Clone, Copy)]
pub(super) struct Departure {
    pub at: u64,
    pub bytes: usize,
    /// How many bytes were on their way before it.
    pub behind: usize,
}

impl Default for CongestionWindow {
    fn default() -> Self {
        let variation = FIRST_GUESS / 4;
        Self {
            bytes: USUAL,
            has_shrunk: false,
            shrunk_at: 0,
            least: u64::MAX,
            smoothed: None,
            variation,
        }
    }
}

impl CongestionWindow {
    pub fn round_trip(&self) -> u64 {
        self.smoothed.unwrap_or(FIRST_GUESS)
    }

    /// How long an acknowledgement may take.
    pub fn retransmit_timeout(&self) -> u64 {
        self.round_trip() + (4 * self.variation).max(5 * MILLISECOND) + ACK_DELAY
    }

    pub fn sample(&mut self, round_trip: u64) {
        // The other side has a say in samples, so they are kept from overflowing anything.
        let round_trip = round_trip.min(600 * SECOND);
        let smoothed = self.smoothed.unwrap_or(round_trip);
        self.variation = (3 * self.variation + smoothed.abs_diff(round_trip)) / 4;
        self.smoothed = Some((7 * smoothed + round_trip) / 8);
        self.least = self.least.min(round_trip);
    }

    /// Takes in an acknowledgement of `bytes`, whose newest packet took `round_trip`.
    pub fn acknowledged(&mut self, bytes: usize, newest: Departure, round_trip: u64, now: u64) {
        self.sample(round_trip);
        // A packet that went alone met no queue of ours, so the path itself has become slower.
        if self.bytes == SMALLEST && newest.behind == 0 {
            self.least = round_trip;
        }
        let allowed = self.least + TARGET_QUEUE;
        if round_trip > allowed {
            self.shrink((self.bytes as u64 * allowed / round_trip) as usize, newest, now);
        } else if 2 * (newest.behind + newest.bytes) >= self.bytes {
            let growth = if self.has_shrunk && self.bytes > USUAL { bytes / 8 } else { bytes };
            self.bytes = LARGEST.min(self.bytes + growth);
        }
    }

    pub fn lost(&mut self, packet: Departure, now: u64) {
        if self.bytes > USUAL {
            self.shrink(USUAL.max(self.bytes * 7 / 10), packet, now);
        }
    }

    /// Nothing at all is getting through.
    pub fn collapse(&mut self) {
        self.bytes = SMALLEST;
        self.has_shrunk = true;
    }

    fn shrink(&mut self, bytes: usize, cause: Departure, now: u64) {
        if cause.at >= self.shrunk_at {
            self.bytes = bytes.max(SMALLEST);
            self.has_shrunk = true;
            self.shrunk_at = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends a full window, and acknowledges it after `round_trip`. Returns the time then.
    fn send_window(window: &mut CongestionWindow, now: u64, round_trip: u64) -> u64 {
        let bytes = window.bytes;
        let newest = Departure { at: now, bytes: SMALLEST, behind: bytes - SMALLEST };
        window.acknowledged(bytes, newest, round_trip, now + round_trip);
        now + round_trip
    }

    #[test]
    fn it_doubles_each_round_trip_up_to_its_limit_while_nothing_queues() {
        let mut window = CongestionWindow::default();
        let mut now = send_window(&mut window, 0, 10 * MILLISECOND);
        assert_eq!(window.bytes, 2 * USUAL);
        for _ in 0..20 {
            now = send_window(&mut window, now, 10 * MILLISECOND);
        }
        assert_eq!(window.bytes, LARGEST);
    }

    #[test]
    fn it_does_not_grow_while_it_is_not_used() {
        let mut window = CongestionWindow::default();
        window.acknowledged(100, Departure { at: 0, bytes: 100, behind: 0 }, MILLISECOND, SECOND);
        assert_eq!(window.bytes, USUAL);
    }

    #[test]
    fn it_keeps_a_bottleneck_busy_and_its_queue_short() {
        let delay = 40 * MILLISECOND;
        for bytes_per_second in [1_000_000, 10_000_000] {
            let mut window = CongestionWindow::default();
            let mut now = 0;
            for round in 0..200 {
                let round_trip = delay.max(window.bytes as u64 * SECOND / bytes_per_second);
                if round > 50 {
                    assert!(round_trip > delay, "idle at {bytes_per_second} B/s");
                    assert!(round_trip < delay + 2 * TARGET_QUEUE, "{round_trip} ns");
                }
                now = send_window(&mut window, now, round_trip);
            }
        }
    }

    #[test]
    fn losses_of_one_round_trip_shrink_it_once_and_never_below_its_start() {
        let mut window = CongestionWindow { bytes: 100_000, ..CongestionWindow::default() };
        let sent_at = |at| Departure { at, bytes: SMALLEST, behind: 0 };
        window.lost(sent_at(1), 100);
        window.lost(sent_at(2), 101);
        assert_eq!(window.bytes, 70_000);
        for round in 2..20 {
            window.lost(sent_at(100 * round), 100 * round + 50);
        }
        assert_eq!(window.bytes, USUAL);
    }

    #[test]
    fn after_a_collapse_it_learns_that_the_path_has_become_slower() {
        let mut window = CongestionWindow::default();
        let mut now = send_window(&mut window, 0, MILLISECOND);
        window.collapse();
        for _ in 0..5 {
            now = send_window(&mut window, now, 300 * MILLISECOND);
        }
        assert!(window.bytes > USUAL, "{}", window.bytes);
    }

    #[test]
    fn the_retransmit_timeout_covers_jitter_and_survives_a_false_sample() {
        let mut window = CongestionWindow::default();
        for sample in [20, 60].repeat(20) {
            window.sample(sample * MILLISECOND);
        }
        assert!((80 * MILLISECOND..200 * MILLISECOND).contains(&window.retransmit_timeout()));
        window.sample(u64::MAX);
        assert!(window.retransmit_timeout() < 1000 * SECOND);
    }
}
