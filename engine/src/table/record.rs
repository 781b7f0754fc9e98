//! One tick in a table's log. The ring's sequence number is the tick.
//!
//! ```text
//! source time (i64) | commit time (u64) | one or more of: length (u32), frame
//! ```
//!
//! These numbers are little-endian, like all of shared memory.

use std::sync::Arc;
use std::time::Duration;

use crate::{Error, Result, uptime_ns};

const TIMES_BYTES: usize = 16;
const LENGTH_BYTES: usize = 4;

/// The bytes of a record besides its frames, plus room for a CHECKSUM frame.
pub(super) const OVERHEAD_BYTES: usize = TIMES_BYTES + 2 * LENGTH_BYTES + 16;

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

#[inline]
pub(super) fn begin(tick_time: TickTime, record: &mut Vec<u8>) {
    record.clear();
    record.extend_from_slice(&tick_time.time_ns.to_le_bytes());
    record.extend_from_slice(&tick_time.committed_ns.to_le_bytes());
}

#[inline]
pub(super) fn add_frame<T>(record: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> T) -> T {
    let start = record.len() + LENGTH_BYTES;
    record.extend_from_slice(&[0; LENGTH_BYTES]);
    let written = write(record);
    let len = (record.len() - start) as u32;
    record[start - LENGTH_BYTES..start].copy_from_slice(&len.to_le_bytes());
    written
}

/// Hands each frame to `each`.
#[inline]
pub(super) fn parse(
    tick: u64,
    record: &[u8],
    mut each: impl FnMut(&[u8]) -> Result<()>,
) -> Result<TickTime> {
    let cut = || Error::corrupt("a record in a table's log is cut short");
    let (time, rest) = record.split_first_chunk().ok_or_else(cut)?;
    let (committed, mut rest) = rest.split_first_chunk().ok_or_else(cut)?;
    loop {
        let (len, frames) = rest.split_first_chunk().ok_or_else(cut)?;
        let (frame, after) =
            frames.split_at_checked(u32::from_le_bytes(*len) as usize).ok_or_else(cut)?;
        each(frame)?;
        rest = after;
        if rest.is_empty() {
            return Ok(TickTime {
                tick,
                time_ns: i64::from_le_bytes(*time),
                committed_ns: u64::from_le_bytes(*committed),
            });
        }
    }
}
