//! When each robot's ticks are due.

use std::str::FromStr;
use std::{fmt, thread, time::Duration};

use anyhow::{Context, Error, Result};
use hivesync::now_ns;

use crate::partner::numbers;

/// How long after the last tick is due it may still arrive.
const GRACE_NS: u64 = 250_000_000;

/// The robots take even turns within each period.
#[derive(Debug, Clone, Copy)]
pub(super) struct Round {
    pub start_ns: u64,
    pub period_ns: u64,
    pub first_tick: u64,
    pub ticks: u64,
    pub robots: u64,
}

impl Round {
    /// None if the tick is not of this round.
    pub fn due_ns(&self, robot: usize, tick: u64) -> Option<u64> {
        let index = tick.checked_sub(self.first_tick).filter(|&index| index < self.ticks)?;
        Some(self.start_ns + index * self.period_ns + robot as u64 * self.period_ns / self.robots)
    }

    /// Until nothing more of it is waited for.
    pub fn time_left(&self) -> Option<Duration> {
        let end_ns = self.start_ns + self.ticks * self.period_ns + GRACE_NS;
        end_ns.checked_sub(now_ns()).map(Duration::from_nanos)
    }

    /// Calls `publish` with each robot and tick when that is due.
    pub fn play(&self, mut publish: impl FnMut(usize, u64) -> Result<()>) -> Result<()> {
        for tick in self.first_tick..self.first_tick + self.ticks {
            for robot in 0..self.robots as usize {
                let wait_ns = self.due_ns(robot, tick).and_then(|due| due.checked_sub(now_ns()));
                if let Some(ns) = wait_ns {
                    thread::sleep(Duration::from_nanos(ns));
                }
                publish(robot, tick)?;
            }
        }
        Ok(())
    }
}

impl fmt::Display for Round {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { start_ns, period_ns, first_tick, ticks, robots } = self;
        write!(out, "{start_ns} {period_ns} {first_tick} {ticks} {robots}")
    }
}

impl FromStr for Round {
    type Err = Error;

    fn from_str(line: &str) -> Result<Self> {
        let [start_ns, period_ns, first_tick, ticks, robots] =
            numbers(line)?.try_into().ok().context("a malformed round")?;
        Ok(Self { start_ns, period_ns, first_tick, ticks, robots })
    }
}
