//! How far a replay should have come. Every wait counts from one moment, so lateness never adds up.

use std::time::{Duration, Instant};

#[derive(Debug)]
pub struct Pace {
    /// The replay was at `anchor_ns` at this moment.
    anchor: Instant,
    anchor_ns: i64,
    speed: f64,
    is_paused: bool,
}

impl Pace {
    pub fn new(speed: f64, is_paused: bool) -> Self {
        Self { anchor: Instant::now(), anchor_ns: 0, speed, is_paused }
    }

    pub fn speed(&self) -> f64 {
        self.speed
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub fn position_ns(&self) -> i64 {
        let seconds = if self.is_paused { 0.0 } else { self.anchor.elapsed().as_secs_f64() };
        self.anchor_ns.saturating_add((seconds * self.speed * 1e9) as i64)
    }

    /// Goes on from this position, as of now.
    pub fn restart(&mut self, position_ns: i64, speed: f64, is_paused: bool) {
        *self = Self { anchor: Instant::now(), anchor_ns: position_ns, speed, is_paused };
    }

    pub fn move_to(&mut self, position_ns: i64) {
        self.restart(position_ns, self.speed, self.is_paused);
    }

    /// Makes all that follows come later by `ns`, or sooner.
    pub fn delay(&mut self, ns: i64) {
        self.anchor_ns = self.anchor_ns.saturating_sub(ns);
    }

    /// How long it takes to reach a position, if it is not paused.
    pub fn time_until(&self, position_ns: i64) -> Duration {
        let seconds =
            position_ns.saturating_sub(self.position_ns()).max(0) as f64 / 1e9 / self.speed;
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }
}
