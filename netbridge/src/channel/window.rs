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
pub(super) struct Window {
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

impl Default for Window {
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

impl Window {
    pub fn round_trip(&self) -> u64 {
        self.smoothed.unwrap_or(FIRST_GUESS)
    }

    /// How long an acknowledgement may take.
    pub fn patience(&self) -> u64 {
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
        (self.bytes, self.has_shrunk) = (SMALLEST, true);
    }

    fn shrink(&mut self, bytes: usize, cause: Departure, now: u64) {
        if cause.at >= self.shrunk_at {
            (self.bytes, self.has_shrunk, self.shrunk_at) = (bytes.max(SMALLEST), true, now);
        }
    }
}
