//! When a tick was made, and how old it is.

use std::sync::Arc;
use std::time::Duration;

use hivesync_shm::hive::Hive;

use crate::clock::Committed;
use crate::{Error, Result};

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
    /// When it was committed, by [`uptime_ns`](crate::uptime_ns). It wraps below zero for a peer's tick from before
    /// this host started.
    pub committed_ns: u64,
}

impl TickTime {
    /// Inside the engine, `committed_ns` may also be a time of a simulated clock.
    #[inline(always)]
    pub(crate) fn committed(&self) -> Committed {
        Committed(self.committed_ns)
    }

    /// The same as other hives and programs are told it.
    #[inline]
    pub(super) fn on_uptime(self, hive: &Hive) -> Self {
        Self { committed_ns: self.committed().to_uptime(hive), ..self }
    }

    #[inline]
    pub(super) fn check_age(&self, hive: &Hive, table: &Arc<str>, max_age: Duration) -> Result<()> {
        // A hive on a disk outlives a reboot, and then its old ticks seem to lie in the future.
        let age = Duration::from_nanos(self.committed().signed_age_ns(hive).unsigned_abs());
        if age <= max_age {
            Ok(())
        } else {
            Err(Error::Stale { table: table.clone(), age, max_age })
        }
    }
}
