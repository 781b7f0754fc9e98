//! Reading the hive's clock.

use hivesync_shm::clock::{now_ns, suspended_ns};
use hivesync_shm::hive::Hive;

/// The hive's clock at one moment. [`Node::clock`](crate::Node::clock) reads it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct ClockState {
    /// What [`Node::now`](crate::Node::now) gives.
    pub now_ns: i64,
    /// A time that passes as the clock does, but does not jump when a simulation begins or ends, or when
    /// a replay seeks. Only differences between two of these mean anything. If a driver is killed, this
    /// leaps ahead by up to the real time since that driver last moved the clock.
    pub steady_ns: u64,
    /// Whether a simulator or a replay drives the clock.
    pub is_simulated: bool,
}

impl ClockState {
    pub(crate) fn of(hive: &Hive) -> Self {
        let reading = hive.read_clock();
        let real = || reading.uptime_ns as i64 - suspended_ns(now_ns());
        Self {
            now_ns: reading.simulated_ns.unwrap_or_else(real),
            steady_ns: reading.steady_ns,
            is_simulated: reading.simulated_ns.is_some(),
        }
    }
}

#[inline(always)]
pub(crate) fn now(hive: &Hive) -> i64 {
    match hive.clock_driver() {
        None => now_ns() as i64,
        Some(_) => simulated_now(hive),
    }
}

#[cold]
fn simulated_now(hive: &Hive) -> i64 {
    ClockState::of(hive).now_ns
}
