//! When a tick was made, and how old it is.

use std::sync::Arc;
use std::time::Duration;

use crate::{Error, Result, uptime_ns};

/// No table gets this far, and below it tick numbers cannot overflow.
pub(super) const MAX_TICK: u64 = 1 << 62;

/// Records and frames carry ticks modulo this.
pub(super) const TICK_CIRCLE: u64 = 1 << 24;

/// A tick's number and its two times.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TickTime {
    /// The tick's number.
    pub tick: u64,
    /// Its source time, which the writer chose, such as the time of a sensor's measurement.
    pub time_ns: i64,
    /// When it was committed, by [`uptime_ns`]. It wraps below zero for a peer's tick from before
    /// this host started.
    pub committed_ns: u64,
}

impl TickTime {
    #[inline]
    pub(super) fn check_age(&self, table: &Arc<str>, max_age: Duration) -> Result<()> {
        // A hive on a disk outlives a reboot, and then its old ticks seem to lie in the future.
        let age_ns = uptime_ns().wrapping_sub(self.committed_ns) as i64;
        let age = Duration::from_nanos(age_ns.unsigned_abs());
        if age <= max_age {
            Ok(())
        } else {
            Err(Error::Stale { table: table.clone(), age, max_age })
        }
    }
}

#[inline]
pub(crate) fn age(committed_ns: u64) -> Duration {
    Duration::from_nanos((uptime_ns().wrapping_sub(committed_ns) as i64).max(0) as u64)
}
