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

/// What a record has besides one frame and a CHECKSUM, or besides two frames.
pub(super) const OVERHEAD_BYTES: usize = TIMES_BYTES + 2 * LENGTH_BYTES + 16;

/// Which tick, and when.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Moment {
    /// The tick's number.
    pub tick: u64,
    /// Its source time.
    pub time_ns: i64,
    /// When it was committed, by [`uptime_ns`]. It wraps below zero for a peer's tick from before
    /// this host started.
    pub committed_ns: u64,
}

impl Moment {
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
pub(super) fn begin(moment: Moment, record: &mut Vec<u8>) {
    record.clear();
    record.extend_from_slice(&moment.time_ns.to_le_bytes());
    record.extend_from_slice(&moment.committed_ns.to_le_bytes());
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
) -> Result<Moment> {
    let cut = || Error::corrupt("a record in a table's log is cut short");
    let (time, rest) = record.split_first_chunk().ok_or_else(cut)?;
    let (committed, mut rest) = rest.split_first_chunk().ok_or_else(cut)?;
    loop {
        let (len, frames) = rest.split_first_chunk().ok_or_else(cut)?;
        let frame;
        (frame, rest) =
            frames.split_at_checked(u32::from_le_bytes(*len) as usize).ok_or_else(cut)?;
        each(frame)?;
        if rest.is_empty() {
            return Ok(Moment {
                tick,
                time_ns: i64::from_le_bytes(*time),
                committed_ns: u64::from_le_bytes(*committed),
            });
        }
    }
}
