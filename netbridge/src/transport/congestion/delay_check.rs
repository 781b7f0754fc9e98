//! Finds out whether a longer round trip is our own queue, by draining that and measuring again.

use super::interval::Interval;
use super::model::Model;
use super::scale;

/// What is restored of the bandwidth when a delay turns out not to be our queue. It is not all,
/// since the delay may be another flow's queue.
const RESTORE_FACTOR: f64 = 0.85;

/// A Drain and its ProbeRtt, until their result has come back.
#[derive(Debug)]
pub(super) struct DelayCheck {
    bandwidth_before: u64,
    pub began_at: u64,
    /// From then on the window enforces the drain. Until then pacing alone does, so that small data
    /// still passes.
    pub enforced_at: u64,
    /// When the packets of ProbeRtt began to leave, and what has come back of them.
    pub probed_at: u64,
    pub samples: Interval,
    /// Whether it has interrupted a Startup that had too little to send to learn anything.
    pub resumes_startup: bool,
}

impl DelayCheck {
    /// Round trips are `queue` longer than the base.
    pub fn new(model: &Model, queue: u64, resumes_startup: bool, now: u64) -> Self {
        Self {
            bandwidth_before: model.bandwidth(),
            began_at: now,
            enforced_at: now + 2 * queue.min(model.round()),
            probed_at: u64::MAX,
            samples: Interval::default(),
            resumes_startup,
        }
    }

    /// Gives the model its new base.
    pub fn conclude(&self, model: &mut Model) {
        let base = self.samples.mean_round_trip().unwrap_or(model.latest_round_trip);
        let base_before = model.base();
        let has_grown = base > base_before + model.tolerance();
        model.base = Some(base);
        if has_grown {
            // The window has slowed delivery by as much as the round trip has grown.
            let explained = scale(model.bandwidth(), base as f64 / base_before.max(1) as f64);
            let restored = explained.min(scale(self.bandwidth_before, RESTORE_FACTOR));
            model.set_bandwidth(model.bandwidth().max(restored));
        }
    }
}
