//! Waiting for a time on the hive's clock.

use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::clock::{now_ns, saturating_ns};
use hivesync_shm::hive::{Member, WaitStrategy};
use hivesync_shm::ring::ClockReading;

use crate::membership::Core;
use crate::{Error, Result};

/// A longer period counts as this one, a century, so that deadlines can be compared.
const MAX_PERIOD_NS: u64 = 100 * 365 * 86_400 * 1_000_000_000;

/// How often a timer that is almost due looks at a clock that waits for its driver.
const HELD_POLL: Duration = Duration::from_micros(100);

/// Paces a loop at a fixed rate on the hive's clock. [`Node::timer`](crate::Node::timer) makes one.
///
/// Each cycle is due a whole number of periods after the start, so lateness never adds up. The timer
/// starts again when a simulation begins, so that every replay gives it the same phase.
#[derive(Debug)]
pub struct Timer {
    member: Arc<Member>,
    wait_strategy: WaitStrategy,
    period_ns: u64,
    /// The steady time at which the next cycle is due.
    due_ns: u64,
    simulation: u64,
}

impl Timer {
    pub(crate) fn start(core: &Core, period: Duration) -> Result<Self> {
        if period.is_zero() {
            return Err(Error::Misuse("a timer's period must be above zero"));
        }
        let period_ns = saturating_ns(period).min(MAX_PERIOD_NS);
        let clock = core.member.hive().read_clock();
        Ok(Self {
            member: core.member.clone(),
            wait_strategy: core.wait_strategy.clone(),
            period_ns,
            due_ns: clock.steady_ns.wrapping_add(period_ns),
            simulation: clock.simulation,
        })
    }

    /// Waits until the next cycle is due, and returns how many were skipped because the caller was
    /// more than a period late.
    pub fn wait(&mut self) -> Result<u64> {
        self.wait_timeout(Duration::MAX)
    }

    /// As [`Timer::wait`], but fails with [`Error::TimedOut`] after this much real time, as when a
    /// replay is paused. The next call goes on waiting for the same cycle.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Result<u64> {
        let started_ns = now_ns();
        loop {
            self.member.check()?;
            let clock = self.member.hive().read_clock();
            if std::mem::replace(&mut self.simulation, clock.simulation) != clock.simulation {
                // From the simulation's start, however late this call comes.
                self.due_ns = clock.simulation.wrapping_add(self.period_ns);
            }
            let left = timeout.saturating_sub(Duration::from_nanos(now_ns() - started_ns));
            if let Some(late_ns) = self.rest(&clock, left) {
                let skipped = late_ns / self.period_ns;
                self.due_ns = self.due_ns.wrapping_add((skipped + 1) * self.period_ns);
                return Ok(skipped);
            }
            if left.is_zero() {
                return Err(Error::TimedOut);
            }
        }
    }

    /// Waits for as long as the clock should need to reach the deadline, or until it changes its
    /// speed. Returns how late it is, if the cycle is due.
    fn rest(&mut self, clock: &ClockReading, timeout: Duration) -> Option<u64> {
        let Self { member, wait_strategy, due_ns, .. } = self;
        let hive = member.hive();
        let to_go_ns = (due_ns.wrapping_sub(clock.steady_ns) as i64).max(1);
        let to_go = Duration::try_from_secs_f64(to_go_ns as f64 / 1e9 / clock.speed);
        let least = if clock.is_held { HELD_POLL } else { Duration::from_nanos(1) };
        let timeout = timeout.min(to_go.unwrap_or(Duration::MAX).max(least));
        wait_strategy.deadline_ns = Some(*due_ns);
        let look = |_| {
            let now = hive.read_clock();
            let late_ns = u64::try_from(now.steady_ns.wrapping_sub(*due_ns) as i64).ok();
            match late_ns {
                _ if now.simulation != clock.simulation => Some(None),
                Some(late_ns) => Some(Some(late_ns)),
                None => (now.speed.to_bits() != clock.speed.to_bits()).then_some(None),
            }
        };
        wait_strategy.wait(hive.clock().signal(), timeout, look).flatten()
    }
}
